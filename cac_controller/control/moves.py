"""What a repair does to reservations, and the damage that this adds up to."""

from collections.abc import Sequence
from typing import NamedTuple

from msgspec.structs import replace

from cac_controller.capacity.room import Room
from cac_controller.ledger.values import Tally
from cac_controller.model.calls import Value
from cac_controller.model.lifecycle import CallRecord
from cac_controller.model.outcomes import Rejection, Reservation
from cac_controller.model.records import Affected, Damage

LISTED = 1000


class Move(Value, frozen=True):
    """A call's new place. Without one it is displaced, for the `rejection`'s reason."""

    record: CallRecord
    old: Reservation
    new: Reservation | None
    rejection: Rejection | None = None

    @property
    def is_remarking(self) -> bool:
        """Whether only the DSCP changes, which is no damage."""
        return self.new is not None and self.new == replace(self.old, dscp=self.new.dscp)


Step = list[Move]
"""Moves that are stored together or not at all. Most steps have one."""


class Limbo(NamedTuple):
    """The room as a repair sees it: what crosses a failed link holds nothing."""

    room: Room
    now: int

    def book(self, record: CallRecord, place: Reservation | None, sign: int = 1) -> None:
        if place and not self.room.topology.resources.crosses_failure(place):
            self.room.book(record.call, place, self.now, sign)

    def make(self, step: Step) -> bool:
        """Make a step's moves if they all fit, and say so."""
        for move in step:
            self.book(move.record, move.old, -1)
        made: Step = []
        for move in step:
            needs_room = move.new and not move.is_remarking
            if move.new and needs_room and not self.room.fits(move.record.call, move.new, self.now):
                break
            self.book(move.record, move.new)
            made.append(move)
        if len(made) < len(step):
            for move in made:
                self.book(move.record, move.new, -1)
            for move in step:
                self.book(move.record, move.old)
        return len(made) == len(step)


def tallied(tally: Tally, moves: Sequence[Move]) -> Tally:
    listed, moved, displaced, lost = (
        [*tally.listed],
        tally.moved,
        tally.displaced,
        tally.profit_lost,
    )
    for move in moves:
        if not move.is_remarking:
            call, new = move.record.call, move.new
            place = (new.path, new.alternative) if new else ()
            rank = -move.old.profit, move.record.sequence
            listed.append((*rank, Affected(call.id, call.tenant, *place)))
            moved, displaced = moved + (new is not None), displaced + (new is None)
            lost += move.old.profit - (new.profit if new else 0.0)
    listed.sort(key=lambda entry: entry[:2])
    return Tally(tally.links, tuple(listed[:LISTED]), moved, displaced, lost)


def damage_of(tally: Tally) -> Damage:
    calls = tuple(affected for _, _, affected in tally.listed)
    return Damage(calls, tally.moved, tally.displaced, tally.profit_lost)
