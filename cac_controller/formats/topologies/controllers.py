"""Topologies as other controllers give them: OSCARS, ONOS, Ryu and RFC 8345."""

from typing import Any, TypeVar

import msgspec
from msgspec import Struct

from cac_controller.formats.problem import UNKNOWN
from cac_controller.formats.reading import Reading, some
from cac_controller.formats.topologies.sketch import Edge, network_of
from cac_controller.model.errors import InvalidInput, shown
from cac_controller.model.network import Network
from cac_controller.model.units import parse_rate

T = TypeVar("T")


class _Port(Struct, rename="camel"):
    """In Mbit/s."""

    urn: str
    reservable_bw: float | None = None
    reservable_ingress_bw: float | None = None
    reservable_egress_bw: float | None = None


class _Device(Struct):
    urn: str
    ports: list[_Port] = []


class _End(Struct):
    """OSCARS and ONOS name a device and a port, and Ryu a dpid and a port_no."""

    device: str = ""
    port: str | int = ""
    dpid: str = ""
    port_no: str | int = ""


class _Adjacency(Struct):
    a: _End
    z: _End


class _Oscars(Struct):
    devices: list[_Device]
    adjcies: list[_Adjacency]


class _Half(Struct):
    src: _End
    dst: _End
    state: str = "ACTIVE"


class _Source(Struct, rename="kebab"):
    source_node: str
    source_tp: str = ""


class _Destination(Struct, rename="kebab"):
    dest_node: str
    dest_tp: str = ""


class _YangLink(Struct):
    source: _Source
    destination: _Destination


class _YangNode(Struct, rename="kebab"):
    node_id: str


class _YangNetwork(Struct, rename="kebab"):
    network_id: str
    node: list[_YangNode] = []
    link: list[dict[str, Any]] = []


def _as(kind: type[T], value: Any, format: str) -> T:
    try:
        return msgspec.convert(value, kind, strict=False)
    except msgspec.ValidationError as error:
        raise InvalidInput(f"is not valid as {format}: {error}") from None


def read_known(document: Any, reading: Reading) -> Network | None:
    """Return None if the document is in none of these formats."""
    top = _unprefixed(document) if isinstance(document, dict) else {"links": document}
    if "adjcies" in top:
        return _oscars(_as(_Oscars, top, "OSCARS topology"), reading)
    networks = _unprefixed(top["networks"]) if isinstance(top.get("networks"), dict) else top
    if isinstance(networks.get("network"), list):
        layers = [
            _unprefixed(each) if isinstance(each, dict) else each for each in networks["network"]
        ]
        return _rfc_8345(_as(list[_YangNetwork], layers, "RFC 8345"), reading)
    links = top.get("links")
    if (
        isinstance(links, list)
        and links
        and isinstance(links[0], dict)
        and isinstance(links[0].get("src"), dict)
    ):
        return _link_list(_as(list[_Half], links, "an ONOS or Ryu link list"), reading)
    return None


def _unprefixed(node: dict[str, Any]) -> dict[str, Any]:
    """Drop the names of YANG modules from keys."""
    return {key.rpartition(":")[2]: value for key, value in node.items()}


def _oscars(topology: _Oscars, reading: Reading) -> Network:
    """An adjacency carries what the tighter of its two ports does."""
    capacity: dict[str | int, int] = {}
    for port in (port for device in topology.devices for port in device.ports):
        rates = port.reservable_bw, port.reservable_ingress_bw, port.reservable_egress_bw
        capacity[port.urn] = min(
            (parse_rate(f"{rate}M") for rate in rates if rate is not None), default=UNKNOWN
        )
    edges = []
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
        edges.append(
            Edge(
                a.device,
                z.device,
                min(capacity.get(end.port, reading.default_capacity or 0) for end in (a, z)),
                ports=(_port_name(a), _port_name(z)),
            )
        )
    devices = [device.urn for device in topology.devices] + [end for e in edges for end in e[:2]]
    return network_of(dict.fromkeys(devices, ""), edges, reading)


def _port_name(end: _End) -> str:
    """OSCARS puts the device's name before a port's. Without it, a port outlasts a renaming."""
    return str(end.port).removeprefix(f"{end.device}:")


def _link_list(halves: list[_Half], reading: Reading) -> Network:
    edges = []
    for half in halves:
        (a, port_a), (b, port_b) = (
            (end.device or end.dpid, str(end.port or end.port_no)) for end in (half.src, half.dst)
        )
        edges.append(Edge(a, b, directed=True, ports=(port_a, port_b), down=half.state != "ACTIVE"))
    return network_of({}, list(dict.fromkeys(edges)), reading)


def _rfc_8345(networks: list[_YangNetwork], reading: Reading) -> Network:
    linked = [network for network in networks if network.link]
    if not linked:
        raise InvalidInput("has no network with links")
    if others := [network.network_id for network in networks if network is not linked[0]]:
        reading.note(f"read the network {linked[0].network_id}, and skipped {some(others)}")
    edges = []
    for link in map(_unprefixed, linked[0].link):
        ends = _as(_YangLink, link, "an RFC 8345 link")
        ports = ends.source.source_tp, ends.destination.dest_tp
        edges.append(
            Edge(
                ends.source.source_node,
                ends.destination.dest_node,
                _yang_capacity(link),
                directed=True,
                ports=ports,
            )
        )
    return network_of({node.node_id: "" for node in linked[0].node}, edges, reading)


def _yang_capacity(link: dict[str, Any]) -> int:
    """RFC 8345 has no capacity. OpenROADM adds Mbit/s, RFC 8944 Gbit/s, and RFC 8795 bytes a
    second."""

    def at(*path: str) -> Any:
        node: Any = link
        for key in path:
            node = _unprefixed(node).get(key) if isinstance(node, dict) else None
        return node

    if (megabits := at("available-bandwidth")) is not None:
        return parse_rate(f"{megabits}M")
    if (gigabits := at("l2-link-attributes", "rate")) is not None:
        return parse_rate(f"{gigabits}G")
    for kind in ("max-resv-link-bandwidth", "max-link-bandwidth"):
        if (octets := at("te", "te-link-attributes", kind, "te-bandwidth", "generic")) is not None:
            try:
                is_hex = str(octets).lower().startswith("0x")
                return int(8 * (float.fromhex(octets) if is_hex else float(octets)))
            except (TypeError, ValueError, OverflowError):
                raise InvalidInput(f"{shown(octets)} is not a bandwidth", kind) from None
    return UNKNOWN
