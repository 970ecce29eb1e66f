"""The flows and meters that the active reservations call for. No I/O."""

import hashlib
import ipaddress
import re
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

from cac_controller.model.calls import FlowMatch
from cac_controller.model.lifecycle import CallRecord

COOKIE_TAG, COOKIE_MASK = 0xCAC0 << 48, 0xFFFF << 48
"""The high bits of a cookie mark a flow as ours. The rest is a hash of its rule."""

_TRANSPORTS = {6: "tcp", 17: "udp", 132: "sctp"}
_LINK_ID = re.compile(r"s([0-9a-f]+):(\d+)-s([0-9a-f]+):(\d+)")

Port = tuple[int, int]
"""A switch's datapath id and a port's number."""

Fields = tuple[tuple[str, int | str], ...]


def node_name(datapath: int) -> str:
    return f"s{datapath:x}"


def link_id(one: Port, other: Port) -> str:
    """A link's id holds its ports, so that a path can be programmed before it is rediscovered."""
    return "-".join(f"{node_name(datapath)}:{port}" for datapath, port in sorted((one, other)))


def link_ports(id: str) -> tuple[Port, Port] | None:
    match = _LINK_ID.fullmatch(id)
    return (
        ((int(match[1], 16), int(match[2])), (int(match[3], 16), int(match[4]))) if match else None
    )


class Meter(NamedTuple):
    call: tuple[str, str]
    kilobits: int


class Rule(NamedTuple):
    """One flow. Without an `out_port` the packet has arrived. Only an ingress has a `meter`."""

    fields: Fields
    out_port: int | None
    meter: Meter | None
    dscp: int
    end: int

    @property
    def cookie(self) -> int:
        return COOKIE_TAG | int.from_bytes(
            hashlib.blake2b(repr(self).encode(), digest_size=6).digest()
        )


def match_fields(match: FlowMatch) -> Iterator[Fields]:
    """Yield the OpenFlow match for each IP version that a flow match covers."""
    prefixes = {
        side: ipaddress.ip_network(prefix)
        for side, prefix in (("src", match.source_prefix), ("dst", match.destination_prefix))
        if prefix
    }
    for version in sorted({prefix.version for prefix in prefixes.values()}) or (4, 6):
        fields: dict[str, int | str] = {"eth_type": 0x0800 if version == 4 else 0x86DD}
        fields |= {
            f"ipv{version}_{side}": str(prefix)
            for side, prefix in prefixes.items()
            if prefix.prefixlen
        }
        if match.protocol:
            fields["ip_proto"] = match.protocol
        for side, port in (("src", match.source_port), ("dst", match.destination_port)):
            if port:
                fields[f"{_TRANSPORTS[match.protocol]}_{side}"] = port
        yield tuple(fields.items())


def rules_for(
    datapath: int, edge_ports: Collection[int], active: Iterable[CallRecord]
) -> list[Rule]:
    """Return a switch's rules. Where two calls match the same packets, the first keeps them.

    An ingress rule matches edge ports only, so a packet is metered once and cannot loop.
    """
    rules: dict[Fields, Rule] = {}
    name = node_name(datapath)
    for record in active:
        booked, match = record.reservation, record.call.match
        if booked is None or match is None or name not in booked.path:
            continue
        ports = [dict(ends).get(datapath) for ends in map(link_ports, booked.links) if ends]
        if not ports or len(ports) < len(booked.links):
            continue
        hop = booked.path.index(name)
        meter = None if hop else Meter(record.key, -(-booked.bandwidth // 1000))
        for in_port in [ports[hop - 1]] if hop else edge_ports:
            for fields in match_fields(match):
                own = (("in_port", in_port or 0), *fields)
                rules.setdefault(
                    own,
                    Rule(
                        own,
                        ports[hop] if hop < len(ports) else None,
                        meter,
                        booked.dscp,
                        booked.end,
                    ),
                )
    return list(rules.values())
