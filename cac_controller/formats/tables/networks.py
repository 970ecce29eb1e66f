"""Reads a network from tables, with one link, port or hose in each row."""

from collections.abc import Iterable

from msgspec.structs import replace

from cac_controller.formats.networks import (
    HOSE,
    LINK,
    PORT,
    UNKNOWN,
    hose_from,
    link_from,
    place_from,
    port_from,
    ports_with_capacities,
    with_capacities,
)
from cac_controller.formats.reading import Reading
from cac_controller.formats.tables.table import Row, Table, TableKind, split_list
from cac_controller.formats.topologies.directions import join_opposites
from cac_controller.formats.topologies.routing import note_missing_metrics
from cac_controller.model.errors import InvalidInput
from cac_controller.model.network import Hose, Link, Network, Place, Port
from cac_controller.model.network_rules import check_hose, check_link, check_place, check_port

_COORDINATES = ("latitude", "longitude")

_STATUS = dict.fromkeys(("state", "oper_status", "up", "enabled"), "status")
_CAPACITY = dict.fromkeys(("bandwidth", "speed"), "capacity")

LINKS = TableKind(
    layouts=[("a", "b")],
    known=(*LINK, "te_metric"),
    aliases={
        **dict.fromkeys(("source", "from", "src", "node_a", "a_end"), "a"),
        **dict.fromkeys(("destination", "target", "to", "dst", "node_b", "z", "z_end"), "b"),
        **dict.fromkeys(("node_z", "b_end"), "b"),
        **_CAPACITY,
        **dict.fromkeys(("a_port", "source_port", "src_port", "from_port"), "port_a"),
        **dict.fromkeys(("b_port", "z_port", "destination_port", "dst_port", "to_port"), "port_b"),
        "port_z": "port_b",
        **_STATUS,
        "link_status": "status",
        **dict.fromkeys(("igp_metric", "igp_cost", "igp_weight", "link_metric"), "metric"),
        **dict.fromkeys(("ospf_cost", "ospf_metric", "isis_metric", "is_is_metric"), "metric"),
        "drain": "drained",
        **dict.fromkeys(("risk_group", "srlg", "srlgs"), "risk_groups"),
        "delay": "latency",
    },
)
HOSES = TableKind(
    layouts=[HOSE],
    known=(*HOSE, *_COORDINATES),
    aliases={"lat": "latitude", **dict.fromkeys(("lon", "lng", "long"), "longitude")},
)
PORTS = TableKind(
    layouts=[("node", "name", "capacity"), ("node", "name", "vlans")],
    known=PORT,
    aliases={
        **dict.fromkeys(("device", "router", "switch"), "node"),
        **dict.fromkeys(("port", "port_name", "interface"), "name"),
        **_CAPACITY,
        **dict.fromkeys(("vlan", "vlan_range", "vlan_ranges", "allowed_vlans"), "vlans"),
        "tenant": "tenants",
        **_STATUS,
        "port_status": "status",
    },
)


def read_table(table: Table, reading: Reading) -> Network:
    """Read a table of links, one of ports, or one of hoses with their coordinates."""
    links: list[Link] = []
    ports: list[Port] = []
    hoses: list[Hose] = []
    places: list[Place] = []
    for number, row in table.rows():
        try:
            if table.kind is LINKS:
                links.append(_link(row, reading))
            elif table.kind is PORTS:
                ports.append(_port(row, reading))
            else:
                where = {name: row.pop(name) for name in _COORDINATES if name in row}
                hoses.append(hose_from(row, reading))
                check_hose(hoses[-1])
                if where:
                    places.append(place_from(where | {"node": hoses[-1].node}, reading))
                    check_place(places[-1])
        except InvalidInput as error:
            raise error.within(f"row {number}", ", ") from None
    once = with_capacities(join_opposites(links, reading), reading)
    note_missing_metrics(once, reading)
    offered = ports_with_capacities(ports, reading)
    return Network(once, tuple(hoses), places=tuple(places), ports=offered)


def _link(row: Row, reading: Reading) -> Link:
    row["risk_groups"] = split_list(row.get("risk_groups", ""))
    if "te_metric" in row:  # routers prefer it to the IGP's metric, too
        row["metric"] = row.pop("te_metric")
    link = link_from(row, reading)
    capacity = 1 if link.capacity == UNKNOWN else link.capacity
    check_link(replace(link, id=link.id or "-", capacity=capacity))
    return link


def _port(row: Row, reading: Reading) -> Port:
    port = port_from(row | {"tenants": split_list(row.get("tenants", ""))}, reading)
    check_port(replace(port, capacity=1) if port.capacity == UNKNOWN else port)
    return port


def merge_networks(parts: Iterable[Network]) -> Network:
    whole = Network()
    for part in parts:
        links, hoses = whole.links + part.links, whole.hoses + part.hoses
        places, ports = whole.places + part.places, whole.ports + part.ports
        whole = Network(links, hoses, places=places, ports=ports)
    return whole
