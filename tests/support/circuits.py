"""The naive oracle for two-way, open-ended, recurring, protected and steered calls, and tiny
random ones. Their series repeat every few seconds."""

import itertools
import re
from collections import Counter

from msgspec.structs import replace

from cac_controller import (
    Call,
    Hose,
    Link,
    Network,
    PathConstraints,
    Quota,
    Recurrence,
    Reservation,
    TrafficClass,
)
from cac_controller.model.network import with_ids
from tests.support import oracle
from tests.support.builders import alternative

KINDS = ("two-way", "open-ended", "recurring", "link", "node", "risk", "via", "pinned")


def spans(call, one):
    if one.open_ended:
        return [(one.start, oracle.END)]
    if not call.recurrence:
        return [(one.start, one.start + one.duration)]
    return list(occurrences(call, one).values())


def occurrences(call, one):
    """Return {number: (start, end)} for the occurrences of a series that are not cancelled."""
    step, count = map(int, re.findall(r"\d+", call.recurrence.rule))
    return {
        n + 1: (one.start + n * step, one.start + n * step + one.duration)
        for n in range(count)
        if n + 1 not in call.recurrence.cancelled
    }


def paths(network, call, one):
    rules = call.constraints or PathConstraints()
    for nodes, ids in oracle.routes(network, call, one):
        passed = tuple(node for node in nodes if node in rules.via_nodes)
        if passed == rules.via_nodes and rules.pinned_links in ((), ids):
            yield nodes, ids


def protection_of(call):
    return call.constraints and call.constraints.protection


def hazards(network, protection, nodes, ids):
    found = {("link", id) for id in ids}
    if protection == "node":
        found |= {("node", node) for node in nodes[1:-1]}
    if protection == "risk":
        found |= {("risk", name) for k in network.links if k.id in ids for name in k.risk_groups}
    return found


def are_apart(network, call, primary, backup):
    first, second = (hazards(network, protection_of(call), *way) for way in (primary, backup))
    return first.isdisjoint(second)


def routes(network, call, one):
    """Yield each (path, links, backup path, backup links), and each pair in only one order."""
    found = list(paths(network, call, one))
    if not protection_of(call):
        yield from ((*way, (), ()) for way in found)
        return
    for pair in itertools.combinations(found, 2):
        if are_apart(network, call, *pair):
            yield *pair[0], *pair[1]


def placements(network, call):
    for index, one in enumerate(call.alternatives):
        times = spans(call, one)
        for path, ids, backup_path, backup_ids in routes(network, call, one):
            yield Reservation(
                *(index, path, ids, one.bandwidth, times[0][0], times[-1][1], one.profit),
                reverse_bandwidth=one.reverse_bandwidth,
                backup_path=backup_path,
                backup_links=backup_ids,
                occurrences=tuple(times) if call.recurrence else (),
            )


def leg_at(booked, time):
    """Return the leg on which a reservation runs at a time, or None if it is idle or over."""
    if any(
        start <= time < end for start, end in booked.occurrences or [(booked.start, booked.end)]
    ):
        return next(leg for leg in oracle.legs(booked) if leg.start <= time < leg.end)
    return None


def taken(network, call, booked, time):
    """Yield (resource, capacity, bit/s) for all that a reservation takes at a time."""
    if not (leg := leg_at(booked, time)) or not leg.path:
        return
    for path, ids in ((leg.path, leg.links), (leg.backup_path, leg.backup_links)):
        for step, rate in ((1, booked.bandwidth), (-1, booked.reverse_bandwidth)):
            way = replace(booked, path=path[::step], links=ids[::step])
            for key, capacity in oracle.limits(network, call, way, time).items() if path else ():
                if ids == leg.links or "link" in (key[0], key[1][0]):
                    yield key, capacity, rate


def fits_at(network, booked, time):
    load = Counter()
    for call, reservation in booked:
        for resource, capacity, rate in taken(network, call, reservation, time):
            load[resource] += rate
            if load[resource] > capacity:
                return False
    return True


def feasible(network, booked, now=0):
    starts = {window.start for window in network.maintenance}
    for _, one in booked:
        starts |= {leg.start for leg in oracle.legs(one)} | {start for start, _ in one.occurrences}
    return all(fits_at(network, booked, time) for time in {max(now, start) for start in starts})


