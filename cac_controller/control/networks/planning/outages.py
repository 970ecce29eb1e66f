"""The edits that take capacity away for a time: failures, and maintenance windows."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from msgspec.structs import replace

from cac_controller.control.networks.planning.edits import (
    CurrentNetwork,
    NetworkEdit,
    merged_entries,
)
from cac_controller.model import limits
from cac_controller.model.checks import check_known, each
from cac_controller.model.errors import InvalidInput, shown
from cac_controller.model.failures import end_of, extended
from cac_controller.model.network import (
    Failure,
    Maintenance,
    Network,
    PortKey,
    Target,
)
from cac_controller.model.network_rules import (
    check_known_port,
    check_window,
    check_window_target,
)
from cac_controller.model.resources import FOREVER


class LinkState(NamedTuple):
    """A report that some links, nodes and ports are up or `down`.

    `seconds` is how long a failure is expected to last, if that is known. Such a failure is called
    a short outage.
    """

    links: Sequence[str]
    nodes: Sequence[str]
    down: bool
    seconds: int | None = None
    ports: Sequence[PortKey] = ()

    @property
    def targets(self) -> list[Target]:
        """The `target` of each failure that the report is about."""
        links, nodes = [(id, "", "") for id in self.links], [("", at, "") for at in self.nodes]
        return links + nodes + [("", *key) for key in self.ports]

    def until(self, now: int) -> int:
        """Return when the failures are expected to end, which is FOREVER if that is not known."""
        return FOREVER if self.seconds is None else min(now + self.seconds, limits.LAST_SECOND)


def with_link_state(state: LinkState, *, may_shorten: bool = True) -> NetworkEdit:
    """Return the edit that begins or ends the failures of some links, nodes and ports.

    Unless it `may_shorten`, a failure that is already expected to last longer stays so.
    """

    def edit(old: CurrentNetwork) -> Network:
        _check_names(state, old)
        if not state.down:
            return replace(old.network, failures=_after_return(old.network, state))
        failures = {failure.target: failure for failure in old.network.failures}
        until = state.until(old.now)
        for target in state.targets:
            before = failures.get(target)
            if before and (end_of(before) == until or (end_of(before) > until and not may_shorten)):
                failures[target] = replace(before, exempt_links=(), exempt_ports=(), legacy=False)
            else:
                (link, node, port), end = target, 0 if until == FOREVER else until
                failures[target] = Failure(link, node, end, old.now, port=port)
        return replace(old.network, failures=tuple(failures.values()))

    return edit


def _check_names(state: LinkState, old: CurrentNetwork) -> None:
    """Refuse a report of what the network lacks. What is dormant can be restored, but not fail."""
    if not state.links and not state.nodes and not state.ports:
        raise InvalidInput("must name at least one link, unless nodes or ports are named", "links")
    network = old.network
    links = network.links if state.down else network.links + network.dormant.links
    ids, nodes = {link.id for link in links}, {end for link in links for end in (link.a, link.b)}
    keys = {port.key for port in network.ports + (() if state.down else network.dormant.ports)}
    nodes.update(node for node, _ in keys)
    if not state.down:
        nodes.update(failure.node for failure in network.failures if failure.node)

    def check(node: str) -> None:
        if node not in nodes:
            check_known(node, old.resources.nodes, "node", "")
            raise InvalidInput(f"{shown(node)} has no links; use maintenance on its hose")

    each("links", state.links, lambda id: check_known(id, ids, "link", ""))
    each("nodes", state.nodes, check)
    each("ports", state.ports, lambda key: check_known_port(key, keys, old.resources.nodes))


def _after_return(network: Network, state: LinkState) -> tuple[Failure, ...]:
    """Return the failures that are left once some links, nodes and ports are back.

    Their own end, and so do the legacy ones of the nodes' links. The links and ports are exempt
    from those of their nodes.
    """
    ended, ids, nodes = set(state.targets), set(state.links), set(state.nodes)
    at_nodes, restored = set[str](), defaultdict[str, list[str]](list)
    for link in network.links + network.dormant.links:
        for node in (link.a, link.b):
            if node in nodes:
                at_nodes.add(link.id)
            if link.id in ids:
                restored[node].append(link.id)
    restored_ports = defaultdict[str, list[str]](list)
    for node, name in state.ports:
        restored_ports[node].append(name)

    def exempting(failure: Failure) -> Failure:
        links = dict.fromkeys([*failure.exempt_links, *restored[failure.node]])
        ports = dict.fromkeys([*failure.exempt_ports, *restored_ports[failure.node]])
        return replace(failure, exempt_links=tuple(links), exempt_ports=tuple(ports))

    return tuple(
        failure if failure.port else exempting(failure)
        for failure in network.failures
        if failure.target not in ended and not (failure.legacy and failure.link in at_nodes)
    )


def with_outages_extended(old: CurrentNetwork) -> Network:
    """Return the network with each short outage that is running out doubled."""
    failures = (extended(failure, old.now) for failure in old.network.failures)
    return replace(old.network, failures=tuple(failures))


def with_ports_kept(
    windows: Sequence[Maintenance], old: Sequence[Maintenance]
) -> tuple[Maintenance, ...]:
    """Give each window that names only a node the port of the one that it replaces on that node.

    A released client does not see a window's port, and so writes it back without.
    """
    ports = {(window.id, window.node): window.port for window in old if window.port}
    return tuple(
        w if w.port or w.whole_node else replace(w, port=ports.get((w.id, w.node), ""))
        for w in windows
    )


def with_maintenance(windows: Sequence[Maintenance], removed: Sequence[str]) -> NetworkEdit:
    """Return the edit that adds or replaces some maintenance windows, and removes others by id."""

    def edit(old: CurrentNetwork) -> Network:
        def check(window: Maintenance) -> None:
            check_window(window)
            check_window_target(window, old.resources)
            if window.end <= old.now:
                raise InvalidInput("lies in the past", "end")

        given = with_ports_kept(windows, old.network.maintenance)
        each("windows", given, check)
        merged = merged_entries(
            old.network.maintenance, given, "windows", "id", removed, "remove_ids"
        )
        return replace(old.network, maintenance=merged)

    return edit
