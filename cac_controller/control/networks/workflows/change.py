"""Plans a change of a network on a draft, records it, and waits for its repair."""

from collections.abc import Iterable
from contextlib import AsyncExitStack
from typing import NamedTuple

from cac_controller.capacity.calendar import Calendar
from cac_controller.capacity.room import Room
from cac_controller.capacity.topology import Topology
from cac_controller.control.networks.changes import (
    NAMED_IN_ERROR,
    Change,
    apply_journal,
    before_failure,
)
from cac_controller.control.networks.commands.topology import answer_unchanged, record_change
from cac_controller.control.networks.part_revisions import (
    ExpectedRevision,
    part_revisions_after,
)
from cac_controller.control.networks.planning.edits import CurrentNetwork, NetworkEdit
from cac_controller.control.networks.planning.impact import (
    Impact,
    assess_change,
    calendar_of,
    preview_damage,
)
from cac_controller.control.networks.planning.new_room import elements_with_more_room
from cac_controller.control.networks.planning.topology import (
    checked_topology,
    edited_topology,
    link_state_change,
)
from cac_controller.control.repair.planning.stages import RepairOptions
from cac_controller.control.runtime.api import Runtime
from cac_controller.control.runtime.command import Request
from cac_controller.control.runtime.planner_process import Bulk
from cac_controller.control.runtime.planners import call_planner_with_retries, run_in_planner
from cac_controller.control.state.snapshots import Draft, Status
from cac_controller.ledger.values import ChangeAnswer
from cac_controller.model.errors import Aborted, FailedPrecondition, NotFound
from cac_controller.model.lifecycle import CallRecord
from cac_controller.model.network import Network
from cac_controller.model.records import Damage
from cac_controller.model.resources import ResourceMap

FEW_RESERVATIONS = 500
"""A calendar of so many is built sooner than they could be sent to a planner."""


class ChangeOptions(NamedTuple):
    """`force` moves or displaces what no longer fits. A `dry_run` only reports that.

    A change that `creates` may name a new network. One that is `urgent` waits for no repair.
    """

    force: bool = False
    dry_run: bool = False
    creates: bool = False
    urgent: bool = False
    expectation: ExpectedRevision = ExpectedRevision()


async def change_network(
    runtime: Runtime, request: Request, edit_network: NetworkEdit, mode: ChangeOptions
) -> ChangeAnswer:
    """Changes of one kind take turns, or each would keep outdating the others' drafts."""

    async def plan_and_store(request: Request) -> ChangeAnswer:
        slots = runtime.failures if mode.urgent else runtime.changes
        async with slots.turn((request.network, mode.dry_run)):
            while (answer := await _attempt(runtime, request, edit_network, mode)) is None:
                pass
            return answer

    if mode.dry_run:
        return await plan_and_store(request)
    return await runtime.write_once(request, ChangeAnswer, plan_and_store)


async def _attempt(
    runtime: Runtime, request: Request, edit_network: NetworkEdit, mode: ChangeOptions
) -> ChangeAnswer | None:
    """Return None if the network changed meanwhile."""

    def is_ready(status: Status) -> bool:
        return mode.urgent or not status.head.repairs

    async with AsyncExitStack() as held:
        try:
            draft = await held.enter_async_context(runtime.draft(request.network, is_ready))
        except NotFound:
            if not mode.creates:
                raise
            return await _create(runtime, request, edit_network, mode)
        topology = await runtime.in_thread(edited_topology, edit_network, draft, mode.expectation)
        if mode.dry_run:
            damage = await _preview(runtime, topology, draft) if topology else Damage()
            return ChangeAnswer(damage, revision=draft.status.head.revision)
        if topology is None:
            return await runtime.execute(request, answer_unchanged(draft))
        planned = await _plan_change(runtime, topology, draft, force=mode.force)
        return await runtime.execute(request, record_change(planned, force=mode.force))


async def _create(
    runtime: Runtime, request: Request, edit_network: NetworkEdit, mode: ChangeOptions
) -> ChangeAnswer | None:
    if mode.expectation.revision:
        raise Aborted("the network no longer exists", "expected_revision")
    now, nothing = int(runtime.clock()), ResourceMap(Network())
    topology = await runtime.in_thread(
        lambda: checked_topology(edit_network(CurrentNetwork(nothing, now, 0)), now)
    )
    if mode.dry_run:
        status = runtime.status(request.network)
        return ChangeAnswer(Damage(), revision=status.head.revision if status else 0)
    part_revisions = await runtime.in_thread(
        part_revisions_after, {}, nothing.network, topology.network
    )
    planned = Change(None, topology, topology.unbooked.copy(), part_revisions)
    return await runtime.execute(request, record_change(planned, force=mode.force))


def _reserved(records: Iterable[CallRecord]) -> Bulk[CallRecord]:
    return Bulk(CallRecord, (record for record in records if record.reservation))


async def _preview(runtime: Runtime, topology: Topology, draft: Draft) -> Damage:
    if not (records := await runtime.in_thread(_reserved, draft.records)):
        return Damage()
    back = before_failure(draft.status.topology.resources, topology.resources)
    terms = RepairOptions(draft.now, draft.status.settings.recovery, back)
    async with runtime.preparations.turn(draft.status.id):
        return await run_in_planner(runtime, preview_damage, topology, records, terms)


async def _plan_change(
    runtime: Runtime, topology: Topology, draft: Draft, *, force: bool
) -> Change:
    if quick := await runtime.in_thread(link_state_change, draft, topology, force):
        return quick
    old, new = draft.status.topology.resources, topology.resources
    part_revisions = await runtime.in_thread(
        part_revisions_after, draft.status.settings.changed, old.network, new.network
    )
    more = await runtime.in_thread(elements_with_more_room, old, new, draft.now)
    records = await runtime.in_thread(_reserved, draft.records)
    if len(records) <= FEW_RESERVATIONS:
        found = await runtime.in_thread(assess_change, topology, records, draft.now)
    else:
        async with runtime.preparations.turn(draft.status.id):
            found = await run_in_planner(runtime, assess_change, topology, records, draft.now)
    if found.harmed and not force:
        raise _refusal(found)
    room = Room(topology, found.calendar)
    still_fits = await runtime.in_thread(apply_journal, room, draft.journal, draft.now)
    harms = bool(found.harmed) or not still_fits
    return Change(draft, topology, found.calendar, part_revisions, harms, grown=more)


def _refusal(found: Impact) -> FailedPrecondition:
    shown = NAMED_IN_ERROR
    listed = ", ".join(found.named[:shown]) + (", ..." if found.harmed > shown else "")
    cause = (
        f"{found.harmed:,} reservations would be left without room; force the change to move or "
        "displace them"
    )
    return FailedPrecondition(f"{cause}: {listed}", subjects=tuple(found.named))


def build_room(topology: Topology, records: Iterable[CallRecord], now: int) -> Room:
    """Rebuild a calendar after another replica's change. Blocks its thread, but not the GIL."""
    if len(booked := _reserved(records)) <= FEW_RESERVATIONS:
        return Room.of_calls(topology.prepared(), booked, now)
    calendar: Calendar = call_planner_with_retries(
        lambda: False, calendar_of, topology, booked, now
    )
    return Room(topology.prepared(), calendar)
