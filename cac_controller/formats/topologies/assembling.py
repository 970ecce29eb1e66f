"""Assembles a network from the nodes and links that were read from another program's file."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from msgspec.structs import replace

from cac_controller.formats.networks import with_capacities
from cac_controller.formats.reading import Reading, some
from cac_controller.formats.topologies.directions import join_one_way
from cac_controller.formats.topologies.ports import usable_ports
from cac_controller.formats.topologies.routing import note_missing_metrics, within_risk_limit
from cac_controller.model import limits
from cac_controller.model.checks import check_count
from cac_controller.model.errors import InvalidInput, shown
from cac_controller.model.network import Link, Network, Place, Port
from cac_controller.model.units import exact_number


class Node(NamedTuple):
    """A node as its file gives it. If it is `down`, its links and ports are too."""

    label: str = ""
    latitude: Any = None
    longitude: Any = None
    down: bool = False


def network_of(
    nodes: Mapping[str, Node],
    links: Sequence[Link],
    reading: Reading,
    one_way: Sequence[Link] = (),
    ports: Sequence[Port] = (),
) -> Network:
    """Name nodes after their labels, pair up the `one_way` links, and note all that is left out.

    The nodes of links and ports are keys of `nodes`, unless there are none. Both come out sorted,
    so two files that draw one network give one result.
    """
    check_count([*links, *one_way], "links", 2 * limits.LINKS_OR_HOSES)
    names = _names({id: node.label for id, node in nodes.items()}, reading)

    def named(link: Link) -> Link:
        for end in (end for end in (link.a, link.b) if nodes and end not in nodes):
            raise InvalidInput(f"a link names the node {shown(end)}, which the file does not list")
        down = link.down or any(nodes[end].down for end in (link.a, link.b) if nodes)
        return replace(link, a=names.get(link.a, link.a), b=names.get(link.b, link.b), down=down)

    def placed_on_node(port: Port) -> Port:
        down = port.down or nodes.get(port.node, Node()).down
        return replace(port, node=names.get(port.node, port.node), down=down)

    whole, one_way = list(map(named, links)), list(map(named, one_way))
    if loops := [link.a for link in (*whole, *one_way) if link.a == link.b]:
        reading.note(f"skipped {len(loops)} links from a node to itself, at {some(sorted(loops))}")
    whole += join_one_way(
        [direction for direction in one_way if direction.a != direction.b], reading
    )
    if empty := [link.id or f"{link.a}-{link.b}" for link in whole if link.capacity == 0]:
        reading.note(f"skipped {len(empty)} links with no bandwidth to give: {some(empty)}")
    whole = [_in_order(link) for link in whole if link.a != link.b and link.capacity != 0]
    usable = usable_ports(map(placed_on_node, ports), whole, reading)
    linked = {end for link in whole for end in (link.a, link.b)} | {port.node for port in usable}
    if alone := sorted(set(names.values()) - linked):
        reading.note(f"skipped {len(alone)} nodes without a link: {some(alone)}")
    whole.sort(key=lambda k: (k.a, k.b, k.capacity, k.id, k.down, k.port_a, k.latency_us, k.metric))
    result = within_risk_limit(with_capacities(whole, reading), reading)
    note_missing_metrics(result, reading)
    if down := [link.id for link in result if link.down]:
        reading.note(f"{len(down)} links are down or not yet in service: {some(down)}")
    placed = {names[id]: node for id, node in nodes.items() if names[id] in linked}
    return Network(result, places=_places(placed, reading), ports=usable)


def _in_order(link: Link) -> Link:
    """Return a link with its ends in alphabetical order."""
    if link.a <= link.b:
        return link
    return replace(link, a=link.b, b=link.a, port_a=link.port_b, port_b=link.port_a)


def _names(labels: dict[str, str], reading: Reading) -> dict[str, str]:
    """Return a unique name for each node's id: its label, with the id added if that is shared."""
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
    """Return the nodes' coordinates, except 0, 0, which several programs write for unknown."""
    places = []
    for name, node in sorted(nodes.items()):
        north, east = exact_number(node.latitude), exact_number(node.longitude)
        if north is not None and east is not None and (north or east):
            if not (-90 <= north <= 90 and -180 <= east <= 180):
                reading.note(f"ignored the coordinates, as those of {name} are not on the globe")
                return ()
            places.append(Place(name, float(north), float(east)))
    return tuple(places)
