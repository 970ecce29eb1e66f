"""General graph files: GraphML, GML and networkx's node-link JSON, with Topology Zoo's speeds."""

import re
from collections.abc import Iterable, Mapping
from typing import Any
from xml.etree.ElementTree import Element

from cac_controller.formats.fields import Fields, parse_flag, parse_name, spelled
from cac_controller.formats.problem import UNKNOWN
from cac_controller.formats.reading import Reading
from cac_controller.formats.topologies.sketch import Edge, network_of
from cac_controller.model.checks import check_unique, each
from cac_controller.model.errors import InvalidInput
from cac_controller.model.network import Network
from cac_controller.model.units import parse_rate

Attributes = Mapping[str, Any]


def _label(attributes: Attributes) -> str:
    plain = {spelled(key): value for key, value in attributes.items()}
    return str(plain.get("label") or plain.get("name") or "")


def _edge(a: Any, b: Any, attributes: Attributes, directed: bool) -> Edge:
    plain = {spelled(key): value for key, value in attributes.items() if value not in (None, "")}
    if "linkspeed" in plain and "linkspeedunits" in plain:
        plain.setdefault("linkspeedraw", f"{plain['linkspeed']}{plain['linkspeedunits']}")
    key = next(
        (key for key in ("linkspeedraw", "capacity", "bandwidth", "speed") if key in plain), None
    )
    try:
        return Edge(
            parse_name(a),
            parse_name(b),
            parse_rate(plain[key]) if key else UNKNOWN,
            directed=directed,
        )
    except InvalidInput as error:
        raise error.within(f"the link from {a} to {b}") from None


def _network(
    nodes: Iterable[tuple[Any, Attributes]], edges: Iterable[Edge], reading: Reading
) -> Network:
    labelled = each("nodes", nodes, lambda node: (parse_name(node[0]), _label(node[1])))
    check_unique("nodes", "id", [id for id, _ in labelled])
    network = network_of(dict(labelled), list(edges), reading)
    if any(link.capacity < 10_000 for link in network.links):
        reading.note("some capacities are below 10 kbit/s; a bare number counts bits per second")
    return network


def read_graphml(root: Element, reading: Reading) -> Network:
    keys = {key.get("id"): key for key in root.findall("key")}
    graphs = root.findall("graph")
    if len(graphs) != 1:
        raise InvalidInput(f"holds {len(graphs)} graphs, not one")

    def attributes(element: Element) -> Attributes:
        values = {
            id: key.findtext("default")
            for id, key in keys.items()
            if key.get("for", "all") in (element.tag, "all")
        }
        values |= {data.get("key"): (data.text or "").strip() for data in element.findall("data")}
        return {
            keys[id].get("attr.name", str(id)): value for id, value in values.items() if id in keys
        }

    default = str(graphs[0].get("edgedefault") == "directed")
    edges = (
        _edge(
            edge.get("source"),
            edge.get("target"),
            attributes(edge),
            parse_flag(edge.get("directed", default)),
        )
        for edge in graphs[0].iter("edge")
    )
    return _network(
        ((node.get("id"), attributes(node)) for node in graphs[0].iter("node")), edges, reading
    )


def read_gml(text: str, reading: Reading) -> Network:
    """networkx refuses parallel links in a file that does not announce them, and 1e10 as a
    number."""
    import networkx as nx

    text = re.sub(r"(?m)^([ \t]*graph\s*\[)", r"\1 multigraph 1 ", text, count=1)
    text = re.sub(
        r'("[^"]*")|(?<=\s)(\d+)(?=[eE][+-]?\d)', lambda match: match[1] or f"{match[2]}.0", text
    )
    try:
        graph = nx.parse_gml(text.splitlines(), label="id")
    except RecursionError:
        raise InvalidInput("is nested too deeply") from None
    except (nx.NetworkXError, AttributeError, IndexError, TypeError, ValueError) as error:
        raise InvalidInput(f"is not valid GML: {str(error)[:200]}") from None
    edges = (
        _edge(a, b, attributes, graph.is_directed()) for a, b, attributes in graph.edges(data=True)
    )
    return _network(graph.nodes(data=True), edges, reading)


def is_node_link(document: Attributes) -> bool:
    edges = document.get("edges", document.get("links"))
    return (
        "nodes" in document
        and isinstance(edges, list)
        and any(isinstance(e, dict) and "target" in e for e in edges)
    )


def read_node_link(document: Attributes, reading: Reading) -> Network:
    fields, unreported = Fields(document, list(document), reading), Reading()
    directed = fields.get("directed", parse_flag, False)

    def node(item: Any) -> tuple[str, Attributes]:
        return Fields(item, ["id"], unreported).need("id", parse_name), item

    def edge(item: Any) -> Edge:
        ends = Fields(item, ["source", "target"], unreported)
        return _edge(
            ends.need("source", parse_name), ends.need("target", parse_name), item, directed
        )

    return _network(
        fields.items("nodes", node),
        fields.items("edges" if "edges" in document else "links", edge),
        reading,
    )
