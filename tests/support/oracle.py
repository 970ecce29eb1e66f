"""The rules of admission, restated naively and with none of the product's logic.

It reads the fields of the client's values, and calls none of their methods or properties.
"""

import math
from collections import Counter
from fractions import Fraction
from functools import lru_cache

from msgspec.structs import replace

from cac_controller import Reservation

END = 253_402_300_799
"""The last second of 9999, at which an open-ended reservation ends."""


def routes(network, call, alternative):
    """Yield every (nodes, link ids) that an alternative may take."""
    rules = call.constraints
    if not network.links:
        if {alternative.source, alternative.destination} <= {hose.node for hose in network.hoses}:
            yield (alternative.source, alternative.destination), ()
        return
    partial = [((alternative.source,), ())]
    for nodes, used in partial:
        if nodes[-1] != alternative.destination:
            for link in network.links:
                for tail, head in ((link.a, link.b), (link.b, link.a)):
                    is_out = link.down and not link.down_until
                    if tail == nodes[-1] and head not in nodes and not is_out:
                        partial.append(((*nodes, head), (*used, link)))
        elif not rules or (
            not set(nodes) & set(rules.excluded_nodes)
            and not {link.id for link in used} & set(rules.excluded_links)
            and len(used) <= (rules.max_hops or math.inf)
            and sum(link.latency_us for link in used) <= (rules.max_latency_us or math.inf)
        ):
            yield nodes, tuple(link.id for link in used)


def placements(network, call):
    for index, alternative in enumerate(call.alternatives):
        for path, links in routes(network, call, alternative):
            yield Reservation(
                index,
                path,
                links,
                alternative.bandwidth,
                alternative.start,
                END if alternative.open_ended else alternative.start + alternative.duration,
                alternative.profit,
            )


def lowered(network, kind, name, time):
    """Yield each capacity that a link or a hose is lowered to at a time."""
    link = next((link for link in network.links if kind == "link" and link.id == name), None)
    if link and time < link.down_until:
        yield 0
    for window in network.maintenance:
        is_on_its_node = link and window.whole_node and window.node in (link.a, link.b)
        if (window.link if link else window.node) == name or is_on_its_node:
            yield from [window.capacity] * (window.start <= time < window.end)


def legs(booked):
    """Return a reservation's legs. One that is not split has the fields of its only leg."""
    return booked.split or (booked,)


def pieces(booked, now):
    """Return a reservation of one leg for each leg that has a path and is not over."""
    return [
        replace(booked, path=leg.path, links=leg.links, start=leg.start, end=leg.end, split=())
        for leg in legs(booked)
        if leg.path and leg.end > now
    ]


@lru_cache(maxsize=4096)  # a brute force asks the same many times over
def limits(network, call, booked, time):
    """Return {resource: capacity} for what a reservation takes at a time."""
    whole = {}
    for hose in network.hoses:
        if hose.node == booked.path[0]:
            whole["in", hose.node, None] = hose.ingress
        if hose.node == booked.path[-1]:
            whole["out", hose.node, None] = hose.egress
    for id, tail in zip(booked.links, booked.path, strict=False):
        link = next(link for link in network.links if link.id == id)
        whole["link", id, None if link.shared else tail] = link.capacity
    found = {}
    names = [each.name for each in network.classes]
    own = names.index(call.traffic_class) if call.traffic_class in names else -1
    pools = network.classes[0 if network.pool_model == "russian-dolls" else max(own, 0) : own + 1]
    for key, capacity in whole.items():
        found[key] = min([capacity, *lowered(network, key[0], key[1], time)])
        for pool in pools:
            found[pool.name, key] = min(
                int(capacity * Fraction(str(pool.share or 1))), pool.limit or capacity
            )
    return found | {
        ("quota", q.tenant): q.bandwidth for q in network.quotas if q.tenant == call.tenant
    }


def feasible(network, booked, now=0):
    """Whether (call, reservation) pairs fit together from `now` on."""
    starts = [reservation.start for _, reservation in booked] + [
        w.start for w in network.maintenance
    ]
    for time in {max(start, now) for start in starts}:
        load = Counter()
        for call, reservation in booked:
            if reservation.start <= time < reservation.end:
                for resource, capacity in limits(network, call, reservation, time).items():
                    load[resource] += reservation.bandwidth
                    if load[resource] > capacity:
                        return False
    return True


def is_placement(network, call, booked):
    return any(
        (p.alternative, p.path, p.links, p.bandwidth, p.start, p.end, p.profit)
        == (
            booked.alternative,
            booked.path,
            booked.links,
            booked.bandwidth,
            booked.start,
            booked.end,
            booked.profit,
        )
        for p in placements(network, call)
    )


def optimum(network, calls, booked=()):
    if not calls:
        return 0.0
    best = optimum(network, calls[1:], booked)
    for place in placements(network, calls[0]):
        if feasible(network, more := (*booked, (calls[0], place))):
            best = max(best, place.profit + optimum(network, calls[1:], more))
    return best


def accepted(network, calls, decision):
    """Check a decision, and return its (call, reservation) pairs."""
    booked = [
        (c, o) for c, o in zip(calls, decision.outcomes, strict=True) if isinstance(o, Reservation)
    ]
    assert all(is_placement(network, *pair) for pair in booked)
    assert feasible(network, booked)
    assert math.isclose(decision.profit, sum(reservation.profit for _, reservation in booked))
    return booked
