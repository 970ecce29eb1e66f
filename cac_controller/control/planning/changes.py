"""Plans a change of a network on a draft, records it, and waits for its repair."""

from collections.abc import Iterable
from contextlib import AsyncExitStack
from typing import NamedTuple

from msgspec.structs import replace

from cac_controller.capacity.calendar import Calendar
from cac_controller.capacity.room import Room
from cac_controller.capacity.topology import Topology
from cac_controller.control.claims import grown
from cac_controller.control.commands import networks
from cac_controller.control.desk import Desk
from cac_controller.control.edit import Request
from cac_controller.control.planning import planners
from cac_controller.control.planning.jobs import assessing
from cac_controller.control.planning.jobs.process import Bulk
from cac_controller.control.planning.jobs.repair import Terms
from cac_controller.control.planning.revisions import Present, Reviser
from cac_controller.control.snapshots import Draft, Status
from cac_controller.control.stamps import Expectation, Stamps, stamps_after
from cac_controller.ledger.values import ChangeAnswer
from cac_controller.model.errors import Aborted, FailedPrecondition, NotFound
from cac_controller.model.lifecycle import CallRecord
from cac_controller.model.network import Network, same_capacities
from cac_controller.model.network_rules import check_network
from cac_controller.model.records import Damage
from cac_controller.model.resources import ResourceMap

FEW_RESERVATIONS = 500
"""A calendar of so many is built sooner than they could be sent to a planner."""


class Mode(NamedTuple):
    """`force` moves or displaces what no longer fits. A `dry_run` only reports that.

    A change that `creates` may name a new network. One that is `urgent` waits for no repair.
    """

    force: bool = False
    dry_run: bool = False
    creates: bool = False
    urgent: bool = False
    expectation: Expectation = Expectation()


async def change(desk: Desk, request: Request, revise: Reviser, mode: Mode) -> ChangeAnswer:
    """Changes of one kind take turns, or each would keep outdating the others' drafts."""

    async def plan_and_store(request: Request) -> ChangeAnswer:
        slots = desk.failures if mode.urgent else desk.changes
        async with slots.turn((request.network, mode.dry_run)):
            while (answer := await _attempt(desk, request, revise, mode)) is None:
                pass
            return answer

    if mode.dry_run:
        return await plan_and_store(request)
    return await desk.write_once(request, ChangeAnswer, plan_and_store)


async def _attempt(
    desk: Desk, request: Request, revise: Reviser, mode: Mode
) -> ChangeAnswer | None:
    """Return None if the network changed meanwhile."""

    def is_ready(status: Status) -> bool:
        return mode.urgent or not status.head.repairs

    async with AsyncExitStack() as held:
        try:
            draft = await held.enter_async_context(desk.draft(request.network, is_ready))
        except NotFound:
            if not mode.creates:
                raise
            return await _create(desk, request, revise, mode)
        topology = await desk.aside(_revised, revise, draft, mode.expectation)
        if mode.dry_run:
            damage = await _preview(desk, topology, draft) if topology else Damage()
            return ChangeAnswer(damage, revision=draft.status.head.revision)
        if topology is None:
            return await desk.order(request, networks.leave_as_it_is(draft))
        planned = await _planned(desk, topology, draft, force=mode.force)
        return await desk.order(request, networks.record(planned, force=mode.force))


async def _create(desk: Desk, request: Request, revise: Reviser, mode: Mode) -> ChangeAnswer | None:
    if mode.expectation.revision:
        raise Aborted("the network no longer exists", "expected_revision")
    now, nothing = int(desk.clock()), ResourceMap(Network())
    topology = await desk.aside(lambda: _checked(revise(Present(nothing, now, 0)), now))
    if mode.dry_run:
        status = desk.status(request.network)
        return ChangeAnswer(Damage(), revision=status.head.revision if status else 0)
    stamps = await desk.aside(stamps_after, {}, nothing.network, topology.network)
    planned = networks.Change(None, topology, topology.unbooked.copy(), stamps)
    return await desk.order(request, networks.record(planned, force=mode.force))


