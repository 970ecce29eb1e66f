"""Reads the topology that ESnet's OSCARS stores."""

from typing import Any

from msgspec import Struct

from cac_controller.formats.networks import UNKNOWN
from cac_controller.formats.reading import Reading
from cac_controller.formats.topologies.assembling import Node, network_of
from cac_controller.formats.topologies.attributes import report_unread
from cac_controller.formats.topologies.directions import join_opposites
from cac_controller.formats.topologies.validating import amount, validated
from cac_controller.model.network import Link, Network

BANDWIDTH_UNIT = 10**6
"""OSCARS counts Mbit/s: in ESnet's own topology file, a 100GE port has a reservableBw of 100000."""

_READ = ("reservableBw", "reservableIngressBw", "reservableEgressBw")


class _Port(Struct, rename="camel"):
    urn: str
    reservable_bw: float | None = None
    reservable_ingress_bw: float | None = None
    reservable_egress_bw: float | None = None


class _Device(Struct):
    urn: str
    ports: list[_Port] = []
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


class _Topology(Struct):
    devices: list[_Device]
    adjcies: list[_Adjacency]


def recognises(document: dict[str, Any]) -> bool:
    return "adjcies" in document


def read(document: dict[str, Any], reading: Reading) -> Network:
    """Read the network. A link's capacity is the lower of what its two ports can reserve."""
    topology = validated(_Topology, document, "an OSCARS topology")
    report_unread(document["devices"], "devices", _READ, reading)
    report_unread(document["adjcies"], "links", (), reading)
    capacity: dict[str | int, int] = {}
    for port in (port for device in topology.devices for port in device.ports):
        rates = port.reservable_bw, port.reservable_ingress_bw, port.reservable_egress_bw
        given = (amount(rate, port.urn) * BANDWIDTH_UNIT for rate in rates if rate is not None)
        capacity[port.urn] = int(min(given, default=UNKNOWN))
    links = []
    for a, z in ((each.a, each.z) for each in topology.adjcies):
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
        links.append(Link(a.device, z.device, rate, port_a=a.own_port, port_b=z.own_port))
    nodes = {end: Node() for link in links for end in (link.a, link.b)}
    nodes |= {each.urn: Node("", each.latitude, each.longitude) for each in topology.devices}
    return network_of(nodes, join_opposites(links, reading), reading)
