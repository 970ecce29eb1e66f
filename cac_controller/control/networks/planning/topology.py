"""Builds and checks the topology that an edit leads to."""

from msgspec.structs import replace

from cac_controller.capacity.topology import Topology
from cac_controller.control.networks.changes import Change, longer_down
from cac_controller.control.networks.part_revisions import ExpectedRevision, part_revisions_after
from cac_controller.control.networks.planning.dormant import with_dormant_listed, with_state_derived
from cac_controller.control.networks.planning.edits import CurrentNetwork, NetworkEdit
from cac_controller.control.repair.checkpoints import Transition
from cac_controller.control.state.snapshots import Draft
from cac_controller.model.circuits import ends_of
from cac_controller.model.elements import Element, ResourceKind
from cac_controller.model.errors import FailedPrecondition, InvalidInput, shown
from cac_controller.model.lifecycle import CallRecord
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
    if network.renamed and network.renamed is not current.renamed:
        for node, name in network.renamed.nodes.items():
            _check_new_name(node, name, draft.records)
    _check_still_limited(old.network, network)
    return _checked_topology(network, old.network)


def _check_new_name(node: str, name: str, records: list[CallRecord]) -> None:
    """Refuse to give a node the `name` of a dropped one, if that would spoil a call that waits.

    A circuit would get the renamed node's port of the same name, whose tags others may hold. A call
    between the two nodes would have both its ends on one.
    """
    for record in records:
        for one in record.call.alternatives:
            if name not in (one.source, one.destination):
                continue
            ports = [end.port for end in ends_of(one) if end.port and end.node == name]
            if ports or node in (one.source, one.destination):
                what = f"the port {shown(ports[0])} of" if ports else "a path to or from"
                raise FailedPrecondition(
                    f"the call {shown(record.call.id)} still asks for {what} an earlier node "
                    f"{shown(name)}; change or cancel such calls first",
                    "new_name",
                )


def _check_still_limited(old: Network, new: Network) -> None:
    """Refuse to take a network's last link or hose while it has ports on several nodes.

    A network without links joins all its nodes, so calls between them would stay booked.
    """
    is_emptied = (old.links or old.hoses) and not (new.links or new.hoses)
    if is_emptied and len(new.nodes) > 1:
        raise InvalidInput("a network needs hoses, links or both to join its nodes", "links")


def first_topology(edit_network: NetworkEdit, now: int) -> Topology:
    """Return the topology that an edit makes of an empty network."""
    nothing = CurrentNetwork(Network(), ResourceMap(Network()), now)
    return _checked_topology(with_state_derived(edit_network(nothing), now), nothing.network)


def _checked_topology(network: Network, old: Network) -> Topology:
    check_network(network, valid=old)
    return Topology(network).prepared()


def quick_change(draft: Draft, topology: Topology, force: bool) -> Change | None:
    """Plan a change that leaves all capacities as they are, without rebuilding the calendar.

    In it links and ports may only fail or only come back, and metrics, draining, labels and places
    may change. Returns None for any other change, and for a failure without `force`.
    """
    old, new, now = draft.status.topology.resources, topology.resources, draft.now
    worse, better = longer_down(old, new), longer_down(new, old)
    if worse and (better or not force):
        return None
    if not (transition := Transition.between(old, new, now)).only_failures:
        return None
    room = draft.room.after_link_changes(topology, now)
    calendar = None if room.calendar is draft.room.calendar else room.calendar
    part_revisions = part_revisions_after(draft.status.settings.changed, old.network, new.network)
    undrained = (k.id for k in old.network.links if k.drained and not new.links[k.id].drained)
    grown = better.union(Element(ResourceKind.LINK, id) for id in undrained)
    return Change(
        draft,
        topology,
        calendar,
        part_revisions,
        transition,
        failure=bool(worse),
        grown=grown,
        may_interrupt=not grown,
    )
