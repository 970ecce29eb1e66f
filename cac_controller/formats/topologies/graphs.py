"""Reads graph files: GraphML, GML, and node-link JSON as networkx or SNDlib's tools write it."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

from cac_controller.formats.fields import Fields, parse_flag, parse_name
from cac_controller.formats.reading import Reading
from cac_controller.formats.topologies.assembling import network_of
from cac_controller.formats.topologies.attributes import (
    Attributes,
    Unread,
    link_of,
    node_of,
    report_of_graph,
)
from cac_controller.formats.topologies.directions import join_if_all_opposite, join_opposites
from cac_controller.installation import explaining_missing_modules
from cac_controller.model.checks import check_unique, each
from cac_controller.model.errors import InvalidInput, shown
from cac_controller.model.network import Link, Network


class _Edge(NamedTuple):
    """An edge as its file gives it. `directed` is None if the file does not say."""

    a: Any
    b: Any
    attributes: Attributes
    directed: bool | None


def _network(
    graph: Any, nodes: Iterable[tuple[Any, Attributes]], edges: Iterable[_Edge], reading: Reading
) -> Network:
    report_of_graph(graph, reading)
    of_nodes, of_links = Unread("nodes", reading), Unread("links", reading)
    listed = each("nodes", nodes, lambda node: (parse_name(node[0]), node_of(node[1], of_nodes)))
    check_unique("nodes", "id", [id for id, _ in listed])
    links: dict[bool | None, list[Link]] = {True: [], False: [], None: []}
    for edge in edges:
        links[edge.directed].append(link_of(edge.a, edge.b, edge.attributes, of_links))
    of_nodes.report()
    of_links.report()
    whole = join_if_all_opposite(links[False], reading) + join_opposites(links[None], reading)
    return network_of(dict(listed), whole, reading, one_way=links[True])


def read_graphml(root: Element, reading: Reading) -> Network:
    """Read a network from a GraphML graph."""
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
            keys[id].get("attr.name", str(id)) if id in keys else str(id): value
            for id, value in values.items()
        }

    default = str(graphs[0].get("edgedefault") == "directed")
    edges = (
        _Edge(
            edge.get("source"),
            edge.get("target"),
            attributes(edge),
            parse_flag(edge.get("directed", default)),
        )
        for edge in graphs[0].iter("edge")
    )
    nodes = ((node.get("id"), attributes(node)) for node in graphs[0].iter("node"))
    return _network(attributes(graphs[0]), nodes, edges, reading)


def read_gml(text: str, reading: Reading) -> Network:
    """Read GML with networkx, after rewriting what networkx would refuse or lose.

    It refuses parallel links that a file does not announce, and 1e10 as a number. It is told that
    the graph is directed, or it would forget which way each edge is listed.
    """
    with explaining_missing_modules("reading GML"):
        import networkx as nx

    directions = re.finditer(r'"[^"]*"|\bdirected\s+(\d)', text)
    directed = next((match[1] == "1" for match in directions if match[1]), False)
    text = re.sub(r"(?m)^([ \t]*graph\s*\[)", r"\1 multigraph 1 directed 1 ", text, count=1)
    text = re.sub(
        r'("[^"]*")|(?<=\s)(\d+)(?=[eE][+-]?\d)', lambda match: match[1] or f"{match[2]}.0", text
    )
    try:
        graph = nx.parse_gml(text.splitlines(), label="id")
    except RecursionError:
        raise InvalidInput("is nested too deeply") from None
    except (nx.NetworkXError, AttributeError, IndexError, TypeError, ValueError) as error:
        raise InvalidInput(f"is not valid GML: {str(error)[:200]}") from None
    edges = (_Edge(a, b, attributes, directed) for a, b, attributes in graph.edges(data=True))
    return _network(graph.graph, graph.nodes(data=True), edges, reading)


def _entries(listed: Any) -> Any:
    """Return nodes or links as a list, also where a file has them in an object by id."""
    if isinstance(listed, dict) and all(isinstance(entry, dict) for entry in listed.values()):
        return [{"id": id} | entry for id, entry in listed.items()]
    return listed


def is_node_link(document: Attributes) -> bool:
    edges = _entries(document.get("edges", document.get("links")))
    return (
        "nodes" in document
        and isinstance(edges, list)
        and any(isinstance(edge, dict) and "target" in edge for edge in edges)
    )


def read_node_link(document: Attributes, reading: Reading) -> Network:
    """Read a network from a graph in NetworkX's node-link form."""
    plain = {key: _entries(value) for key, value in document.items()}
    fields = Fields(plain, list(plain), reading)
    directed = fields.get("directed", parse_flag, None)

    def name(item: Any, key: str) -> str:
        if not isinstance(item, dict):
            raise InvalidInput(f"must be an object, not {shown(item)}")
        return Fields(item, [key, *item], reading).need(key, parse_name)

    nodes = fields.items("nodes", lambda item: (name(item, "id"), item))
    edges = fields.items(
        "edges" if "edges" in document else "links",
        lambda item: _Edge(name(item, "source"), name(item, "target"), item, directed),
    )
    return _network(document.get("graph"), nodes, edges, reading)
