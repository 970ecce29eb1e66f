"""Finds a table's header and reads its rows, past titles, totals and local numbers and dates."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import islice, product
from typing import Any, NamedTuple

from cac_controller.formats.fields import SKIPPABLE, Fields, plain_key, split_title
from cac_controller.formats.reading import Reading
from cac_controller.formats.tables.cells import labels_in, port_in, tags_in, unguarded
from cac_controller.formats.tables.numbers import agreed_mark, plain_number, without_currency
from cac_controller.formats.tables.sheets import Grid, Record, TypedTime
from cac_controller.formats.tables.times import Times
from cac_controller.model.call_fields import Kind, names_with
from cac_controller.model.errors import InvalidInput, shown
from cac_controller.model.units import exact_number

HEADER_WITHIN = 50
TIMES = names_with(Kind.START, Kind.END)
QUANTITIES = names_with(Kind.RATE, Kind.VOLUME, Kind.DURATION, Kind.LATENCY).union(
    {"capacity", "ingress", "egress", "latency"}
)
"""The numbers whose unit a header may give."""

NUMBERS = QUANTITIES | names_with(Kind.NUMBER) | {"latitude", "longitude", "metric", "te_metric"}

UNCALCULATED = "#UNCALCULATED!"
"""Stands for a workbook's formula that was saved without its value."""

_READERS: dict[str, Callable[[str], Any]] = {
    **dict.fromkeys(("ingress_port", "egress_port", "name"), port_in),
    **dict.fromkeys(("ingress_vlan", "egress_vlan", "vlans"), tags_in),
    "description": unguarded,
    "labels": lambda cell: labels_in(unguarded(cell)),
}

_DAY_OF = {"start": "date", "end": "end_date"}
_TAKE_A_UNIT = NUMBERS | TIMES | {*_DAY_OF.values(), "time"}
_TIME_OF_DAY = re.compile(r"(?i)\d\d?:\d\d(?::[\d.,]+)? ?(?:[ap]m)? ?(?:z|utc|[+-][\d:]+)?")
_TIME_WITHOUT_COLON = re.compile(r"\d{1,4}|\d\d?[.,h]\d\d")
_TOTAL = re.compile(
    r"(?i)(?:grand |sub-?)?(?:totals?|sum|summe|gesamt|totale|average)"
    r"(?: ?\(.*\)| (?:of|all|for) .*| (?:capacity|bandwidth|profit|links|sites|nodes|calls))?:?"
)
_SEPARATOR_LINE = re.compile(r"sep=\W*")
_COUNT = re.compile(r"(?i)\d+ (?:link|site|node|hose|call|row)s?")
_FAULT = re.compile(r"#(?:N/A|NV|NAME\?|[A-Z/0]+!|#+)")

Row = dict[str, Any]


class TableKind(NamedTuple):
    """The columns of a table of calls, links or hoses.

    A table has all the columns of one of the `layouts`, and may have any that are `known`.
    `aliases` maps other headings to those names. `refusal` says why an unknown column must be
    empty, if it must.
    """

    layouts: Sequence[Sequence[str]]
    known: Sequence[str]
    aliases: Mapping[str, str]
    refusal: Callable[[str], str | None] = lambda _: None


class NoHeader(InvalidInput):
    """No row is a complete header. `found` counts the required columns in the closest one."""

    found = 0


