"""Checks the ports and VLAN tags of reservations, and finds a tag that two calls hold at once."""

from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from cac_controller.model.calls import Call
from cac_controller.model.errors import shown
from cac_controller.model.network import Network
from cac_controller.model.reservation import Reservation
from cac_controller.model.times import format_time

LISTS_CACHED = 4096

_WORDS = {"any": range(1, 4095), "untagged": range(1), "none": range(0)}


class _Hold(NamedTuple):
    start: int
    end: int
    call_id: str


@lru_cache(maxsize=LISTS_CACHED)
def _ranges(vlans: str) -> list[range]:
    """Return the ranges in a list such as "2-99,300,untagged". A damaged part counts as empty."""
    ranges = []
    for part in vlans.lower().split(","):
        ends = [end.strip() for end in part.split("-")]
        is_numeric = all(end.isdecimal() for end in ends)
        numbers = range(int(ends[0]), int(ends[-1]) + 1) if is_numeric else range(0)
        ranges.append(_WORDS.get(part.strip(), numbers))
    return ranges


def _is_listed(tag: int, vlans: str) -> bool:
    return any(tag in each for each in _ranges(vlans))


def _in_words(tag: int | None) -> str:
    return "no tag" if tag is None else f"VLAN {tag}" if tag else "untagged use"


class Tags:
    """A network's ports, and the tags that calls hold on them. Only time from `now` counts."""

    def __init__(self, network: Network, now: int) -> None:
        self._now, self._ports = now, {(port.node, port.name): port for port in network.ports}
        self._holds: defaultdict[tuple[str, str, int], list[_Hold]] = defaultdict(list)

    def add(self, call: Call, booked: Reservation, *, repaired: bool) -> list[str]:
        """Note a reservation's tags, and return its faults, each as the rest of a sentence.

        It holds its tags from its alternative's start to its own end, with a path or without. Its
        ports must suit it only if it still has a path, and the network is `repaired`.
        """
        one, faults = call.alternatives[booked.alternative], []
        is_carried = any(leg.path and leg.end > self._now for leg in booked.legs)
        for node, name, asked, tag in (
            (one.source, one.ingress_port, one.ingress_vlan, booked.ingress_vlan),
            (one.destination, one.egress_port, one.egress_vlan, booked.egress_vlan),
        ):
            place = f"port {node}:{name}" if name else f"node {node}"
            if bool(asked) if tag is None else not _is_listed(tag, asked):
                wanted = shown(asked) if asked else "none"
                faults.append(f"has {_in_words(tag)} on {place}, but asked for {wanted}")
            if repaired and is_carried and (port := self._ports.get((node, name))):
                if port.tenants and call.tenant not in port.tenants:
                    faults.append(f"is on {place}, which is not open to its tenant")
                if tag is not None and not _is_listed(tag, port.vlans or "any,untagged"):
                    faults.append(f"has {_in_words(tag)} on {place}, which does not offer that")
            if tag is not None and (start := max(one.start, self._now)) < booked.end:
                self._holds[node, name, tag].append(_Hold(start, booked.end, call.id))
        return faults

    def clashes(self) -> Iterator[str]:
        """Yield a sentence on each call that takes a tag while an earlier one holds it."""
        for (node, name, tag), holds in self._holds.items():
            longest, *later = sorted(holds)
            for hold in later:
                if hold.start < longest.end:
                    both = f"calls {shown(longest.call_id)} and {shown(hold.call_id)} both hold"
                    when = format_time(hold.start)
                    yield f"{both} {_in_words(tag)} on port {node}:{name} at {when}"
                if hold.end > longest.end:
                    longest = hold
