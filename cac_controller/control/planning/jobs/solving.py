"""Decides a batch, and places again those of its calls that events have overtaken."""

from collections.abc import Iterable

from cac_controller.capacity.placing import Ask, Placer
from cac_controller.capacity.room import Room
from cac_controller.control.planning.jobs.process import Bulk
from cac_controller.model.calls import Call, Value
from cac_controller.model.options import SolveOptions
from cac_controller.model.outcomes import Outcome, Rejection, Reservation, Summary


class Verdict(Value, frozen=True):
    """An outcome in a form that says which kind it is."""

    reservation: Reservation | None
    rejection: Rejection | None

    @property
    def outcome(self) -> Outcome:
        outcome = self.reservation or self.rejection
        assert outcome is not None
        return outcome


def _verdicts(outcomes: Iterable[Outcome]) -> Bulk[Verdict]:
    pairs = ((o, None) if isinstance(o, Reservation) else (None, o) for o in outcomes)
    return Bulk(Verdict, (Verdict(*pair) for pair in pairs))


def solve(
    room: Room, calls: list[Call], options: SolveOptions, now: int
) -> tuple[Summary, Bulk[Verdict]]:
    from cac_controller.solver.api import decide  # which the service itself need not load

    decision = decide(*room, calls, options, now)
    return decision.summary, _verdicts(decision.outcomes)


def refill(room: Room, calls: list[Call], now: int, earliest: int) -> Bulk[Verdict]:
    """Place each call in turn in the room that is left."""
    placer, outcomes = Placer(room.topology), []
    for call in calls:
        outcomes.append(outcome := placer.place(room.calendar, Ask(call, now, earliest)))
        if isinstance(outcome, Reservation):
            room.book(call, outcome, now)
    return _verdicts(outcomes)
