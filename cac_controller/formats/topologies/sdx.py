"""Reads the topology of one AtlanticWave-SDX domain, in version 1 or 2 of its data model."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from msgspec import Struct

from cac_controller.formats.networks import UNKNOWN
from cac_controller.formats.reading import Reading, some
from cac_controller.formats.topologies.assembling import Node, network_of
from cac_controller.formats.topologies.attributes import report_unread
from cac_controller.formats.topologies.directions import join_opposites
from cac_controller.formats.topologies.ports import note_unreadable, tags_listed
from cac_controller.formats.topologies.validating import amount, any_down, validated
from cac_controller.model.errors import InvalidInput
from cac_controller.model.network import Link, Network, Port
from cac_controller.model.units import parse_rate
from cac_controller.model.vlans import format_vlans

BANDWIDTH_UNIT, LATENCY_UNIT_US = 10**9, 1000
"""The SDX Topology Data Model, 1.0.0 and 2.0.0: bandwidth is in Gbps, and latency in ms."""

OLDER_BANDWIDTH_UNIT, MOST_GIGABITS = 10**6, {"1": 999, "2": 9999}
"""The samples and the link schema of atlanticwave-sdx/datamodel count Mbit/s instead.

A file is taken to do so if it has a bandwidth above what its version's links had in Gbit/s.
"""

_READ = (
    "bandwidth",
    "residual_bandwidth",
    "latency",
    "status",
    "state",
    "label_range",
    "vlan_range",
)


class _Port(Struct):
    id: str
    node: str = ""
    type: str = ""
    status: str | None = None
    state: str | None = None
    nni: Any = None
    services: Any = None
    vlan_range: Any = None
    label_range: Any = None

    @property
    def name(self) -> str:
        return self.id.rpartition(":")[2]


class _Location(Struct):
    latitude: Any = None
    longitude: Any = None


class _Node(Struct):
    id: str
    name: str = ""
    location: _Location | None = None
    ports: list[_Port] = []
    status: str | None = None
    state: str | None = None


class _Link(Struct):
    ports: tuple[_Port | str, _Port | str]
    id: str = ""
    bandwidth: float | None = None
    residual_bandwidth: float | None = None
    latency: float | None = None
    status: str | None = None
    state: str | None = None


class _Topology(Struct):
    nodes: list[_Node]
    links: list[_Link]
    model_version: str = "1"


def recognises(document: dict[str, Any]) -> bool:
    """Whether a document is an SDX topology."""
    links = document.get("links")
    first = links[0] if isinstance(links, list) and links else None
    return "nodes" in document and isinstance(first, dict) and "ports" in first


def read(document: dict[str, Any], reading: Reading) -> Network:
    """Read an SDX topology's nodes, links and ports."""
    topology = validated(_Topology, document, "an AtlanticWave-SDX topology")
    report_unread(document["nodes"], "nodes", _READ, reading)
    report_unread(document["links"], "links", _READ, reading)
    ports = {port.id: (node.id, port) for node in topology.nodes for port in node.ports}
    nodes = {node.id: _node(node) for node in topology.nodes}
    unit, links, leaving = _unit(topology, reading), [], []
    inner, outward = set[str](), dict[str, _Link]()
    for n, link in enumerate(topology.links):
        given = [_Port(end) if isinstance(end, str) else end for end in link.ports]
        ends = [ports.get(port.id, (port.node, port)) for port in given]
        if any(node not in nodes for node, _ in ends):
            leaving.append(link.id or f"links[{n}]")
            outward |= {port.id: link for port in given}
            continue
        inner.update(port.id for port in given)
        (a, port_a), (b, port_b) = ends
        try:
            states = [s for port in (port_a, port_b, *given) for s in (port.status, port.state)]
            links.append(
                Link(
                    a,
                    b,
                    _capacity(link, unit, port_a, port_b),
                    latency_us=math.ceil(amount(link.latency or 0, "latency") * LATENCY_UNIT_US),
                    down=any_down(link.status, link.state, *states),
                    port_a=port_a.name,
                    port_b=port_b.name,
                )
            )
        except InvalidInput as error:
            raise error.within(f"links[{n}]") from None
    if leaving:
        reading.note(f"skipped {len(leaving)} links that leave the domain: {some(leaving)}")
    if used := [link.id for link in topology.links if _is_partly_used(link, unit)]:
        reading.note(f"ignored the residual_bandwidth, so all of these links is free: {some(used)}")
    edge = [listed for id, listed in ports.items() if id not in inner]
    offered = list(_ports(edge, outward, unit, reading))
    return network_of(nodes, join_opposites(links, reading), reading, ports=offered)


def _ports(
    edge: list[tuple[str, _Port]], outward: Mapping[str, _Link], unit: int, reading: Reading
) -> Iterator[Port]:
    """Yield the ports at which circuits end: those to customers and those to other domains.

    A link to another domain limits its port's capacity, and takes the port down with it.
    """
    for node, port in edge:
        if port.id not in outward and str(port.nni).startswith("urn:sdx:link:"):
            reading.note(f"skipped the port {port.id}, whose link the file does not list")
            continue
        link = outward.get(port.id, _Link((port, port)))
        try:
            down = any_down(port.status, port.state, link.status, link.state)
            yield Port(
                node, port.name, _capacity(link, unit, port), _vlans(port, reading), down=down
            )
        except InvalidInput as error:
            note_unreadable(port.id, error, reading)


def _vlans(port: _Port, reading: Reading) -> str:
    """Return a port's tags for point-to-point circuits, or "" if the file does not limit them."""
    ranges = port.label_range if port.vlan_range is None else port.vlan_range
    if isinstance(port.services, dict) and port.services:
        service = port.services.get("l2vpn-ptp", port.services.get("l2vpn_ptp"))
        if service is None:
            return "none"
        ranges = service.get("vlan_range", ranges) if isinstance(service, dict) else ranges
    return "" if ranges is None else format_vlans(tags_listed(ranges, reading))


def _node(node: _Node) -> Node:
    where = node.location or _Location()
    return Node(node.name, where.latitude, where.longitude, any_down(node.status, node.state))


def _unit(topology: _Topology, reading: Reading) -> int:
    """Return the bits per second in which the file counts bandwidth: Gbit/s or Mbit/s."""
    largest = max((link.bandwidth or 0 for link in topology.links), default=0)
    version = "1" if topology.model_version.startswith("1") else "2"
    if largest > MOST_GIGABITS[version]:
        reading.note(f"a bandwidth of {largest:.0f} is too large for Gbit/s, so all are in Mbit/s")
        return OLDER_BANDWIDTH_UNIT
    if version == "1":
        reading.note("bandwidths were read as Gbit/s, though some files of version 1 mean Mbit/s")
    return BANDWIDTH_UNIT


def _capacity(link: _Link, unit: int, *ports: _Port) -> int:
    """Return the lowest of a link's bandwidth and its ports' types, such as "100GE"."""
    rates = [parse_rate(port.type) for port in ports if port.type.endswith(("GE", "FE"))]
    if link.bandwidth is not None:
        rates.append(int(amount(link.bandwidth, "bandwidth") * unit))
    return min(rates, default=UNKNOWN)


def _is_partly_used(link: _Link, unit: int) -> bool:
    """Whether a link's residual bandwidth is less than all of it.

    That is a percentage, or a rate in a file that counts Mbit/s.
    """
    whole = 100 if unit == BANDWIDTH_UNIT else link.bandwidth or 0
    return link.residual_bandwidth is not None and link.residual_bandwidth < whole
