"""Moves of reservations, as a repair or a commit plans them, and the room they are checked in."""

from collections.abc import Sequence
from typing import NamedTuple

from msgspec.structs import replace

from cac_controller.capacity.room import Room
from cac_controller.control.runtime.slices import weight_of, weight_of_legs
from cac_controller.control.state.previous_plans import with_previous_plan
from cac_controller.control.state.snapshots import Journal
from cac_controller.model.calls import Value
from cac_controller.model.changes import asks_the_same
from cac_controller.model.lifecycle import CallRecord
from cac_controller.model.outcomes import Rejection
from cac_controller.model.reservation import Reservation

MOVE_WEIGHT = 8
"""What a move adds to a slice beyond storing its call: it is checked and booked in two calendars.
"""


class Move(Value, frozen=True):
    """A change of one call's reservation from the `old` plan to the `new`."""

    record: CallRecord
    """The call as it was when the move was planned."""
    old: Reservation
    new: Reservation
    rejection: Rejection | None = None
    """Why the new plan has gaps, if it has any."""
    loses_class: bool = False
    """Whether the call's DSCP changes because its traffic class no longer exists."""
    only_drops_a_path: bool = False
    """Whether the call just keeps one of its two paths, which needs no new room."""

    @property
    def is_remarking(self) -> bool:
        """Whether at most the DSCP changes, which takes no room."""
        return self.new == replace(self.old, dscp=self.new.dscp)

    def applies_to(self, record: CallRecord) -> bool:
        """Whether a call is still as it was when this was planned."""
        booked = record.reservation
        return bool(
            booked
            and booked.is_booked_like(self.old)
            and asks_the_same(record.call, self.record.call)
        )

    def made(
        self, record: CallRecord, revision: int, now: int, kept: Sequence[int], *, recovery: bool
    ) -> CallRecord:
        """Return a call's present `record` with this move applied by the repair of a `revision`.

        With `recovery`, the old plan is kept so that the call can return to it.
        So are those that it had at the revisions `kept`.
        """
        if not self.is_remarking:
            record = with_previous_plan(record, revision, now, kept) if recovery else record
            record = replace(record, rejection=self.rejection)
        return record.placed(self.new, now, recovery=recovery)


Step = list[Move]
"""Moves that are stored together or not at all. Most steps have one."""


def weight_of_step(step: Step) -> int:
    """Return how much of a slice it takes to store a step."""
    return sum(
        MOVE_WEIGHT + weight_of(move.record.call) + weight_of_legs(move.old, move.new)
        for move in step
    )


class RepairRoom(NamedTuple):
    """The room as a repair sees it: a path holds no bandwidth while a link or port is down."""

    room: Room
    now: int

    def book(self, record: CallRecord, place: Reservation | None, sign: int = 1) -> None:
        """Book a reservation for the time that its links are up, and its tags for all its time.

        A sign of -1 takes it out.
        """
        up_from = self.room.topology.resources.up_from
        for piece in place.routes(self.now) if place else ():
            self.room.book_legs(record.call, piece, self.now, sign, since=up_from(piece))
        if place and place.has_tags:
            self.room.book_tags(record.call, place, sign)

    def apply_if_it_fits(self, step: Step) -> bool:
        """Book all of a step's moves, or none if one does not fit. Return whether they fit."""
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
            self.undo(made, step)
        return len(made) == len(step)

    def undo(self, made: Step, step: Step) -> None:
        """Take out the new plans of the moves that were `made`, and book the step's old plans."""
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
