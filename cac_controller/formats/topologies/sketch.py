"""A graph as a foreign file draws it, and the one way that becomes a network."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from msgspec.structs import replace

from cac_controller.formats.networks import with_capacities
from cac_controller.formats.reading import Reading, some
from cac_controller.formats.topologies.directions import of_halves
from cac_controller.model import limits
from cac_controller.model.checks import check_count
from cac_controller.model.errors import InvalidInput, shown
from cac_controller.model.network import Link, Network, Place
from cac_controller.model.units import exact_number


class Node(NamedTuple):
    """Its coordinates are as the file gives them. The links of a node that is `down` are too."""

    label: str = ""
    latitude: Any = None
    longitude: Any = None
    down: bool = False


def network_of(
    nodes: Mapping[str, Node], links: Sequence[Link], reading: Reading, halves: Sequence[Link] = ()
) -> Network:
    """Name nodes after their labels, pair up the `halves`, and report all that is left out.

    The ends of links are keys of `nodes`, unless there are none. Links come out sorted, so two
    files that draw one network give one result.
    """
    check_count([*links, *halves], "links", 2 * limits.LINKS_OR_HOSES)
    names = _names({id: node.label for id, node in nodes.items()}, reading)

    def named(link: Link) -> Link:
        for end in (end for end in (link.a, link.b) if nodes and end not in nodes):
            raise InvalidInput(f"a link names the node {shown(end)}, which the file does not list")
        down = link.down or any(nodes[end].down for end in (link.a, link.b) if nodes)
        return replace(link, a=names.get(link.a, link.a), b=names.get(link.b, link.b), down=down)

    whole, halves = list(map(named, links)), list(map(named, halves))
    if loops := [link.a for link in (*whole, *halves) if link.a == link.b]:
        reading.note(f"skipped {len(loops)} links from a node to itself, at {some(sorted(loops))}")
    whole += of_halves([half for half in halves if half.a != half.b], reading)
    if empty := [link.id or f"{link.a}-{link.b}" for link in whole if link.capacity == 0]:
        reading.note(f"skipped {len(empty)} links with no bandwidth to give: {some(empty)}")
    whole = [_in_order(link) for link in whole if link.a != link.b and link.capacity != 0]
    linked = {end for link in whole for end in (link.a, link.b)}
    if alone := sorted(set(names.values()) - linked):
        reading.note(f"skipped {len(alone)} nodes without a link: {some(alone)}")
    whole.sort(key=lambda k: (k.a, k.b, k.capacity, k.id, k.down, k.port_a, k.latency_us))
    result = with_capacities(whole, reading)
    if down := [link.id for link in result if link.down]:
        reading.note(f"{len(down)} links are down or not yet in service: {some(down)}")
    placed = {names[id]: node for id, node in nodes.items() if names[id] in linked}
    return Network(result, places=_places(placed, reading))


def _in_order(link: Link) -> Link:
    if link.a <= link.b:
        return link
    return replace(link, a=link.b, b=link.a, port_a=link.port_b, port_b=link.port_a)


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


def _places(nodes: Mapping[str, Node], reading: Reading) -> tuple[Place, ...]:
    """Several programs write 0, 0 for a place that they do not know."""
    places = []
    for name, node in sorted(nodes.items()):
        north, east = exact_number(node.latitude), exact_number(node.longitude)
        if north is not None and east is not None and (north or east):
            if not (-90 <= north <= 90 and -180 <= east <= 180):
                reading.note(f"ignored the coordinates, as those of {name} are not on the globe")
                return ()
            places.append(Place(name, float(north), float(east)))
    return tuple(places)
