"""Keeps the windows, failures and settings of links, ports and nodes that a registration dropped.

An edit sees one list of windows and one of failures, dormant or not, so it need not tell them
apart. They are sorted again afterwards, by whether what they name is in the network.
"""

from collections.abc import Collection
from typing import TypeVar

from msgspec.structs import replace

from cac_controller.control.networks.planning.link_matching import ends_of
from cac_controller.control.networks.planning.link_settings import has_settings
from cac_controller.model import limits
from cac_controller.model.failures import extended, with_state_from_failures
from cac_controller.model.network import Dormant, Failure, Maintenance, Network, PortKey

Holder = TypeVar("Holder", Network, Dormant)

MOST_DORMANT = limits.MAINTENANCE_WINDOWS
"""How many dormant links, ports, windows and failures are kept, each. The oldest go first."""


def with_dormant_listed(network: Network, now: int) -> Network:
    """Return a network as an edit sees it, with the dormant windows and failures among the rest."""
    dormant = network.dormant
    return replace(
        network,
        maintenance=dormant.maintenance + network.maintenance,
        failures=(*(extended(each, now) for each in dormant.failures), *network.failures),
        dormant=Dormant(dormant.links, ports=dormant.ports),
    )


def with_state_derived(edited: Network, now: int) -> Network:
    """Return an edited network as it is stored.

    Windows and failures whose link, port or node is away are dormant, and the state of links and
    ports follows from the failures. Windows that are over are dropped, and so are the places of
    nodes that are gone.
    """
    links, nodes = {link.id: link for link in edited.links}, set(edited.nodes)
    hoses, ports = {hose.node for hose in edited.hoses}, {port.key for port in edited.ports}

    def is_present(outage: Maintenance | Failure, at: Collection[str]) -> bool:
        if outage.port:
            return (outage.node, outage.port) in ports
        return outage.link in links or outage.node in at

    windows, dormant_windows = list[Maintenance](), list[Maintenance]()
    for window in (each for each in edited.maintenance if each.end > now):
        if is_present(window, nodes if window.whole_node else hoses):
            windows.append(window)
        elif window.link or window.port or window.whole_node:
            dormant_windows.append(window)
    failures, dormant_failures = list[Failure](), list[Failure]()
    for failure in edited.failures:
        (failures if is_present(failure, nodes) else dormant_failures).append(failure)
    network = replace(
        edited,
        maintenance=tuple(windows),
        failures=tuple(failures),
        places=tuple(place for place in edited.places if place.node in nodes),
        dormant=replace(
            edited.dormant, maintenance=tuple(dormant_windows), failures=tuple(dormant_failures)
        ),
    )
    network = with_state_from_failures(network)
    if network.dormant == Dormant():
        return network
    return _with_ports_within_limits(_within_limits(network))


def _within_limits(network: Network) -> Network:
    """Forget the dormant links of which there is nothing to keep, and the oldest of too many."""
    dormant = network.dormant
    windows, failures = dormant.maintenance[-MOST_DORMANT:], dormant.failures[-MOST_DORMANT:]
    named = {window.link for window in windows} | {failure.link for failure in failures}
    named.update(*(failure.exempt_links for failure in network.failures + failures))
    nodes = {each.node for each in network.failures + failures if not each.port}
    nodes.update(each.node for each in network.maintenance + windows if each.whole_node)
    ends = {ends_of(k) for k in dormant.links if has_settings(k) or k.id in named}
    # Parallel links are kept together, or they could not be told apart when they return.
    kept = [link for link in dormant.links if ends_of(link) in ends or ends_of(link) & nodes]
    forgotten = {link.id for link in dormant.links} - {link.id for link in kept[-MOST_DORMANT:]}
    network = replace(network, dormant=replace(dormant, maintenance=windows, failures=failures))
    return without_links(network, forgotten)


def _with_ports_within_limits(network: Network) -> Network:
    """Forget the dormant ports of which there is nothing to keep, and the oldest of too many."""
    dormant = network.dormant
    outages: list[Maintenance | Failure] = [*dormant.maintenance, *dormant.failures]
    named = {(each.node, each.port) for each in outages}
    for failure in network.failures + dormant.failures:
        named.update((failure.node, name) for name in failure.exempt_ports)
    kept = [port.key for port in dormant.ports if port.set_by_operator or port.key in named]
    return without_ports(network, {port.key for port in dormant.ports} - {*kept[-MOST_DORMANT:]})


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
        dormant=Dormant(
            away, windows(dormant.maintenance), failures(dormant.failures), dormant.ports
        ),
    )


def without_ports(network: Network, keys: Collection[PortKey]) -> Network:
    """Return a network without some ports, dormant or not, and without all that names them."""

    def unexempted(failure: Failure) -> Failure:
        exempt = (name for name in failure.exempt_ports if (failure.node, name) not in keys)
        return replace(failure, exempt_ports=tuple(exempt))

    def cleared(holder: Holder) -> Holder:
        return replace(
            holder,
            ports=tuple(port for port in holder.ports if port.key not in keys),
            maintenance=tuple(w for w in holder.maintenance if (w.node, w.port) not in keys),
            failures=tuple(unexempted(f) for f in holder.failures if (f.node, f.port) not in keys),
        )

    return replace(cleared(network), dormant=cleared(network.dormant)) if keys else network


def without_outages_of(network: Network, nodes: Collection[str]) -> Network:
    """Return a network, as an edit sees it, without the windows and failures of some nodes,
    and without their dormant ports."""
    away = tuple(port for port in network.dormant.ports if port.node not in nodes)
    return replace(
        network,
        maintenance=tuple(each for each in network.maintenance if each.node not in nodes),
        failures=tuple(each for each in network.failures if each.node not in nodes),
        dormant=replace(network.dormant, ports=away),
    )


def without_departed_nodes(old: Network, new: Network) -> Network:
    """Return the new network without the outages of the nodes that an edit removed by name.

    A node that still has a dormant link or port keeps them, since it can return with that.
    """
    dormant = {end for link in new.dormant.links for end in (link.a, link.b)}
    dormant.update(port.node for port in new.dormant.ports)
    return without_outages_of(new, set(old.nodes) - set(new.nodes) - dormant)


def without_dormant_links(network: Network) -> Network:
    return without_links(network, {link.id for link in network.dormant.links})


def without_dormant_ports(network: Network) -> Network:
    return without_ports(network, {port.key for port in network.dormant.ports})


def without_absent_nodes(network: Network) -> Network:
    """Return a network, as an edit sees it, without the outages of nodes that are away."""
    named = {each.node for each in network.maintenance} | {each.node for each in network.failures}
    return without_outages_of(network, named - {"", *network.nodes})
