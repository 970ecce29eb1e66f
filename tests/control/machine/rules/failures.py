"""Failures and returns of links, ports and nodes, one at a time and in bursts."""

from tests.control.machine import examples, invariants
from tests.control.machine.oracle.plans import is_harmed
from tests.control.machine.oracle.tags import is_port, port_key
from tests.control.machine.rules import clock, damage

DRY_RUNS = 0.15
"""The share of reports that are previewed first."""


def report(world, rng, ids=(), nodes=(), *, down, seconds=None):
    """Report links, ports and nodes as down or up. Check the damage and the rule of recovery."""
    if not world.moments:
        invariants.check_recovery(world)
    before, was_down = world.plans, world.facts.down()
    options = {"down": down} | ({"nodes": list(nodes)} if nodes else {})
    options |= {"expected_duration": seconds} if seconds else {}
    links, ports = [id for id in ids if not is_port(id)], list(map(port_key, filter(is_port, ids)))
    options |= {"ports": ports} if ports else {}
    preview = None
    if rng.random() < DRY_RUNS:
        preview = world.send("set_link_state", links, **options, validate_only=True)
        assert not world.settle()
    done = world.send("set_link_state", links, **options)
    if down:
        world.facts.fail(ids, nodes, world.now, seconds)
    else:
        world.facts.restore(ids, nodes)
    invariants.check(world)
    damage.check_damage(world, before, done)
    if preview:
        damage.check_foreseen(preview, done)
    check_bystanders(world, before, was_down)
    count_return(world, before)
    invariants.check_recovery(world)
    world.count("reports")
    world.count("reports about ports", bool(ports))
    world.count("reports with a dry run", bool(preview))
    world.count(
        "links under several failures", any(len(world.facts.failures_of(id)) > 1 for id in was_down)
    )


def check_bystanders(world, before, was_down):
    """A call that a failure does not hit stays as it is, unless a repair has to do with it."""
    down, now = world.facts.down(), world.now
    if any(
        id not in down or 0 < down[id] < (until or world.horizon) for id, until in was_down.items()
    ):
        return
    for key, old in before.items():
        is_hit = any(id in down and s < (down[id] or world.horizon) for id, s in old.uses(now))
        if not (is_hit or old.is_waiting(now) or key in world.repaired):
            assert world.plans[key].routes == old.routes, f"{key} was not hit, and has moved"


def count_return(world, before):
    """Count what is at stake if the links are as they were at an earlier moment."""
    down, now = world.facts.down(), world.now
    earlier = [plans for then, plans in world.moments[:-1] if then == down]
    if earlier and world.moments[-1][0] != down:
        plans = earlier[-1]
        world.count("returns to an earlier state")
        world.count("returns to a state with outages", bool(down))
        world.count("returns to a state with gaps", any(each.gaps(now) for each in plans.values()))
        world.count(
            "returns that must undo harm",
            any(is_harmed(plans[key], before[key], now) for key in plans),
        )
        world.count(
            "returns after a call had gained",
            any(is_harmed(before[key], plans[key], now) for key in plans),
        )


def fail(world, rng):
    """Fail a link, two links, a port or a node. It is mostly a link that is in use."""
    facts, kind, seconds = world.facts, rng.random(), rng.choice([None, None, None, 2, 4, 7])
    if kind < 0.2:
        report(world, rng, nodes=[examples.pick(rng, facts.nodes())], down=True, seconds=seconds)
        return
    routes = (route for plan in world.plans.values() for route in plan.by_route(world.now))
    used = {id for route in routes for id in route.links}
    links = {examples.pick(rng, used if used and kind < 0.7 else facts.inventory)}
    if facts.ports and rng.random() < 0.35:
        links = {examples.pick(rng, facts.ports)}
    if kind > 0.9:
        links.add(examples.pick(rng, facts.inventory))
    report(world, rng, sorted(links), down=True, seconds=seconds)


def restore(world, rng):
    """Restore a node, or one or all links and ports. Those need no failure of their own."""
    facts, kind = world.facts, rng.random()
    if not (down := facts.down()):
        return
    if kind < 0.1:
        report(world, rng, nodes=[examples.pick(rng, facts.nodes())], down=False)
    elif kind < 0.6 and facts.node_failures:
        report(world, rng, nodes=[examples.pick(rng, facts.node_failures)], down=False)
    else:
        report(world, rng, sorted(down) if kind > 0.9 else [examples.pick(rng, down)], down=False)


def fail_or_restore(world, rng):
    is_return = rng.random() < 0.2 * len(world.facts.down())
    (restore if is_return else fail)(world, rng)


def go_back(world, rng):
    """Make reports in a random order until the links are as at an earlier moment of this burst."""
    if not world.moments:
        return
    facts = world.facts
    wanted, _ = world.moments[0] if rng.random() < 0.75 else rng.choice(world.moments)
    while (down := facts.down()) != wanted:
        wrong = {id for id in down.keys() | wanted.keys() if down.get(id) != wanted.get(id)}
        id = examples.pick(rng, wrong)
        covering = facts.failures_of(id)
        nodes = [
            node
            for node, failure in facts.node_failures.items()
            if any(failure is each for each in covering)
        ]
        if nodes and (id in wanted or rng.random() < 0.8):
            report(world, rng, nodes=nodes[:1], down=False)
        elif id in wanted:
            report(world, rng, [id], down=True, seconds=wanted[id] and wanted[id] - world.now)
        else:
            report(world, rng, [id], down=False)
        if rng.random() < 0.02:
            clock.restart(world, rng)
