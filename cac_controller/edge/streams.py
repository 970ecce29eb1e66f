"""Works out which reserved traffic enters the network at one node. No I/O."""

import hashlib
import ipaddress
from typing import NamedTuple

from msgspec.structs import replace

from cac_controller.client.following import View
from cac_controller.model.calls import FlowMatch
from cac_controller.model.enforcing import end_of, leg_in_force, mirrored

MOST_STREAMS = 16_000
"""Half of the 32,768 queues that Linux can number, since old and new ones overlap for a moment."""


class Stream(NamedTuple):
    """The packets of one flow match, and the rate that is reserved for them.

    Its `key` is a hash, so that no user's text reaches a rule or a command.
    """

    key: str
    match: FlowMatch
    rate: int
    dscp: int
    end: int
    traffic_class: str
    calls: int = 1

    def plus(self, other: "Stream") -> "Stream":
        end = max(self.end, other.end)
        return self._replace(rate=self.rate + other.rate, end=end, calls=self.calls + other.calls)


class Due(NamedTuple):
    """What the edge must enforce at one moment.

    Only reserved traffic may carry one of the `dscps`. `unenforced` counts the active calls that
    got no stream.
    """

    streams: tuple[Stream, ...] = ()
    dscps: frozenset[int] = frozenset()
    unenforced: int = 0

    @property
    def enforced(self) -> int:
        """The number of calls that have a stream."""
        return sum(stream.calls for stream in self.streams)


def due_at(view: View, node: str, now: int) -> Due:
    """Return what a node must enforce at a time.

    The narrowest match comes first, so that a wide one does not take its packets. Calls with the
    same match add up, if they have the DSCP of the one that started first.
    """
    streams, count = dict[str, Stream](), 0
    for _, booked, call in sorted(
        ((r.reservation.start, key), r.reservation, r.call)
        for key, r in view.active.items()
        if r.reservation
    ):
        if not (leg := leg_in_force(booked, now)) or node not in leg.path[:1] + leg.path[-1:]:
            continue
        if len(leg.path) == 1:  # between two ports of the node, so never towards the core
            continue
        is_back = leg.path[-1] == node
        rate = leg.reverse_bandwidth if is_back else leg.bandwidth
        count += rate > 0
        if rate and call.match is not None:
            match = _normal(mirrored(call.match) if is_back else call.match)
            key = hashlib.blake2b(repr(match).encode(), digest_size=10).hexdigest()
            new = Stream(key, match, rate, booked.dscp, end_of(booked), call.traffic_class)
            if (first := streams.setdefault(key, new)) is not new and first.dscp == new.dscp:
                streams[key] = first.plus(new)
    kept = list(streams.values())[:MOST_STREAMS]
    kept.sort(key=lambda stream: (-_fixed_bits(stream.match), stream.key))
    dscps = {each.dscp for each in view.network.classes} | {each.dscp for each in kept}
    return Due(tuple(kept), frozenset(dscps - {0}), count - sum(each.calls for each in kept))


def _normal(match: FlowMatch) -> FlowMatch:
    """Return a match with its prefixes in canonical form, so that equal ones hash alike."""
    source, destination = (
        prefix and str(ipaddress.ip_network(prefix))
        for prefix in (match.source_prefix, match.destination_prefix)
    )
    return replace(match, source_prefix=source, destination_prefix=destination)


def _fixed_bits(match: FlowMatch) -> int:
    """Count the header bits that a match fixes. A prefix fixes the IP version too."""
    prefixes = filter(None, (match.source_prefix, match.destination_prefix))
    ports = bool(match.source_port) + bool(match.destination_port)
    bits = sum(1 + ipaddress.ip_network(prefix).prefixlen for prefix in prefixes)
    return bits + 8 * bool(match.protocol) + 16 * ports
