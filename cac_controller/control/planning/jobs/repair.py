"""Finds the reservations that no longer fit, and new places for them."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from enum import Enum
from itertools import islice
from typing import NamedTuple

from msgspec.structs import replace

from cac_controller.capacity.calendar import Calendar
from cac_controller.capacity.placing import Ask, Placer
from cac_controller.capacity.room import Room
from cac_controller.control.moves import Limbo, Move, Step
from cac_controller.control.planning.jobs.process import Bulk
from cac_controller.model.calls import Call
from cac_controller.model.lifecycle import CallRecord, State
from cac_controller.model.options import SolveOptions
from cac_controller.model.outcomes import Reason, Rejection, Reservation

RELUCTANCE = 1e-6
"""Another alternative counts as worth this share less, so that times change last."""

Places = list[Reservation | None]


class Stage(Enum):
    """The value is the solver's time. It is counted, so that a preview and the repair agree."""

    RUNNING = 0.01
    """Running calls whose path is gone. Their traffic is being lost meanwhile."""
    REST = 1.0


class Plan(NamedTuple):
    """Moves in steps of the given `sizes`, and the calendar that they begin from."""

    calendar: Calendar
    moves: Bulk[Move]
    sizes: list[int]

    def steps(self) -> Iterator[Step]:
        moves = iter(self.moves)
        return (list(islice(moves, size)) for size in self.sizes)


class Claim(NamedTuple):
    """An affected call and the reservation that it had."""

    record: CallRecord
    old: Reservation

    @property
    def call(self) -> Call:
        return self.record.call


def plan(stage: Stage, room: Room, records: list[CallRecord], now: int, solver: bool) -> Plan:
    """`records` must hold all calls that cross a failed link, and all that the stage may move."""
    room = without_failures(room, records, now)
    steps, _ = steps_for(stage, room, records, now, solver=solver)
    moves = Bulk(Move, (move for step in steps for move in step))
    return Plan(room.calendar, moves, [len(step) for step in steps])


def without_failures(room: Room, records: Iterable[CallRecord], now: int) -> Room:
    """Return the room with the reservations that cross a failed link taken out."""
    resources = room.topology.resources
    booked = ((record.call, record.reservation) for record in records if record.reservation)
    cut = [pair for pair in booked if resources.crosses_failure(pair[1])]
    return Room(room.topology, room.calendar.without(resources, cut, now)) if cut else room


def steps_for(
    stage: Stage, room: Room, records: list[CallRecord], now: int, *, solver: bool = True
) -> tuple[list[Step], Room]:
    """Return the steps that lose the least profit, and the room that they leave."""
    if stage is Stage.RUNNING:
        running = (record for record in records if record.state is State.ACTIVE)
        claims = [claim for claim in affected(room, running, now) if _is_cut(room, claim)]
    else:
        claims = affected(room, records, now)
    moves = _moves(room, claims, now, SolveOptions(work=stage.value) if solver else None)
    steps, after = _in_order(room, moves, now)
    if stage is Stage.REST:
        steps += [[move] for move in _remarkings(room, records, moves)]
    return steps, after


def _is_cut(room: Room, claim: Claim) -> bool:
    resources = room.topology.resources
    return (
        resources.crosses_failure(claim.old) or resources.footprint(claim.call, claim.old) is None
    )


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
                or resources.crosses_failure(booked)
                or any(crosses(resource, booked) for resource in footprint if resource in ends)
                or not resources.within_latency(record.call, booked)
            ):
                claims.append(Claim(record, booked))
    return sorted(claims, key=lambda claim: (-claim.old.profit, claim.record.sequence))


def _moves(room: Room, claims: list[Claim], now: int, options: SolveOptions | None) -> list[Move]:
    cleared, placer = room.copy(), Placer(room.topology)
    for claim in claims:
        Limbo(cleared, now).book(claim.record, claim.old, -1)
    places, after = _settled(cleared, placer, claims, [None] * len(claims), now)
    if options and not all(places):
        solved = _settled(cleared, placer, claims, _solved(cleared, claims, now, options), now)
        places, after = max((places, after), solved, key=lambda plan: _worth(claims, plan[0]))
    return [
        Move(*claim, new, None if new else _reason(after, placer, claim, now))
        for claim, new in zip(claims, places, strict=True)
        if new != claim.old
    ]


def _in_order(room: Room, moves: list[Move], now: int) -> tuple[list[Step], Room]:
    """Order moves so that each fits when its turn comes. Those that wait for each other make one
    last step. Displacements go first, so that a controller frees capacity before it uses it."""
    limbo, steps = Limbo(room.copy(), now), []
    waiting = sorted(moves, key=lambda move: move.new is not None)
    while waiting:
        blocked = []
        for move in waiting:
            if limbo.make([move]):
                steps.append([move])
            else:
                blocked.append(move)
        if len(blocked) == len(waiting):
            if not limbo.make(blocked):
                raise AssertionError("a repair's moves do not fit together")
            return [*steps, blocked], limbo.room
        waiting = blocked
    return steps, limbo.room


def _remarkings(room: Room, records: list[CallRecord], moves: list[Move]) -> Iterator[Move]:
    """Give the calls that stay where they are the DSCP that their class has now."""
    dscp, moved = room.topology.resources.dscp, {move.record.key for move in moves}
    for record in records:
        old, mark = record.reservation, dscp.get(record.call.traffic_class, 0)
        if old and old.dscp != mark and record.key not in moved:
            yield Move(record, old, replace(old, dscp=mark))


def _solved(cleared: Room, claims: list[Claim], now: int, options: SolveOptions) -> Places:
    from cac_controller.solver.api import decide  # which the service itself need not load

    remainders = [_remainder(claim, now) for claim in claims]
    decision = decide(
        cleared.topology, cleared.calendar.clamped(), [c for c, _ in remainders], options, now
    )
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
        if places[index] != claim.old and not _is_cut(room, claim):
            room.book(claim.call, places[index], now, -1)
            if room.fits(claim.call, claim.old, now):
                places[index] = claim.old
            room.book(claim.call, places[index], now)
    for index, claim in enumerate(claims):
        place, present = places[index], claim.old.alternative
        if place is None or place.alternative != present:
            room.book(claim.call, place, now, -1)
            only = replace(claim.call, alternatives=(claim.call.alternatives[present],))
            if found := placer.find(room.calendar, Ask(only, now, claim.old.start)):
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
    outcome = placer.place(room.calendar, Ask(claim.call, now, min(now, claim.old.start)))
    if isinstance(outcome, Rejection) and outcome.reason is not Reason.PRICED_OUT:
        return outcome
    return None
