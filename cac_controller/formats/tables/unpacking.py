"""Unpacks a workbook on standard input into JSON, in a process of its own.

A small workbook can describe billions of cells, and the library may abort its process over them.
"""

import io
import json
import resource
import sys
import zipfile
from datetime import date, datetime, time, timedelta
from typing import Any
from xml.parsers.expat import ExpatError

from python_calamine import CalamineError, CalamineWorkbook, PasswordError, SheetVisibleEnum

from cac_controller.formats.tables.xlsx import Package, SheetMarkup

MOST_MEMORY = 4 * 2**30
MOST_PROCESSOR_SECONDS = 120
MOST_UNPACKED_BYTES = 2**30
HALF_A_SECOND = timedelta(milliseconds=500)

_DAMAGE = (CalamineError, ExpatError, zipfile.BadZipFile, KeyError, SyntaxError, ValueError)

Cell = str | float | tuple[str] | tuple[float, str, int] | None


def _plain(cell: Any) -> Cell:
    """Return a cell as a text or a number, or as a tuple of one text if it is a date or a time.

    A spreadsheet keeps times as fractions of a day, so they are rounded to the second.
    """
    if isinstance(cell, datetime):
        return ((cell + HALF_A_SECOND).isoformat(" ", "seconds"),)
    if isinstance(cell, date):
        return (cell.isoformat(),)
    if isinstance(cell, time):
        return ((datetime.combine(date.min, cell) + HALF_A_SECOND).time().isoformat("seconds"),)
    if isinstance(cell, timedelta):
        return (f"{round(cell.total_seconds())}s",)
    return str(cell).lower() if isinstance(cell, bool) else cell


def _package(content: bytes) -> Package | None:
    """Open a workbook that is an archive, unless it would unpack to too much."""
    if not zipfile.is_zipfile(io.BytesIO(content)):
        return None
    archive = zipfile.ZipFile(io.BytesIO(content))
    if sum(entry.file_size for entry in archive.infolist()) > MOST_UNPACKED_BYTES:
        raise OverflowError
    return Package(archive)


def _sheet(sheet: Any, package: Package | None) -> dict[str, Any]:
    """Return a sheet's cells with their formats and errors, and with merged cells filled down."""
    rows = [[_plain(cell) for cell in row] for row in sheet.to_python(skip_empty_area=False)]
    markup = package.markup(sheet.name) if package else SheetMarkup({}, is_uncalculated=False)
    for (row, column), style in markup.formats.items():
        value = rows[row][column] if 0 <= row < len(rows) and column < len(rows[row]) else None
        if isinstance(value, int | float):
            rows[row][column] = value, style.unit, style.digits
    for (row, column), text in markup.faults.items():
        if 0 <= row < len(rows):
            rows[row] += [""] * (column + 1 - len(rows[row]))
            rows[row][column] = text
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        if top < len(rows) and left < len(rows[top]):
            for cells in rows[top + 1 : bottom + 1]:
                if any(cell != "" for cell in cells):
                    cells[left] = rows[top][left]
    blank = {row for row, _ in markup.faults if row >= len(rows)}
    return {"rows": rows, "hidden_rows": markup.hidden_rows, "uncalculated_rows": len(blank)}


def unpack(content: bytes) -> dict[str, Any]:
    """Return the sheets, or else a refusal.

    A cell of null is a formula without a value, and a triple is a number with its format.
    """
    try:
        package, book = _package(content), CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = [
            {"name": each.name, "hidden": each.visible != SheetVisibleEnum.Visible}
            | _sheet(book.get_sheet_by_name(each.name), package)
            for each in book.sheets_metadata
        ]
    except PasswordError:
        return {"refusal": "is protected by a password; save it without one"}
    except (OverflowError, MemoryError):
        return {"refusal": "is too large for a workbook when it is unpacked; save it as CSV"}
    except _DAMAGE as error:
        return {"refusal": f"is an archive, or a damaged or oversized workbook: {error!s:.100}"}
    return {"sheets": sheets}


def _limit(kind: int, most: int) -> None:
    """Lower one of this process's limits, unless it is lower already."""
    hard_limit = resource.getrlimit(kind)[1]
    if hard_limit == resource.RLIM_INFINITY or hard_limit > most:
        resource.setrlimit(kind, (most, most))


if __name__ == "__main__":
    _limit(resource.RLIMIT_AS, MOST_MEMORY)
    _limit(resource.RLIMIT_CPU, MOST_PROCESSOR_SECONDS)
    _limit(resource.RLIMIT_CORE, 0)
    sys.stdout.write(json.dumps(unpack(sys.stdin.buffer.read())))
