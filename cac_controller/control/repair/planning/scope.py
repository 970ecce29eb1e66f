"""Picks the calls that each stage of a repair must know of."""

from cac_controller.control.repair.planning.stages import Stage
from cac_controller.control.repair.planning.working_plans import legs_ahead
from cac_controller.control.runtime.planner_process import Bulk
from cac_controller.control.state.previous_plans import first_plan_elsewhere
from cac_controller.control.state.snapshots import Draft
from cac_controller.ledger.values import Cause
from cac_controller.model.lifecycle import CallRecord


def calls_for_stage(stage: Stage, draft: Draft) -> Bulk[CallRecord]:
    """Return the calls that a stage must know of, or none if it has nothing to do."""
    resources, now = draft.status.topology.resources, draft.now
    if stage is Stage.RECOVERY:
        is_needed = draft.status.settings.recovery and _may_recover(draft)
        return Bulk(CallRecord, draft.records if is_needed else ())
    if stage is Stage.PROTECT:
        return Bulk(CallRecord, (record for record in draft.records if record.unprotected))
    only_failures = all(each.cause is not Cause.CHANGE for each in draft.status.head.repairs)
    booked = (record for record in draft.records if record.reservation)
    if stage is Stage.REST and not only_failures:
        return Bulk(CallRecord, booked)
    down = resources.down.keys()
    if stage is Stage.SWITCH:
        near = (r for r in booked if r.reservation and not down.isdisjoint(r.reservation.all_links))
        return Bulk(CallRecord, near if only_failures else booked)
    found = [
        record
        for record in booked
        if (plan := record.reservation)
        if (not only_failures and plan.start <= now)
        or ((plan.split or not down.isdisjoint(plan.links)) and resources.is_cut(plan, now))
    ]
    is_running = any(each.reservation and each.reservation.start <= now for each in found)
    return Bulk(CallRecord, found if stage is Stage.REST or is_running else ())


def _may_recover(draft: Draft) -> bool:
    """Whether any call has a gap, a change of path ahead, or another alternative than at first."""
    return any(
        legs_ahead(plan, draft.now) > 1
        or record.rejection
        or first_plan_elsewhere(record, plan, draft.now)
        for record in draft.records
        if (plan := record.reservation)
    )
