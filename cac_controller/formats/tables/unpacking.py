"""Unpacks a workbook on standard input into JSON, in a process of its own.

A small workbook can describe billions of cells, and the library may abort its process over them.
"""

import io
import json
import re
import resource
import sys
import zipfile
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from typing import Any

from defusedxml.ElementTree import fromstring
from python_calamine import CalamineError, CalamineWorkbook, PasswordError, SheetVisibleEnum

MOST_MEMORY = 4 * 2**30
MOST_UNPACKED_BYTES = 2**30
HALF_A_SECOND = timedelta(milliseconds=500)

_ERROR_CELL = re.compile(
    rb'<c r="([A-Z]+)(\d+)"[^>]* t="e"[^>]*>(?:<f[^>]*/>|<f[^<]*</f>)?<v>([^<]*)'
)
_BARE_FORMULA = re.compile(
    rb'<c r="([A-Z]+)(\d+)"(?:(?! t="str")[^>])*>(?:<f[^>]*/>|<f[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)
_HIDDEN_ROW = re.compile(rb'<row [^>]*hidden="(?:1|true)"')
_STYLED_CELL = re.compile(rb'<c r="([A-Z]+)(\d+)"[^>]* s="(\d+)"')
_FORMAT_WITH_UNIT = re.compile(
    r"(?i)[#0,.]*[#0] *([kmgt]?(?:bps|bit/s|b/s)|[kmgt]b?|[muµ]?s|secs?|seconds|mins?|minutes|h"
    r"|hours|d|days)"
)
"""A format that ends in a comma shows thousands, so its unit is not that of the stored number."""

Cell = str | float | tuple[float, str] | None


def _plain(cell: Any) -> str | float:
    """Return a cell as a text or a number.

    A spreadsheet keeps times as fractions of a day, so they are rounded to the second.
    """
    if isinstance(cell, datetime):
        return (cell + HALF_A_SECOND).isoformat(" ", "seconds")
    if isinstance(cell, date):
        return cell.isoformat()
    if isinstance(cell, time):
        return (datetime.combine(date.min, cell) + HALF_A_SECOND).time().isoformat("seconds")
    if isinstance(cell, timedelta):
        return f"{round(cell.total_seconds())}s"
    return str(cell).lower() if isinstance(cell, bool) else cell


def _markup(content: bytes) -> dict[str, bytes]:
    """Return each sheet of an .xlsx file as it is stored. Other kinds of workbook give none."""
    if not zipfile.is_zipfile(io.BytesIO(content)):
        return {}
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > MOST_UNPACKED_BYTES:
            raise OverflowError
        if "xl/workbook.xml" not in archive.namelist():
            return {}
        relations = fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        targets = {each.get("Id"): each.get("Target", "") for each in relations}
        found = {}
        for sheet in fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
            relation = next(value for key, value in sheet.items() if key.endswith("}id"))
            path = "xl/" + targets[relation].removeprefix("/").removeprefix("xl/")
            found[sheet.get("name", "")] = archive.read(path)
        return found


def _units(content: bytes) -> dict[int, str]:
    """Return the unit of each style in an .xlsx file that shows one, as 0 "min" does."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "xl/styles.xml" not in archive.namelist():
            return {}
        styles = fromstring(archive.read("xl/styles.xml"))
    units = {}
    for each in styles.iterfind("{*}numFmts/{*}numFmt"):
        positive = each.get("formatCode", "").partition(";")[0]
        if match := _FORMAT_WITH_UNIT.fullmatch(re.sub(r'["\\]', "", positive).strip()):
            units[each.get("numFmtId")] = match[1]
    formats = enumerate(each.get("numFmtId") for each in styles.iterfind("{*}cellXfs/{*}xf"))
    return {style: units[id] for style, id in formats if id in units}


def _position(cell: re.Match[bytes]) -> tuple[int, int]:
    """Return the row and the column, counted from 0, of a reference such as B7."""
    column = 0
    for letter in cell[1]:
        column = column * 26 + letter - ord("A") + 1
    return int(cell[2]) - 1, column - 1


def _faults(markup: bytes) -> Iterator[tuple[int, int, str | None]]:
    """Yield the cells that the library shows as empty: errors, and formulas without a value."""
    for cell in (*_ERROR_CELL.finditer(markup), *_BARE_FORMULA.finditer(markup)):
        yield *_position(cell), cell[3].decode() if cell.re is _ERROR_CELL else None


def _rows(sheet: Any, markup: bytes, units: dict[int, str]) -> list[list[Cell]]:
    """Return a sheet's cells with their units and errors, and with merged cells filled down."""
    rows: list[list[Cell]] = [
        [_plain(cell) for cell in row] for row in sheet.to_python(skip_empty_area=False)
    ]
    for cell in _STYLED_CELL.finditer(markup) if units else ():
        (row, column), unit = _position(cell), units.get(int(cell[3]))
        value = rows[row][column] if row < len(rows) and column < len(rows[row]) else None
        if unit and isinstance(value, int | float):
            rows[row][column] = value, unit
    for row, column, text in _faults(markup):
        if row < len(rows):
            rows[row] += [""] * (column + 1 - len(rows[row]))
            rows[row][column] = text
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        if top < len(rows) and left < len(rows[top]):
            for cells in rows[top + 1 : bottom + 1]:
                if any(cell != "" for cell in cells):
                    cells[left] = rows[top][left]
    return rows


def unpack(content: bytes) -> dict[str, Any]:
    """Return the sheets, or else a refusal.

    A cell of null is a formula without a value, and a pair is a number with its unit.
    """
    try:
        markup, book = _markup(content), CalamineWorkbook.from_filelike(io.BytesIO(content))
        units = _units(content) if markup else {}
        sheets = [
            {
                "name": each.name,
                "hidden": each.visible != SheetVisibleEnum.Visible,
                "hidden_rows": len(_HIDDEN_ROW.findall(markup.get(each.name, b""))),
                "rows": _rows(book.get_sheet_by_name(each.name), markup.get(each.name, b""), units),
            }
            for each in book.sheets_metadata
        ]
    except PasswordError:
        return {"refusal": "is protected by a password; save it without one"}
    except (OverflowError, MemoryError):
        return {"refusal": "is too large for a workbook when it is unpacked; save it as CSV"}
    except (CalamineError, zipfile.BadZipFile, KeyError, SyntaxError, ValueError) as error:
        return {"refusal": f"is an archive, or a damaged or oversized workbook: {error!s:.100}"}
    return {"sheets": sheets}


if __name__ == "__main__":
    hard_limit = resource.getrlimit(resource.RLIMIT_AS)[1]
    if hard_limit == resource.RLIM_INFINITY or hard_limit > MOST_MEMORY:
        resource.setrlimit(resource.RLIMIT_AS, (MOST_MEMORY, hard_limit))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    sys.stdout.write(json.dumps(unpack(sys.stdin.buffer.read())))