class Table:
    """The first of some `kinds` of table that is found in one of some `grids`."""

    def __init__(self, grids: Sequence[Grid], kinds: Sequence[TableKind], reading: Reading) -> None:
        self._reading = reading
        self._grid, self.kind, self._layout, record = _find_header(grids, kinds)
        self._header_row, self._header = record
        self.columns, self._units = _columns(self._header, self.kind.aliases)
        self._times = Times(lambda: self._cells({*TIMES, *_DAY_OF.values()}), self._number, reading)

    def unit_of(self, column: str) -> str:
        """Return what a column's title adds to its name."""
        return self._units[self.columns.index(column)] if column in self.columns else ""

    def rows(self) -> Iterator[tuple[int, Row]]:
        """Yield each row's number and its known cells: times as seconds, and numbers respelled."""
        places = self._places()
        units = dict(zip(self.columns, self._units, strict=True))
        refused = {
            n: InvalidInput(cause, name)
            for n, name in enumerate(self.columns)
            if name not in places and (cause := self.kind.refusal(name))
        }
        for number, cells in filter(self._holds_data, self._grid.records()):
            if len(cells) < len(places):
                self._reading.note(f"row {number} is short, so its last cells count as empty")
            for n, refusal in refused.items():
                if n < len(cells) and cells[n]:
                    raise refusal.within(f"row {number}", ", ")
            given = {name: cells[n] for name, n in places.items() if n < len(cells) and cells[n]}
            row = {}
            for name, cell in given.items():
                try:
                    row[name] = self._plain(name, units[name], cell, given)
                except InvalidInput as error:
                    if name not in SKIPPABLE:
                        raise error.within(f"row {number}, {name}") from None
                    self._reading.note(f"ignored the {name} in row {number}: {error.cause}")
            yield number, row

    def _places(self) -> dict[str, int]:
        """Check the header, and return the index of each known column."""
        places: dict[str, int] = {}
        for n, name in enumerate(self.columns):
            if name in self.kind.known and places.setdefault(name, n) != n:
                if name not in SKIPPABLE:
                    raise InvalidInput(f"two columns mean {name}", f"row {self._header_row}")
                self._reading.note(f"ignored a second column of {name}")
        try:
            Fields({name: None for name in self.columns if name}, self.kind.known, self._reading)
        except InvalidInput as error:
            raise error.within(f"row {self._header_row}") from None
        return places

    def _holds_data(self, record: Record) -> bool:
        """Whether a row is data, and not a title, header, comment or total. Refuse stray cells."""
        number, cells = record
        if cells == self._header or _SEPARATOR_LINE.fullmatch(cells[0]):
            return False
        if number <= self._header_row or self._is_comment(cells) or self._is_total(cells):
            self._reading.note(f"skipped row {number}, {shown(next(filter(None, cells)))}")
            return False
        untitled = (
            cell for name, cell in zip(self.columns[1:], cells[1:], strict=False) if not name
        )
        if any(untitled) or any(cells[len(self.columns) :]):
            hint = "; is a decimal comma unquoted?" if self._grid.separator == "," else ""
            raise InvalidInput(f"has a cell beyond the header's columns{hint}", f"row {number}")
        return True

    def _is_comment(self, cells: list[str]) -> bool:
        """Whether a row is a comment. A # alone does not tell, since "#1" may be an id."""
        if not cells[0].startswith("#") or any(cells[len(cells) // 2 + 1 :]):
            return False
        filled = {name for name, cell in zip(self.columns, cells, strict=False) if cell}
        return not filled.issuperset(self._layout)

    def _is_total(self, cells: list[str]) -> bool:
        """Whether a row is a total: it begins with such a label, and has no other names."""
        if not _TOTAL.fullmatch(label := next(filter(None, cells))):
            return False
        later = islice(zip(self.columns, cells, strict=False), cells.index(label) + 1, None)
        names = (cell for name, cell in later if name in self._layout and name not in NUMBERS)
        return all(not cell or _COUNT.fullmatch(cell) for cell in names)

    def _plain(self, name: str, unit: str, cell: str, row: Mapping[str, str]) -> Any:
        """Return a cell as our own format would give it, with the header's unit or zone applied."""
        if cell[0] == "#" and _FAULT.fullmatch(cell):
            if cell == UNCALCULATED:
                raise InvalidInput("is a formula without a value; save it from a spreadsheet")
            raise InvalidInput(f"holds the spreadsheet's error {cell}")
        if name in TIMES:
            return self._times.read(self._dated(name, cell, row), unit, row.get("timezone", ""))
        if name in ("port_a", "port_b") and isinstance(cell, TypedTime):
            self._reading.note(f"the port {cell} is a date or a time; was it typed as 1/1/1?")
        if name not in NUMBERS:
            return _READERS[name](cell) if name in _READERS else cell
        number = self._number(without_currency(cell) if name == "profit" else cell)
        has_unit = unit and name in QUANTITIES and exact_number(number) is not None
        return f"{number} {unit}" if has_unit else number

    def _dated(self, name: str, cell: str, row: Mapping[str, str]) -> str:
        """Join a time of day to its row's date."""
        column = _DAY_OF[name] if _DAY_OF.get(name) in row else "date"
        if column not in row:
            return cell
        if _TIME_OF_DAY.fullmatch(cell):
            return f"{row[column].removesuffix(' 00:00:00')} {cell}"
        if _TIME_WITHOUT_COLON.fullmatch(cell):
            raise InvalidInput(f"{shown(cell)} stands beside a date; write a time such as 09:30")
        if column == _DAY_OF.get(name):
            self._reading.note(f"ignored the column {column} where {name} has a date of its own")
        return cell

    def _number(self, cell: str) -> str:
        return plain_number(cell, lambda: self._usual_mark, self._grid.separator)

    @cached_property
    def _usual_mark(self) -> str | None:
        """The decimal mark from --decimal, or else the one that the table's numbers agree on."""
        return self._reading.decimal or agreed_mark(self._cells(NUMBERS))

    def _cells(self, names: Collection[str]) -> Iterator[str]:
        """Yield every cell below the header in some columns."""
        for number, cells in self._grid.records():
            if number > self._header_row:
                yield from (
                    c for name, c in zip(self.columns, cells, strict=False) if name in names
                )


def split_list(cell: str) -> list[str]:
    """Split a cell into the items of a list."""
    return [item for item in re.split(r"[,;|\n]", cell) if item.strip()]


def _find_header(
    grids: Sequence[Grid], kinds: Sequence[TableKind]
) -> tuple[Grid, TableKind, Sequence[str], Record]:
    """Return the first row that has all columns of some layout, with its grid and kind."""
    found, place, lacking = 0, 1, list(kinds[0].layouts[0])
    for grid in grids:
        for record, kind in product(islice(grid.first_records(), HEADER_WITHIN), kinds):
            columns, _ = _columns(record[1], kind.aliases)
            for layout in kind.layouts:
                if not (missing := [name for name in layout if name not in columns]):
                    return grid, kind, layout, record
                if len(layout) - len(missing) > found:
                    found, place, lacking = len(layout) - len(missing), record[0], missing
    wanted = " or ".join(", ".join(layout) for kind in kinds for layout in kind.layouts)
    cause = f"the header lacks {', '.join(lacking)}; a table needs the columns {wanted}"
    error = NoHeader(cause, f"row {place}")
    error.found = found
    raise error


def _columns(header: list[str], aliases: Mapping[str, str]) -> tuple[list[str], list[str]]:
    """Return each column's name, and what its title adds, as in "Bandwidth (Mbit/s)".

    A column of days stands for the start or the end if no other column does. What the title of
    one time adds, such as a zone, holds for those that add nothing.
    """
    names, units = [], []
    for title in (title.lstrip("# ")[:100] for title in header):
        name, unit = split_title(title)
        name = aliases.get(name, name)
        if name not in _TAKE_A_UNIT:
            name, unit = aliases.get(plain_key(title), plain_key(title)), ""
        names.append(name)
        units.append(unit)
    if "time" in names and "date" in names and "start" not in names:
        names[names.index("time")] = "start"
    for time, day in _DAY_OF.items():
        if day in names and time not in names:
            names[names.index(day)] = time
        elif day in names:
            units[names.index(time)] = units[names.index(time)] or units[names.index(day)]
    times = [n for n, name in enumerate(names) if name in TIMES]
    usual = next((units[n] for n in times if units[n]), "")
    for n in times:
        units[n] = units[n] or usual
    return names, units
