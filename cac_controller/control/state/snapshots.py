"""Copies of a network's state that the writer hands to other threads.

They stay as they are when the network changes. Only a journal grows.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

from cac_controller.capacity.room import Room
from cac_controller.capacity.topology import Topology
from cac_controller.kernels.jit import Ints
from cac_controller.ledger.values import Head
from cac_controller.model.lifecycle import CallRecord
from cac_controller.model.records import Batch, BatchState, Settings


class Batches(NamedTuple):
    """The batches that are closed and not yet decided, and the last one that was committed."""

    solving: dict[int, Batch]
    last: Batch | None

    def after(self, batch: Batch) -> "Batches":
        """Return these batches after one of them has changed its state."""
        solving = {id: other for id, other in self.solving.items() if id != batch.id}
        if batch.state is BatchState.SOLVING:
            solving[batch.id] = batch
        return Batches(solving, batch if batch.state is BatchState.COMMITTED else self.last)


class Status(NamedTuple):
    """A network after the writer's last turn, in enough detail to tell what work it needs."""

    id: int
    head: Head
    settings: Settings
    topology: Topology
    batches: Batches
    next_timer: int | None
    """The earliest time at which the clock may change a call."""
    pending: int
    """How many calls wait for a commit."""
    fresh: int
    """How many of those are in the open batch."""
    protected: int
    """How many booked calls ask for a backup."""

    def is_scheduled(self, now: int) -> bool:
        """Whether the schedule asks for a commit now. It never does while one is running."""
        if self.batches.solving or not self.pending:
            return False
        return self.settings.schedule.is_due(self.head.waiting_since, self.fresh, now)


@dataclass(frozen=True)
class Snapshot:
    """A network's room at one revision. Any number of readers may share it."""

    head: Head
    room: Room
    now: int

    @cached_property
    def moments(self) -> Ints:
        """The times at which some resource's free capacity changes."""
        return self.room.calendar.moments()


@dataclass
class Journal:
    """The changes of reservations since a draft, as (old, new) records.

    The writer adds to it until it is `closed`.
    """

    closed: bool = False
    entries: deque[tuple[CallRecord | None, CallRecord | None]] = field(default_factory=deque)

    def drained(self) -> Iterator[tuple[CallRecord | None, CallRecord | None]]:
        """Remove and yield the entries, oldest first."""
        while self.entries:
            yield self.entries.popleft()


class Scope(Enum):
    """Which of the live calls a draft holds."""

    ALL = auto()
    UNSETTLED = auto()
    """Those that a repair has touched."""
    UNDECIDED = auto()
    """Those that a commit can place: pending or movable."""
    PROTECTED = auto()
    """The booked ones that ask for a backup."""


class Draft(NamedTuple):
    """A network's room and live calls at one revision, and a journal of what changed since."""

    status: Status
    room: Room
    now: int
    records: list[CallRecord]
    journal: Journal
