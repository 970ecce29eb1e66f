"""Finds the reservations that no longer fit, and new places for them. Changes nothing."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from msgspec.structs import replace

from cac_controller.capacity.placing import Placer
from cac_controller.capacity.room import Room
from cac_controller.model.calls import Call
from cac_controller.model.lifecycle import CallRecord
from cac_controller.model.options import SolveOptions
from cac_controller.model.outcomes import Reason, Rejection, Reservation
from cac_controller.model.records import Affected, Damage
from cac_controller.solver.api import decide

LISTED = 1000
SOLVE = SolveOptions(work=1.0, time_limit=5.0)
"""Counted work, so that a preview and the change itself agree."""

RELUCTANCE = 1e-6
"""Another alternative counts as worth this share less, so that times change last."""

Places = list[Reservation | None]


class Claim(NamedTuple):
    """An affected call and the reservation that it had."""

    record: CallRecord
    old: Reservation

    @property
    def call(self) -> Call:
        return self.record.call


class Move(NamedTuple):
    """A call's new place. Without one it is displaced, for the `rejection`'s reason."""

    record: CallRecord
    old: Reservation
    new: Reservation | None
    rejection: Rejection | None


def affected(room: Room, records: Iterable[CallRecord], now: int) -> list[Claim]:
    """Return the calls whose path is gone or too slow, or that cross an overload. Richest first."""
    ends: dict[int, list[int]] = {}
    starts: dict[int, list[int]] = {}
    for resource, start, end in room.calendar.overloads(now):
        starts.setdefault(resource, []).append(start)
        ends.setdefault(resource, []).append(end)

    def crosses(resource: int, booked: Reservation) -> bool:
        index = bisect_right(ends[resource], booked.start)
        return index < len(ends[resource]) and starts[resource][index] < booked.end

    claims, resources = [], room.topology.resources
    for record in records:
        if (booked := record.reservation) is not None and booked.end > now:
            footprint = resources.footprint(record.call, booked)
            if (
                footprint is None
                or any(crosses(resource, booked) for resource in footprint if resource in ends)
                or not resources.within_latency(record.call, booked)
            ):
                claims.append(Claim(record, booked))
    return sorted(claims, key=lambda claim: (-claim.old.profit, claim.record.sequence))


def plan_repair(room: Room, claims: list[Claim], now: int) -> list[Move]:
    """Return the moves that lose the least profit."""
    cleared, placer = room.copy(), Placer(room.topology)
    for claim in claims:
        cleared.book(claim.call, claim.old, now, -1)
    places, after = _settled(cleared, placer, claims, [None] * len(claims), now)
    if not all(places):
        solved = _settled(cleared, placer, claims, _solved(cleared, claims, now), now)
        places, after = max((places, after), solved, key=lambda plan: _worth(claims, plan[0]))
    return [
        Move(*claim, new, None if new else _reason(after, placer, claim, now))
        for claim, new in zip(claims, places, strict=True)
        if new != claim.old
    ]


def damage_of(moves: Sequence[Move]) -> Damage:
    def listed(move: Move) -> Affected:
        call, new = move.record.call, move.new
        return Affected(call.id, call.tenant, *((new.path, new.alternative) if new else ()))

    return Damage(
        calls=tuple(map(listed, moves[:LISTED])),
        moved=sum(move.new is not None for move in moves),
        displaced=sum(move.new is None for move in moves),
        profit_lost=sum(move.old.profit - (move.new.profit if move.new else 0.0) for move in moves),
    )


def _solved(cleared: Room, claims: list[Claim], now: int) -> Places:
    remainders = [_remainder(claim, now) for claim in claims]
    decision = decide(*cleared, [call for call, _ in remainders], SOLVE, now)
    return [
        _restored(claim, indices[new.alternative], new) if isinstance(new, Reservation) else None
        for claim, (_, indices), new in zip(claims, remainders, decision.outcomes, strict=True)
    ]


def _worth(claims: list[Claim], places: Places) -> tuple[float, int]:
    pairs = zip(claims, places, strict=True)
    kept = [min(new.profit, claim.old.profit) for claim, new in pairs if new]
    return sum(kept), len(kept)


def _settled(
    cleared: Room, placer: Placer, claims: list[Claim], start: Places, now: int
) -> tuple[Places, Room]:
    """Where there is room, give calls their old reservation back, or else their old times.

    Returns the places, and the room that they leave.
    """
    room, places = cleared.copy(), list(start)
    for claim, place in zip(claims, places, strict=True):
        room.book(claim.call, place, now)
    for index, claim in enumerate(claims):
        if places[index] != claim.old:
            room.book(claim.call, places[index], now, -1)
            if room.fits(claim.call, claim.old, now):
                places[index] = claim.old
            room.book(claim.call, places[index], now)
    for index, claim in enumerate(claims):
        place, present = places[index], claim.old.alternative
        if place is None or place.alternative != present:
            room.book(claim.call, place, now, -1)
            only = replace(claim.call, alternatives=(claim.call.alternatives[present],))
            found = placer.place(room.calendar, only, now, claim.old.start)
            if isinstance(found, Reservation):
                places[index] = _restored(claim, present, found)
            room.book(claim.call, places[index], now)
    return places, room


def _remainder(claim: Claim, now: int) -> tuple[Call, list[int]]:
    """Return what is left of a call's alternatives, its present one first, and their indices."""
    call, present, earliest = claim.call, claim.old.alternative, min(now, claim.old.start)
    others = [
        index
        for index, other in enumerate(call.alternatives)
        if index != present and other.start >= earliest and other.end > now
    ]
    left = []
    for index in (present, *others):
        whole = call.alternatives[index]
        start, profit = max(whole.start, now), whole.profit
        if index != present:
            profit = min(profit, claim.old.profit) * (1 - RELUCTANCE)
        left.append(replace(whole, start=start, duration=whole.end - start, profit=profit))
    return replace(call, alternatives=tuple(left)), [present, *others]


def _restored(claim: Claim, index: int, found: Reservation) -> Reservation:
    whole = claim.call.alternatives[index]
    return replace(found, alternative=index, start=whole.start, profit=whole.profit)


def _reason(room: Room, placer: Placer, claim: Claim, now: int) -> Rejection | None:
    outcome = placer.place(room.calendar, claim.call, now, min(now, claim.old.start))
    if isinstance(outcome, Rejection) and outcome.reason is not Reason.PRICED_OUT:
        return outcome
    return None
