"""Random networks and calls, small enough for the oracle and crowded enough to compete."""

import itertools
import zlib

from msgspec.structs import replace

from cac_controller import (
    Alternative,
    Call,
    Flexible,
    Hose,
    Link,
    Maintenance,
    Network,
    PathConstraints,
    Quota,
    Recurrence,
    TrafficClass,
)
from tests.control.machine import port_examples
from tests.control.machine.oracle.tags import port_key
from tests.support import oracle

TENANTS = ("acme", "zeta")
CLASSES = (TrafficClass("silver", 10, 0.9), TrafficClass("gold", 46, 0.7))
POOL_MODELS = ("maximum-allocation", "russian-dolls")


def pick(rng, items):
    """Choose an item, and the same one if others are missing, so that a sequence can shrink."""
    salt = rng.random()
    return min(items, key=lambda item: zlib.crc32(f"{item}{salt}{item}".encode()), default=None)


def name(rng, prefix):
    return f"{prefix}{rng.randrange(16**5):05x}"


def network(rng, *, has_ports=False, has_metrics=False):
    """A ring with some more links. Parallel links have ports, and so do some others."""
    nodes = "abcde"[: rng.randint(4, 5)]
    ends = [
        *itertools.pairwise(nodes + "a"),
        *(rng.sample(nodes, 2) for _ in range(rng.randint(1, 3))),
    ]
    links = []
    for number, (a, b) in enumerate(ends):
        is_named = sum({a, b} == set(other) for other in ends) > 1 or rng.random() < 0.5
        ports = dict.fromkeys(("port_a", "port_b"), f"p{number}") if is_named else {}
        links.append(with_traits(rng, Link(a, b, 0, id=f"{a}{b}{number}", **ports)))
    hoses = tuple(hose(rng, node) for node in nodes if rng.random() < 0.3)
    quotas = tuple(Quota(tenant, rng.randint(14, 36)) for tenant in TENANTS)
    bare = Network(tuple(links), hoses, (), CLASSES, rng.choice(POOL_MODELS), quotas)
    return replace(
        bare,
        links=tuple(with_preferences(rng, k) for k in links) if has_metrics else bare.links,
        ports=port_examples.ports(rng, nodes) if has_ports else (),
    )


def with_traits(rng, link):
    """Return a link with a new capacity, and by chance a latency, risk groups or sharing."""
    return replace(
        link,
        capacity=rng.randint(5, 11),
        shared=rng.random() < 0.35,
        latency_us=rng.choice([0, 0, 1, 2, 3]),
        risk_groups=tuple(group for group in "xy" if rng.random() < 0.2),
    )


def with_preferences(rng, link):
    """Return a link with, by chance, a metric, labels or draining."""
    metric, drained = rng.choice([0, 0, 1, 2, 2, 3, 4, 2**32 - 1]), rng.random() < 0.12
    return replace(link, metric=metric, drained=drained, labels=port_examples.labels(rng))


def altered(rng, world, link):
    """Return a link with new values in all the fields that a sequence uses."""
    link = with_traits(rng, link)
    return with_preferences(rng, link) if world.has_metrics else link


def hose(rng, node):
    return Hose(node, rng.randint(8, 20), rng.randint(8, 20))


def window(rng, world):
    """A window on a link, a port, a hose or a whole node. Its id may be that of an earlier one."""
    facts, start = world.facts, world.now + rng.randint(0, 5)
    times = f"work{rng.randint(1, 4)}", start, start + rng.randint(1, 4), rng.choice([0, 0, 2, 4])
    kind = rng.random()
    if kind < 0.15 and facts.hoses:
        return Maintenance(*times, node=pick(rng, facts.hoses))
    if kind < 0.35:
        return Maintenance(*times, node=pick(rng, facts.nodes()), whole_node=True)
    if kind < 0.6 and facts.ports:
        node, port = port_key(pick(rng, facts.ports))
        return Maintenance(*times, node=node, port=port)
    return Maintenance(*times, link=pick(rng, facts.inventory))


def ends(rng, world):
    """Two nodes. Many calls leave the same one, so that they compete."""
    nodes = world.facts.nodes()
    source = nodes[0] if rng.random() < 0.5 else rng.choice(nodes)
    return source, rng.choice([node for node in nodes if node != source])


