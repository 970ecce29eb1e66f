"""Plans a change of a network on a draft, records it, and waits for its repair."""

from collections.abc import Iterable
from contextlib import AsyncExitStack
from itertools import count
from typing import NamedTuple

from cac_controller.capacity.calendar import Calendar
from cac_controller.capacity.room import Room
from cac_controller.capacity.topology import Topology
from cac_controller.control.networks.changes import Change, PlannedRepair, caught_up
from cac_controller.control.networks.commands.topology import answer_unchanged, record_change
from cac_controller.control.networks.harms import Consent, Origin, Timing, consent_of, token_for
from cac_controller.control.networks.part_revisions import (
    ExpectedRevision,
    part_revisions_after,
)
from cac_controller.control.networks.planning.differences import differences
from cac_controller.control.networks.planning.edits import NetworkEdit
from cac_controller.control.networks.planning.forecast import (
    guarded_repair,
    preview_damage,
    refusal,
)
from cac_controller.control.networks.planning.impact import assess_change, calendar_of
from cac_controller.control.networks.planning.new_room import elements_with_more_room
from cac_controller.control.networks.planning.topology import (
    edited_topology,
    first_topology,
    quick_change,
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
from cac_controller.model.records import Damage, Preview
from cac_controller.model.tokens import token_text

FEW_RESERVATIONS = 500
"""Up to this many reservations, building a calendar is quicker than sending them to a planner."""

GUARDED_ATTEMPTS = 10
"""How often a change that limits its harm is planned, if other requests keep outdating the plan."""

CHANGES_LISTED = 1000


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
    allow_moves: bool = False
    """Move the reservations that no longer fit, but refuse if one would lose time or a backup."""
    preview_token: bytes = b""
    """Refuse if a call would be harmed more than the dry run showed that gave this."""

    @property
    def is_guarded(self) -> bool:
        """Whether the change may affect reservations, but only so far."""
        return self.allow_moves or bool(self.preview_token)


async def change_network(
    runtime: Runtime, request: Request, edit_network: NetworkEdit, options: ChangeOptions
) -> ChangeAnswer:
    """Apply an edit to a network, wait for its repair, and return the damage.

    A dry run's damage is a `Preview`. A network's changes take turns, or each would keep outdating
    the others' drafts. Urgent changes and dry runs have queues of their own.
    """

    async def plan_and_store(request: Request) -> ChangeAnswer:
        slots = runtime.failures if options.urgent else runtime.changes
        async with slots.turn((request.network, options.dry_run)):
            for _ in range(GUARDED_ATTEMPTS) if options.is_guarded else count():
                if answer := await _attempt(runtime, request, edit_network, options):
                    return answer
        raise Aborted("new calls kept arriving where the change needs room; repeat it, or force it")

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
        origin = Origin(request.network, draft.status.head.born)
        old = draft.status.topology.network
        timing = await runtime.in_thread(
            Timing.of, old, topology.network if topology else old, draft.now
        )
        if options.dry_run:
            preview = await _preview(runtime, topology, draft, origin, timing)
            return ChangeAnswer(preview, revision=draft.status.head.revision)
        consent = await _consent(runtime, options, origin, timing)
        if topology is None:
            return await runtime.execute(request, answer_unchanged(draft))
        force = options.force and not options.is_guarded
        if planned := await _plan_change(runtime, topology, draft, consent, force=force):
            return await runtime.execute(request, record_change(planned, force=force))
        return None


async def _consent(
    runtime: Runtime, options: ChangeOptions, origin: Origin, timing: Timing
) -> Consent | None:
    """Return the harm that a guarded change accepts, or None for any other change."""
    if not options.is_guarded:
        return None
    token, only_moves = options.preview_token, options.allow_moves
    return await runtime.in_thread(lambda: consent_of(token, origin, timing, only_moves=only_moves))


async def _create(
    runtime: Runtime, request: Request, edit_network: NetworkEdit, options: ChangeOptions
) -> ChangeAnswer | None:
    """Create a network by editing an empty one. Return None if it was created meanwhile."""
    if options.expectation.revision:
        raise Aborted("the network no longer exists", "expected_revision")
    now, origin = int(runtime.clock()), Origin(request.network, 0)
    topology = await runtime.in_thread(first_topology, edit_network, now)
    if options.dry_run:
        status, token = runtime.status(request.network), token_for(origin, Timing(now), ())
        preview = await runtime.in_thread(
            _listing, Damage(), token, Network(), topology.network, now
        )
        return ChangeAnswer(preview, revision=status.head.revision if status else 0)
    await _consent(runtime, options, origin, Timing(now))  # which checks the token
    part_revisions = await runtime.in_thread(part_revisions_after, {}, Network(), topology.network)
    planned = Change(None, topology, topology.unbooked.copy(), part_revisions)
    return await runtime.execute(request, record_change(planned, force=options.force))


def _reserved(records: Iterable[CallRecord]) -> Bulk[CallRecord]:
    return Bulk(CallRecord, (record for record in records if record.reservation))


def _repair_options(draft: Draft, transition: Transition) -> RepairOptions:
    """Return how a change of a draft's network would be repaired."""
    settings = transition.noted(draft.status.settings, draft.status.head, draft.now)
    return RepairOptions.of(settings, transition.way_back(settings), draft.now)


async def _preview(
    runtime: Runtime, topology: Topology | None, draft: Draft, origin: Origin, timing: Timing
) -> Preview:
    """Return what a new topology would change, and its damage, without storing anything."""
    damage, token = Damage(), token_for(origin, timing, ())
    if topology is None:
        return Preview(preview_token=token_text(token))
    old, new = draft.status.topology.resources, topology.resources
    records = await runtime.in_thread(_reserved, draft.records)
    if records and await _may_move_calls(runtime, topology, draft):
        transition = await runtime.in_thread(Transition.between, old, new, draft.now)
        options = _repair_options(draft, transition)
        async with runtime.preparations.turn(draft.status.id):
            damage, token = await run_in_planner(
                runtime, preview_damage, topology, records, options, origin, timing
            )
    return await runtime.in_thread(_listing, damage, token, old.network, new.network, draft.now)


async def _may_move_calls(runtime: Runtime, topology: Topology, draft: Draft) -> bool:
    """Whether a change may move calls. Without recovery, new room alone moves none."""
    if draft.status.settings.recovery:
        return True
    change = await runtime.in_thread(quick_change, draft, topology, True)
    change = change or await _with_new_calendar(runtime, topology, draft)
    return change.repair_cause(draft.status.topology.resources) is not None


def _listing(damage: Damage, token: bytes, old: Network, new: Network, now: int) -> Preview:
    """Return a dry run's answer, with the list of what would change."""
    changes = differences(old, new, now)
    return Preview.of(damage, token_text(token), changes[:CHANGES_LISTED], len(changes))


async def _plan_change(
    runtime: Runtime, topology: Topology, draft: Draft, consent: Consent | None, *, force: bool
) -> Change | None:
    """Work out a new topology's calendar, and whether it needs a repair.

    Without `force`, raises FailedPrecondition if that would do what has no `consent`. Returns None
    if the plan is already outdated.
    """
    change = await runtime.in_thread(quick_change, draft, topology, force or bool(consent))
    change = change or await _with_new_calendar(runtime, topology, draft)
    has_token = consent is not None and consent.shown is not None
    if not force and (change.needs_repair or change.failure or has_token):
        change = change._replace(repair=await _guarded_repair(runtime, draft, change, consent))
    return await runtime.in_thread(caught_up, change, draft.now)


async def _with_new_calendar(runtime: Runtime, topology: Topology, draft: Draft) -> Change:
    """Plan a change for which all calls must be booked anew."""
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
    transition = await runtime.in_thread(Transition.between, old, new, draft.now)
    return Change(
        draft, topology, found.calendar, part_revisions, transition, found.needs_repair, grown=more
    )


async def _guarded_repair(
    runtime: Runtime, draft: Draft, change: Change, consent: Consent | None
) -> PlannedRepair:
    """Plan a change's repair, and raise FailedPrecondition if it does what has no `consent`."""
    records = await runtime.in_thread(_reserved, draft.records)
    options = _repair_options(draft, change.transition)
    async with runtime.preparations.turn(draft.status.id):
        if consent is None:
            raise await run_in_planner(runtime, refusal, change.topology, records, options)
        verdict = await run_in_planner(
            runtime, guarded_repair, change.topology, records, options, consent
        )
    if isinstance(verdict, FailedPrecondition):
        raise verdict
    return verdict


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
