"""The sources of a table's rows: a text with some separator, or a sheet of a workbook."""

import csv
import io
from collections.abc import Iterator
from typing import NamedTuple, Protocol

from cac_controller.formats.fields import trimmed
from cac_controller.model.errors import InvalidInput

SEPARATORS = ",;\t|"
HEADER_CHARACTERS = 2**16

Record = tuple[int, list[str]]
"""A row that is not blank: its number, counted from 1, and its trimmed cells."""


class TypedNumber(str):
    """A cell that a workbook stores as a number, so that its decimal mark is a point."""


class PaddedNumber(TypedNumber):
    """A number that a workbook shows with leading zeros, as `padded`."""

    padded: str


class TypedTime(str):
    """A cell that a workbook stores as a date, a time of day or a duration."""


class Grid(Protocol):
    """Rows of cells, in which no header has been found yet."""

    @property
    def separator(self) -> str: ...

    def first_records(self) -> Iterator[Record]:
        """Yield at least the first rows. A fault in them is no error yet."""

    def records(self) -> Iterator[Record]: ...


class Separated(NamedTuple):
    """The grid of a CSV text with one particular separator."""

    text: str
    separator: str

    def first_records(self) -> Iterator[Record]:
        try:
            yield from Separated(self.text[:HEADER_CHARACTERS], self.separator).records()
        except InvalidInput:
            return

    def records(self) -> Iterator[Record]:
        source = io.StringIO(self.text)
        reader = csv.reader(source, delimiter=self.separator, skipinitialspace=True, strict=False)
        number, cells = 0, [""]
        try:
            for number, cells in enumerate(reader, 1):
                if any(cells := [trimmed(cell) for cell in cells]):
                    yield number, cells
        except csv.Error as error:
            raise InvalidInput(f"{error}; is a quote left open?", f"row {number + 1}") from None
        if self.text.count('"') % 2 and cells and "\n" in cells[-1].strip():
            raise InvalidInput("a quote is left open", f"row {number}")


def separated_grids(text: str) -> list[Grid]:
    """Return a grid for each separator that a text might use."""
    return [Separated(text, separator) for separator in SEPARATORS]


class Sheet(NamedTuple):
    """The grid of one sheet of a workbook."""

    name: str
    rows: list[Record]
    hidden: bool = False
    hidden_rows: int = 0
    uncalculated_rows: int = 0  # at its end, with nothing but formulas without a value
    separator: str = ""

    def first_records(self) -> Iterator[Record]:
        return iter(self.rows)

    def records(self) -> Iterator[Record]:
        return iter(self.rows)
