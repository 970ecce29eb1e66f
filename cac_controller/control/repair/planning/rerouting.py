"""Finds new places for the times at which reservations no longer fit."""

from msgspec.structs import replace

from cac_controller.control.repair.planning.affected import BookedCall
from cac_controller.control.repair.planning.working_plans import WorkingPlans
from cac_controller.model.calls import Call
from cac_controller.model.intervals import Interval
from cac_controller.model.legs import Leg, clipped, clipped_to, lost
from cac_controller.model.options import SolveOptions
from cac_controller.model.reservation import Reservation

ALTERNATIVE_PENALTY = 1e-6
"""Another alternative counts as worth this share less, so that times change last."""


def rerouted(
    plans: WorkingPlans, calls: list[BookedCall], options: SolveOptions | None
) -> WorkingPlans:
    """Return plans in which the calls are rerouted around their conflicts, richest first.

    If a call is then worse off and there are `options`, the solver tries too, and the plans that
    lose less profit are returned.
    """
    clear_conflicts(plans, calls)
    keep_some = _keeping_some_legs(plans, calls)
    best = _simplified(_placed(plans.copy(), calls), calls, keep_some)
    if options and any(_is_worse_off(best, booked) for booked in calls):
        solved = _simplified(_placed(_solved(plans, calls, options), calls), calls, keep_some)
        best = max(best, solved, key=lambda each: _score(each, calls))
    return best


def rerouted_quickly(
    plans: WorkingPlans, calls: list[BookedCall], options: SolveOptions
) -> WorkingPlans:
    """Return plans in which the solver has rerouted the calls, with no greedy plan to compare.

    Each call's gaps are filled only once. Room that comes free meanwhile is left to recovery.
    """
    clear_conflicts(plans, calls)
    keep_some = _keeping_some_legs(plans, calls)
    plans = _placed(_solved(plans, calls, options), calls)
    _reduce_path_changes(plans, keep_some)
    return plans


def clear_conflicts(plans: WorkingPlans, calls: list[BookedCall]) -> None:
    """Turn the times at which each call no longer fits into gaps, which frees their capacity."""
    for booked in calls:
        plans.put(booked, plans.patched(booked, [Leg(*span) for span in booked.conflicts]))


def _keeping_some_legs(cleared: WorkingPlans, calls: list[BookedCall]) -> list[BookedCall]:
    """Return the calls that still have a path at some time.

    The others are routed afresh as a whole, which gives them the fewest changes of path anyway.
    """
    return [booked for booked in calls if cleared.plan(booked).routes(cleared.now)]


def _missing(plans: WorkingPlans, booked: BookedCall) -> list[Interval]:
    """Return the times at which a call had a path and now has none, on the same alternative."""
    plan = plans.plan(booked)
    if plan.alternative != booked.old.alternative:
        return []
    return lost(booked.old.legs, plan.split, plans.now)


def _is_worse_off(plans: WorkingPlans, booked: BookedCall) -> bool:
    """Whether a call has lost time, or had to take another alternative."""
    return bool(_missing(plans, booked)) or plans.plan(booked).alternative != booked.old.alternative


def _score(plans: WorkingPlans, calls: list[BookedCall]) -> tuple[float, int]:
    """Return the profit that the plans keep, and how many calls lose no time."""
    total = 0.0
    for booked in calls:
        plan, old = plans.plan(booked), booked.old
        if plan.alternative == old.alternative:
            total += plan.worth(plans.now)
        else:
            total += min(plan.profit, old.profit) * (1 - ALTERNATIVE_PENALTY)
    return total, sum(not _missing(plans, booked) for booked in calls)


def _placed(plans: WorkingPlans, calls: list[BookedCall]) -> WorkingPlans:
    """Give each call its old paths if they have room, or else new paths, or another alternative.

    Drained links are the last resort. A running call takes one rather than be put off.
    """
    for booked in calls:
        _keep_old_paths(plans, booked)
    for booked in calls:
        if plans.plan(booked).alternative != booked.old.alternative:
            _keep_times(plans, booked)
        else:
            _fill_missing(plans, booked)
    for booked in calls:
        if _missing(plans, booked):
            plans.switch_alternative(booked)
    for booked in calls if plans.has_drained_links else ():
        _fill_missing(plans, booked, use_drained=True)
        if _missing(plans, booked):
            plans.switch_alternative(booked, use_drained=True)
    return plans


