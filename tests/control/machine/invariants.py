"""What must hold after every step."""

from tests.control.machine.oracle.facts import as_facts, target_of
from tests.control.machine.oracle.lifecycle import key_of
from tests.control.machine.oracle.plans import Route, shortfall
from tests.control.machine.oracle.tags import port_key, tags_in
from tests.control.steps import faults
from tests.support import circuits, oracle
from tests.support.builders import NET


def check(world):
    """Read the new events, and check the state that they lead to."""
    world.settle()
    check_network(world, world.watcher.network)
    assert {key: world.records[key].call for key in world.watcher.live} == world.asked
    for key, plan in world.plans.items():
        check_promise(world, key, plan)
        check_ends(world, key, plan)
        check_routes(world, key, plan)
        check_state(world, key, plan)
        check_past(world, key, plan)
    room = world.room()
    assert room.overbooked() == []
    assert room.tags.held_twice() == []
    check_released_tags(world, room)
    for key, plan in world.plans.items():
        check_gaps(world, key, plan, room)
        check_backups(world, key, plan, room)
        if world.has_metrics:
            check_drained(world, key, plan, room)


def audit(world):
    """Check that the events have given what the service lists, and that its ledger is sound."""
    client = world.service.client
    assert {key_of(record.call): record for record in client.list_calls(NET)} == world.records
    check_network(world, client.get_network(NET).network)


def verify_ledger(world):
    assert faults(world.service) == []


def check_network(world, network):
    """The network that the service gives follows from the facts."""
    given, expected = as_facts(network, world.now), world.capacities().network
    for part in expected.__struct_fields__:
        assert getattr(given, part) == getattr(expected, part)
    failures = {target_of(each) or each.node: each.until for each in network.failures}
    assert failures == world.facts.failures()


def check_promise(world, key, plan):
    """A reservation has the rates, the times and the profit of its alternative."""
    booked, asked, call = world.records[key].reservation, plan.asked, plan.call
    rates = {plan.rates[second] for second in plan.carried(world.now)}
    assert rates <= {(asked.bandwidth, asked.reverse_bandwidth)}, key
    assert not rates or rates == {(booked.bandwidth, booked.reverse_bandwidth)}, key
    assert booked.profit == asked.profit, key
    marks = {each.name: each.dscp for each in world.facts.classes}
    assert booked.dscp == marks.get(call.traffic_class, 0), key
    spans = world.occurrences.get((key, plan.index)) or circuits.spans(call, asked)
    listed = plan.spans
    if key in world.watcher.held:  # it drops what went by only when it is confirmed
        listed = [span for span in listed if span[1] > world.now]
    assert listed == [span for span in spans if span[1] > world.now], key
    assert bool(booked.occurrences) == bool(call.recurrence), key
    assert (booked.start, booked.end) == (plan.spans[0][0], plan.spans[-1][1]), key
    legs = oracle.legs(booked)
    assert [booked.start, *(leg.end for leg in legs)] == [*(leg.start for leg in legs), booked.end]
    assert all(leg.start < leg.end for leg in legs), key


def check_ends(world, key, plan):
    """A reservation has the ports of its alternative, and at each a tag that was asked for."""
    booked, asked = world.records[key].reservation, plan.asked
    ports = {plan.ports[second] for second in plan.carried(world.now)}
    ports.add((booked.ingress_port, booked.egress_port))
    assert ports == {(asked.ingress_port, asked.egress_port)}, key
    for side in ("ingress_vlan", "egress_vlan"):
        assert getattr(booked, side) in (tags_in(getattr(asked, side)) or {None}), key


def check_released_tags(world, room):
    """A tag that a call has given up is free again, unless another has taken it."""
    before, world.holds = world.holds, room.tags.holds()
    for port, _, (start, end) in sorted(before - world.holds):
        if port in world.facts.ports and end > world.now:
            check_free_tags(world, room, port, (max(start, world.now), min(end, world.horizon)))


def check_free_tags(world, room, port, life):
    """The tags that are said to be free on a port are those that nobody holds in some time."""
    tenant = min(world.facts.port(port).tenants, default="")
    found = world.service.client.get_free_vlans(NET, *port_key(port), *life, tenant=tenant)
    assert tags_in(found) == room.tags.free(port, life), (port, life[0] - world.now)
    world.count("questions about free tags")


