"""Carries a repair through: backups take over, then come running calls that have lost their path,
the rest, the calls that wait for room, and last new backups."""

import logging
from collections.abc import Hashable

from cac_controller.capacity.room import Room
from cac_controller.control.claims import home_of
from cac_controller.control.commands import repairs
from cac_controller.control.desk import Desk
from cac_controller.control.edit import Request
from cac_controller.control.moves import MOVE_WEIGHT, Limbo, weight_of_step
from cac_controller.control.planning import planners
from cac_controller.control.planning.jobs.board import legs_ahead
from cac_controller.control.planning.jobs.process import Bulk
from cac_controller.control.planning.jobs.repair import Plan, Stage, Terms, plan
from cac_controller.control.slices import sliced, weight_of
from cac_controller.control.snapshots import Draft, Scope, Status
from cac_controller.ledger.values import Cause
from cac_controller.model.callers import Caller, Role
from cac_controller.model.lifecycle import CallRecord
from cac_controller.workers import WorkerFailed

log = logging.getLogger(__name__)

REPAIRER = Caller("repair", Role.ADMIN)
SCOPES = {
    Stage.SWITCH: Scope.PROTECTED,
    Stage.RECOVERY: Scope.UNSETTLED,
    Stage.PROTECT: Scope.PROTECTED,
}
FEW_SWITCHES = 50
"""So many backups take over sooner than their calls could be sent to a planner."""


def owed(_: str, status: Status) -> Hashable | None:
    """A further failure outdates the work so far, so that its running calls need not wait."""
    head = status.head
    return (status.topology, head.repairs) if head.repairs or head.freed else None


async def repair(desk: Desk, network: str, status: Status) -> None:
    """Returns early if a plan no longer holds. The repair is then still owed, and begins again."""
    request, causes = Request(network, REPAIRER), {each.cause for each in status.head.repairs}
    async with desk.repairs.turn(network):
        if Cause.CHANGE in causes and status.settings.network.renamed:
            await _rename(desk, request, status)
        recovered = 0
        for stage in _stages(status, causes):
            async with desk.draft(network, scope=SCOPES.get(stage, Scope.ALL)) as draft:
                if not await _carry_out(desk, request, stage, draft):
                    return
            if stage is Stage.RECOVERY:
                recovered = draft.status.head.revision
        await desk.order(request, repairs.finish(status, recovered))


def _stages(status: Status, causes: set[Cause]) -> list[Stage]:
    stages = list(Stage) if causes - {Cause.ROOM} else [Stage.RECOVERY, Stage.PROTECT]
    return [each for each in stages if status.protected or SCOPES.get(each) is not Scope.PROTECTED]


async def _rename(desk: Desk, request: Request, status: Status) -> None:
    def misnamed(records: list[CallRecord]) -> list[CallRecord]:
        renamed = status.settings.network.renamed
        return [each for each in records if renamed and renamed.of_record(each) != each]

    async with desk.draft(request.network) as draft:
        records = await desk.aside(misnamed, draft.records)
    for some in sliced(records, lambda record: MOVE_WEIGHT + weight_of(record.call)):
        await desk.order(request, repairs.rename(status, [record.key for record in some]))


def _concerned(stage: Stage, draft: Draft) -> Bulk[CallRecord]:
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
        legs_ahead(plan, draft.now) > 1 or record.rejection or home_of(record, plan, draft.now)
        for record in draft.records
        if (plan := record.reservation)
    )


async def _plan(desk: Desk, stage: Stage, draft: Draft, records: Bulk[CallRecord]) -> Plan:
    returns = (each.before_failure for each in draft.status.head.repairs)
    first = min((revision for revision in returns if revision is not None), default=None)
    terms = Terms(draft.now, draft.status.settings.recovery, first)
    if stage is Stage.SWITCH and len(records) <= FEW_SWITCHES:
        return await desk.aside(plan, stage, draft.room, records, terms)
    try:
        return await planners.run(desk, plan, stage, draft.room, records, terms)
    except WorkerFailed as error:
        log.error("the solver failed in a repair, which goes on without it", exc_info=error)
        terms = terms._replace(solver=False)
        return await planners.run(desk, plan, stage, draft.room, records, terms)


async def _carry_out(desk: Desk, request: Request, stage: Stage, draft: Draft) -> bool:
    """Return whether all of a stage was stored."""
    if not (records := await desk.aside(_concerned, stage, draft)):
        return True
    planned = await _plan(desk, stage, draft, records)
    if planned.calendar is None:
        return True
    room, holds = Room(draft.room.topology, planned.calendar), True
    await desk.aside(repairs.follow, Limbo(room, draft.now), draft.journal)
    for steps in sliced(planned.steps(), weight_of_step):
        holds &= await desk.order(request, repairs.carry_out(draft, room, steps))
    return holds
