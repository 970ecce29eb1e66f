"""The traffic that enters the network at one node, by reservation. No I/O."""

import hashlib
import ipaddress
from typing import NamedTuple

from cac_controller.client.following import View
from cac_controller.model.calls import FlowMatch
from cac_controller.model.enforcing import end_of, leg_in_force, mirrored

MOST_STREAMS = 20_000
"""Each takes a queue, and Linux numbers at most 32,768 of those on an interface."""


class Stream(NamedTuple):
    """One direction of a call. Its `key` is a hash, so no name of a user's goes any further."""

    key: str
    match: FlowMatch
    rate: int
    dscp: int
    end: int
    traffic_class: str


class Due(NamedTuple):
    """Only reserved traffic may carry one of the `dscps`. So many calls are `unenforced`."""

    streams: tuple[Stream, ...] = ()
    dscps: frozenset[int] = frozenset()
    unenforced: int = 0


def due_at(view: View, node: str, now: int) -> Due:
    """The narrowest match comes first, so that a wide one does not take its packets."""
    streams, unmatched = [], 0
    for key, record in view.active.items():
        booked, match = record.reservation, record.call.match
        if booked is None or not (leg := leg_in_force(booked, now)) or not leg.path:
            continue
        is_back = leg.path[-1] == node
        rate = booked.reverse_bandwidth if is_back else booked.bandwidth
        if not rate or node not in (leg.path[0], leg.path[-1]):
            continue
        if match is None:
            unmatched += 1
            continue
        digest = hashlib.blake2b(repr(key).encode(), digest_size=10).hexdigest()
        rest = booked.dscp, end_of(booked), record.call.traffic_class
        streams.append(Stream(digest, mirrored(match) if is_back else match, rate, *rest))
    streams.sort(key=lambda stream: (-_fixed_bits(stream.match), stream.key))
    dscps = {each.dscp for each in view.network.classes} | {each.dscp for each in streams}
    left_out = unmatched + len(streams[MOST_STREAMS:])
    return Due(tuple(streams[:MOST_STREAMS]), frozenset(dscps - {0}), left_out)


def _fixed_bits(match: FlowMatch) -> int:
    """Count what a match pins down. A prefix pins down the IP version too."""
    prefixes = filter(None, (match.source_prefix, match.destination_prefix))
    ports = bool(match.source_port) + bool(match.destination_port)
    bits = sum(1 + ipaddress.ip_network(prefix).prefixlen for prefix in prefixes)
    return bits + 8 * bool(match.protocol) + 16 * ports
