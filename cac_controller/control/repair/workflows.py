"""Runs a repair: plans each stage on a draft of the network, and stores its moves in slices."""

import logging
from collections.abc import Hashable

from cac_controller.capacity.room import Room
from cac_controller.control.repair.checkpoints import WayBack
from cac_controller.control.repair.commands import finish_repair, rename_calls, store_repair_steps
from cac_controller.control.repair.moves import (
    MOVE_WEIGHT,
    RepairRoom,
    apply_journal_to_repair,
    weight_of_step,
)
from cac_controller.control.repair.planning.scope import calls_for_stage
from cac_controller.control.repair.planning.stages import (
    RepairOptions,
    Stage,
    StagePlan,
    plan_stage,
)
from cac_controller.control.runtime.api import Runtime
from cac_controller.control.runtime.command import Request
from cac_controller.control.runtime.planner_process import Bulk
from cac_controller.control.runtime.planners import run_in_planner
from cac_controller.control.runtime.slices import sliced, weight_of
from cac_controller.control.state.snapshots import Draft, Scope, Status
from cac_controller.ledger.values import Cause, Head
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
"""The calls that a stage's draft holds. The other stages get all live calls."""
FEW_SWITCHES = 50
"""Up to this many switchovers, planning on a thread is quicker than sending them to a planner."""


def owed_repair(_: str, status: Status) -> Hashable | None:
    """Return a value that identifies the repair or recovery that a network needs, or None.

    A further failure changes the value. That restarts the repair, so that the running calls which
    it hits need not wait.
    """
    head = status.head
    return (status.topology, head.repairs) if head.repairs or head.freed else None


async def run_repair(runtime: Runtime, network: str, status: Status) -> None:
    """Plan and store every stage of a network's repair, and then mark it as finished.

    Returns early if a plan no longer holds. The repair is then still owed, and begins again.
    """
    request, causes = Request(network, REPAIRER), {each.cause for each in status.head.repairs}
    async with runtime.repairs.turn(network):
        if Cause.CHANGE in causes and status.settings.network.renamed:
            await _rename(runtime, request, status)
        recovered = 0
        for stage in _stages(status, causes):
            async with runtime.draft(network, scope=SCOPES.get(stage, Scope.ALL)) as draft:
                if not await _run_stage(runtime, request, stage, draft):
                    return
            if stage is Stage.RECOVERY:
                recovered = draft.status.head.revision
        await runtime.execute(request, finish_repair(status, recovered))


def _stages(status: Status, causes: set[Cause]) -> list[Stage]:
    """Return the stages that are needed. New room alone needs only recovery and new backups."""
    stages = list(Stage) if causes - {Cause.ROOM} else [Stage.RECOVERY, Stage.PROTECT]
    return [each for each in stages if status.protected or SCOPES.get(each) is not Scope.PROTECTED]


async def _rename(runtime: Runtime, request: Request, status: Status) -> None:
    """Store the new names of nodes and links in all calls that still have the old ones."""

    def misnamed(records: list[CallRecord]) -> list[CallRecord]:
        renamed = status.settings.network.renamed
        return [each for each in records if renamed and renamed.of_record(each) != each]

    async with runtime.draft(request.network) as draft:
        records = await runtime.in_thread(misnamed, draft.records)
    for some in sliced(records, lambda record: MOVE_WEIGHT + weight_of(record.call)):
        await runtime.execute(request, rename_calls(status, [record.key for record in some]))


def _way_back(head: Head) -> WayBack:
    """Return where the changes that are being repaired let calls go back to."""
    returns = (each.before_failure for each in head.repairs if each.before_failure is not None)
    return WayBack(
        min(returns, default=None), head.repairs[-1].checkpoint if head.repairs else None
    )


async def _plan(
    runtime: Runtime, stage: Stage, draft: Draft, records: Bulk[CallRecord]
) -> StagePlan:
    """Plan one stage, usually in a planner. If that fails, plan again without the solver."""
    options = RepairOptions.of(draft.status.settings, _way_back(draft.status.head), draft.now)
    if stage is Stage.SWITCH and len(records) <= FEW_SWITCHES:
        return await runtime.in_thread(plan_stage, stage, draft.room, records, options)
    try:
        return await run_in_planner(runtime, plan_stage, stage, draft.room, records, options)
    except WorkerFailed as error:
        log.error("the solver failed in a repair, which goes on without it", exc_info=error)
        options = options._replace(solver=False)
        return await run_in_planner(runtime, plan_stage, stage, draft.room, records, options)


async def _run_stage(runtime: Runtime, request: Request, stage: Stage, draft: Draft) -> bool:
    """Plan and store one stage. Return whether all of it was stored."""
    if not (records := await runtime.in_thread(calls_for_stage, stage, draft)):
        return True
    planned = await _plan(runtime, stage, draft, records)
    if planned.calendar is None:
        return True
    room, holds = Room(draft.room.topology, planned.calendar), True
    await runtime.in_thread(apply_journal_to_repair, RepairRoom(room, draft.now), draft.journal)
    for steps in sliced(planned.steps(), weight_of_step):
        holds &= await runtime.execute(request, store_repair_steps(draft, room, steps))
    return holds
