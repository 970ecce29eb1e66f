"""Adds notes about values that are possible, but more likely a slip or a missing unit."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from cac_controller.formats.reading import Reading, some
from cac_controller.model.calls import NOW, Call
from cac_controller.model.network import Network
from cac_controller.model.units import format_rate

LOWEST_CAPACITY, HIGHEST_CAPACITY = 10**6, 10**14
LOWEST_BANDWIDTH = 64_000
"""A telephone call. A bare number of Mbit/s or Gbit/s stays below it."""

HIGHEST_LATENCY_US = 10**6
SHORTEST_SECONDS, LONGEST_SECONDS = 10, 30 * 365 * 86_400
FIRST_START, LAST_START = 946_684_800, 4_102_444_800  # the years 2000 and 2100
LOWEST_VOLUME = 10**5

_ODD_START = "start before 2000 or after 2099; a bare number counts Unix seconds"
_ODD_RATE = "ask for under 64 kbit/s; a bare number counts"
_ODD_DURATION = "last under 10 s or over 30 years; a bare number counts seconds"
_ODD_VOLUME = "move under 100 kB; a bare number counts bytes"


def review_network(network: Network, reading: Reading, *, is_export: bool = False) -> None:
    """Note unlikely capacities, latencies and windows, and node names that may be mistyped."""
    rates = [(link.id, link.capacity) for link in network.links]
    rates += [(hose.node, rate) for hose in network.hoses for rate in (hose.ingress, hose.egress)]
    rates += [(port.id, port.capacity) for port in network.ports]
    rates += [(quota.tenant, quota.bandwidth) for quota in network.quotas if quota.bandwidth]
    rates += [(each.name, each.limit) for each in network.classes if each.limit]
    rates += [(window.id, window.capacity) for window in network.maintenance if window.capacity]
    if low := _listed(each for each in rates if each[1] < LOWEST_CAPACITY):
        reading.note(
            f"some capacities are below {format_rate(LOWEST_CAPACITY)} ({low}); a bare number "
            f"counts {_bare_unit(reading, 'bits per second')}"
        )
    if high := _listed(each for each in rates if each[1] >= HIGHEST_CAPACITY):
        reading.note(f"some capacities are {format_rate(HIGHEST_CAPACITY)} or more ({high})")
    if slow := [link.id for link in network.links if link.latency_us > HIGHEST_LATENCY_US]:
        reading.note(f"some links have a latency of more than a second: {some(slow)}")
    if odd := [w.id for w in network.maintenance if not FIRST_START <= w.start < LAST_START]:
        reading.note(f"some maintenance windows ({some(odd, 3)}) {_ODD_START}")
    joined = {end for link in network.links for end in (link.a, link.b)}
    joined.update(hose.node for hose in network.hoses)
    alone = sorted({port.node for port in network.ports} - joined)
    if alone and network.links and not is_export:  # a node keeps its ports when its links go
        reading.note(f"some ports are on nodes that have no link: {some(alone)}")
    spellings = defaultdict(list)
    for node in network.nodes:
        spellings["".join(node.casefold().split())].append(node)
    for alike in (names for names in spellings.values() if len(names) > 1):
        reading.note(f"{' and '.join(alike[:4])} look alike, but count as different nodes")


def _bare_unit(reading: Reading, default: str) -> str:
    """Say what a rate without a unit counts, and how to change that."""
    if reading.rate_unit != 1:
        return f"{format_rate(reading.rate_unit)}, by --rate-unit"
    return f"{default}, unless you pass --rate-unit" if reading.has_flags else default


def _listed(rates: Iterable[tuple[str, int]]) -> str:
    """List the first few names with their rates."""
    return some([f"{name}: {format_rate(rate)}" for name, rate in dict(rates).items()], 3)


def _oddities(call: Call) -> Iterator[str]:
    """Yield the end of a note for each unlikely value in a call."""
    for one in call.alternatives:
        if min(one.bandwidth, one.reverse_bandwidth or one.bandwidth) < LOWEST_BANDWIDTH:
            yield _ODD_RATE
        if not one.open_ended and not SHORTEST_SECONDS <= one.duration <= LONGEST_SECONDS:
            yield _ODD_DURATION
        if not FIRST_START <= one.start < LAST_START and one.start != NOW:
            yield _ODD_START
    for request in call.flexible:  # in which 0 means that a value is not given
        rates = (
            request.bandwidth,
            request.min_bandwidth,
            request.max_bandwidth,
            request.reverse_bandwidth,
        )
        if any(0 < rate < LOWEST_BANDWIDTH for rate in rates):
            yield _ODD_RATE
        if request.duration and not SHORTEST_SECONDS <= request.duration <= LONGEST_SECONDS:
            yield _ODD_DURATION
        if not FIRST_START <= request.earliest_start < LAST_START and request.earliest_start != NOW:
            yield _ODD_START
        if 0 < request.volume < LOWEST_VOLUME * 8:
            yield _ODD_VOLUME


def review_calls(calls: Sequence[Call], reading: Reading) -> None:
    """Note unlikely rates, times and volumes, and a profit that only some calls have."""
    oddities: defaultdict[str, dict[str, None]] = defaultdict(dict)
    requests = 0
    for call in calls:
        requests += len(call.alternatives) + len(call.flexible)
        for oddity in _oddities(call):
            oddities[oddity][call.id] = None
    for oddity, ids in oddities.items():
        unit = f" {_bare_unit(reading, 'bit/s')}" if oddity == _ODD_RATE else ""
        reading.note(f"some calls ({some(list(ids), 3)}) {oddity}{unit}")
    if 0 < reading.unpriced < requests:
        reading.note(
            f"{reading.unpriced:,} of {requests:,} alternatives have no profit, so theirs is 1"
        )
    reading.unpriced = 0
