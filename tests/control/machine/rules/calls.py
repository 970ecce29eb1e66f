"""Admitting, confirming, cancelling and rerouting calls, and asking what would fit."""

from msgspec.structs import replace

from cac_controller import PathConstraints
from cac_controller.client import FailedPrecondition
from tests.control.machine import examples, port_examples
from tests.control.machine.oracle.lifecycle import key_of
from tests.control.machine.oracle.plans import Plan, is_harmed, shortfall
from tests.control.machine.oracle.room import Room
from tests.control.machine.rules import placements
from tests.support import circuits


def admit(world, rng):
    """A call gets its most profitable alternative that fits, with no gap and any backup."""
    room, hold = world.room(), rng.choice([None] * 7 + [1, 3, 9])
    call = examples.likely_to_fit(rng, world, room)
    record = world.send("admit_call", call, hold=hold)
    note_request(world, call, record.call)
    fitting = (one.profit for one in record.call.alternatives if room.fits(record.call, one))
    if not world.is_priced:
        assert (record.reservation.profit if record.reservation else 0) >= max(fitting, default=0)
    world.count("admissions")
    world.count("admissions that are rejected", not record.reservation)
    if record.reservation:
        assert record.state in (["held"] if hold else ["reserved", "active"])
        world.plans[key_of(call)] = plan = world.plan_of(record)
        assert not plan.is_waiting(world.now)
        placements.check_undrained(world, plan)
        placements.check_same_tags(world, plan, room)
        if not world.is_priced:
            placements.check_shortest(world, plan, room)
        world.count("admissions in several legs", len(plan.by_route(world.now)) > 1)
    else:
        del world.asked[key_of(call)]
        placements.check_rejection(world, record, room)


def note_request(world, sent, stored, *, has_begun=False):
    """Check that a call is stored as it was sent, with its flexible request as alternatives."""
    given = len(sent.alternatives)
    bare = replace(stored, alternatives=stored.alternatives[:given], requested=())
    assert bare == replace(sent, flexible=(), requested=())
    assert bool(sent.flexible) == (len(stored.alternatives) > given)
    if sent.flexible:
        assert tuple(each.flexible for each in stored.requested) == sent.flexible
        assert has_begun or all(serves(one, *sent.flexible) for one in stored.alternatives[given:])
    world.asked[key_of(sent)] = stored


def serves(one, request):
    """Whether an alternative is one way to serve a flexible request."""
    alike = ("source", "destination", "profit", "reverse_bandwidth", *port_examples.OF_AN_END)
    if request.volume:
        is_enough = request.volume <= one.bandwidth * one.duration
        is_right = is_enough and one.bandwidth <= request.max_bandwidth
    else:
        is_right = (one.bandwidth, one.duration) == (request.bandwidth, request.duration)
    latest = request.latest_start or request.deadline - one.duration
    is_alike = all(getattr(one, name) == getattr(request, name) for name in alike)
    return is_right and is_alike and request.earliest_start <= one.start <= latest


def some_call(world, rng, preferred=()):
    """Return the key of a call: mostly a preferred or a live one, and now and then any."""
    pool = world.records if rng.random() < 0.1 else preferred or world.watcher.live
    return examples.pick(rng, pool or world.records)


def attempt(world, method, *arguments, errors=FailedPrecondition, **options):
    """Send a request, and return its answer. If it is refused, check that nothing has changed."""
    world.settle()
    try:
        return world.send(method, *arguments, **options)
    except errors:
        assert not world.settle(), "a request was refused, but changed something"
        return None


def check_others_unharmed(world, before, but=None):
    world.settle()
    for key, plan in before.items():
        if key != but:
            assert not is_harmed(plan, world.plans.get(key), world.now), key


def confirm(world, rng):
    if key := some_call(world, rng, world.watcher.held & world.watcher.live):
        state, before = world.records[key].state, world.plans
        is_confirmed = attempt(world, "confirm_call", key[1], tenant=key[0])
        assert is_confirmed or state != "held"
        check_others_unharmed(world, before)
        world.count("holds confirmed", state == "held")


def cancel(world, rng):
    if key := some_call(world, rng):
        is_live, before = key in world.watcher.live, world.plans
        record = attempt(world, "cancel_call", key[1], tenant=key[0])
        assert record.state == "cancelled" if record else not is_live
        check_others_unharmed(world, before, but=key)


