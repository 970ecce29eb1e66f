"""The flows and meters that the active reservations call for. No I/O."""

import hashlib
import ipaddress
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import NamedTuple

from cac_controller.model.calls import FlowMatch
from cac_controller.model.enforcing import end_of, leg_in_force, mirrored
from cac_controller.model.legs import Leg
from cac_controller.model.lifecycle import CallKey, CallRecord
from cac_controller.openflow.wiring import Wiring

COOKIE_TAG, COOKIE_MASK = 0xCAC0 << 48, 0xFFFF << 48
"""A cookie's high 16 bits mark a flow as ours. Then come 16 of a hash of its call, and 32 of a
hash of its rule."""

_TRANSPORTS = {6: "tcp", 17: "udp", 132: "sctp"}

Fields = tuple[tuple[str, int | str], ...]


def _hash(value: object, size: int) -> int:
    return int.from_bytes(hashlib.blake2b(repr(value).encode(), digest_size=size).digest())


def owner_of(cookie: int) -> int:
    """Return what all the cookies of one call have in common."""
    return cookie >> 32


class Meter(NamedTuple):
    """The policer of one call at its ingress, in kbit/s."""

    call: CallKey
    kilobits: int


class Rule(NamedTuple):
    """One flow. Without an `out_port` the packet has arrived. Only an ingress has a `meter`."""

    call: CallKey
    fields: Fields
    out_port: int | None
    meter: Meter | None
    dscp: int
    end: int

    @property
    def cookie(self) -> int:
        return COOKIE_TAG | _hash(self.call, 2) << 32 | _hash(self, 4)


class Wanted(NamedTuple):
    """A rule, and the (switch, cookie) of each flow that must be there before it sends packets."""

    rule: Rule
    after: tuple[tuple[int, int], ...]


Rules = dict[int, dict[int, Wanted]]
"""By switch, and then by cookie."""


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


class Stream(NamedTuple):
    """One direction of a call on one path. Only the path in force lets packets in, at a `rate`."""

    leg: Leg
    match: FlowMatch
    rate: int | None


def _streams(leg: Leg, match: FlowMatch) -> Iterator[Stream]:
    """Yield each direction of a call, on its path and on its backup.

    A backup's flows wait on its switches, so only the ingress changes when it takes over.
    """
    for way, is_in_force in ((leg, True), (leg.backup, False)):
        yield Stream(way, match, leg.bandwidth if is_in_force else None)
        if leg.reverse_bandwidth:
            back = Leg(way.start, way.end, way.path[::-1], way.links[::-1])
            yield Stream(back, mirrored(match), leg.reverse_bandwidth if is_in_force else None)


def _hops(leg: Leg, wiring: Wiring) -> list[tuple[int, int | None, int | None]]:
    """Return a path's (switch, port in, port out), or nothing if it has a link without ports."""
    hops: list[tuple[int, int | None, int | None]] = []
    arrived = None
    for id, tail, head in zip(leg.links, leg.path, leg.path[1:], strict=False):
        ends = wiring.ends.get(id, {})
        if tail not in ends or head not in ends:
            return []
        hops.append((ends[tail][0], arrived and arrived[1], ends[tail][1]))
        arrived = ends[head]
    return [*hops, (*arrived, None)] if arrived else []


def rules_for(
    active: Iterable[CallRecord],
    wiring: Wiring,
    edge_ports: Mapping[int, Collection[int]],
    now: int,
) -> Rules:
    """Return the rules that each switch needs for the active calls.

    Where two calls match the same packets, the first keeps them. An ingress rule matches edge ports
    only, so a packet is metered once and cannot loop.
    """
    rules: Rules = {}
    taken: set[tuple[int, Fields]] = set()
    for record in active:
        booked, match = record.reservation, record.call.match
        if booked is None or match is None or not (leg := leg_in_force(booked, now)):
            continue
        end = end_of(booked)
        for stream in _streams(leg, match):
            matches, onward = list(match_fields(stream.match)), list[tuple[int, int]]()
            hops = _hops(stream.leg, wiring)
            for switch, in_port, out_port in reversed(hops if stream.rate else hops[1:]):
                meter = None if in_port else Meter(record.key, -(-(stream.rate or 0) // 1000))
                after = tuple(onward)
                for port in [in_port] if in_port else edge_ports.get(switch, ()):
                    for fields in ((("in_port", port), *each) for each in matches):
                        if (switch, fields) not in taken:
                            taken.add((switch, fields))
                            rule = Rule(record.key, fields, out_port, meter, booked.dscp, end)
                            rules.setdefault(switch, {})[cookie := rule.cookie] = Wanted(
                                rule, after
                            )
                            onward.append((switch, cookie))
    return rules
