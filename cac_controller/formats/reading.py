"""The options for reading a file, and the notes for its user about what was skipped or renamed."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from zoneinfo import ZoneInfo

from cac_controller.model.times import DateOrder

MOST_NOTES = 200


@dataclass
class Reading:
    """The options and the notes of one reading of a file.

    Each option is named after its flag, and None means ask rather than guess. Errors recommend
    those flags only if the command `has_flags`. `guessed_ids` were made up for links that have none
    in the file, and `unpriced` counts the alternatives without a profit.
    """

    timezone: ZoneInfo | None = None
    date_order: DateOrder | None = None
    decimal: str | None = None
    encoding: str | None = None
    default_capacity: int | None = None
    parallel_links: bool = False
    sheets: Sequence[str] = ()
    has_flags: bool = True
    notes: dict[str, None] = field(default_factory=dict)
    guessed_ids: set[str] = field(default_factory=set)
    unpriced: int = 0

    def note(self, text: str) -> None:
        """Keep a note for the user, once."""
        if len(self.notes) < MOST_NOTES:
            self.notes[text] = None
        else:
            self.notes["there are more notes than can be listed"] = None


def some(names: list[str], most: int = 8) -> str:
    """List the first few of many names."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
