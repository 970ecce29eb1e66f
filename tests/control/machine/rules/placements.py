"""Holds a call's new place, or its rejection, to the rules for metrics, draining and tags."""

from tests.control.machine.oracle import tags
from tests.control.machine.oracle.lifecycle import key_of


def check_shortest(world, plan, room):
    """A call on one route has the least metric that had room, and then the fewest hops.

    For a protected call, those of its two paths are added up.
    """
    capacities, call, one = room.capacities, plan.call, plan.asked
    if len(by_route := plan.by_route(world.now)) > 1:
        return
    ((route, seconds),) = by_route.items()
    routes = capacities.routes(call, one)
    free = zip(routes, room.free_on(call, one, routes, seconds), strict=True)
    lengths = [capacities.length(r.links + r.backup_links) for r, has in free if has == seconds]
    metric, hops = capacities.length(route.links + route.backup_links)
    assert (metric, hops) == min(lengths)
    world.count("calls that take more hops for their metric", hops > min(n for _, n in lengths))


def check_undrained(world, plan, old=None):
    """A plan takes no more of a drained link, in any second, than the call's `old` plan did."""
    capacities = world.capacities()

    def taken(plan):
        return {
            (resource, second): rate
            for route, seconds in plan.by_route(world.now).items()
            for resource, rate in capacities.usage(plan.call, plan.asked, route).items()
            for second in seconds
            if resource[0] == "link" and resource[1] in capacities.drained and not resource[3]
        }

    if capacities.drained:
        had = taken(old) if old else {}
        more = [place for place, rate in taken(plan).items() if rate > had.get(place, 0)]
        assert not more, f"{plan.call.id} takes more of a drained link"


def check_same_tags(world, plan, room):
    """A call has the same tag at both ends if one was free at both."""
    if len(choices := room.tags.choices(plan.call, plan.asked)) == 2:
        is_same = len(set(plan.tags.values())) == 1
        assert is_same == bool(frozenset.intersection(*choices.values()))
        world.count(f"admissions with {'the same tag' if is_same else 'two tags'}")
    world.count("admissions within a node", plan.asked.source == plan.asked.destination)


def check_rejection(world, record, room):
    """A rejection names a port and its tags only if none is left in the `room`, and always if
    nothing else is lacking. It never names another call or tenant."""
    call, capacities = record.call, room.capacities
    others = {name for key in world.records for name in key if name and name not in key_of(call)}
    reasons = ("booked_out", "outbid") if record.batch else ("booked_out",)
    for one, obstacle in zip(call.alternatives, record.rejection.obstacles, strict=True):
        assert others.isdisjoint(f"{obstacle.resource} {record.rejection.message}".split())
        choices = room.tags.choices(call, one)
        if obstacle.vlan:
            (end,) = (end for end in tags.ends_of(one) if f"port {end.port}" == obstacle.resource)
            assert obstacle.vlan == end.vlan and not choices[end.port]
            assert obstacle.reason in (reasons if capacities.suits(call, end) else ("too_large",))
            world.count(f"alternatives whose tag is {obstacle.reason}")
        elif not all(choices.values()) and obstacle.reason != "already_started":
            routes, seconds = capacities.routes(call, one), capacities.wanted(call, one)
            assert seconds not in room.free_on(call, one, routes, seconds)