def optimum(network, calls):
    """Load rises only when something starts, so each placement is measured at those times."""
    times = {start for call in calls for one in call.alternatives for start, _ in spans(call, one)}
    capacities, options = {}, [[] for _ in calls]
    for call, own in zip(calls, options, strict=True):
        for place in placements(network, call):
            own.append((place.profit, load := Counter()))
            for time in times:
                for resource, capacity, rate in taken(network, call, place, time):
                    load[resource, time] += rate
                    capacities[resource, time] = capacity
    richest = [max((profit for profit, _ in own), default=0) for own in options]

    def best(index, held, earned, known):
        if index == len(calls) or earned + sum(richest[index:]) <= known:
            return max(known, earned)
        for profit, load in options[index]:
            if all(held[key] + rate <= capacities[key] for key, rate in load.items()):
                known = best(index + 1, held + load, earned + profit, known)
        return best(index + 1, held, earned, known)

    return best(0, Counter(), 0.0, 0.0)


def is_placement(network, call, booked):
    def essence(place):
        ways = frozenset({(place.path, place.links), (place.backup_path, place.backup_links)})
        return ways, replace(place, path=(), links=(), backup_path=(), backup_links=(), dscp=0)

    return essence(booked) in map(essence, placements(network, call))


def random_network(rng, nodes="abcd", extra=2):
    """A ring with some more links, of which some are shared or in risk groups."""
    ends = [*itertools.pairwise(nodes + nodes[0]), *(rng.sample(nodes, 2) for _ in range(extra))]
    links = with_ids(
        Link(
            *pair,
            rng.randint(5, 14),
            rng.random() < 0.3,
            latency_us=rng.randint(0, 3),
            risk_groups=tuple(name for name in "xy" if rng.random() < 0.25),
        )
        for pair in ends
    )
    hoses = tuple(
        Hose(n, rng.randint(6, 16), rng.randint(6, 16)) for n in nodes if rng.random() < 0.4
    )
    classes, quotas = (TrafficClass("gold", 46, 0.7),), (Quota("acme", 11),)
    return Network(links, hoses, classes=classes, quotas=quotas)


def random_call(rng, network, id, kinds=KINDS, first=0):
    """Each of some kinds applies by chance, as far as they go together."""
    linked = {end for link in network.links for end in (link.a, link.b)}
    nodes = sorted(linked | {hose.node for hose in network.hoses})
    ends, chosen = rng.sample(nodes, 2), {k for k in kinds if rng.random() < 2 / (len(kinds) + 2)}
    alternatives = []
    for _ in range(rng.randint(1, 2)):
        start = first + rng.randint(0, 4)
        one = alternative(
            rng.randint(1, 7), start, start + rng.randint(1, 3), rng.randint(1, 20), ends
        )
        if "two-way" in chosen:
            one = replace(one, reverse_bandwidth=rng.randint(1, 6))
        if "open-ended" in chosen and "recurring" not in chosen:
            one = replace(one, duration=0, open_ended=True)
        alternatives.append(one)
    call = Call(id, tuple(alternatives), rng.choice(["", "", "acme"]), rng.choice(["", "", "gold"]))
    if "recurring" in chosen:
        rule = f"FREQ=SECONDLY;INTERVAL={rng.randint(3, 5)};COUNT={rng.randint(1, 4)}"
        call = replace(call, recurrence=Recurrence(rule))
    rules = PathConstraints(max_hops=rng.choice([0, 0, 3]), max_latency_us=rng.choice([0, 0, 5]))
    match rng.choice(sorted(chosen & set(KINDS[3:])) or [None]):
        case "via" if len(nodes) > 2:
            others = [node for node in nodes if node not in ends]
            via = rng.sample(others, rng.randint(1, min(2, len(others))))
            rules = replace(rules, via_nodes=tuple(via))
        case "pinned":
            ids = [ids for _, ids in oracle.routes(network, call, one)]
            rules = replace(rules, pinned_links=rng.choice(ids or [()]))
        case "link" | "node" | "risk" as protection:
            rules = replace(rules, protection=protection)
    return replace(call, constraints=rules if network.links else None)
