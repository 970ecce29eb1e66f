"""Builds and checks the topology that an edit leads to."""

from msgspec.structs import replace

from cac_controller.capacity.topology import Topology
from cac_controller.control.networks.changes import Change, apply_journal, longer_down
from cac_controller.control.networks.part_revisions import ExpectedRevision, PartRevisions
from cac_controller.control.networks.planning.edits import CurrentNetwork, NetworkEdit
from cac_controller.control.repair.checkpoints import Transition
from cac_controller.control.state.snapshots import Draft
from cac_controller.model.elements import Element, ResourceKind
from cac_controller.model.network import Network, same_capacities
from cac_controller.model.network_rules import check_network


def edited_topology(
    edit_network: NetworkEdit, draft: Draft, expectation: ExpectedRevision
) -> Topology | None:
    """Return the topology that an edit leads to, or None if it changes nothing.

    The last renaming is kept while stored calls, or those of a submission, may still have the old
    names.
    """
    old, head = draft.status.topology.resources, draft.status.head
    expectation.check(draft.status.settings.changed)
    network = edit_network(CurrentNetwork(old, draft.now, head.revision))
    if replace(network, renamed=old.network.renamed) == old.network:
        return None
    if network.renamed is old.network.renamed and not head.repairs and not head.submissions:
        network = replace(network, renamed=None)
    return checked_topology(network, draft.now)


def checked_topology(network: Network, now: int) -> Topology:
    """Check a network, and return its topology.

    Maintenance that is over is dropped, and so are windows and places whose link or node is gone.
    """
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


def link_state_change(draft: Draft, topology: Topology, force: bool) -> Change | None:
    """Plan a change in which links only fail or only come back, without rebuilding the calendar.

    Returns None for any other change, and for a failure without `force`.
    """
    old, new, now = draft.status.topology.resources, topology.resources, draft.now
    worse, better = longer_down(old, new), longer_down(new, old)
    if (worse and (better or not force)) or not same_capacities(old.network, new.network, now):
        return None
    room = draft.room.after_link_changes(topology, now)
    calendar = None if room.calendar is draft.room.calendar else room.calendar
    if calendar:
        apply_journal(room, draft.journal, now)
    part_revisions = PartRevisions(draft.status.settings.changed, [])
    back = frozenset(Element(ResourceKind.LINK, id) for id in better)
    transition = Transition.between(old, new, now)
    return Change(
        draft, topology, calendar, part_revisions, transition, failure=bool(worse), grown=back
    )
