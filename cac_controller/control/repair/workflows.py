"""Runs a repair: plans each stage on a draft of the network, and stores its moves in slices."""

import asyncio
import logging
from collections.abc import Hashable

from cac_controller.capacity.room import Room
from cac_controller.control.repair.checkpoints import WayBack
from cac_controller.control.repair.commands import (
    finish_repair,
    offer_all_room,
    rename_calls,
    store_repair_steps,
)
from cac_controller.control.repair.moves import (
    MOVE_WEIGHT,
    RepairRoom,
    apply_journal_to_repair,
    weight_of_step,
)
from cac_controller.control.repair.planning.scope import calls_for_stage
from cac_controller.control.repair.planning.stages import (
    Effort,
    RepairOptions,
    Stage,
    StagePlan,
    plan_stage,
)
from cac_controller.control.runtime.api import Runtime
from cac_controller.control.runtime.command import Request
from cac_controller.control.runtime.planner_process import Bulk
from cac_controller.control.runtime.planners import run_in_planner
from cac_controller.control.runtime.slices import sliced, weight_of, weight_of_legs
from cac_controller.control.state.snapshots import Draft, Scope, Status
from cac_controller.ledger.values import Cause
from cac_controller.model.callers import Caller, Role
from cac_controller.model.errors import CacError
from cac_controller.model.intervals import merged
from cac_controller.model.lifecycle import CallRecord

log = logging.getLogger(__name__)

REPAIRER = Caller("repair", Role.ADMIN)
SCOPES = {Stage.SWITCH: Scope.PROTECTED, Stage.RECOVERY: Scope.UNSETTLED}
"""The calls that a stage's draft holds. The other stages get all live calls."""
FEW_SWITCHES = 50
"""Up to this many switchovers, planning on a thread is quicker than sending them to a planner."""

LEAST_PATIENCE, PATIENCE_PER_CALL = 300.0, 0.01
"""After how many seconds a stage's planner counts as failed: at least, and more for each call."""

FAILED = {
    Effort.SOLVER: "the solver failed in a repair, which goes on without it",
    Effort.GREEDY: "a repair failed again; the calls that no longer fit get gaps",
}


def owed_repair(_: str, status: Status) -> Hashable | None:
    """Return a value that identifies the repair or recovery that a network needs, or None.

    A further failure changes the value. That restarts the repair, so that the running calls which
    it hits need not wait.
    """
    head = status.head
    return (status.topology, head.repairs) if head.repairs or head.freed else None


async def run_repair(runtime: Runtime, network: str, status: Status) -> None:
    """Plan and store a network's repair. Each time that planning fails, try with less effort.

    Returns early if a plan no longer holds. The repair is then still owed, and begins again.
    """
    request = Request(network, REPAIRER)
    for effort in (Effort.SOLVER, Effort.GREEDY):
        try:
            await _repair(runtime, request, status, effort)
            return
        except CacError:
            raise
        except Exception as error:
            log.error(FAILED[effort], extra={"network": network}, exc_info=error)
    await _repair(runtime, request, status, Effort.GAPS_ONLY)


async def _repair(runtime: Runtime, request: Request, status: Status, effort: Effort) -> None:
    """Run every stage that is needed, and then mark the repair as finished.

    New room alone needs only recovery. Backups take over without waiting for a turn.
    """
    causes = {each.cause for each in status.head.repairs}
    if Cause.CHANGE in causes and status.settings.network.renamed:
        await _rename(runtime, request, status)
    is_harm, gives_up = bool(causes - {Cause.ROOM}), effort is Effort.GAPS_ONLY
    if (
        is_harm
        and status.protected
        and not await _run_stage(runtime, request, Stage.SWITCH, effort)
    ):
        return
    recovered = status.head.revision
    async with runtime.repairs.turn(request.network):
        for stage in _stages(is_harm=is_harm, gives_up=gives_up):
            if (revision := await _run_stage(runtime, request, stage, effort)) is None:
                return
            recovered = revision
    await runtime.execute(request, finish_repair(status, recovered, abandoned=gives_up))


def _stages(*, is_harm: bool, gives_up: bool) -> list[Stage]:
    """Return the stages that follow the switchover. A repair that `gives_up` only makes gaps."""
    if gives_up:
        return [Stage.REST] if is_harm else []
    return [Stage.RUNNING, Stage.REST, Stage.RECOVERY] if is_harm else [Stage.RECOVERY]


async def retry_recovery(runtime: Runtime, network: str, _: Status) -> None:
    """Have recovery look for the paths that an abandoned repair did not."""
    await runtime.execute(Request(network, REPAIRER), offer_all_room())


async def _rename(runtime: Runtime, request: Request, status: Status) -> None:
    """Store the new names of nodes and links in all calls that still have the old ones."""

    def misnamed(records: list[CallRecord]) -> list[CallRecord]:
        renamed = status.settings.network.renamed
        return [each for each in records if renamed and renamed.of_record(each) != each]

    async with runtime.draft(request.network) as draft:
        records = await runtime.in_thread(misnamed, draft.records)
    for some in sliced(
        records, lambda r: MOVE_WEIGHT + weight_of(r.call) + weight_of_legs(r.reservation)
    ):
        await runtime.execute(request, rename_calls(status, [record.key for record in some]))


def _options_for(draft: Draft, effort: Effort) -> RepairOptions:
    """Return how to plan a stage. Without a change to repair, only freed room is looked at."""
    head = draft.status.head
    options = RepairOptions.of(draft.status.settings, WayBack(), draft.now)._replace(effort=effort)
    if not head.repairs:
        return options._replace(freed=merged((each.start, each.end) for each in head.freed))
    returns = (each.before_failure for each in head.repairs if each.before_failure is not None)
    keeps_gains = all(each.keeps_gains for each in head.repairs)
    way_back = WayBack(min(returns, default=None), head.repairs[-1].checkpoint, keeps_gains)
    return options._replace(way_back=way_back)


async def _plan(
    runtime: Runtime, stage: Stage, room: Room, records: Bulk[CallRecord], options: RepairOptions
) -> StagePlan:
    """Plan one stage: in a planner, unless that is not worth it or planners have failed."""
    is_quick = stage is Stage.SWITCH and len(records) <= FEW_SWITCHES
    if is_quick or options.effort is Effort.GAPS_ONLY:
        return await runtime.in_thread(plan_stage, stage, room, records, options)
    async with asyncio.timeout(LEAST_PATIENCE + PATIENCE_PER_CALL * len(records)):
        return await run_in_planner(runtime, plan_stage, stage, room, records, options)


async def _run_stage(
    runtime: Runtime, request: Request, stage: Stage, effort: Effort
) -> int | None:
    """Plan and store one stage. Return the revision that it was planned on, if all was stored."""
    async with runtime.draft(request.network, scope=SCOPES.get(stage, Scope.ALL)) as draft:
        options = _options_for(draft, effort)
        if records := await runtime.in_thread(calls_for_stage, stage, draft, options):
            planned = await _plan(runtime, stage, draft.room, records, options)
            if not await _store(runtime, request, draft, planned):
                return None
    return draft.status.head.revision


async def _store(runtime: Runtime, request: Request, draft: Draft, planned: StagePlan) -> bool:
    """Store a stage's moves in slices. Return whether all of them still held."""
    if planned.calendar is None:
        return True
    room, holds = Room(draft.room.topology, planned.calendar), True
    await runtime.in_thread(apply_journal_to_repair, RepairRoom(room, draft.now), draft.journal)
    for steps in sliced(planned.steps(), weight_of_step):
        holds &= await runtime.execute(request, store_repair_steps(draft, room, steps))
    return holds
