"""Keeps the windows, failures and settings of links and nodes that a registration has dropped.

An edit sees one list of windows and one of failures, dormant or not, so it need not tell them
apart. They are sorted again afterwards, by whether their link or node is in the network.
"""

from collections.abc import Collection

from msgspec.structs import replace

from cac_controller.control.networks.planning.link_matching import ends_of
from cac_controller.model import limits
from cac_controller.model.failures import extended, under_failures
from cac_controller.model.network import Dormant, Failure, Maintenance, Network

MOST_DORMANT = limits.MAINTENANCE_WINDOWS
"""How many dormant links, windows and failures are kept, each. The first to go are the oldest."""


def with_dormant_listed(network: Network, now: int) -> Network:
    """Return a network as an edit sees it, with the dormant windows and failures among the rest."""
    dormant = network.dormant
    return replace(
        network,
        maintenance=dormant.maintenance + network.maintenance,
        failures=(*(extended(each, now) for each in dormant.failures), *network.failures),
        dormant=Dormant(dormant.links),
    )


def with_state_derived(edited: Network, now: int) -> Network:
    """Return an edited network as it is stored.

    Windows and failures whose link or node is away are dormant, and each link's state follows from
    the failures. Windows that are over are dropped, and so are the places of nodes that are gone.
    """
    links, nodes = {link.id: link for link in edited.links}, set(edited.nodes)
    hoses = {hose.node for hose in edited.hoses}
    windows, dormant_windows = list[Maintenance](), list[Maintenance]()
    for window in (each for each in edited.maintenance if each.end > now):
        if window.link in links or window.node in (nodes if window.whole_node else hoses):
            windows.append(window)
        elif window.link or window.whole_node:
            dormant_windows.append(window)
    failures, dormant_failures = list[Failure](), list[Failure]()
    for failure in edited.failures:
        is_present = failure.link in links or failure.node in nodes
        (failures if is_present else dormant_failures).append(failure)
    network = replace(
        edited,
        links=under_failures(edited.links, failures),
        maintenance=tuple(windows),
        failures=tuple(failures),
        places=tuple(place for place in edited.places if place.node in nodes),
        dormant=Dormant(edited.dormant.links, tuple(dormant_windows), tuple(dormant_failures)),
    )
    return _within_limits(network) if network.dormant != Dormant() else network


def _within_limits(network: Network) -> Network:
    """Forget the dormant links of which there is nothing to keep, and the oldest of too many."""
    dormant = network.dormant
    windows, failures = dormant.maintenance[-MOST_DORMANT:], dormant.failures[-MOST_DORMANT:]
    named = {window.link for window in windows} | {failure.link for failure in failures}
    named.update(*(failure.exempt_links for failure in network.failures + failures))
    nodes = {each.node for each in network.failures + failures}
    nodes.update(each.node for each in network.maintenance + windows if each.whole_node)
    ends = {ends_of(k) for k in dormant.links if k.set_by_operator or k.id in named}
    # Parallel links are kept together, or they could not be told apart when they return.
    kept = [link for link in dormant.links if ends_of(link) in ends or ends_of(link) & nodes]
    forgotten = {link.id for link in dormant.links} - {link.id for link in kept[-MOST_DORMANT:]}
    network = replace(network, dormant=Dormant(dormant.links, windows, failures))
    return without_links(network, forgotten)


def without_links(network: Network, ids: Collection[str]) -> Network:
    """Return a network without some links, dormant or not, and without all that names them."""

    def windows(old: tuple[Maintenance, ...]) -> tuple[Maintenance, ...]:
        return tuple(window for window in old if window.link not in ids)

    def failures(old: tuple[Failure, ...]) -> tuple[Failure, ...]:
        return tuple(
            replace(each, exempt_links=tuple(id for id in each.exempt_links if id not in ids))
            for each in old
            if each.link not in ids
        )

    dormant = network.dormant
    away = tuple(link for link in dormant.links if link.id not in ids)
    return replace(
        network,
        links=tuple(link for link in network.links if link.id not in ids),
        maintenance=windows(network.maintenance),
        failures=failures(network.failures),
        dormant=Dormant(away, windows(dormant.maintenance), failures(dormant.failures)),
    )


def without_outages_of(network: Network, nodes: Collection[str]) -> Network:
    """Return a network, as an edit sees it, without the windows and failures of some nodes."""
    return replace(
        network,
        maintenance=tuple(each for each in network.maintenance if each.node not in nodes),
        failures=tuple(each for each in network.failures if each.node not in nodes),
    )


def without_departed_nodes(old: Network, new: Network) -> Network:
    """Return the new network without the outages of the nodes that an edit removed by name.

    A node that still has a dormant link keeps them, since it can return with that.
    """
    dormant = {end for link in new.dormant.links for end in (link.a, link.b)}
    return without_outages_of(new, set(old.nodes) - set(new.nodes) - dormant)


def without_dormant(network: Network) -> Network:
    """Return a network, as an edit sees it, without anything of links and nodes that are away."""
    network = without_links(network, {link.id for link in network.dormant.links})
    named = {each.node for each in network.maintenance} | {each.node for each in network.failures}
    return without_outages_of(network, named - {"", *network.nodes})
