"""How to settle what a file leaves open, and a record of what was skipped or renamed."""

from dataclasses import dataclass, field
from zoneinfo import ZoneInfo

from cac_controller.model.times import DateOrder


@dataclass
class Reading:
    """Each setting is named after the flag that sets it. None means ask rather than guess.

    `guessed_ids` were made up for links that have none in the file.
    """

    timezone: ZoneInfo | None = None
    date_order: DateOrder | None = None
    decimal: str | None = None
    encoding: str | None = None
    default_capacity: int | None = None
    notes: dict[str, None] = field(default_factory=dict)
    guessed_ids: set[str] = field(default_factory=set)

    def note(self, text: str) -> None:
        if len(self.notes) < 200:
            self.notes[text] = None


def some(names: list[str], most: int = 8) -> str:
    """List the first few of many names."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
