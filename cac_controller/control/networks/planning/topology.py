"""Builds and checks the topology that an edit leads to."""

from msgspec.structs import replace

from cac_controller.capacity.topology import Topology
from cac_controller.control.networks.changes import Change, elements_longer_down
from cac_controller.control.networks.part_revisions import ExpectedRevision, PartRevisions
from cac_controller.control.networks.planning.dormant import with_dormant_listed, with_state_derived
from cac_controller.control.networks.planning.edits import CurrentNetwork, NetworkEdit
from cac_controller.control.repair.checkpoints import Transition
from cac_controller.control.state.snapshots import Draft
from cac_controller.model.network import Network
from cac_controller.model.network_rules import check_network
from cac_controller.model.resources import ResourceMap


def edited_topology(
    edit_network: NetworkEdit, draft: Draft, expectation: ExpectedRevision
) -> Topology | None:
    """Return the topology that an edit leads to, or None if it changes nothing.

    The last renaming is kept while stored calls, or those of a submission, may still have the old
    names.
    """
    old, head = draft.status.topology.resources, draft.status.head
    expectation.check(draft.status.settings.changed)
    current = with_dormant_listed(old.network, draft.now)
    edited = edit_network(CurrentNetwork(current, old, draft.now))
    if replace(edited, renamed=current.renamed) == current:
        return None
    network = with_state_derived(edited, draft.now)
    if replace(network, renamed=current.renamed) == old.network:
        return None
    if network.renamed is current.renamed and not head.repairs and not head.submissions:
        network = replace(network, renamed=None)
    return _checked_topology(network)


def first_topology(edit_network: NetworkEdit, now: int) -> Topology:
    """Return the topology that an edit makes of an empty network."""
    nothing = CurrentNetwork(Network(), ResourceMap(Network()), now)
    return _checked_topology(with_state_derived(edit_network(nothing), now))


def _checked_topology(network: Network) -> Topology:
    check_network(network)
    return Topology(network).prepared()


def link_state_change(draft: Draft, topology: Topology, force: bool) -> Change | None:
    """Plan a change in which links only fail or only come back, without rebuilding the calendar.

    Returns None for any other change, and for a failure without `force`.
    """
    old, new, now = draft.status.topology.resources, topology.resources, draft.now
    worse, better = elements_longer_down(old, new), elements_longer_down(new, old)
    if worse and (better or not force):
        return None
    if not (transition := Transition.between(old, new, now)).only_failures:
        return None
    room = draft.room.after_link_changes(topology, now)
    calendar = None if room.calendar is draft.room.calendar else room.calendar
    part_revisions = PartRevisions(draft.status.settings.changed, [])
    return Change(
        draft,
        topology,
        calendar,
        part_revisions,
        transition,
        failure=bool(worse),
        grown=better,
        may_interrupt=not better,
    )
