"""Reads a network from tables, with one link or one hose in each row."""

from collections.abc import Iterable

from msgspec.structs import replace

from cac_controller.formats.networks import (
    HOSE,
    LINK,
    UNKNOWN,
    hose_from,
    link_from,
    place_from,
    with_capacities,
)
from cac_controller.formats.reading import Reading
from cac_controller.formats.tables.table import Table, TableKind, split_list
from cac_controller.formats.topologies.directions import join_opposites
from cac_controller.model.errors import InvalidInput
from cac_controller.model.network import Hose, Link, Network, Place
from cac_controller.model.network_rules import check_hose, check_link, check_place

_COORDINATES = ("latitude", "longitude")

LINKS = TableKind(
    layouts=[("a", "b")],
    known=LINK,
    aliases={
        **dict.fromkeys(("source", "from", "src", "node_a", "a_end"), "a"),
        **dict.fromkeys(("destination", "target", "to", "dst", "node_b", "z", "z_end"), "b"),
        **dict.fromkeys(("bandwidth", "speed"), "capacity"),
        **dict.fromkeys(("a_port", "source_port", "src_port", "from_port"), "port_a"),
        **dict.fromkeys(("b_port", "z_port", "destination_port", "dst_port", "to_port"), "port_b"),
        **dict.fromkeys(("state", "link_status", "oper_status", "up", "enabled"), "status"),
        **dict.fromkeys(("risk_group", "srlg", "srlgs"), "risk_groups"),
        "delay": "latency",
    },
)
HOSES = TableKind(
    layouts=[HOSE],
    known=(*HOSE, *_COORDINATES),
    aliases={"lat": "latitude", **dict.fromkeys(("lon", "lng", "long"), "longitude")},
)


def read_table(table: Table, reading: Reading) -> Network:
    """Read a table of links, or one of hoses with their coordinates."""
    links: list[Link] = []
    hoses: list[Hose] = []
    places: list[Place] = []
    for number, row in table.rows():
        try:
            if table.kind is LINKS:
                row["risk_groups"] = split_list(row.get("risk_groups", ""))
                links.append(link := link_from(row, reading))
                capacity = 1 if link.capacity == UNKNOWN else link.capacity
                check_link(replace(link, id=link.id or "-", capacity=capacity))
                continue
            where = {name: row.pop(name) for name in _COORDINATES if name in row}
            hoses.append(hose_from(row, reading))
            check_hose(hoses[-1])
            if where:
                places.append(place_from(where | {"node": hoses[-1].node}, reading))
                check_place(places[-1])
        except InvalidInput as error:
            raise error.within(f"row {number}", ", ") from None
    once = with_capacities(join_opposites(links, reading), reading)
    return Network(once, tuple(hoses), places=tuple(places))


def merge_networks(parts: Iterable[Network]) -> Network:
    whole = Network()
    for part in parts:
        links, hoses = whole.links + part.links, whole.hoses + part.hoses
        whole = Network(links, hoses, places=whole.places + part.places)
    return whole
