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


def _plain(cell: Any) -> str | float:
    """A spreadsheet keeps times as fractions of a day, so they are rounded to the second."""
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


def _faults(markup: bytes) -> Iterator[tuple[int, int, str | None]]:
    """Yield the cells that the library shows as empty: errors, and formulas without a value."""
    for cell in (*_ERROR_CELL.finditer(markup), *_BARE_FORMULA.finditer(markup)):
        column = 0
        for letter in cell[1]:
            column = column * 26 + letter - ord("A") + 1
        yield int(cell[2]) - 1, column - 1, cell[3].decode() if cell.re is _ERROR_CELL else None


def _rows(sheet: Any, markup: bytes) -> list[list[str | float | None]]:
    rows: list[list[str | float | None]] = [
        [_plain(cell) for cell in row] for row in sheet.to_python(skip_empty_area=False)
    ]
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
    """Return the sheets, in which null is a formula without a value, or else a refusal."""
    try:
        markup, book = _markup(content), CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = [
            {
                "name": each.name,
                "hidden": each.visible != SheetVisibleEnum.Visible,
                "hidden_rows": len(_HIDDEN_ROW.findall(markup.get(each.name, b""))),
                "rows": _rows(book.get_sheet_by_name(each.name), markup.get(each.name, b"")),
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
