"""Reads RFC 8345 topologies in JSON, with what their extensions say of links, nodes and ports."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from msgspec import Struct, field

from cac_controller.formats.reading import Reading, some
from cac_controller.formats.topologies import ietf_ports, yang
from cac_controller.formats.topologies.assembling import Node, network_of
from cac_controller.formats.topologies.attributes import report_unread
from cac_controller.formats.topologies.directions import join_pairs, pair_halves
from cac_controller.formats.topologies.ietf_risks import Risks
from cac_controller.formats.topologies.ports import note_unreadable
from cac_controller.formats.topologies.routing import metric_of
from cac_controller.formats.topologies.validating import amount, validated
from cac_controller.formats.topologies.yang import TE, anywhere, at, is_down, unprefixed
from cac_controller.model.errors import InvalidInput
from cac_controller.model.network import Link, Network, Port, PortKey, port_id

_METRICS = ("te-default-metric", "TE-metric", "te-igp-metric", "metric1")
"""The first that a link has counts. They are of RFC 8795, OpenROADM, RFC 8795 and RFC 8346."""

_READ = frozenset(
    {"available-bandwidth", "used-bandwidth", "rate", "delay", "te-delay-metric"}
    | {"te-srlgs", "SRLG-Id", "SRLG-length", *_METRICS, *yang.TE_BANDWIDTHS}
    | {path[-1] for path in yang.STATES}
)

Points = Mapping[PortKey, dict[str, Any]]
"""Termination points, by their node and their id."""


class _Source(Struct, rename="kebab"):
    source_node: str = ""
    source_tp: str = ""


class _Destination(Struct, rename="kebab"):
    dest_node: str = ""
    dest_tp: str = ""


class _Ends(Struct):
    """A link's ends. Either may be missing, or be a node of another network."""

    source: _Source = field(default_factory=_Source)
    destination: _Destination = field(default_factory=_Destination)


class _Node(Struct, rename="kebab"):
    node_id: str
    termination_point: list[dict[str, Any]] = []


class _Layer(Struct, rename="kebab"):
    network_id: str
    node: list[dict[str, Any]] = []
    link: list[dict[str, Any]] = []


def _layers(document: dict[str, Any]) -> Any:
    """Return the document's networks, of which RFC 8345 has one for each layer."""
    return at(document, "networks", "network") or at(document, "network")


def recognises(document: dict[str, Any]) -> bool:
    return isinstance(_layers(document), list)


def read(document: dict[str, Any], reading: Reading) -> Network:
    """Read the first of the document's networks that has links."""
    layers = validated(list[_Layer], list(map(unprefixed, _layers(document))), "RFC 8345")
    layer = _chosen(layers, reading)
    nodes, points = {}, dict[PortKey, dict[str, Any]]()
    for given in layer.node:
        node = validated(_Node, unprefixed(given), "an RFC 8345 node")
        north, east = (at(given, "te", "geolocation", key) for key in ("latitude", "longitude"))
        nodes[node.node_id] = Node("", north, east, is_down(given))
        points |= {(node.node_id, str(each.get("tp-id"))): each for each in node.termination_point}
    inner, access = _inner_and_access_links(layer, nodes, reading)
    risks = Risks({each.network_id: each.link for each in layers})
    halves = [_direction(link, points, risks, reading) for link in inner]
    linked = {end for link in inner for end in _ends(link)}
    ports = list(_ports(points, access, linked, reading))
    report_unread(layer.node, "nodes", _READ.union(ietf_ports.READ if ports else ()), reading)
    report_unread(inner, "links", _READ, reading)
    links = join_pairs(halves, pair_halves(halves, _declared_opposites(inner), reading), reading)
    return network_of(nodes, links, reading, ports=ports)


def _chosen(layers: Sequence[_Layer], reading: Reading) -> _Layer:
    """Return the first network with a link between two nodes, or else with any link."""
    linked = [each for each in layers if each.link]
    if not linked:
        raise InvalidInput("has no network with links")
    whole = (each for each in linked if any(a and b for (a, _), (b, _) in map(_ends, each.link)))
    layer = next(whole, linked[0])
    if others := [each.network_id for each in layers if each is not layer]:
        reading.note(f"read the network {layer.network_id}, and skipped {some(others)}")
    return layer


def _ends(link: dict[str, Any]) -> tuple[PortKey, PortKey]:
    given = {key: value for key, value in unprefixed(link).items() if value is not None}
    ends = validated(_Ends, given, "an RFC 8345 link")
    source, destination = ends.source, ends.destination
    return (source.source_node, source.source_tp), (destination.dest_node, destination.dest_tp)


def _inner_and_access_links(
    layer: _Layer, nodes: Mapping[str, Node], reading: Reading
) -> tuple[list[Any], dict[PortKey, list[Any]]]:
    """Return the links between the network's nodes, and by its end each link with only one."""
    inner, access, skipped = [], defaultdict(list), []
    for n, link in enumerate(layer.link):
        inside = [end for end in _ends(link) if (end[0] in nodes if nodes else end[0])]
        if len(inside) == 2:
            inner.append(link)
            continue
        skipped.append(str(at(link, "link-id") or f"link[{n}]"))
        for end in inside:
            access[end].append(link)
    if skipped:
        reading.note(
            f"skipped {len(skipped)} links without a source or a destination in the network: "
            f"{some(skipped)}"
        )
    return inner, access


def _direction(link: dict[str, Any], points: Points, risks: Risks, reading: Reading) -> Link:
    """Read one RFC 8345 link, which is a single direction."""
    (a, port_a), (b, port_b) = ends = _ends(link)
    attached = {end: points.get(end) for end in ends}
    metrics = (metric_of(value, key, reading) for key in _METRICS for value in anywhere(link, key))
    try:
        delay = at(link, "l2-link-attributes", "delay") or at(link, *TE, "te-delay-metric") or 0
        return Link(
            a,
            b,
            yang.link_capacity(link),
            latency_us=math.ceil(amount(delay, "delay")),
            down=any(map(is_down, (link, *attached.values()))),
            port_a=port_a,
            port_b=port_b,
            risk_groups=risks.groups_of(link, attached),
            metric=next(metrics, 0),
        )
    except InvalidInput as error:
        raise error.within(f"the link from {a} to {b}", ", ") from None


def _declared_opposites(links: Sequence[Any]) -> Iterator[tuple[int, int]]:
    """Yield the positions of each link that names its opposite, and of that opposite."""
    positions = {str(at(link, "link-id")): n for n, link in enumerate(links)}
    for n, link in enumerate(links):
        for id in map(str, anywhere(link, "opposite-link")):
            if id in positions:
                yield n, positions[id]


def _ports(
    points: Points, access: Mapping[PortKey, list[Any]], linked: set[PortKey], reading: Reading
) -> Iterator[Port]:
    """Yield the customer ports among the termination points that carry no link."""
    for node, name in sorted((points.keys() | access.keys()) - linked):
        point, links = points.get((node, name)), access.get((node, name), [])
        try:
            if name and ietf_ports.faces_customers(point, links):
                yield ietf_ports.port_of(node, name, point, links, reading)
        except InvalidInput as error:
            note_unreadable(port_id(node, name), error, reading)
