"""Validates networks, by the same rules however they arrive."""

from collections.abc import Callable, Collection
from functools import partial
from itertools import zip_longest
from typing import get_args

from cac_controller.model import limits
from cac_controller.model.checks import (
    check_count,
    check_known,
    check_name,
    check_range,
    check_text,
    check_unique,
    each,
)
from cac_controller.model.errors import InvalidInput, shown
from cac_controller.model.labels import check_labels
from cac_controller.model.network import (
    Failure,
    Hose,
    Link,
    Maintenance,
    Network,
    Place,
    PoolModel,
    Port,
    PortKey,
    Quota,
    TrafficClass,
)
from cac_controller.model.resources import ResourceMap


def check_network(network: Network, valid: Network | None = None) -> None:
    """Raise InvalidInput for the first fault in a network whose links have ids.

    The entries that it has in common with a `valid` network, in the same place, are not looked at.
    """
    if not (network.links or network.hoses or network.ports):
        raise InvalidInput("a network needs hoses, links or both", "links")
    if network.pool_model not in (models := get_args(PoolModel)):
        cause = f"must be {' or '.join(models)}, not {shown(network.pool_model)}"
        raise InvalidInput(cause, "pool_model")
    parts: list[tuple[str, str, int, Callable[..., None]]] = [
        ("links", "id", limits.LINKS_OR_HOSES, check_link),
        ("hoses", "node", limits.LINKS_OR_HOSES, check_hose),
        ("ports", "id", limits.PORTS, check_port),
        ("maintenance", "id", limits.MAINTENANCE_WINDOWS, check_window),
        ("classes", "name", limits.TRAFFIC_CLASSES, _check_class),
        ("quotas", "tenant", limits.QUOTAS, check_quota),
        ("places", "node", limits.PLACES, check_place),
    ]
    for field, key, most, check in parts:
        items = getattr(network, field)
        check_count(items, field, most)
        checked = getattr(valid, field, ())
        if items == checked:
            continue
        pairs = zip_longest(items, checked[: len(items)])
        each(field, pairs, partial(_check_if_new, check))
        check_unique(field, key, [getattr(item, key) for item in items])


def _check_if_new(check: Callable[..., None], pair: tuple[object, object]) -> None:
    if pair[0] != pair[1]:
        check(pair[0])


def check_link(link: Link) -> None:
    check_name(link.a, "a")
    check_name(link.b, "b")
    check_name(link.id, "id")
    for field in ("port_a", "port_b"):
        if port := getattr(link, field):
            check_name(port, field)
    if link.a == link.b:
        raise InvalidInput(f"the link joins {shown(link.a)} to itself", "b")
    check_range(link.capacity, "capacity")
    check_range(link.latency_us, "latency", 0, limits.LATENCY_US)
    check_count(link.risk_groups, "risk_groups", limits.RISK_GROUPS_PER_LINK)
    each("risk_groups", link.risk_groups, lambda name: check_name(name, ""))
    check_range(link.metric, "metric", 0, limits.METRIC)
    if link.labels:
        check_labels(link.labels)


def check_port(port: Port) -> None:
    check_name(port.node, "node")
    check_name(port.name, "name")
    check_range(port.capacity, "capacity")
    check_text(port.vlans, "vlans", limits.VLANS_LENGTH)
    try:
        _ = port.offered_tags
    except InvalidInput as error:
        raise error.within("vlans") from None
    check_count(port.tenants, "tenants", limits.TENANTS_PER_PORT)
    each("tenants", port.tenants, lambda name: check_name(name, ""))
    check_labels(port.labels)


def check_hose(hose: Hose) -> None:
    check_name(hose.node, "node")
    check_range(hose.ingress, "ingress")
    check_range(hose.egress, "egress")


