"""Which ports of which switches a network's links join, and which its customers have."""

import re
from collections.abc import Iterable

from cac_controller.model import network
from cac_controller.model.network import Link

Port = tuple[int, int]
"""A switch's datapath id and a port's number."""

Cable = tuple[Port, Port]
"""The two ends of a link, in order."""

_SWITCH = re.compile(r"s([0-9a-f]{1,16})")
_LINK_ID = re.compile(r"s([0-9a-f]{1,16}):([0-9]{1,10})-s([0-9a-f]{1,16}):([0-9]{1,10})")
_PORT = re.compile(r"[0-9]{1,10}")
_LAST_PORT = 0xFFFFFF00
"""Higher numbers are OpenFlow's reserved ports, such as CONTROLLER."""


def node_name(datapath: int) -> str:
    return f"s{datapath:x}"


def cable_of(one: Port, other: Port) -> Cable:
    return min(one, other), max(one, other)


def link_id(cable: Cable) -> str:
    return "-".join(f"{node_name(datapath)}:{port}" for datapath, port in cable)


def _ends_by_id(link: Link) -> dict[str, Port]:
    """Return each node's port as a discovered link's id gives it, or nothing for another id."""
    if not (match := _LINK_ID.fullmatch(link.id)):
        return {}
    one, other = (int(match[1], 16), int(match[2])), (int(match[3], 16), int(match[4]))
    if link.a == node_name(other[0]) or link.b == node_name(one[0]):
        one, other = other, one
    return {link.a: one, link.b: other}


class Wiring:
    """Maps a network's links to the switch ports that they join, and back.

    A link is recognised by the id that it was discovered under, or by its nodes and ports. So an
    operator may rename either. `ends` gives each such link's port at each of its nodes.

    A customer's port is named by its number. `ports` has those that are on a switch. A switch port
    counts once: as a link's, or else for the first port that names it.
    """

    def __init__(self, links: Iterable[Link] = (), ports: Iterable[network.Port] = ()) -> None:
        links, ports = list(links), list(ports)
        self.ends = {link.id: ends for link in links if (ends := _ends_by_id(link))}
        switches = {node: port[0] for ends in self.ends.values() for node, port in ends.items()}
        nodes = [node for link in links for node in (link.a, link.b)] + [p.node for p in ports]
        for node in sorted(set(nodes) - switches.keys()):
            if match := _SWITCH.fullmatch(node):
                switches[node] = int(match[1], 16)
        self._switches = switches
        for link in links:
            one, other = self.port_at(link.a, link.port_a), self.port_at(link.b, link.port_b)
            if one and other:
                self.ends.setdefault(link.id, {link.a: one, link.b: other})
        self._names = {datapath: node for node, datapath in reversed(switches.items())}
        self.links = {cable_of(*self.ends[k.id].values()): k for k in links if k.id in self.ends}
        trunks = {port for cable in self.links for port in cable}
        found = ((self.port_at(*port.key), port) for port in reversed(ports))
        self.ports = {at: port for at, port in found if at and at not in trunks}
        self.has_ports = bool(ports)

    def port_at(self, node: str, name: str) -> Port | None:
        """Return the switch port that a node and a port's name stand for, if any."""
        if node in self._switches and _PORT.fullmatch(name) and 0 < int(name) <= _LAST_PORT:
            return self._switches[node], int(name)
        return None

    def new_link(self, cable: Cable, capacity: int) -> Link:
        """Return the link to register for a cable that was discovered."""
        a, b = (self._names.get(datapath, node_name(datapath)) for datapath, _ in cable)
        port_a, port_b = (str(port) for _, port in cable)
        return Link(a, b, capacity, id=link_id(cable), port_a=port_a, port_b=port_b)
