"""What a repair or a commit does to reservations, and the room in which a repair works."""

from typing import NamedTuple

from msgspec.structs import replace

from cac_controller.capacity.room import Room
from cac_controller.control.runtime.slices import weight_of
from cac_controller.control.state.snapshots import Journal
from cac_controller.model.calls import Value
from cac_controller.model.lifecycle import CallRecord
from cac_controller.model.outcomes import Rejection, Reservation

MOVE_WEIGHT = 8
"""Beyond storing its call, a move is checked and booked in two calendars."""


class Move(Value, frozen=True):
    """A call's new plan, and the `rejection` that explains its gaps.

    A plan that `only_drops_a_path` one of two paths needs no new room.
    """

    record: CallRecord
    old: Reservation
    new: Reservation
    rejection: Rejection | None = None
    loses_class: bool = False
    only_drops_a_path: bool = False

    @property
    def is_remarking(self) -> bool:
        """Whether at most the DSCP changes, which takes no room."""
        return self.new == replace(self.old, dscp=self.new.dscp)

    def applies_to(self, record: CallRecord) -> bool:
        """Whether a call is still as it was when this was planned."""
        booked = record.reservation
        return bool(booked and booked.is_booked_like(self.old) and record.call == self.record.call)

    def made(self, record: CallRecord, revision: int, now: int, *, recovery: bool) -> CallRecord:
        """Return the call's record, as it is by now, after this move by a revision's repair."""
        if not self.is_remarking:
            record = record.with_previous_plan(revision, now) if recovery else record
            record = replace(record, rejection=self.rejection)
        return record.placed(self.new, now, recovery=recovery)


Step = list[Move]
"""Moves that are stored together or not at all. Most steps have one."""


def weight_of_step(step: Step) -> int:
    return sum(MOVE_WEIGHT + weight_of(move.record.call) for move in step)


class RepairRoom(NamedTuple):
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
            needs_room = not (move.is_remarking or move.only_drops_a_path)
            if needs_room and not self.room.fits(move.record.call, move.new, self.now):
                break
            self.book(move.record, move.new)
            made.append(move)
        if len(made) < len(step):
            self.take_back(made, step)
        return len(made) == len(step)

    def take_back(self, made: Step, step: Step) -> None:
        for move in made:
            self.book(move.record, move.new, -1)
        for move in step:
            self.book(move.record, move.old)


def apply_journal_to_repair(repair_room: RepairRoom, journal: Journal) -> None:
    """Enter what has changed on the network since a repair's room was last brought up to date."""
    for old, new in journal.drained():
        if old:
            repair_room.book(old, old.reservation, -1)
        if new:
            repair_room.book(new, new.reservation)
