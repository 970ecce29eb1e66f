"""Reads containerlab's topology files. Capacities come only from a link's vars or labels."""

from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from cac_controller.formats.reading import Reading, some
from cac_controller.formats.topologies.assembling import Node, network_of
from cac_controller.formats.topologies.attributes import Unread, link_of, report_unread
from cac_controller.formats.topologies.directions import join_opposites
from cac_controller.formats.topologies.validating import validated
from cac_controller.model.network import Network

_OUTSIDE = ("host", "mgmt-net", "macvlan")


class _Endpoint(Struct):
    node: str
    interface: str = ""


class _Link(Struct):
    endpoints: list[_Endpoint | str] = []
    vars: dict[str, Any] | None = None
    labels: dict[str, Any] | None = None


class _Node(Struct):
    labels: dict[str, Any] | None = None


class _Topology(Struct):
    nodes: dict[str, _Node | None]
    links: list[_Link] = []


def recognises(document: dict[str, Any]) -> bool:
    topology = document.get("topology")
    return isinstance(topology, dict) and isinstance(topology.get("nodes"), dict)


def read(document: dict[str, Any], reading: Reading) -> Network:
    """Read a containerlab topology's nodes and links."""
    topology = validated(_Topology, document["topology"], "a containerlab topology")
    given = document["topology"].get("links", ())
    report_unread(given, "links", ("vars", "labels"), reading)
    links, leaving, unread = [], [], Unread("links", reading)
    for n, link in enumerate(topology.links):
        ends = [_Endpoint(*e.split(":", 1)) if isinstance(e, str) else e for e in link.endpoints]
        if len(ends) != 2 or any(e.node in _OUTSIDE and e.node not in topology.nodes for e in ends):
            leaving.append(f"links[{n}]")
            continue
        a, b = ends
        found = link_of(a.node, b.node, (link.labels or {}) | (link.vars or {}), unread)
        links.append(replace(found, port_a=a.interface, port_b=b.interface))
    unread.report()
    if leaving:
        reading.note(f"skipped {len(leaving)} links that leave the lab: {some(leaving)}")
    nodes = {}
    for name, node in topology.nodes.items():
        labels = (node.labels if node else None) or {}
        north, east = (labels.get(f"graph-geoCoordinate{axis}") for axis in ("Lat", "Lng"))
        nodes[name] = Node("", north, east)
    return network_of(nodes, join_opposites(links, reading), reading)
