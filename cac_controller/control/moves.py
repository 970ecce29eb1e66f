"""What a repair does to reservations, and the room in which it works."""

from typing import NamedTuple

from msgspec.structs import replace

from cac_controller.capacity.room import Room
from cac_controller.model.calls import Value
from cac_controller.model.lifecycle import CallRecord
from cac_controller.model.outcomes import Rejection, Reservation


class Move(Value, frozen=True):
    """A call's new plan, and the `rejection` that explains its gaps."""

    record: CallRecord
    old: Reservation
    new: Reservation
    rejection: Rejection | None = None
    loses_class: bool = False

    @property
    def is_remarking(self) -> bool:
        """Whether at most the DSCP changes, which takes no room."""
        return self.new == replace(self.old, dscp=self.new.dscp)

    def made(self, record: CallRecord, revision: int, now: int, *, recovery: bool) -> CallRecord:
        """Return the call's record, as it is by now, after this move by a revision's repair."""
        if not self.is_remarking:
            record = record.remembering(revision, now) if recovery else record
            record = replace(record, rejection=self.rejection)
        return record.placed(self.new, now, recovery=recovery)


Step = list[Move]
"""Moves that are stored together or not at all. Most steps have one."""


class Limbo(NamedTuple):
    """The room as a repair sees it: a path holds nothing while one of its links is down."""

    room: Room
    now: int

    def book(self, record: CallRecord, place: Reservation | None, sign: int = 1) -> None:
        up_from = self.room.topology.resources.up_from
        for piece in place.pieces(self.now) if place else ():
            self.room.book(record.call, piece, self.now, sign, since=up_from(piece))

    def make(self, step: Step) -> bool:
        """Make a step's moves if they all fit, and say so."""
        for move in step:
            self.book(move.record, move.old, -1)
        made: Step = []
        for move in step:
            if not move.is_remarking and not self.room.fits(move.record.call, move.new, self.now):
                break
            self.book(move.record, move.new)
            made.append(move)
        if len(made) < len(step):
            for move in made:
                self.book(move.record, move.new, -1)
            for move in step:
                self.book(move.record, move.old)
        return len(made) == len(step)