def _simplified(
    plans: WorkingPlans, calls: list[BookedCall], keep_some: list[BookedCall]
) -> WorkingPlans:
    """Reduce some placed calls' changes of path, and fill the gaps that moves have made room for.

    Room is spent on fewer changes of path only once all calls are placed.
    """
    changes = len(plans.changed)
    _reduce_path_changes(plans, keep_some)
    has_switched = any(plans.plan(each).alternative != each.old.alternative for each in calls)
    for booked in calls if has_switched or len(plans.changed) > changes else ():
        _fill_missing(plans, booked, use_drained=True)
    return plans


def _reduce_path_changes(plans: WorkingPlans, calls: list[BookedCall]) -> None:
    for booked in calls:
        if not _is_in_short_outage(plans, booked):
            plans.reduce_path_changes(booked)


def _keep_old_paths(plans: WorkingPlans, booked: BookedCall) -> None:
    """Give a call its old reservation if that fits, or else its old legs in each conflict."""
    old, resources = booked.old, plans.room.topology.resources
    if not resources.is_cut(old, plans.now) and plans.put_if_it_fits(booked, old):
        return
    if (
        len(booked.conflicts) > 1
        and not old.occurrences
        and plans.plan(booked).alternative == old.alternative
    ):
        legs = (leg for leg in clipped_to(old.legs, booked.conflicts) if leg.path)
        fitting = [leg for leg in legs if plans.room.fits(booked.call, old.on(leg), plans.now)]
        plans.put_if_it_fits(booked, plans.patched(booked, fitting))


def _keep_times(plans: WorkingPlans, booked: BookedCall) -> None:
    """Bring a call back from another alternative, if its own can be had without loss."""
    other, old = plans.plan(booked), booked.old
    plans.put(
        booked,
        old.along([*clipped(old.legs, 0, plans.now), *_gap_from_now(old, plans.now)], plans.now),
    )
    _fill_missing(plans, booked)
    if _missing(plans, booked):
        plans.put(booked, other)


def _gap_from_now(plan: Reservation, now: int) -> list[Leg]:
    return [Leg(max(plan.start, now), plan.end)]


def _fill_missing(plans: WorkingPlans, booked: BookedCall, *, use_drained: bool = False) -> None:
    """Find paths for the times that a call has lost, preferring those that it had."""
    if missing := _missing(plans, booked):
        had = clipped(booked.old.legs, plans.now, booked.old.end)
        is_running = booked.record.is_running_on(booked.old, plans.now)
        plans.fill(booked, missing, had, use_drained=use_drained or is_running)


def _is_in_short_outage(plans: WorkingPlans, booked: BookedCall) -> bool:
    """Whether a short outage hit a call, whose later legs must then keep their paths."""
    links = plans.room.topology.resources.links
    used = (id for piece in booked.old.routes(plans.now) for id in piece.links)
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
            new = replace(new, start=whole.begins, occurrences=whole.occurrences)
            plans.put_alternative(booked, new)
    return plans


def _remainder(cleared: WorkingPlans, booked: BookedCall) -> tuple[Call, list[int]]:
    """Return a call that asks the solver for what is missing, and its alternatives' own indices.

    Its first alternative is the longest conflict of the present one.
    """
    call, old, others = booked.without_protection, booked.old, cleared.other_alternatives(booked)
    start, end = max(booked.conflicts, key=lambda span: span[1] - span[0])
    left = [call.alternatives[old.alternative].during(start, end)]
    for whole in (call.alternatives[index] for index in others):
        rest = whole.during(max(whole.begins, cleared.now), whole.end)
        left.append(replace(rest, profit=min(whole.profit, old.profit) * (1 - ALTERNATIVE_PENALTY)))
    return replace(call, alternatives=tuple(left)), [old.alternative, *others]
