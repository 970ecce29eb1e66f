"""Decides a batch, and places again those of its calls that events have overtaken."""

from collections.abc import Iterable
from typing import NamedTuple

from cac_controller.capacity.placing import PlacementRequest, Placer
from cac_controller.capacity.room import Room
from cac_controller.control.runtime.planner_process import Bulk
from cac_controller.model.calls import Call, Value
from cac_controller.model.options import SolveOptions
from cac_controller.model.outcomes import Outcome, Rejection, Reservation, Summary


class PackedOutcome(Value, frozen=True):
    """An outcome in a form that says which kind it is."""

    reservation: Reservation | None
    rejection: Rejection | None

    @property
    def outcome(self) -> Outcome:
        outcome = self.reservation or self.rejection
        assert outcome is not None
        return outcome


def _packed(outcomes: Iterable[Outcome]) -> Bulk[PackedOutcome]:
    pairs = ((o, None) if isinstance(o, Reservation) else (None, o) for o in outcomes)
    return Bulk(PackedOutcome, (PackedOutcome(*pair) for pair in pairs))


class Standing(Value, frozen=True):
    """A movable call with only the alternatives that it may take, and its place among those."""

    call: Call
    place: Reservation


class PlannedMove(Value, frozen=True):
    """A new `place` for the standing call at some position. With it, a step may be `complete`."""

    position: int
    place: Reservation
    complete: bool


class SolverInput(NamedTuple):
    """`rates` are each tenant's going rate, if the batch is priced."""

    calls: Bulk[Call]
    standing: Bulk[Standing]
    rates: dict[str, float]
    now: int


def decide_batch(
    room: Room, work: SolverInput, options: SolveOptions
) -> tuple[Summary, Bulk[PackedOutcome], Bulk[PlannedMove]]:
    from cac_controller.solver.api import Asked, replan  # which the service itself need not load

    rates = [work.rates[call.tenant] for call in work.calls] if work.rates else []
    movable = [(each.call, each.place) for each in work.standing]
    decision, steps = replan(*room, Asked(work.calls, movable, rates, work.now), options)
    shifts = (PlannedMove(*move, complete=move is step[-1]) for step in steps for move in step)
    return decision.summary, _packed(decision.outcomes), Bulk(PlannedMove, shifts)


def refill_batch(
    room: Room, calls: list[Call], rates: dict[str, float], now: int, earliest: int
) -> Bulk[PackedOutcome]:
    """Place each call in turn in the room that is left."""
    placer, outcomes = Placer(room.topology), []
    for call in calls:
        ask = PlacementRequest(call, now, earliest, rates.get(call.tenant, 0.0))
        outcomes.append(outcome := placer.place(room.calendar, ask))
        if isinstance(outcome, Reservation):
            room.book(call, outcome, now)
    return _packed(outcomes)
