"""The options for reading a file, and the notes for its user about what was skipped or renamed."""

import sys
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from zoneinfo import ZoneInfo

from cac_controller.model.errors import InvalidInput, shown
from cac_controller.model.times import DateOrder
from cac_controller.model.units import exact_number, parse_rate

MOST_NOTES_OF_A_KIND = 20


class Notes:
    """Notes for a user, grouped by kind. Of each kind the first are listed and the rest counted."""

    def __init__(self) -> None:
        self._kinds: dict[Hashable, dict[str, None]] = {}

    def add(self, kind: Hashable, text: str) -> None:
        self._kinds.setdefault(kind, {})[text] = None

    def clear(self) -> None:
        self._kinds.clear()

    def __iter__(self) -> Iterator[str]:
        for texts in self._kinds.values():
            yield from islice(texts, MOST_NOTES_OF_A_KIND)
            if (more := len(texts) - MOST_NOTES_OF_A_KIND) > 0:
                yield f"and {more:,} more of that kind"

    def __contains__(self, text: object) -> bool:
        return any(text in texts for texts in self._kinds.values())

    def __len__(self) -> int:
        return sum(1 for _ in self)


@dataclass
class Reading:
    """The options and the notes of one reading of a file.

    Each option is named after its flag, and None means ask rather than guess. Errors recommend
    those flags only if the command `has_flags`. `guessed_ids` were made up for links that have none
    in the file, and `unpriced` counts the alternatives without a profit. `rate_unit` is how many
    bits per second a rate of 1 without a unit stands for.
    """

    timezone: ZoneInfo | None = None
    date_order: DateOrder | None = None
    decimal: str | None = None
    encoding: str | None = None
    default_capacity: int | None = None
    parallel_links: bool = False
    sheets: Sequence[str] = ()
    has_flags: bool = True
    notes: Notes = field(default_factory=Notes)
    guessed_ids: set[str] = field(default_factory=set)
    unpriced: int = 0
    rate_unit: int = 1

    def note(self, text: str) -> None:
        """Keep a note for the user, once.

        As with Python's warnings, the notes that one line of code makes are of one kind.
        """
        caller = sys._getframe(1)
        self.notes.add((caller.f_code, caller.f_lineno), text)

    def parse_rate(self, value: object) -> int:
        """Return a file's rate in bits per second. A bare number counts in `rate_unit`."""
        if self.rate_unit == 1 or (number := exact_number(value)) is None:
            return parse_rate(value)
        if (rate := number * self.rate_unit).denominator != 1:
            raise InvalidInput(f"{shown(value)} is not a whole number of bits per second")
        return int(rate)


def parse_rate_unit(unit: str) -> int:
    """Return the bits per second of a unit such as "Mbit/s", "G" or "MB/s"."""
    if not unit.strip()[:1].isalpha():
        raise InvalidInput(f"{shown(unit)} is not a unit such as Mbit/s")
    try:
        return parse_rate(f"1 {unit.strip()}")
    except InvalidInput:
        raise InvalidInput(f"{shown(unit)} is not a unit such as Mbit/s or MB/s") from None


def some(names: list[str], most: int = 8) -> str:
    """List the first few of many names."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
