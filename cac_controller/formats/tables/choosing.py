"""Tells a workbook's sheet of links from one of demands, which has two ends and a rate as well."""

import re
from itertools import islice

from cac_controller.formats.fields import split_title
from cac_controller.formats.tables.sheets import Sheet
from cac_controller.formats.tables.table import HEADER_WITHIN

_LINK_WORDS = re.compile(r"(?i)link|topolog|trunk|edges|spans|fib(?:re|er)|adjacenc|backbone")
_DEMAND_WORDS = re.compile(
    r"(?i)demand|traffic|request|booking|reservation|(?<![a-z])(?:call|flow|order)s?(?![a-z])"
)
_PORT_WORDS = re.compile(r"(?i)(?<![a-z])(?:port|interface)")
_RATE_TITLES = frozenset({"capacity", "bandwidth", "speed", "rate"})


def is_named_for_links(sheet: Sheet) -> bool:
    return bool(_LINK_WORDS.search(sheet.name)) and not _PORT_WORDS.search(sheet.name)


def is_named_for_demands(sheet: Sheet) -> bool:
    return bool(_DEMAND_WORDS.search(sheet.name)) and not _LINK_WORDS.search(sheet.name)


def rival_of(chosen: Sheet, unread: list[Sheet]) -> Sheet | None:
    """Return a sheet whose header was not understood, and that may well hold the real links.

    A sheet's name counts most. After it, a column of capacities does.
    """
    if is_named_for_links(chosen):
        return None
    has_capacity = "capacity" in _titles(chosen)
    for sheet in filter(_is_tabular, unread):
        has_rates = not _RATE_TITLES.isdisjoint(_titles(sheet)) and not is_named_for_demands(sheet)
        if is_named_for_links(sheet) or (has_rates and not has_capacity):
            return sheet
    return None


def _titles(sheet: Sheet) -> set[str]:
    """Return every cell that may be a column's title, in its plain spelling."""
    first = islice(sheet.rows, HEADER_WITHIN)
    return {split_title(cell[:100])[0] for _, cells in first for cell in cells if cell}


def _is_tabular(sheet: Sheet) -> bool:
    """Whether a sheet has at least two rows of several cells, unlike a page of remarks."""
    return sum(len(cells) - cells.count("") > 1 for _, cells in sheet.rows) > 1
