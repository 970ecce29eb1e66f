"""Reads Excel and OpenDocument workbooks, and finds which sheet holds which table."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from cac_controller.formats.fields import trimmed
from cac_controller.formats.reading import Reading, some
from cac_controller.formats.tables.calls import CALLS
from cac_controller.formats.tables.choosing import (
    is_named_for_demands,
    is_named_for_links,
    rival_of,
)
from cac_controller.formats.tables.networks import HOSES, LINKS, PORTS
from cac_controller.formats.tables.sheets import PaddedNumber, Sheet, TypedNumber, TypedTime
from cac_controller.formats.tables.table import UNCALCULATED, NoHeader, Table, TableKind
from cac_controller.formats.text import check_size
from cac_controller.installation import require
from cac_controller.model.errors import CacError, InvalidInput, shown

MOST_WORKBOOK_BYTES = 64 * 2**20
SIGNIFICANT_DIGITS = 15
"""What a spreadsheet shows of a number. The digits after them are the noise of its arithmetic."""

_MAGIC = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_KINDS = {"calls": CALLS, "links": LINKS, "hoses": HOSES, "ports": PORTS}
"""Calls come first, since their columns would pass for links too."""

_CALL_COLUMNS = frozenset({"start", "begin", "end", "duration", "deadline", "volume", "profit"})
"""A sheet with one of these columns is no list of links, even if it has the others."""


def is_workbook(content: bytes) -> bool:
    return content.startswith(_MAGIC)


def _cell(value: str | float | list[Any] | None) -> str:
    """Return the text of a cell as `unpacking` gives it."""
    if isinstance(value, list):
        return TypedTime(value[0]) if len(value) == 1 else _formatted(*value)
    if value is None or isinstance(value, str):
        return UNCALCULATED if value is None else trimmed(value)
    is_whole = isinstance(value, int) or value.is_integer()
    return TypedNumber(int(value) if is_whole else f"{value:.{SIGNIFICANT_DIGITS}g}")


def _formatted(number: float, unit: str, digits: int) -> str:
    """Return a number with what its format adds: a unit, or leading zeros."""
    if unit:
        return TypedNumber(f"{_cell(number)} {unit}")
    cell = PaddedNumber(_cell(number))
    cell.padded = cell.zfill(digits)
    return cell


def _sheets(content: bytes) -> list[Sheet]:
    """Unpack a workbook in another process, and return its sheets that are not empty."""
    require("python_calamine", purpose="reading a workbook")
    check_size(len(content), MOST_WORKBOOK_BYTES)
    command = [sys.executable, "-P", "-m", f"{__package__}.unpacking"]
    paths = os.environ.get("PYTHONPATH"), str(Path(__file__).parents[3])  # it may be uninstalled
    env = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, paths))}
    unpacked = subprocess.run(command, input=content, capture_output=True, check=False, env=env)
    if unpacked.returncode:
        raise InvalidInput("is a damaged workbook, or spans too many cells; save it as CSV")
    answer, sheets = json.loads(unpacked.stdout), []
    if "refusal" in answer:
        raise InvalidInput(answer["refusal"])
    for sheet in answer["sheets"]:
        rows = enumerate(([_cell(value) for value in row] for row in sheet["rows"]), 1)
        if records := [(number, cells) for number, cells in rows if any(cells)]:
            sheets.append(Sheet(**sheet | {"rows": records}))
    return sheets


class Workbook:
    """The tables on a workbook's sheets: those that --sheet names, or else the visible ones."""

    def __init__(self, content: bytes, reading: Reading) -> None:
        self._reading, sheets = reading, _sheets(content)
        if not sheets:
            raise InvalidInput("is empty")
        self._sheets = [sheet for sheet in sheets if self._is_wanted(sheet)]
        if not self._sheets:
            names = some([shown(sheet.name) for sheet in sheets])
            raise InvalidInput(f"has no such sheet; pass --sheet with one of {names}")
        self._tables = [(sheet, table) for sheet in self._sheets if (table := self._table(sheet))]

    def _is_wanted(self, sheet: Sheet) -> bool:
        if self._reading.sheets:
            return sheet.name.casefold() in map(str.casefold, self._reading.sheets)
        if sheet.hidden:
            self._reading.note(f"skipped the hidden sheet {shown(sheet.name)}")
        return not sheet.hidden

    def _table(self, sheet: Sheet) -> Table | None:
        try:
            table = Table([sheet], list(_KINDS.values()), self._reading)
        except NoHeader:
            table = None
        if (
            table is None
            or (table.kind is LINKS and _CALL_COLUMNS.intersection(table.columns))
            or (table.kind is PORTS and is_named_for_links(sheet))
        ):
            self._reading.note(
                f"skipped the sheet {shown(sheet.name)}: no calls, links, hoses or ports"
            )
            return None
        if table.kind is LINKS and is_named_for_demands(sheet) and not self._reading.sheets:
            self._reading.note(
                f"skipped the sheet {shown(sheet.name)}, which is named for demands and not for "
                "links; if it does hold links, rename it or name it with --sheet"
            )
            return None
        return table

    def tables(self, *wanted: str) -> list[tuple[Sheet, Table]]:
        """Return the one sheet of each wanted kind that the workbook has. It must have some."""
        found = []
        for name in wanted:
            same = [(sheet, table) for sheet, table in self._tables if table.kind is _KINDS[name]]
            if len(same) > 1:
                names = some([shown(sheet.name) for sheet, _ in same])
                raise InvalidInput(f"has {name} on the sheets {names}; choose with --sheet")
            found += same
        if not found:
            raise self._no_sheet_error([_KINDS[name] for name in wanted], " or ".join(wanted))
        for sheet, table in found:
            if table.kind is LINKS and not self._reading.sheets:
                self._check_no_rival(sheet)
            if sheet.hidden_rows:
                self._reading.note(
                    f"read the {sheet.hidden_rows} hidden rows of the sheet {shown(sheet.name)} too"
                )
            if sheet.uncalculated_rows:
                self._reading.note(
                    f"skipped the last {sheet.uncalculated_rows} rows of the sheet "
                    f"{shown(sheet.name)}, which hold only formulas without a value"
                )
        return found

    def _check_no_rival(self, links: Sheet) -> None:
        """Refuse to take a sheet for the links while one that was not understood may be them."""
        read = {sheet.name for sheet, _ in self._tables}
        if rival := rival_of(links, [sheet for sheet in self._sheets if sheet.name not in read]):
            raise InvalidInput(
                f"may have its links on the sheet {shown(rival.name)}, and not on "
                f"{shown(links.name)}; head their ends a and b, or choose with --sheet"
            )

    def _no_sheet_error(self, kinds: Sequence[TableKind], what: str) -> CacError:
        """Return the error for a missing table, naming the sheet that comes closest."""
        nearest: tuple[int, CacError] = 0, InvalidInput(f"has no sheet of {what}")
        for sheet in self._sheets:
            try:
                Table([sheet], kinds, self._reading)
            except NoHeader as error:
                if error.found >= nearest[0]:
                    nearest = error.found + 1, error.within(f"sheet {shown(sheet.name)}", ", ")
        return nearest[1]


@contextmanager
def naming_sheet(sheet: Sheet) -> Iterator[None]:
    """Put the sheet's name in front of any error that is raised inside."""
    try:
        yield
    except CacError as error:
        raise error.within(f"sheet {shown(sheet.name)}", ", ") from None
