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
from cac_controller.control.repair.checkpoints import Transition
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
"""Up to this many reservations, building a calendar is quicker than sending them to a planner."""


class ChangeOptions(NamedTuple):
    """How a change of a network is to be made."""

    force: bool = False
    """Move or displace the reservations that no longer fit, rather than refuse the change."""
    dry_run: bool = False
    """Only report the damage that the change would do."""
    creates: bool = False
    """Create the network if it does not exist."""
    urgent: bool = False
    """Do not wait for a repair that is under way."""
    expectation: ExpectedRevision = ExpectedRevision()


async def change_network(
    runtime: Runtime, request: Request, edit_network: NetworkEdit, options: ChangeOptions
) -> ChangeAnswer:
    """Apply an edit to a network, wait for its repair, and return the damage.

    A network's changes take turns, or each would keep outdating the others' drafts. Urgent changes
    and dry runs have queues of their own.
    """

    async def plan_and_store(request: Request) -> ChangeAnswer:
        slots = runtime.failures if options.urgent else runtime.changes
        async with slots.turn((request.network, options.dry_run)):
            while (answer := await _attempt(runtime, request, edit_network, options)) is None:
                pass
            return answer

    if options.dry_run:
        return await plan_and_store(request)
    return await runtime.write_once(request, ChangeAnswer, plan_and_store)


async def _attempt(
    runtime: Runtime, request: Request, edit_network: NetworkEdit, options: ChangeOptions
) -> ChangeAnswer | None:
    """Plan a change on a draft and record it. Return None if the network changed meanwhile."""

    def is_ready(status: Status) -> bool:
        return options.urgent or not status.head.repairs

    async with AsyncExitStack() as held:
        try:
            draft = await held.enter_async_context(runtime.draft(request.network, is_ready))
        except NotFound:
            if not options.creates:
                raise
            return await _create(runtime, request, edit_network, options)
        topology = await runtime.in_thread(
            edited_topology, edit_network, draft, options.expectation
        )
        if options.dry_run:
            damage = await _preview(runtime, topology, draft) if topology else Damage()
            return ChangeAnswer(damage, revision=draft.status.head.revision)
        if topology is None:
            return await runtime.execute(request, answer_unchanged(draft))
        planned = await _plan_change(runtime, topology, draft, force=options.force)
        return await runtime.execute(request, record_change(planned, force=options.force))


async def _create(
    runtime: Runtime, request: Request, edit_network: NetworkEdit, options: ChangeOptions
) -> ChangeAnswer | None:
    """Create a network by editing an empty one. Return None if it was created meanwhile."""
    if options.expectation.revision:
        raise Aborted("the network no longer exists", "expected_revision")
    now, nothing = int(runtime.clock()), ResourceMap(Network())
    topology = await runtime.in_thread(
        lambda: checked_topology(edit_network(CurrentNetwork(nothing, now, 0)), now)
    )
    if options.dry_run:
        status = runtime.status(request.network)
        return ChangeAnswer(Damage(), revision=status.head.revision if status else 0)
    part_revisions = await runtime.in_thread(
        part_revisions_after, {}, nothing.network, topology.network
    )
    planned = Change(None, topology, topology.unbooked.copy(), part_revisions)
    return await runtime.execute(request, record_change(planned, force=options.force))


def _reserved(records: Iterable[CallRecord]) -> Bulk[CallRecord]:
    return Bulk(CallRecord, (record for record in records if record.reservation))


async def _preview(runtime: Runtime, topology: Topology, draft: Draft) -> Damage:
    """Return the damage that a new topology would do, without storing anything."""
    if not (records := await runtime.in_thread(_reserved, draft.records)):
        return Damage()
    old, new = draft.status.topology.resources, topology.resources
    transition = await runtime.in_thread(Transition.between, old, new, draft.now)
    settings = transition.noted(draft.status.settings, draft.status.head, draft.now)
    repair_options = RepairOptions.of(settings, transition.way_back(settings), draft.now)
    async with runtime.preparations.turn(draft.status.id):
        return await run_in_planner(runtime, preview_damage, topology, records, repair_options)


async def _plan_change(
    runtime: Runtime, topology: Topology, draft: Draft, *, force: bool
) -> Change:
    """Work out a new topology's calendar, and whether it needs a repair.

    Without `force`, raises FailedPrecondition if reservations would no longer fit.
    """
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
    if found.affected and not force:
        raise _refusal(found)
    room = Room(topology, found.calendar)
    still_fits = await runtime.in_thread(apply_journal, room, draft.journal, draft.now)
    needs_repair = bool(found.affected) or not still_fits
    transition = await runtime.in_thread(Transition.between, old, new, draft.now)
    return Change(
        draft, topology, found.calendar, part_revisions, transition, needs_repair, grown=more
    )


def _refusal(found: Impact) -> FailedPrecondition:
    """Return the error that refuses a change, naming the reservations that would not fit."""
    shown = NAMED_IN_ERROR
    listed = ", ".join(found.named[:shown]) + (", ..." if found.affected > shown else "")
    cause = (
        f"{found.affected:,} reservations would be left without room; force the change to move or "
        "displace them"
    )
    return FailedPrecondition(f"{cause}: {listed}", subjects=tuple(found.named))


def build_room(topology: Topology, records: Iterable[CallRecord], now: int) -> Room:
    """Build the room that calls leave on a topology, as after another replica's change.

    Many calls go to a planner process, which blocks this thread but does not hold the GIL.
    """
    if len(booked := _reserved(records)) <= FEW_RESERVATIONS:
        return Room.of_calls(topology.prepared(), booked, now)
    calendar: Calendar = call_planner_with_retries(
        lambda: False, calendar_of, topology, booked, now
    )
    return Room(topology.prepared(), calendar)
