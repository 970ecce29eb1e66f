"""Carries a repair through: running calls that have lost their path first, and then the rest."""

import logging
from collections.abc import Hashable

from cac_controller.capacity.room import Room
from cac_controller.control.commands import repairs
from cac_controller.control.desk import Desk
from cac_controller.control.edit import Request
from cac_controller.control.moves import Limbo, Step
from cac_controller.control.planning import planners
from cac_controller.control.planning.jobs.process import Bulk
from cac_controller.control.planning.jobs.repair import Plan, Stage, plan
from cac_controller.control.slices import sliced, weight_of
from cac_controller.control.snapshots import Draft, Status
from cac_controller.model.callers import Caller, Role
from cac_controller.model.lifecycle import CallRecord, State
from cac_controller.workers import WorkerFailed

log = logging.getLogger(__name__)

REPAIRER = Caller("repair", Role.ADMIN)

MOVE_WEIGHT = 8
"""Beyond storing its call, a move is checked and booked in two calendars."""


def owed(_: str, status: Status) -> Hashable | None:
    """A further failure outdates the work so far, so that its running calls need not wait."""
    return status.topology if status.head.repairs else None


async def repair(desk: Desk, network: str, _: Status) -> None:
    """Returns early if a plan no longer holds. The repair is then still owed, and begins again."""
    request = Request(network, REPAIRER)
    async with desk.repairs.turn(network):
        for stage in Stage:
            async with desk.draft(network) as draft:
                if stage is Stage.RUNNING:
                    first = draft
                if not await _carry_out(desk, request, stage, draft):
                    return
        await desk.order(request, repairs.finish(first))


def _concerned(stage: Stage, draft: Draft) -> Bulk[CallRecord]:
    """Return the calls that a stage must know of, or none if it has nothing to do."""
    failed = draft.status.topology.resources.failed
    only_failures = all(each.failure for each in draft.status.head.repairs)
    booked = (record for record in draft.records if record.reservation)
    if stage is Stage.REST and not only_failures:
        return Bulk(CallRecord, booked)
    found = [
        record
        for record in booked
        if (record.reservation and not failed.isdisjoint(record.reservation.links))
        or (not only_failures and record.state is State.ACTIVE)
    ]
    is_needed = stage is Stage.REST or any(record.state is State.ACTIVE for record in found)
    return Bulk(CallRecord, found if is_needed else ())


async def _plan(desk: Desk, stage: Stage, draft: Draft, records: Bulk[CallRecord]) -> Plan:
    try:
        return await planners.run(desk, plan, stage, draft.room, records, draft.now, True)
    except WorkerFailed as error:
        log.error("the solver failed in a repair, which goes on without it", exc_info=error)
        return await planners.run(desk, plan, stage, draft.room, records, draft.now, False)


async def _carry_out(desk: Desk, request: Request, stage: Stage, draft: Draft) -> bool:
    """Return whether all of a stage was stored."""
    if not (records := await desk.aside(_concerned, stage, draft)):
        return True
    planned = await _plan(desk, stage, draft, records)
    room, holds = Room(draft.room.topology, planned.calendar), True
    await desk.aside(repairs.follow, Limbo(room, draft.now), draft.journal)
    for steps in sliced(planned.steps(), _weight):
        holds &= await desk.order(request, repairs.carry_out(draft, room, steps))
    return holds


def _weight(step: Step) -> int:
    return sum(MOVE_WEIGHT + weight_of(move.record.call) for move in step)
