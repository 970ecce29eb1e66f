"""The planner's jobs for a batch: solving it, and placing calls again after capacity changes."""

from collections.abc import Iterable
from typing import NamedTuple

from msgspec.structs import replace

from cac_controller.capacity.placing import PlacementRequest, Placer
from cac_controller.capacity.room import Room
from cac_controller.control.runtime.planner_process import Bulk
from cac_controller.model.calls import Call, Value
from cac_controller.model.options import SolveOptions
from cac_controller.model.outcomes import Outcome, Rejection, Summary
from cac_controller.model.reservation import Reservation


class PackedOutcome(Value, frozen=True):
    """A reservation or a rejection, in separate fields so that MessagePack can tell them apart.

    A series' reservation lacks its occurrences, which the service has already.
    """

    reservation: Reservation | None
    rejection: Rejection | None

    def outcome_of(self, call: Call) -> Outcome:
        if self.reservation:
            return with_occurrences_of(call, self.reservation)
        assert self.rejection is not None
        return self.rejection


def _without_occurrences(place: Reservation) -> Reservation:
    return replace(place, occurrences=()) if place.occurrences else place


def with_occurrences_of(call: Call, place: Reservation) -> Reservation:
    """Return a planner's reservation for a call with the occurrences of its alternative."""
    occurrences = call.alternatives[place.alternative].occurrences
    return replace(place, occurrences=occurrences) if occurrences else place


def _packed(outcomes: Iterable[Outcome]) -> Bulk[PackedOutcome]:
    pairs = (
        (_without_occurrences(o), None) if isinstance(o, Reservation) else (None, o)
        for o in outcomes
    )
    return Bulk(PackedOutcome, (PackedOutcome(*pair) for pair in pairs))


class MovableInput(Value, frozen=True):
    """A movable call with only the alternatives that it may take, and its place among those."""

    call: Call
    place: Reservation


class PlannedMove(Value, frozen=True):
    """A new `place` for the movable call at some `position`, without any occurrences.

    A step's last move is `complete`.
    """

    position: int
    place: Reservation
    complete: bool


class SolverInput(NamedTuple):
    """A batch as it is sent to a planner. If it is priced, `rates` has each tenant's going rate."""

    calls: Bulk[Call]
    movable: Bulk[MovableInput]
    rates: dict[str, float]
    now: int


def decide_batch(
    room: Room, work: SolverInput, options: SolveOptions
) -> tuple[Summary, Bulk[PackedOutcome], Bulk[PlannedMove]]:
    """Solve a batch. Return its summary, each call's outcome, and the moves of booked calls."""
    from cac_controller.solver.api import Asked, replan  # which the service itself need not load

    rates = [work.rates[call.tenant] for call in work.calls] if work.rates else []
    movable = [(each.call, each.place) for each in work.movable]
    decision, steps = replan(*room, Asked(work.calls, movable, rates, work.now), options)
    moves = (
        PlannedMove(position, _without_occurrences(place), complete=position == step[-1][0])
        for step in steps
        for position, place in step
    )
    return decision.summary, _packed(decision.outcomes), Bulk(PlannedMove, moves)


def refill_batch(
    room: Room, calls: list[Call], rates: dict[str, float], now: int, earliest: int
) -> Bulk[PackedOutcome]:
    """Place each call in turn in the room that is left, and return their outcomes."""
    placer, outcomes = Placer(room.topology), []
    for call in calls:
        placement = PlacementRequest(call, now, earliest, rates.get(call.tenant, 0.0))
        outcomes.append(outcome := placer.place(room.calendar, placement))
        if isinstance(outcome, Reservation):
            room.book(call, outcome, now)
    return _packed(outcomes)