def check_routes(world, key, plan):
    """Each route keeps to the call's constraints, and the one that is shown is the next."""
    record, ahead = world.records[key], plan.ahead(world.now)
    for route in set(ahead.values()):
        assert world.capacities().allows(plan.call, plan.promised, route), (key, route)
    booked = record.reservation
    shown = booked.path, booked.links, booked.backup_path, booked.backup_links
    assert not ahead or shown == ahead[min(ahead)], key
    assert record.unprotected == bool(plan.unprotected(world.now)), key


def check_state(world, key, plan):
    """A call's state follows from its plan and the time."""
    record, now, is_held = world.records[key], world.now, key in world.watcher.held
    assert now < (record.hold_until if is_held else record.reservation.end), key
    if now in plan.seconds and not is_held:
        expected = "active" if plan.routes[now] else "displaced"
    else:
        expected = ("held" if is_held else "reserved") if plan.carried(now) else "displaced"
    assert record.state == expected, key


def check_gaps(world, key, plan, room):
    """No path has room in any second of a gap, not even one with a drained link."""
    if gaps := plan.gaps(world.now):
        paths = room.capacities.paths(plan.call, plan.promised)
        free = set().union(*room.free_on(plan.call, plan.asked, paths, gaps))
        assert not free, f"{key} has room in its gap, at now + {min(free) - world.now}"


def check_backups(world, key, plan, room):
    """No backup without a drained link has room in any second that lacks one."""
    call, one, capacities = plan.call, plan.asked, room.capacities
    for route, seconds in plan.by_route(world.now).items() if plan.unprotected(world.now) else ():
        pairs = (Route(*route[:2], *other[:2]) for other in capacities.undrained_paths(call, one))
        for pair in pairs if not route.backup_path else ():
            added = capacities.usage(call, one, pair) - capacities.usage(call, one, route)
            free = capacities.allows(call, one, pair) and room.free(added, seconds)
            assert not free, f"{key} has room for a backup, at now + {min(free) - world.now}"


def check_drained(world, key, plan, room):
    """A repair takes a drained link only for seconds in which the call has no other way.

    Another alternative is taken whole, so one such second is enough for it. The call may also go
    back to where it has been.
    """
    capacities, now = room.capacities, world.now
    uses, (index, used) = plan.uses(now), world.used.get(key, (plan.index, set()))
    if new := {(id, second) for id, second in uses - used if id in capacities.drained}:
        assert all(id in plan.routes[s].links for id, s in new), f"{key} has a drained backup"
        paths = capacities.undrained_paths(plan.call, plan.asked)
        seconds = {second for _, second in new} if index == plan.index else plan.carried(now)
        free = set().union(*world.room(but=key).free_on(plan.call, plan.asked, paths, seconds))
        is_needed = not free if index == plan.index else free != seconds
        assert is_needed, f"{key} needs no drained link at now + {min(free) - now}"
        world.count("repairs over a drained link")
    world.used[key] = plan.index, used | uses


def check_past(world, key, plan):
    """A plan shows a past second as it was: on the route that carried it, or without a path."""
    past = plan.past(world.now)
    if key in world.watcher.held:  # it has no past until it is confirmed
        world.history[key] = {second: (plan.index, had) for second, had in past.items()}
    history = world.history.get(key, {})
    for second in plan.seconds.intersection(past.keys() | history.keys()):
        index, had = history.get(second, (None, None))
        is_same = past.get(second) == had or (second not in past and index != plan.index)
        assert is_same, f"the past of {key} has changed, at now - {world.now - second}"


def check_recovery(world):
    """Whenever the same links and ports are down as earlier, each call has what it had then.

    That holds for as long as the clock stands still, and only failures and returns are reported.
    """
    down = world.facts.down()
    for back, (then, plans) in enumerate(reversed(world.moments), 1):
        for key, plan in plans.items() if then == down else ():
            lost = shortfall(plan, world.plans.get(key), world.now)
            assert not lost, f"the links are as {back} reports ago, but {key} has lost {lost}"
            assert world.plans[key].tags == plan.tags, key
    world.moments.append((down, dict(world.plans)))
