"""Picks the calls that each stage of a repair must know of."""

from collections.abc import KeysView, Sequence

from cac_controller.control.repair.planning.stages import RepairOptions, Stage
from cac_controller.control.repair.planning.working_plans import legs_ahead
from cac_controller.control.runtime.planner_process import Bulk
from cac_controller.control.state.previous_plans import first_plan_elsewhere, previous_at
from cac_controller.control.state.snapshots import Draft
from cac_controller.ledger.values import Cause
from cac_controller.model.intervals import Interval, within
from cac_controller.model.lifecycle import CallRecord
from cac_controller.model.network import PortKey
from cac_controller.model.reservation import Reservation


def calls_for_stage(stage: Stage, draft: Draft, options: RepairOptions) -> Bulk[CallRecord]:
    """Return the calls that a stage must know of, or none if it has nothing to do."""
    resources, now = draft.status.topology.resources, draft.now
    if stage is Stage.RECOVERY:
        then = [record for record in draft.records if _may_run_during(record, options.freed)]
        return Bulk(CallRecord, then if any(_may_gain(each, options) for each in then) else ())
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
        or (_may_be_cut(plan, down) and resources.is_cut(plan, now))
    ]
    is_running = any(each.reservation and each.reservation.start <= now for each in found)
    return Bulk(CallRecord, found if stage is Stage.REST or is_running else ())


def _may_be_cut(plan: Reservation, down: KeysView[str | PortKey]) -> bool:
    """Whether a plan needs a closer look. Most are plainly clear of all that is `down`."""
    return bool(plan.split or plan.ingress_port or plan.egress_port) or not down.isdisjoint(
        plan.links
    )


def _may_run_during(record: CallRecord, times: Sequence[Interval]) -> bool:
    """Whether any of a call's alternatives reaches into some times."""
    return any(within(times, one.begins, one.end) for one in record.call.alternatives)


def _may_gain(record: CallRecord, options: RepairOptions) -> bool:
    """Whether a call lacks a backup or time, changes its path ahead, or left an alternative."""
    if record.unprotected or not options.recovery or not (plan := record.reservation):
        return record.unprotected
    if record.rejection or legs_ahead(plan, options.now) > 1:
        return True
    checkpoint = options.way_back.checkpoint
    then = None if checkpoint is None else previous_at(record, checkpoint)
    has_switched = then and then.plan.alternative != plan.alternative
    return bool(has_switched or first_plan_elsewhere(record, plan, options.now))
