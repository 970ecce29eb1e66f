"""Reads the cells that hold ports, VLAN tags and the owner's own text, which spreadsheets alter."""

import json
import re

from cac_controller.formats.documents import parse_document
from cac_controller.formats.fields import parse_map
from cac_controller.formats.tables.sheets import PaddedNumber, TypedTime
from cac_controller.model.errors import InvalidInput, shown
from cac_controller.model.labels import Labels
from cac_controller.model.vlans import LAST_TAG

_FORMULA = re.compile(r"'*\s*[=+\-@＝＋－＠]")
_LABEL_SEPARATORS = ("\n", ", ", "; ", ",", ";", "|")
_NEXT_KEY = r"(?=[^=,;|\n]{1,200}=)"


def guarded(text: str) -> str:
    """Put an apostrophe before a text that a spreadsheet would take for a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def unguarded(cell: str) -> str:
    """Return the text that `guarded` was given."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def port_in(cell: str) -> str:
    """Return a port's name as the spreadsheet shows it."""
    _refuse_time(cell, "a port such as 1/1/1")
    return cell.padded if isinstance(cell, PaddedNumber) else unguarded(cell)


def tags_in(cell: str) -> str:
    """Return a cell of VLAN tags, without the decimals that a spreadsheet may give one tag."""
    _refuse_time(cell, "a range such as 10-20")
    if re.fullmatch(r"[1-4],\d{3}", cell) and int(one := cell.replace(",", "")) <= LAST_TAG:
        two = cell.replace(",", "; ")
        raise InvalidInput(f"{shown(cell)} may be one tag or two; write {one} or {two}")
    return re.sub(r"^(\d+),00?$", r"\1", cell)


def _refuse_time(cell: str, what: str) -> None:
    if isinstance(cell, TypedTime):
        raise InvalidInput(
            f"holds the date or time {cell}, which a spreadsheet makes of {what}; format the "
            "column as text, and type it again"
        )


def labels_in(cell: str) -> dict[str, str]:
    """Return the labels in a cell: a JSON object, or a list such as "team=physics; ticket=7".

    A list has one kind of separator, which counts only before a key and its "=". So a value may
    hold separators and "=" too.
    """
    if cell.startswith("{"):
        return dict(parse_map(parse_document(cell, ".json")))
    for separator in _LABEL_SEPARATORS:
        if len(items := re.split(re.escape(separator) + _NEXT_KEY, cell)) > 1:
            items[-1] = items[-1].removesuffix(separator.strip())
            break
    return dict(parse_map(items))


def labels_cell(labels: Labels) -> str:
    """Return labels as `labels_in` reads them back: as a list, or as JSON if that would not do."""
    listed = ", ".join(f"{key}={text}" for key, text in labels)
    try:
        if not labels or labels_in(listed) == dict(labels):
            return listed
    except InvalidInput:
        pass
    return json.dumps(dict(labels), ensure_ascii=False)