def cancel_occurrence(world, rng):
    """The series loses that occurrence, and keeps what it has in the others."""
    series = [key for key, plan in world.plans.items() if plan.call.recurrence]
    if not (key := examples.pick(rng, series)):
        return
    before, old = world.plans, world.plans[key]
    left = [span for span in old.spans if span[1] > world.now]
    span = rng.choice(left)
    numbers = list(circuits.occurrences(old.call, old.asked))
    number = numbers[left.index(span) - len(left)]
    if kept := world.occurrences.get((key, old.index)):
        kept.remove(span)
    record = world.send("cancel_call", key[1], tenant=key[0], occurrence=span[0])
    cancelled = tuple(sorted({*old.call.recurrence.cancelled, number}))
    world.asked[key] = replace(
        old.call, recurrence=replace(old.call.recurrence, cancelled=cancelled)
    )
    check_others_unharmed(world, before, but=key)
    assert (record.state == "cancelled") == (len(left) == 1)
    if len(left) > 1 and world.plans[key].index == old.index:
        assert old.carried(world.now) - set(range(*span)) <= world.plans[key].carried(world.now)
    world.count("occurrences cancelled")


def reroute(world, rng):
    """A call leaves a link and loses nothing, unless no other route has room."""
    free = [
        key for key, plan in world.plans.items() if not plan.call.constraints or rng.random() < 0.3
    ]
    if not (key := some_call(world, rng, free)):
        return
    before, old, now = world.plans, world.plans.get(key), world.now
    used = {id for route in old.ahead(now).values() for id in route.links} if old else ()
    link = examples.pick(rng, used or world.facts.inventory)
    was_placed = old and world.records[key].state != "displaced"
    room, call = world.room(but=key), world.records[key].call
    rules = call.constraints or PathConstraints()
    call = replace(call, constraints=replace(rules, excluded_links=(*rules.excluded_links, link)))
    if record := attempt(world, "reroute_call", key[1], avoid_links=[link], tenant=key[0]):
        new = world.plan_of(record)
        assert not any(link in route.links + route.backup_links for route in new.by_route(now))
        assert not shortfall(old, new, now)
        placements.check_undrained(world, new, old)
        if not new.is_waiting(now):
            placements.check_shortest(world, Plan(call, record.reservation, world.horizon), room)
        check_others_unharmed(world, before)
        world.count("calls rerouted")
    elif was_placed:
        left = {second for second in old.seconds if second >= now}
        assert not room.fits(call, old.asked, left)


def ask(world, rng):
    """What is said to be available is just what fits, and the earliest start is not late."""
    between = examples.ends(rng, world)
    call = replace(examples.call(rng, world, between), recurrence=None)
    one, room = examples.alternative(rng, world, between, longest=4), world.room()
    asker = {name: getattr(call, name) for name in ("traffic_class", "constraints", "tenant")}
    one = port_examples.on_ports(rng, world.facts, one, call.tenant)
    ports = {name: port for name in ("ingress_port", "egress_port") if (port := getattr(one, name))}
    times = one.start, one.start + 1
    ((_, free),) = world.send("get_availability", *between, *times, **asker, **ports)
    untagged = replace(one, ingress_vlan="", egress_vlan="", duration=1)
    for rate in {max(free, 1), free + 1}:
        assert room.fits(call, replace(untagged, bandwidth=rate)) == (rate <= free)
    found = world.send("find_earliest_start", one, **asker)
    starts = range(one.start, world.horizon - one.duration)
    if room.fits(call, replace(one, start=starts[-1])):
        first = next(start for start in starts if room.fits(call, replace(one, start=start)))
        assert one.start <= found.start <= first
    if found:
        placed = replace(call, alternatives=(replace(one, start=found.start),))
        plan = Plan(placed, found, world.horizon)
        assert not plan.is_waiting(world.now)
        placements.check_undrained(world, plan)
        after = Room(world.capacities(), [*world.plans.values(), plan])
        assert not after.overbooked() and not after.tags.held_twice()


def choose_policy(world, rng):
    world.is_priced = rng.random() < 0.6
    world.send("set_admission_policy", "congestion-pricing" if world.is_priced else "first-come")
