"""CSV as spreadsheets save it: any separator, a title above the header, local numbers."""

import csv
import io
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import islice
from typing import Any

from cac_controller.formats.fields import Fields, spelled, trimmed
from cac_controller.formats.reading import Reading
from cac_controller.model.errors import InvalidInput, shown
from cac_controller.model.units import exact_number

HEADER_WITHIN = 50
RATES = frozenset({"bandwidth", "capacity", "ingress", "egress"})
NUMBERS = RATES | {"duration", "profit", "latency"}

_UNIT = re.compile(
    r"(.+?)[\s_]*(?:[(\[](.+)[)\]]|[\s_]((?i:[kmgt]?(?:bps|bit/s|b/s)|ms|s|seconds|min|minutes|h|hours|utc)))"
)
_NUMBER = re.compile(r"([+-]?)(\d[\d.,'’ \u00a0\u202f]*\d|\d)(.*)", re.DOTALL)
_GROUPED = re.compile(r"[1-9]\d{0,2}(?:(\D)\d{3})(?:\1\d{3})*")
_MONEY = re.compile(r"^(?:[$€£¥]|CHF|EUR|USD|GBP)\s*|\s*(?:[$€£¥]|CHF|EUR|USD|GBP)$")

Row = dict[str, str]


class Table:
    """Finds the first of several `layouts`, each a set of required columns, in a text.

    `aliases` gives other names for columns. `layout` is the index of the one that was found.
    """

    def __init__(
        self,
        text: str,
        layouts: Sequence[Sequence[str]],
        aliases: Mapping[str, str],
        reading: Reading,
    ) -> None:
        self._text, self._aliases, self._reading = text, aliases, reading
        nearest: tuple[int, int, list[str]] = (0, 1, list(layouts[0]))
        for separator in ",;\t|":
            self._separator = separator
            for record in islice(self._records(text[: 2**16], strict=False), HEADER_WITHIN):
                self._header_row, self._header = record
                self._columns, self._units = zip(*map(self._column, self._header), strict=True)
                for self.layout, layout in enumerate(layouts):
                    missing = [name for name in layout if name not in self._columns]
                    if not missing:
                        return
                    if len(layout) - len(missing) > nearest[0]:
                        nearest = len(layout) - len(missing), self._header_row, missing
        wanted = " or ".join(", ".join(layout) for layout in layouts)
        raise InvalidInput(
            f"the header lacks {', '.join(nearest[2])}; a table needs the columns {wanted}",
            f"row {nearest[1]}",
        )

    def _records(self, text: str, *, strict: bool = True) -> Iterator[tuple[int, list[str]]]:
        reader, number = (
            csv.reader(
                io.StringIO(text), delimiter=self._separator, skipinitialspace=True, strict=False
            ),
            0,
        )
        try:
            for number, cells in enumerate(reader, 1):
                if any(cells := [trimmed(cell) for cell in cells]):
                    yield number, cells
        except csv.Error as error:
            if strict:
                raise InvalidInput(f"{error}; is a quote left open?", f"row {number + 1}") from None
        if strict and text.count('"') % 2 and "\n" in cells[-1].strip():
            raise InvalidInput("a quote is left open", f"row {number}")

    def _column(self, title: str) -> tuple[str, str]:
        """Return a column's name, and the unit that its title gives, as in "Bandwidth (Mbit/s)"."""
        title = title.lstrip("# ")[:100]
        if match := _UNIT.fullmatch(title):
            name = self._aliases.get(spelled(match[1]), spelled(match[1]))
            if name in NUMBERS or name in ("start", "end"):
                return name, "" if name == "profit" else match[2] or match[3]
        return self._aliases.get(spelled(title), spelled(title)), ""

    def rows(self, known: Sequence[str]) -> Iterator[tuple[int, Row]]:
        """Yield each row's number and its known cells, with numbers in their plain spelling."""
        named = [name for name in self._columns if name in known]
        if twice := [name for name in named if named.count(name) > 1]:
            raise InvalidInput(f"two columns mean {twice[0]}", f"row {self._header_row}")
        try:
            Fields({name: None for name in self._columns if name}, known, self._reading)
        except InvalidInput as error:
            raise error.within(f"row {self._header_row}") from None
        for number, cells in self._records(self._text):
            if (
                number <= self._header_row
                or cells == self._header
                or (cells[0].startswith("#") and not any(cells[len(cells) // 2 + 1 :]))
            ):
                if cells != self._header and not cells[0].startswith("sep="):
                    self._reading.note(f"skipped row {number}, {shown(next(filter(None, cells)))}")
                continue
            if any(
                cell and not name for name, cell in zip(self._columns[1:], cells[1:], strict=False)
            ) or any(cells[len(self._columns) :]):
                raise InvalidInput(
                    "has a cell beyond the header's columns; is a decimal comma unquoted?",
                    f"row {number}",
                )
            if len(cells) < len(named):
                self._reading.note(f"row {number} is short, so its last cells count as empty")
            row = {}
            for name, unit, cell in zip(self._columns, self._units, cells, strict=False):
                if cell and name in known:
                    try:
                        row[name] = self._plain(name, unit, cell)
                    except InvalidInput as error:
                        raise error.within(f"row {number}, {name}") from None
            yield number, row

    def _plain(self, name: str, unit: str, cell: str) -> str:
        if name in ("start", "end"):
            if re.fullmatch(r"[\d.,]+[eE]\+?\d+|[3-7]\d{4}[.,]\d+", cell):
                raise InvalidInput(
                    f"{shown(cell)} looks like a time that a spreadsheet turned into a "
                    "number; format the column as text"
                )
            if re.fullmatch(r"[\d.,'’ \u00a0\u202f]+", cell) and not re.fullmatch(
                r"\d\d?\.\d\d?\.\d+", cell
            ):
                return self._number(cell)
            has_zone = re.search(r"(?i:z|utc|:\d\d ?[+-][\d:]+)$", cell)
            return f"{cell}Z" if unit.upper() == "UTC" and not has_zone else cell
        if name not in NUMBERS:
            return cell
        number = self._number(_MONEY.sub("", cell) if name == "profit" else cell)
        return f"{number} {unit}" if unit and exact_number(number) is not None else number

    def _number(self, cell: str) -> str:
        if cell.isdigit() or not (match := _NUMBER.fullmatch(cell)) or match[2].isdigit():
            return cell
        sign, digits, rest = match.groups()
        mark = _decimal_mark(digits)
        if mark is None:
            mark = self._reading.decimal or self._usual_mark
            if mark is None and ("," in digits or self._separator == ";"):
                raise InvalidInput(
                    f"{shown(cell)} may hold a decimal mark or a thousands mark; pass "
                    "--decimal point or comma"
                )
        whole, _, fraction = digits.partition(mark or ".") if mark != "" else (digits, "", "")
        if not (whole.isdigit() or _GROUPED.fullmatch(whole)) or not (fraction or "0").isdigit():
            raise InvalidInput(f"{shown(cell)} is not a number")
        return sign + re.sub(r"\D", "", whole) + (f".{fraction}" if fraction else "") + rest

    @cached_property
    def _usual_mark(self) -> str | None:
        """Return the decimal mark that the table's unambiguous numbers agree on."""
        marks: set[Any] = set()
        for _, cells in self._records(self._text):
            for name, cell in zip(self._columns, cells, strict=False):
                if name in NUMBERS and (match := _NUMBER.search(cell)):
                    marks.add(_implied_mark(match[2]))
        marks.discard(None)
        return marks.pop() if len(marks) == 1 else None


def _implied_mark(digits: str) -> str | None:
    """Return the decimal mark that a number shows, if only by grouping with the other one."""
    if (mark := _decimal_mark(digits)) != "":
        return mark
    if "." in digits:
        return ","
    return "." if "," in digits else None


def _decimal_mark(digits: str) -> str | None:
    """Return a number's decimal mark, "" if it has none, or None if 1,234 could be either."""
    marks = re.findall(r"[.,]", digits)
    if not marks or (len(marks) > 1 and len(set(marks)) == 1):
        return ""
    return None if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", digits) else str(marks[-1])