def alternative(rng, world, between, longest=8):
    start = world.now + rng.choice([0, 0, 0, 1, 1, 2, 3, 5])
    rate, duration = rng.randint(2, 5), rng.randint(1 + longest // 4, longest)
    return Alternative(*between, rate, start, duration, float(rng.randint(1, 20)))


def flexible(rng, one):
    """A request like an alternative, with a window of starts or with a volume and a deadline."""
    request = Flexible(
        one.source,
        one.destination,
        one.start,
        profit=one.profit,
        step=2,
        reverse_bandwidth=one.reverse_bandwidth,
        **{field: getattr(one, field) for field in port_examples.OF_AN_END},
    )
    if rng.random() < 0.5:
        latest = one.start + rng.randint(1, 4)
        return replace(request, latest_start=latest, bandwidth=one.bandwidth, duration=one.duration)
    deadline = one.start + rng.randint(4, 7)
    return replace(request, deadline=deadline, volume=rng.choice([8, 16]), max_bandwidth=4)


def recurrence(rng):
    count = rng.randint(1, 4)
    cancelled = (rng.randint(1, count),) if count > 1 and rng.random() < 0.25 else ()
    return Recurrence(f"FREQ=SECONDLY;INTERVAL={rng.randint(3, 5)};COUNT={count}", "", cancelled)


def constraints(rng, world, between):
    """Constraints for a call between two nodes: a backup, waypoints, a pinned path or none."""
    others = [node for node in world.facts.nodes() if node not in between]
    rules = PathConstraints(
        max_hops=rng.choice([0, 0, 0, 0, 2, 3]), max_latency_us=rng.choice([0, 0, 0, 0, 0, 4])
    )
    match rng.choices(["protected", "via", "pinned", "node", "link", None], [7, 2, 2, 1, 1, 9])[0]:
        case "protected":
            rules = replace(rules, protection=rng.choice(["link", "node", "risk"]))
        case "via":
            rules = replace(rules, via_nodes=tuple(rng.sample(others, rng.choice([1, 1, 2]))))
        case "pinned":
            intact = Network(tuple(world.facts.inventory.values()))
            ways = oracle.routes(intact, Call(""), Alternative(*between, 1, 0, 1))
            rules = replace(rules, pinned_links=pick(rng, [ids for _, ids in ways]) or ())
        case "node":
            rules = replace(rules, excluded_nodes=(rng.choice(others),))
        case "link":
            rules = replace(rules, excluded_links=(pick(rng, world.facts.inventory),))
    return None if rules == PathConstraints() else rules


def call(rng, world, between=None, tenant=None):
    """A call of any kind. Each kind applies by chance, as far as they go together."""
    tenant = rng.choice(["", *TENANTS]) if tenant is None else tenant
    if not between:
        between = ends(rng, world)
        between = (between[0],) * 2 if world.has_ports and rng.random() < 0.2 else between
    if between[0] == between[1] and len(port_examples.usable(world.facts, between[0], tenant)) < 2:
        between = ends(rng, world)
    is_within_node = between[0] == between[1]
    rules = None if is_within_node else constraints(rng, world, between)
    timing = rng.choices(["plain", "series", "open-ended", "flexible"], [9, 4, 3, 3])[0]
    back = rng.randint(1, 4) if rng.random() < 0.2 else 0
    alternatives = []
    for _ in range(rng.choice([1, 1, 2, 2, 3])):
        elsewhere = alternatives and not rules and rng.random() < 0.3
        place = ends(rng, world) if elsewhere else between
        one = alternative(rng, world, place, longest=3 if timing == "series" else 8)
        if timing == "open-ended" and (not alternatives or rng.random() < 0.5):
            one = replace(one, duration=0, open_ended=True)
        alternatives.append(replace(one, reverse_bandwidth=back))
    movable = rng.choice([None, None, None, "path", "alternative"])
    if movable:  # it moves only before it begins
        alternatives = [replace(one, start=one.start + 2) for one in alternatives]
    if world.has_ports and (is_within_node or rng.random() < 0.8):
        alternatives = port_examples.with_ports(rng, world.facts, alternatives, tenant)
    return Call(
        name(rng, "c"),
        tuple(alternatives[timing == "flexible" :]),
        tenant,
        rng.choice(["", "", *(each.name for each in world.facts.classes)]),
        rules,
        flexible=(flexible(rng, alternatives[0]),) if timing == "flexible" else (),
        movable=movable,
        notice=rng.choice([0, 0, 2]) if movable else 0,
        recurrence=recurrence(rng) if timing == "series" else None,
        description=rng.choice(["", *port_examples.TEXTS]) if world.has_ports else "",
        labels=port_examples.labels(rng) if world.has_ports else (),
    )


def likely_to_fit(rng, world, room):
    """A call that more often than not has room, so that few requests fill a network."""
    for _ in range(rng.choice([1, 4, 6, 6])):
        new = call(rng, world)
        if any(room.fits(new, one) for one in new.alternatives) or not new.alternatives:
            break
    return new


def rival(rng, world, room):
    """A call that, half of the time, wants the place of a movable one that has not begun."""
    new, plans = likely_to_fit(rng, world, room), world.plans
    movable = (
        key for key in plans if plans[key].call.movable and plans[key].spans[0][0] > world.now + 1
    )
    if rng.random() < 0.5 or not (key := pick(rng, movable)):
        return new
    plan = plans[key]
    if not (route := pick(rng, plan.by_route(world.now))):
        return new
    if not route.links or (plan.tags and rng.random() < 0.5):  # it wants the tags
        times = {"start": plan.spans[0][0], "duration": 2, "open_ended": False, "occurrences": ()}
        return Call(new.id, (replace(plan.promised, **times, profit=30.0),), plan.call.tenant)
    rate = min(world.facts.link(id).capacity for id in route.links)
    one = Alternative(route.path[0], route.path[-1], rate, plan.spans[0][0], 2, 30.0)
    return Call(new.id, (one,), constraints=PathConstraints(pinned_links=route.links))
