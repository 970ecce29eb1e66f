"""Finds new places for the times at which reservations no longer fit."""

from msgspec.structs import replace

from cac_controller.control.repair.planning.affected import BookedCall
from cac_controller.control.repair.planning.working_plans import WorkingPlans
from cac_controller.model.calls import Call
from cac_controller.model.intervals import Interval
from cac_controller.model.legs import Leg, clipped, lost
from cac_controller.model.options import SolveOptions
from cac_controller.model.outcomes import Reservation

ALTERNATIVE_PENALTY = 1e-6
"""Another alternative counts as worth this share less, so that times change last."""


def rerouted(
    plans: WorkingPlans, calls: list[BookedCall], options: SolveOptions | None
) -> WorkingPlans:
    """Return the board that loses the least profit. With `options`, the solver has a try too."""
    _clear(plans, calls)
    best = _placed_and_simplified(plans.copy(), calls)
    if options and any(_is_worse_off(best, booked) for booked in calls):
        solved = _placed_and_simplified(_solved(plans, calls, options), calls)
        best = max(best, solved, key=lambda each: _worth(each, calls))
    return best


def rerouted_quickly(
    plans: WorkingPlans, calls: list[BookedCall], options: SolveOptions
) -> WorkingPlans:
    """Take the solver's choice without a rival, and lay each call's legs only once. Room that
    comes free meanwhile is left to recovery."""
    _clear(plans, calls)
    keep_some = [booked for booked in calls if plans.plan(booked).pieces(plans.now)]
    plans = _placed(_solved(plans, calls, options), calls)
    _reduce_path_changes(plans, keep_some)
    return plans


def _clear(plans: WorkingPlans, calls: list[BookedCall]) -> None:
    for booked in calls:
        plans.put(booked, plans.patched(booked, [Leg(*span) for span in booked.conflicts]))


def _missing(plans: WorkingPlans, booked: BookedCall) -> list[Interval]:
    plan = plans.plan(booked)
    if plan.alternative != booked.old.alternative:
        return []
    return lost(booked.old.legs, plan.split, plans.now)


def _is_worse_off(plans: WorkingPlans, booked: BookedCall) -> bool:
    return bool(_missing(plans, booked)) or plans.plan(booked).alternative != booked.old.alternative


def _worth(plans: WorkingPlans, calls: list[BookedCall]) -> tuple[float, int]:
    total = 0.0
    for booked in calls:
        plan, old = plans.plan(booked), booked.old
        if plan.alternative == old.alternative:
            total += plan.worth(plans.now)
        else:
            total += min(plan.profit, old.profit) * (1 - ALTERNATIVE_PENALTY)
    return total, sum(not _missing(plans, booked) for booked in calls)


def _placed(plans: WorkingPlans, calls: list[BookedCall]) -> WorkingPlans:
    """Where there is room, give calls their old paths back, or else their old times, or else
    another alternative."""
    for booked in calls:
        _keep(plans, booked)
    for booked in calls:
        if plans.plan(booked).alternative != booked.old.alternative:
            _keep_times(plans, booked)
        else:
            _fill(plans, booked)
    for booked in calls:
        if _missing(plans, booked):
            plans.switch_alternative(booked, plans.other_alternatives(booked))
    return plans


def _placed_and_simplified(plans: WorkingPlans, calls: list[BookedCall]) -> WorkingPlans:
    """Only once all calls are placed is room spent on fewer changes of path."""
    plans = _placed(plans, calls)
    _reduce_path_changes(plans, calls)
    for booked in calls:
        _fill(plans, booked)
    return plans


def _reduce_path_changes(plans: WorkingPlans, calls: list[BookedCall]) -> None:
    for booked in calls:
        if not _awaits_a_link(plans, booked):
            plans.reduce_path_changes(booked)


def _keep(plans: WorkingPlans, booked: BookedCall) -> None:
    old, resources = booked.old, plans.room.topology.resources
    if not resources.is_cut(old, plans.now) and plans.put_if_it_fits(booked, old):
        return
    if (
        len(booked.conflicts) > 1
        and not old.occurrences
        and plans.plan(booked).alternative == old.alternative
    ):
        for span in booked.conflicts:
            plans.put_if_it_fits(booked, plans.patched(booked, clipped(old.legs, *span)))


def _keep_times(plans: WorkingPlans, booked: BookedCall) -> None:
    """Bring a call back from another alternative, if its own can be had without loss."""
    other, old = plans.plan(booked), booked.old
    plans.put(
        booked,
        old.along([*clipped(old.legs, 0, plans.now), *_gap_from_now(old, plans.now)], plans.now),
    )
    _fill(plans, booked)
    if _missing(plans, booked):
        plans.put(booked, other)


def _gap_from_now(plan: Reservation, now: int) -> list[Leg]:
    return [Leg(max(plan.start, now), plan.end)]


def _fill(plans: WorkingPlans, booked: BookedCall) -> None:
    if missing := _missing(plans, booked):
        plans.fill(booked, missing, clipped(booked.old.legs, plans.now, booked.old.end))


def _awaits_a_link(plans: WorkingPlans, booked: BookedCall) -> bool:
    """Whether a short outage hit a call, whose later legs must then keep their paths."""
    links = plans.room.topology.resources.links
    used = (id for piece in booked.old.pieces(plans.now) for id in piece.links)
    return any(id in links and links[id].down_until for id in used)


def _solved(cleared: WorkingPlans, calls: list[BookedCall], options: SolveOptions) -> WorkingPlans:
    """Have the solver choose who gets a path for their longest gap, or another alternative."""
    from cac_controller.solver.api import decide  # which the service itself need not load

    plans, (topology, calendar) = cleared.copy(), cleared.room
    asked = [_remainder(cleared, booked) for booked in calls]
    decision = decide(topology, calendar.clamped(), [call for call, _ in asked], options, plans.now)
    for booked, (_, indices), new in zip(calls, asked, decision.outcomes, strict=True):
        if isinstance(new, Reservation) and new.alternative == 0:
            plans.put(booked, plans.patched(booked, new.legs))
        elif isinstance(new, Reservation):
            whole = booked.call.alternatives[index := indices[new.alternative]]
            new = replace(new, alternative=index, profit=whole.profit)
            plans.put(booked, replace(new, start=whole.begins, occurrences=whole.occurrences))
    return plans


def _remainder(cleared: WorkingPlans, booked: BookedCall) -> tuple[Call, list[int]]:
    """Return a call for what is missing, its present alternative first, and their indices."""
    call, old, others = booked.without_protection, booked.old, cleared.other_alternatives(booked)
    start, end = max(booked.conflicts, key=lambda span: span[1] - span[0])
    left = [call.alternatives[old.alternative].during(start, end)]
    for whole in (call.alternatives[index] for index in others):
        rest = whole.during(max(whole.begins, cleared.now), whole.end)
        left.append(replace(rest, profit=min(whole.profit, old.profit) * (1 - ALTERNATIVE_PENALTY)))
    return replace(call, alternatives=tuple(left)), [old.alternative, *others]
