"""Reads the link lists of ONOS and Ryu, which have each direction by itself and no capacities."""

from typing import Any

from msgspec import Struct

from cac_controller.formats.networks import UNKNOWN
from cac_controller.formats.reading import Reading
from cac_controller.formats.topologies.assembling import network_of
from cac_controller.formats.topologies.attributes import (
    ROUTING,
    Unread,
    report_unread,
    with_routing,
)
from cac_controller.formats.topologies.validating import validated
from cac_controller.model.network import Link, Network


class _End(Struct):
    """One end of a link. ONOS names a device and a port, and Ryu a dpid and a port_no."""

    device: str = ""
    port: str | int = ""
    dpid: str = ""
    port_no: str | int = ""


class _Direction(Struct):
    src: _End
    dst: _End
    state: str = "ACTIVE"
    annotations: Any = None


def recognises(document: dict[str, Any]) -> bool:
    links = document.get("links")
    first = links[0] if isinstance(links, list) and links else None
    return isinstance(first, dict) and isinstance(first.get("src"), dict)


def read(document: dict[str, Any], reading: Reading) -> Network:
    one_way, unread = [], Unread("links", reading)
    for direction in validated(list[_Direction], document["links"], "an ONOS or Ryu link list"):
        (a, port_a), (b, port_b) = (
            (end.device or end.dpid, str(end.port or end.port_no))
            for end in (direction.src, direction.dst)
        )
        down = direction.state != "ACTIVE"
        link = Link(a, b, UNKNOWN, down=down, port_a=port_a, port_b=port_b)
        one_way.append(with_routing(link, direction.annotations, unread))
    unread.report()
    report_unread(document["links"], "links", {"state", *ROUTING}, reading)
    return network_of({}, [], reading, one_way=list(dict.fromkeys(one_way)))