def check_window(window: Maintenance) -> None:
    """Validate a maintenance window's own fields."""
    check_name(window.id, "id")
    if bool(window.link) == bool(window.node):
        raise InvalidInput("name either a link or a node", "link")
    if window.whole_node and not window.node:
        raise InvalidInput("needs a node", "whole_node")
    if window.port and (window.whole_node or not window.node):
        raise InvalidInput("needs a node, and cannot go with whole_node", "port")
    check_range(window.capacity, "capacity", 0)
    check_range(window.start, "start", 0, limits.LAST_SECOND)
    check_range(window.end, "end", 0, limits.LAST_SECOND)
    if window.end <= window.start:
        raise InvalidInput("must be after the start", "end")


def check_window_target(window: Maintenance, resources: ResourceMap) -> None:
    """Raise InvalidInput unless the network has the link, port, node or hose of a window."""
    if window.link:
        check_known(window.link, resources.links, "link", "link")
    elif window.port:
        check_known_port((window.node, window.port), resources.ports, resources.nodes, "port")
    elif window.whole_node:
        check_known(window.node, resources.nodes, "node", "node")
    elif window.node in resources.nodes and window.node not in resources.ingress:
        cause = f"the network has no hose at {shown(window.node)}"
        raise InvalidInput(f"{cause}; to lower its links, maintain the whole node", "node")
    else:
        check_known(window.node, resources.ingress, "hose at", "node")


def check_known_port(
    key: PortKey, ports: Collection[PortKey], nodes: Collection[str], field: str = "name"
) -> None:
    """Raise InvalidInput unless a port is among a network's. `field` holds its name."""
    if key not in ports:
        node, name = key
        check_known(node, nodes, "node", "node")
        names = [other for at, other in ports if at == node]
        check_known(name, names, f"port on {shown(node)} named", field)


def check_failure(failure: Failure, resources: ResourceMap) -> None:
    """Validate a failure, and that the network has the link, port or node that it names."""
    if bool(failure.link) == bool(failure.node):
        raise InvalidInput("name either a link or a node", "link")
    if failure.port and not failure.node:
        raise InvalidInput("needs a node", "port")
    for field in ("exempt_links", "exempt_ports"):
        if getattr(failure, field) and (failure.link or failure.port):
            raise InvalidInput("is only for the failure of a node", field)
    if failure.link:
        check_known(failure.link, resources.links, "link", "link")
    elif failure.port:
        check_known_port((failure.node, failure.port), resources.ports, resources.nodes, "port")
    else:
        check_known(failure.node, resources.nodes, "node", "node")
    if failure.legacy and not failure.link:
        raise InvalidInput("needs a link", "legacy")
    check_range(failure.since, "since", 0, limits.LAST_SECOND)
    check_range(failure.until, "until", 0, limits.LAST_SECOND)
    if 0 < failure.until <= failure.since:
        raise InvalidInput("must be after since", "until")

    def check_exempt(id: str) -> None:
        check_known(id, resources.links, "link", "")
        if failure.node not in (resources.links[id].a, resources.links[id].b):
            raise InvalidInput(f"{shown(id)} is not a link of the failed node")

    def check_exempt_port(name: str) -> None:
        check_known_port((failure.node, name), resources.ports, resources.nodes, "")

    each("exempt_links", failure.exempt_links, check_exempt)
    each("exempt_ports", failure.exempt_ports, check_exempt_port)


def _check_class(traffic_class: TrafficClass) -> None:
    check_name(traffic_class.name, "name")
    check_range(traffic_class.dscp, "dscp", 0, 63)
    if traffic_class.share is not None and not 0 < traffic_class.share <= 1:
        raise InvalidInput(f"must be above 0 and at most 1, not {traffic_class.share}", "share")
    if traffic_class.limit is not None:
        check_range(traffic_class.limit, "limit")


def check_quota(quota: Quota) -> None:
    check_name(quota.tenant, "tenant")
    check_range(quota.bandwidth, "bandwidth")


def check_place(place: Place) -> None:
    check_name(place.node, "node")
    for field, most in (("latitude", 90), ("longitude", 180)):
        if not -most <= (degrees := getattr(place, field)) <= most:
            raise InvalidInput(f"must be from -{most} to {most}, not {shown(degrees)}", field)
