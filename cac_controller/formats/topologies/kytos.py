"""Reads the topology that Kytos-ng gives at /api/kytos/topology/v3/, or its links alone."""

from typing import Any

from msgspec import Struct

from cac_controller.formats.networks import UNKNOWN
from cac_controller.formats.reading import Reading
from cac_controller.formats.topologies.assembling import Node, network_of
from cac_controller.formats.topologies.attributes import report_unread
from cac_controller.formats.topologies.directions import join_opposites
from cac_controller.formats.topologies.validating import amount, any_down, validated
from cac_controller.model.network import Link, Network

SPEED_UNIT = 8
"""A speed is in bytes a second: see convert_topology.py in atlanticwave-sdx/kytos-sdx."""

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


class _Link(_Entity):
    endpoint_a: _Interface
    endpoint_b: _Interface


class _Switch(_Entity):
    data_path: str | None = None
    metadata: dict[str, Any] = {}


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
    report_unread(top["links"].values(), "links", _READ, reading)
    links = []
    for link in topology.links.values():
        a, b = link.endpoint_a, link.endpoint_b
        speeds = (amount(end.speed or 0, "speed") * SPEED_UNIT for end in (a, b))
        links.append(
            Link(
                a.switch,
                b.switch,
                int(min(speeds)) or UNKNOWN,
                down=link.is_down or a.is_down or b.is_down,
                port_a=str(a.port_number),
                port_b=str(b.port_number),
            )
        )
    nodes = {id: _node(switch) for id, switch in topology.switches.items()}
    return network_of(nodes, join_opposites(links, reading), reading)


def _node(switch: _Switch) -> Node:
    """Return a switch as a node, labelled by its name or else its datapath's description.

    Open vSwitch describes a datapath as "None" until it is given a description.
    """
    about = switch.metadata
    described = switch.data_path if switch.data_path != "None" else ""
    label = str(about.get("node_name") or described or "")
    return Node(label, about.get("lat"), about.get("lng"), switch.is_down)
