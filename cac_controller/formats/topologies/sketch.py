"""A graph as a foreign file draws it, and the one way that becomes a network."""

from collections import Counter, defaultdict
from typing import NamedTuple

from cac_controller.formats.problem import UNKNOWN, with_capacities
from cac_controller.formats.reading import Reading, some
from cac_controller.model import limits
from cac_controller.model.checks import check_count
from cac_controller.model.errors import InvalidInput, shown
from cac_controller.model.network import Link, Network


class Edge(NamedTuple):
    """A `directed` edge is one half of a link. `ports` tell parallel halves apart."""

    a: str
    b: str
    capacity: int = UNKNOWN
    id: str = ""
    directed: bool = False
    ports: tuple[str, str] = ("", "")
    down: bool = False


def network_of(labels: dict[str, str], edges: list[Edge], reading: Reading) -> Network:
    """Name nodes after their labels, pair up directions, and report all that is left out.

    Links come out sorted and full duplex, so two files that draw one network give one result.
    """
    check_count(edges, "links", 2 * limits.LINKS_OR_HOSES)
    names = _names(labels, reading)
    for end in (end for edge in edges for end in edge[:2] if labels and end not in labels):
        raise InvalidInput(f"a link names the node {shown(end)}, which the file does not list")
    edges = [
        edge._replace(a=names.get(edge.a, edge.a), b=names.get(edge.b, edge.b)) for edge in edges
    ]
    if loops := [edge.a for edge in edges if edge.a == edge.b]:
        reading.note(f"skipped {len(loops)} links from a node to itself, at {some(sorted(loops))}")
    if empty := [edge.id or f"{edge.a}-{edge.b}" for edge in edges if edge.capacity == 0]:
        reading.note(f"skipped {len(empty)} links with no bandwidth to give: {some(empty)}")
    edges = _paired([edge for edge in edges if edge.a != edge.b and edge.capacity != 0], reading)
    if alone := sorted(set(names.values()) - {end for edge in edges for end in edge[:2]}):
        reading.note(f"skipped {len(alone)} nodes without a link: {some(alone)}")
    links = sorted(map(_link, edges), key=lambda k: (k.a, k.b, k.capacity, k.id, k.down, k.port_a))
    return Network(with_capacities(links, reading))


def _link(edge: Edge) -> Link:
    (a, port_a), (b, port_b) = sorted(zip(edge[:2], edge.ports, strict=True))
    return Link(a, b, edge.capacity, id=edge.id, down=edge.down, port_a=port_a, port_b=port_b)


def _names(labels: dict[str, str], reading: Reading) -> dict[str, str]:
    plain = {id: " ".join(label.split()) or id for id, label in labels.items()}
    uses = Counter(plain.values())
    names = {id: label if uses[label] == 1 else f"{label}#{id}" for id, label in plain.items()}
    if len(set(names.values())) < len(names):
        reading.note("labels clash, so nodes are named by their ids")
        return {id: id for id in labels}
    if renamed := sorted(names[id] for id in names if names[id] != plain[id]):
        reading.note(f"renamed {len(renamed)} nodes that share a label: {some(renamed, 30)}")
    return names


def _paired(edges: list[Edge], reading: Reading) -> list[Edge]:
    whole = [edge for edge in edges if not edge.directed]
    waiting: defaultdict[tuple[str, ...], list[Edge]] = defaultdict(list)
    for edge in sorted(edge for edge in edges if edge.directed):
        if not (opposite := waiting[edge.b, edge.a, *edge.ports[::-1]]):
            waiting[edge.a, edge.b, *edge.ports].append(edge)
            continue
        other = opposite.pop(0)
        if other.capacity != edge.capacity:
            reading.note(
                f"the directions between {other.a} and {other.b} differ in capacity; the "
                "lower counts"
            )
        whole.append(
            other._replace(
                capacity=min(other.capacity, edge.capacity), down=other.down or edge.down
            )
        )
    if single := [edge for halves in waiting.values() for edge in halves]:
        listed = some([f"{edge.a} > {edge.b}" for edge in single])
        reading.note(
            f"{len(single)} links are listed in one direction only, and were taken as "
            f"two-way: {listed}"
        )
    return whole + single
