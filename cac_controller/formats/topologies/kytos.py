"""Reads the topology that Kytos-ng gives at /api/kytos/topology/v3/, or its links alone."""

from collections.abc import Iterator
from typing import Any

from msgspec import Struct

from cac_controller.formats.networks import UNKNOWN
from cac_controller.formats.reading import Reading
from cac_controller.formats.topologies.assembling import Node, network_of
from cac_controller.formats.topologies.attributes import (
    ROUTING,
    Unread,
    report_unread,
    with_routing,
)
from cac_controller.formats.topologies.directions import join_opposites
from cac_controller.formats.topologies.ports import note_unreadable, tags_listed
from cac_controller.formats.topologies.routing import metric_of
from cac_controller.formats.topologies.validating import amount, any_down, validated
from cac_controller.model.errors import InvalidInput
from cac_controller.model.network import Link, Network, Port
from cac_controller.model.vlans import UNTAGGED, format_vlans

SPEED_UNIT = 8
"""A speed is in bytes a second: see convert_topology.py in atlanticwave-sdx/kytos-sdx."""

FIRST_RESERVED_PORT, OLDER_LOCAL_PORT = 0xFFFFFF00, 0xFFFE
"""OpenFlow's numbers for what is no physical port, such as the switch's own network stack."""

_READ = (
    *("speed", "active", "enabled", "status", "status_reason", "interfaces"),
    *("last_status_change", "last_status_is_active"),
)


class _Entity(Struct, kw_only=True):
    active: bool = True
    enabled: bool = True
    status: str | None = None

    @property
    def is_down(self) -> bool:
        return any_down(self.active, self.enabled, self.status)


class _Interface(_Entity):
    switch: str
    port_number: int | str = ""
    speed: float | None = None

    @property
    def capacity(self) -> int:
        return int(amount(self.speed or 0, "speed") * SPEED_UNIT) or UNKNOWN


class _SwitchInterface(_Interface):
    """An interface as its switch lists it. Tags are by their type, or else those of "vlan"."""

    switch: str = ""
    nni: bool = False
    link: str | None = None
    tag_ranges: Any = None
    special_tags: Any = None
    metadata: dict[str, Any] = {}

    @property
    def is_physical(self) -> bool:
        number = int(text) if (text := str(self.port_number)).isdecimal() and len(text) < 20 else 0
        return bool(text) and number < FIRST_RESERVED_PORT and number != OLDER_LOCAL_PORT


class _Link(_Entity):
    endpoint_a: _Interface
    endpoint_b: _Interface
    metadata: Any = None


class _Switch(_Entity):
    data_path: str | None = None
    metadata: dict[str, Any] = {}
    interfaces: dict[str, Any] | list[Any] | None = None


class _Topology(Struct):
    links: dict[str, _Link]
    switches: dict[str, _Switch] = {}


def _top(document: dict[str, Any]) -> dict[str, Any]:
    inner = document.get("topology")
    return inner if isinstance(inner, dict) else document


def recognises(document: dict[str, Any]) -> bool:
    links = _top(document).get("links")
    return isinstance(links, dict) and (
        "switches" in _top(document)
        or any(isinstance(link, dict) and "endpoint_a" in link for link in links.values())
    )


def read(document: dict[str, Any], reading: Reading) -> Network:
    """Read the network. A link's capacity is the speed of its slower interface."""
    top = _top(document)
    topology = validated(_Topology, top, "a Kytos topology")
    report_unread(top.get("switches", {}).values(), "switches", _READ, reading)
    report_unread(top["links"].values(), "links", {*_READ, *ROUTING}, reading)
    links, unread = [], Unread("links", reading)
    for link in topology.links.values():
        a, b = link.endpoint_a, link.endpoint_b
        priority = link.metadata.get("priority") if isinstance(link.metadata, dict) else None
        found = Link(
            a.switch,
            b.switch,
            min(a.capacity, b.capacity),
            down=link.is_down or a.is_down or b.is_down,
            port_a=str(a.port_number),
            port_b=str(b.port_number),
            metric=metric_of(priority, "priority", reading),  # the cost that pathfinder adds up
        )
        links.append(with_routing(found, link.metadata, unread))
    unread.report()
    nodes = {id: _node(switch) for id, switch in topology.switches.items()}
    linked = {end for link in links for end in ((link.a, link.port_a), (link.b, link.port_b))}
    ports = [port for port in _ports(topology, reading) if port.key not in linked]
    return network_of(nodes, join_opposites(links, reading), reading, ports=ports)


def _ports(topology: _Topology, reading: Reading) -> Iterator[Port]:
    """Yield the switches' user interfaces (UNIs), named by their OpenFlow numbers."""
    unread = Unread("ports", reading)
    for id, switch in topology.switches.items():
        listed = switch.interfaces or []
        for given in listed.values() if isinstance(listed, dict) else listed:
            try:
                each = validated(_SwitchInterface, given, "an interface")
                if each.is_physical and not (each.nni or each.link):
                    vlans = _vlans(each, reading)
                    yield Port(id, str(each.port_number), each.capacity, vlans, down=each.is_down)
                    unread.add_relevant(
                        given, (*_READ, "sdx_vlan_range", "tag_ranges", "special_tags")
                    )
            except InvalidInput as error:
                name = given.get("id") if isinstance(given, dict) else None
                note_unreadable(str(name or f"of {id}"), error, reading)
    unread.report()


def _vlans(interface: _SwitchInterface, reading: Reading) -> str:
    """Return the tags that an interface offers to SDX, or else its own, or "" if it names none."""
    own, special = (
        tags.get("vlan") if isinstance(tags, dict) else tags
        for tags in (interface.tag_ranges, interface.special_tags)
    )
    if (ranges := interface.metadata.get("sdx_vlan_range") or own) is None:
        return ""
    takes_untagged = isinstance(special, list) and "untagged" in special
    return format_vlans(tags_listed(ranges, reading) | takes_untagged << UNTAGGED)


def _node(switch: _Switch) -> Node:
    """Return a switch as a node, labelled by its name or else its datapath's description.

    Open vSwitch describes a datapath as "None" until it is given a description.
    """
    about = switch.metadata
    described = switch.data_path if switch.data_path != "None" else ""
    label = str(about.get("node_name") or described or "")
    return Node(label, about.get("lat"), about.get("lng"), switch.is_down)
