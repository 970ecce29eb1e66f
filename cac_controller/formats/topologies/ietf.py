"""Reads RFC 8345 topologies in JSON, with capacity, delay and state from their extensions."""

import math
from typing import Any

from msgspec import Struct

from cac_controller.formats.networks import UNKNOWN
from cac_controller.formats.reading import Reading, some
from cac_controller.formats.topologies.assembling import Node, network_of
from cac_controller.formats.topologies.attributes import report_unread
from cac_controller.formats.topologies.validating import amount, any_down, validated
from cac_controller.model.errors import InvalidInput, shown
from cac_controller.model.network import Link, Network

L2_RATE_UNIT = 1000
"""RFC 8944, ietf-l2-topology: the rate of a link is in Kbps, and its delay in microseconds."""

TE_BANDWIDTH_UNIT = 8
"""RFC 8776, ietf-te-types, as RFC 8795 uses it: the te-bandwidth of packets is in bytes a second.

The te-delay-metric is that of RFC 7471, in microseconds.
"""

OPENROADM_UNIT = 10**6
"""org-openroadm-otn-network-topology: the available-bandwidth is in Mbps."""

_TE = ("te", "te-link-attributes")
_TE_BANDWIDTHS = ("max-resv-link-bandwidth", "max-link-bandwidth")
_STATES = (
    ("operational-state",),
    ("administrative-state",),
    ("te", "oper-status"),
    ("te", "admin-status"),
    (*_TE, "admin-status"),
    ("te", "te-node-attributes", "admin-status"),
)
_READ = frozenset(
    {"available-bandwidth", "used-bandwidth", "rate", "delay", "te-delay-metric", *_TE_BANDWIDTHS}
    | {path[-1] for path in _STATES}
)


class _Source(Struct, rename="kebab"):
    source_node: str
    source_tp: str = ""


class _Destination(Struct, rename="kebab"):
    dest_node: str
    dest_tp: str = ""


class _Ends(Struct):
    source: _Source
    destination: _Destination


class _Node(Struct, rename="kebab"):
    node_id: str
    termination_point: list[dict[str, Any]] = []


class _Layer(Struct, rename="kebab"):
    network_id: str
    node: list[dict[str, Any]] = []
    link: list[dict[str, Any]] = []


def _unprefixed(node: Any) -> Any:
    """Drop the names of YANG modules from an object's keys."""
    if not isinstance(node, dict):
        return node
    return {key.rpartition(":")[2]: value for key, value in node.items()}


def _at(node: Any, *path: str) -> Any:
    """Return the value under a path of keys, whatever their YANG modules, or None."""
    for key in path:
        node = _unprefixed(node).get(key) if isinstance(node, dict) else None
    return node


def _layers(document: dict[str, Any]) -> Any:
    """Return the document's networks, of which RFC 8345 has one for each layer."""
    return _at(document, "networks", "network") or _at(document, "network")


def recognises(document: dict[str, Any]) -> bool:
    return isinstance(_layers(document), list)


def read(document: dict[str, Any], reading: Reading) -> Network:
    """Read the first of the document's networks that has links."""
    layers = validated(list[_Layer], list(map(_unprefixed, _layers(document))), "RFC 8345")
    if not (layer := next((each for each in layers if each.link), None)):
        raise InvalidInput("has no network with links")
    if others := [each.network_id for each in layers if each is not layer]:
        reading.note(f"read the network {layer.network_id}, and skipped {some(others)}")
    nodes, dead_ports = {}, set[tuple[str, Any]]()
    for given in layer.node:
        node = validated(_Node, _unprefixed(given), "an RFC 8345 node")
        north, east = (_at(given, "te", "geolocation", key) for key in ("latitude", "longitude"))
        nodes[node.node_id] = Node("", north, east, _is_down(given))
        points = (point for point in node.termination_point if _is_down(point))
        dead_ports |= {(node.node_id, str(point.get("tp-id"))) for point in points}
    report_unread(layer.node, "nodes", _READ, reading)
    report_unread(layer.link, "links", _READ, reading)
    return network_of(
        nodes, [], reading, one_way=[_direction(link, dead_ports) for link in layer.link]
    )


def _is_down(item: dict[str, Any]) -> bool:
    return any_down(*(_at(item, *path) for path in _STATES))


def _direction(link: dict[str, Any], dead_ports: set[tuple[str, Any]]) -> Link:
    """Read one RFC 8345 link, which is a single direction."""
    ends = validated(_Ends, _unprefixed(link), "an RFC 8345 link")
    a, port_a = ends.source.source_node, ends.source.source_tp
    b, port_b = ends.destination.dest_node, ends.destination.dest_tp
    try:
        delay = _at(link, "l2-link-attributes", "delay") or _at(link, *_TE, "te-delay-metric") or 0
        return Link(
            a,
            b,
            _capacity(link),
            latency_us=math.ceil(amount(delay, "delay")),
            down=_is_down(link) or not dead_ports.isdisjoint([(a, port_a), (b, port_b)]),
            port_a=port_a,
            port_b=port_b,
        )
    except InvalidInput as error:
        raise error.within(f"the link from {a} to {b}", ", ") from None


def _capacity(link: dict[str, Any]) -> int:
    """Return the lowest capacity that any YANG module gives a link, or else UNKNOWN."""
    found = []
    if (available := _at(link, "available-bandwidth")) is not None:
        found.append(amount(available, "available-bandwidth") * OPENROADM_UNIT)
    if (rate := _at(link, "l2-link-attributes", "rate")) is not None:
        found.append(amount(rate, "rate") * L2_RATE_UNIT)
    for kind in _TE_BANDWIDTHS:
        if (octets := _at(link, *_TE, kind, "te-bandwidth", "generic")) is not None:
            found.append(amount(_te_number(octets, kind), kind) * TE_BANDWIDTH_UNIT)
    return int(min(found, default=UNKNOWN))


def _te_number(value: Any, field: str) -> Any:
    """Return a te-bandwidth, which may be written as a hexadecimal float."""
    try:
        return float.fromhex(value) if str(value).lower().startswith("0x") else value
    except (ValueError, OverflowError):
        raise InvalidInput(f"{shown(value)} is not a bandwidth", field) from None
