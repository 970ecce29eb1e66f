"""Says when a call that a repair has moved may go back to a plan that it had before."""

from cac_controller.model.lifecycle import CallRecord, PreviousPlan
from cac_controller.model.outcomes import Reservation

RETURN_SECONDS = 10
"""How long a call that was given another alternative can go back, once either has begun.

Any later, and it would lose more than it gains.
"""


def may_return(previous: PreviousPlan, plan: Reservation, now: int) -> bool:
    """Whether a call can still go back from its `plan` to a previous one."""
    begun = max(previous.time, min(previous.plan.start, plan.start))
    is_soon = now <= begun + RETURN_SECONDS and now < previous.plan.end
    return previous.plan.alternative == plan.alternative or is_soon


def first_plan_elsewhere(record: CallRecord, plan: Reservation, now: int) -> PreviousPlan | None:
    """Return a call's first plan, if that has another alternative, to which it may still return."""
    first = record.previous_plans[0] if record.previous_plans else None
    if first and first.plan.alternative != plan.alternative and may_return(first, plan, now):
        return first
    return None
