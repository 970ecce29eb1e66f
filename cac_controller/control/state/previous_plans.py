"""Keeps the plans that repairs replace, and says when a call may go back to one."""

from collections.abc import Sequence
from itertools import pairwise

from msgspec.structs import replace

from cac_controller.model.intervals import within
from cac_controller.model.lifecycle import CallRecord, PreviousPlan
from cac_controller.model.reservation import Reservation

LATEST_KEPT = 3
"""How many of a call's latest plans are kept, besides its first and those that checkpoints need."""

RETURN_SECONDS = 10
"""How long a call that was given another alternative can go back, once either has begun.

Any later, and it would lose more than it gains.
"""


def with_previous_plan(
    record: CallRecord, revision: int, now: int, checkpoints: Sequence[int]
) -> CallRecord:
    """Return a call with its present plan added to its previous ones, as replaced at `revision`.

    One repair adds at most one. Those that were in force at the revisions `checkpoints` are kept.
    """
    plans = record.previous_plans
    if record.reservation is None or (plans and plans[-1].revision >= revision):
        return record
    plans += (PreviousPlan(replace(record.reservation, occurrences=()), revision, now),)
    needed = (
        plan
        for earlier, plan in pairwise(plans[:-LATEST_KEPT])
        if any(earlier.revision <= each < plan.revision for each in checkpoints)
    )
    return replace(record, previous_plans=(plans[0], *needed, *plans[1:][-LATEST_KEPT:]))


def previous_at(record: CallRecord, revision: int) -> PreviousPlan | None:
    """Return the plan that a call had at a revision, if a repair has moved it since."""
    return next((each for each in record.previous_plans if each.revision > revision), None)


def whole_plan(record: CallRecord, previous: PreviousPlan) -> Reservation:
    """Return a previous plan as a reservation, with the occurrences that it had."""
    plan = previous.plan
    occurrences = record.call.alternatives[plan.alternative].occurrences
    return replace(plan, occurrences=within(occurrences, plan.start, plan.end))


def may_return(previous: PreviousPlan, plan: Reservation, now: int) -> bool:
    """Whether a call can still go back from its `plan` to a previous one.

    It can change its alternative again only at once, or while the new one has not begun and is
    worth less than what is left of the old.
    """
    then = previous.plan
    if then.alternative == plan.alternative:
        return True
    if now >= then.end:
        return False
    if now <= max(previous.time, min(then.start, plan.start)) + RETURN_SECONDS:
        return True
    share_left = (then.end - now) / (then.end - max(then.start, previous.time))
    return now < plan.start and then.profit * share_left > plan.profit


def first_plan_elsewhere(record: CallRecord, plan: Reservation, now: int) -> PreviousPlan | None:
    """Return the latest plan on a call's first alternative, if it has left that and may return."""
    plans = record.previous_plans
    if not plans or (first := plans[0].plan.alternative) == plan.alternative:
        return None
    latest = next(each for each in reversed(plans) if each.plan.alternative == first)
    return latest if may_return(latest, plan, now) else None