def _revised(revise: Reviser, draft: Draft, expectation: Expectation) -> Topology | None:
    """Return the new topology, or None if nothing changes.

    Old names are remembered for as long as calls that bear them may be left, or on their way.
    """
    old, head = draft.status.topology.resources, draft.status.head
    expectation.check(draft.status.settings.changed)
    network = revise(Present(old, draft.now, head.revision))
    if replace(network, renamed=old.network.renamed) == old.network:
        return None
    if network.renamed is old.network.renamed and not head.repairs and not head.submissions:
        network = replace(network, renamed=None)
    return _checked(network, draft.now)


def _checked(network: Network, now: int) -> Topology:
    """Drop maintenance that is over, and whatever has lost its link or node. Check the rest."""
    links, hoses = {link.id for link in network.links}, {hose.node for hose in network.hoses}
    nodes = set(network.nodes)
    windows = (
        window
        for window in network.maintenance
        if window.link in links or window.node in (nodes if window.whole_node else hoses)
        if window.end > now
    )
    places = tuple(place for place in network.places if place.node in nodes)
    network = replace(network, maintenance=tuple(windows), places=places)
    check_network(network)
    return Topology(network).prepared()


def reserved(records: Iterable[CallRecord]) -> Bulk[CallRecord]:
    return Bulk(CallRecord, (record for record in records if record.reservation))


async def _preview(desk: Desk, topology: Topology, draft: Draft) -> Damage:
    if not (records := await desk.aside(reserved, draft.records)):
        return Damage()
    back = networks.before_failure(draft.status.topology.resources, topology.resources)
    terms = Terms(draft.now, draft.status.settings.recovery, back)
    async with desk.preparations.turn(draft.status.id):
        return await planners.run(desk, assessing.preview, topology, records, terms)


def _of_links_alone(draft: Draft, topology: Topology, force: bool) -> networks.Change | None:
    """Plan a change by which links only fail or only come back. That needs no new calendar."""
    old, new, now = draft.status.topology.resources, topology.resources, draft.now
    worse, better = networks.longer_down(old, new), networks.longer_down(new, old)
    if (worse and (better or not force)) or not same_capacities(old.network, new.network, now):
        return None
    room = draft.room.after_link_changes(topology, now)
    calendar = None if room.calendar is draft.room.calendar else room.calendar
    if calendar:
        networks.follow(room, draft.journal, now)
    stamps, back = (
        Stamps(draft.status.settings.changed, []),
        frozenset(f"link {id}" for id in better),
    )
    return networks.Change(draft, topology, calendar, stamps, failure=bool(worse), grown=back)


async def _planned(desk: Desk, topology: Topology, draft: Draft, *, force: bool) -> networks.Change:
    if quick := await desk.aside(_of_links_alone, draft, topology, force):
        return quick
    old, new = draft.status.topology.resources, topology.resources
    stamps = await desk.aside(stamps_after, draft.status.settings.changed, old.network, new.network)
    more = await desk.aside(grown, old, new, draft.now)
    records = await desk.aside(reserved, draft.records)
    if len(records) <= FEW_RESERVATIONS:
        found = await desk.aside(assessing.assess, topology, records, draft.now)
    else:
        async with desk.preparations.turn(draft.status.id):
            found = await planners.run(desk, assessing.assess, topology, records, draft.now)
    if found.harmed and not force:
        raise _refusal(found)
    room = Room(topology, found.calendar)
    still_fits = await desk.aside(networks.follow, room, draft.journal, draft.now)
    harms = bool(found.harmed) or not still_fits
    return networks.Change(draft, topology, found.calendar, stamps, harms, grown=more)


def _refusal(found: assessing.Assessment) -> FailedPrecondition:
    shown = networks.NAMED_IN_ERROR
    listed = ", ".join(found.named[:shown]) + (", ..." if found.harmed > shown else "")
    cause = (
        f"{found.harmed:,} reservations would be left without room; force the change to move or "
        "displace them"
    )
    return FailedPrecondition(f"{cause}: {listed}", subjects=tuple(found.named))


def build_room(topology: Topology, records: Iterable[CallRecord], now: int) -> Room:
    """Rebuild a calendar after another replica's change. Blocks its thread, but not the GIL."""
    if len(booked := reserved(records)) <= FEW_RESERVATIONS:
        return Room.of_calls(topology.prepared(), booked, now)
    calendar: Calendar = planners.call_stubbornly(
        lambda: False, assessing.calendar_of, topology, booked, now
    )
    return Room(topology.prepared(), calendar)
