"""Reads the topology that ESnet's OSCARS stores."""

from collections.abc import Iterator
from typing import Any

from msgspec import Struct

from cac_controller.formats.networks import UNKNOWN
from cac_controller.formats.reading import Reading, some
from cac_controller.formats.topologies.assembling import Node, network_of
from cac_controller.formats.topologies.attributes import report_unread
from cac_controller.formats.topologies.directions import join_opposites
from cac_controller.formats.topologies.ports import note_unreadable, tags_between
from cac_controller.formats.topologies.routing import metric_of
from cac_controller.formats.topologies.validating import amount, validated
from cac_controller.model.errors import InvalidInput
from cac_controller.model.network import Link, Network, Port
from cac_controller.model.vlans import format_vlans

BANDWIDTH_UNIT = 10**6
"""OSCARS counts Mbit/s: in ESnet's own topology file, a 100GE port has a reservableBw of 100000."""

_READ = ("reservableBw", "reservableIngressBw", "reservableEgressBw", "reservableVlans")


class _Range(Struct):
    floor: Any = None
    ceiling: Any = None


class _Port(Struct, rename="camel"):
    urn: str
    reservable_bw: float | None = None
    reservable_ingress_bw: float | None = None
    reservable_egress_bw: float | None = None
    reservable_vlans: list[_Range] | None = None
    capabilities: list[str] | None = None

    @property
    def capacity(self) -> int:
        rates = self.reservable_bw, self.reservable_ingress_bw, self.reservable_egress_bw
        given = (amount(rate, self.urn) * BANDWIDTH_UNIT for rate in rates if rate is not None)
        return int(min(given, default=UNKNOWN))

    def has(self, capability: str) -> bool:
        return capability in (self.capabilities or ())


class _Device(Struct, rename="camel"):
    urn: str
    ports: list[_Port] = []
    reservable_vlans: list[_Range] | None = None
    latitude: Any = None
    longitude: Any = None


class _End(Struct):
    device: str
    port: str | int = ""

    @property
    def own_port(self) -> str:
        """The port's name without the device's before it, so that it outlasts a renaming."""
        return str(self.port).removeprefix(f"{self.device}:")


class _Adjacency(Struct):
    a: _End
    z: _End
    metrics: dict[str, Any] | None = None


class _Topology(Struct):
    devices: list[_Device]
    adjcies: list[_Adjacency]


def recognises(document: dict[str, Any]) -> bool:
    return "adjcies" in document


def read(document: dict[str, Any], reading: Reading) -> Network:
    """Read the network. A link's capacity is the lower of what its two ports can reserve."""
    topology = validated(_Topology, document, "an OSCARS topology")
    report_unread(document["devices"], "devices", _READ, reading)
    report_unread(document["adjcies"], "links", ["metrics"], reading)
    capacity: dict[str | int, int] = {
        port.urn: port.capacity for device in topology.devices for port in device.ports
    }
    links = []
    for adjacency in topology.adjcies:
        a, z = adjacency.a, adjacency.z
        if unlisted := [str(end.port) for end in (a, z) if end.port not in capacity]:
            place = (
                f"the link between {a.device} and {z.device}, whose port {unlisted[0]} "
                "is not listed"
            )
            if reading.default_capacity is None:
                reading.note(f"skipped {place}; --default-capacity would keep it")
                continue
            reading.note(f"gave at most the default capacity to {place}")
        rate = min(capacity.get(end.port, reading.default_capacity or 0) for end in (a, z))
        metric = _metric(adjacency.metrics or {}, reading)
        links.append(
            Link(a.device, z.device, rate, port_a=a.own_port, port_b=z.own_port, metric=metric)
        )
    nodes = {end: Node() for link in links for end in (link.a, link.b)}
    nodes |= {each.urn: Node("", each.latitude, each.longitude) for each in topology.devices}
    ports = list(_edge_ports(topology, reading))
    return network_of(nodes, join_opposites(links, reading), reading, ports=ports)


def _metric(by_layer: dict[str, Any], reading: Reading) -> int:
    """Return an adjacency's MPLS metric, or else the highest of its other layers."""
    values = [by_layer["MPLS"]] if "MPLS" in by_layer else by_layer.values()
    return max((metric_of(value, "metric", reading) for value in values), default=0)


def _edge_ports(topology: _Topology, reading: Reading) -> Iterator[Port]:
    """Yield the ports that are marked EDGE. In a file that marks none, those outside the core."""
    listed = [(device, port) for device in topology.devices for port in device.ports]
    marks_edge = any(port.has("EDGE") for _, port in listed)
    linked = {end.port for each in topology.adjcies for end in (each.a, each.z)}
    idle = []
    for device, port in listed:
        if port.has("EDGE") if marks_edge else not (port.urn in linked or port.has("MPLS")):
            try:
                name = port.urn.removeprefix(f"{device.urn}:")
                yield Port(device.urn, name, port.capacity, _vlans(device, port, reading))
            except InvalidInput as error:
                note_unreadable(port.urn, error, reading)
        elif port.urn not in linked:
            idle.append(port.urn)
    if idle:
        reading.note(f"skipped {len(idle)} ports of neither the edge nor a link: {some(idle)}")
    if pooled := [device.urn for device in topology.devices if device.reservable_vlans]:
        reading.note(
            f"{len(pooled)} devices have one pool of VLAN tags for all their ports "
            f"({some(pooled)}), but tags are booked for each port by itself"
        )


def _vlans(device: _Device, port: _Port, reading: Reading) -> str:
    """Return the tags that a port can reserve. A switch lists them once, for all its ports."""
    if (
        ranges := port.reservable_vlans or device.reservable_vlans or port.reservable_vlans
    ) is None:
        return ""
    tags = 0
    for each in ranges:
        tags |= tags_between(each.floor, each.ceiling, reading)
    return format_vlans(tags)
