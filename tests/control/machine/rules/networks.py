"""Registrations, settings of links, windows, hoses, quotas, classes and new names."""

from msgspec.structs import replace

from cac_controller import Hose, Network, Quota, TrafficClass
from tests.control.machine import examples, invariants, port_examples
from tests.control.machine.oracle.facts import UNSEEN, UNSTATED, with_unseen
from tests.control.machine.oracle.room import all_fit
from tests.control.machine.rules import calls, damage

WAYS = {"no consent": 2, "force": 3, "preview": 2, "allow_moves": 2, "token": 2}
"""How often a change comes with each kind of consent to its damage."""

PATHS = {
    "capacity": "capacity_bps",
    "shared": "shared",
    "latency_us": "latency",
    "risk_groups": "risk_groups",
    "metric": "metric",
    "drained": "drained",
    "labels": "labels",
}
"""What a mask calls each field of a link."""


def change(world, rng, facts, method, *arguments, way=None, **options):
    """Send a request that leads to some facts, in one of the ways to consent to its damage."""

    def preview():
        found = world.send(method, *arguments, **options, force=True, validate_only=True)
        assert not world.settle()
        return found

    def attempt(**consent):
        return calls.attempt(world, method, *arguments, **options, **consent)

    is_harmless = all_fit(world.capacities(facts), world.plans.values())
    way = way or rng.choices(list(WAYS), list(WAYS.values()))[0]
    if way == "token":
        seen, revision = preview(), world.watcher.revision
        for rule in rng.choices([calls.admit, calls.cancel], [3, 1], k=rng.randint(0, 3)):
            rule(world, rng)
            invariants.check(world)
    before = world.plans
    match way:
        case "no consent":
            done = attempt()
            assert bool(done) == is_harmless
        case "force":
            assert (done := attempt(force=True))
        case "preview":
            seen, done = preview(), attempt(force=True)
            damage.check_foreseen(seen, done)
        case "allow_moves":
            done = attempt(allow_moves=True)
            assert done or (not is_harmless and damage.shown_as_harmed(preview()))
        case "token":
            done = attempt(force=rng.random() < 0.5, preview_token=seen.preview_token)
            assert done or revision != world.watcher.revision, "nothing has changed since"
            assert done or damage.is_worse(world, preview(), seen)
    world.count(f"changes of a network with {way}: {'made' if done else 'refused'}")
    if done:
        world.facts = facts
        damage.check_damage(world, before, done)
        if way == "token":
            damage.check_token(world, before, done, seen)
        elif way == "allow_moves" or is_harmless:
            assert not damage.harmed(world, before)
    return done


def reaches_every_node(facts, ids):
    """Whether each node would still have a link, with only some of the links."""
    return all(set(facts.links_of(node)) & set(ids) for node in facts.nodes())


def ports_to_register(rng, facts):
    """Return the ports of a registration. Some change, and some are dropped or return."""
    known = (facts.ports | facts.dropped_ports).values()
    kept = [port for port in known if rng.random() < 0.8]
    return [port_examples.port(rng, p.node, p.name) if rng.random() < 0.2 else p for p in kept]


def register(world, rng):
    """Register the links again. Some change, one may be dropped, and dropped ones may return."""
    facts = world.facts.copy()
    links, dropped_ports = dict(facts.inventory), set(facts.dropped_ports)
    noted = {window.link for window in facts.windows.values()} | {*facts.settings, *facts.down()}
    gone = examples.pick(rng, noted & links.keys() or links)
    if rng.random() < (0.2 if facts.dropped else 0.7) and reaches_every_node(
        facts, links.keys() - {gone}
    ):
        del links[gone]
    back = {id: link for id, link in facts.dropped.items() if rng.random() < 0.8}
    links = [
        examples.altered(rng, world, k) if rng.random() < 0.15 else k
        for k in (links | back).values()
    ]
    rng.shuffle(links)
    ports = ports_to_register(rng, facts) if world.has_ports and rng.random() < 0.6 else []
    facts.register(links, reset := rng.random() < 0.1, ports)
    if ports and not reset and rng.random() < 0.3:
        done = change(world, rng, facts, "apply_network", Network(tuple(links), ports=tuple(ports)))
    else:
        done = change(world, rng, facts, "register_topology", links, ports=ports, reset=reset)
    if done and not reset:
        world.count("ports that return", len(dropped_ports & facts.ports.keys()))
        world.count("links that return", len(back))
        world.count(
            "links that return with a window, a setting or a failure",
            len(back.keys() & (noted | facts.own_failures.keys())),
        )
        world.count("settings that outlast a registration", any(facts.settings.values()))


def set_link(world, rng):
    """Change some of a link's fields, remove a link, or add one."""
    facts, kind = world.facts.copy(), rng.random()
    id = examples.pick(rng, facts.inventory)
    if kind < 0.15 and reaches_every_node(facts, facts.inventory.keys() - {id}):
        facts.remove(id)
        change(world, rng, facts, "set_links", remove=[id])
        return
    old = facts.link(id)
    other = examples.altered(rng, world, old)
    if kind > 0.85:
        a, b = examples.ends(rng, world)
        new_id = examples.name(rng, "k")
        link = replace(other, a=a, b=b, id=new_id, port_a=new_id, port_b=new_id)
        known = (*facts.inventory.values(), *facts.dropped.values())
        if any({a, b} == {each.a, each.b} and not each.port_a for each in known):
            return  # a registration could take one for the other
    else:
        fields = rng.sample(list(PATHS if world.has_metrics else UNSTATED), 2)
        link = replace(old, **{name: getattr(other, name) for name in fields})
        if rng.random() < 0.5:
            facts.set_link(other, fields)
            change(world, rng, facts, "set_links", [other], only=[PATHS[name] for name in fields])
            return
    facts.set_link(link)
    change(world, rng, facts, "set_links", [link])


def drain(world, rng):
    """Drain a link that is in use, or end that for another. No call loses or moves by draining."""
    facts, before = world.facts.copy(), world.plans
    drained = world.capacities().drained
    used = {id for plan in before.values() for id, _ in plan.uses(world.now)}
    is_ending = rng.random() < 0.25 * len(drained)
    id = examples.pick(rng, drained if is_ending else used & {*facts.inventory} or facts.inventory)
    facts.set_link(link := replace(facts.link(id), drained=not is_ending), ["drained"])
    change(world, rng, facts, "set_links", [link], only=["drained"], way="no consent")
    if not any(plan.is_waiting(world.now) or key in world.repaired for key, plan in before.items()):
        assert all(world.plans[key].routes == plan.routes for key, plan in before.items())


def write_back(world, rng):
    """Write the links as a released client would, which sees none of the new fields or ports."""
    facts = world.facts.copy()
    links = [replace(facts.link(id), **UNSEEN) for id in facts.inventory]
    if (method := rng.choice(["register_topology", "set_links"])) == "register_topology":
        facts.register(links)
    assert facts.network(world.now) == world.facts.network(world.now)
    change(world, rng, facts, method, links, way="no consent")


def maintain(world, rng):
    facts = world.facts.copy()
    windows = {
        each.id: each for each in (examples.window(rng, world) for _ in range(rng.randint(1, 2)))
    }
    for id, new in windows.items():  # a released client sees a port's window as one on its node
        old = facts.windows.get(id)
        is_alike = old and old.end > world.now and old.node == new.node and not new.whole_node
        facts.windows[id] = with_unseen(new, old, ["port"]) if is_alike else new
    change(world, rng, facts, "set_maintenance", list(windows.values()))


def end_maintenance(world, rng):
    facts = world.facts.copy()
    if id := examples.pick(rng, [window.id for window in facts.network(world.now).maintenance]):
        del facts.windows[id]
        change(world, rng, facts, "set_maintenance", remove=[id])


def set_limits(world, rng):
    """Set a hose or a quota, or replace the classes."""
    facts, size = world.facts.copy(), rng.randint(3, 16)
    match rng.choice(["hose", "quota", "classes"]):
        case "hose":
            hose = examples.hose(rng, examples.pick(rng, facts.nodes()))
            facts.hoses[hose.node] = hose
            change(world, rng, facts, "set_hose_limits", [hose])
        case "quota":
            quota = Quota(rng.choice(examples.TENANTS), size)
            facts.quotas[quota.tenant] = quota
            change(world, rng, facts, "set_quotas", [quota])
        case "classes":
            gold = TrafficClass("gold", size, limit=size // 2 + 1)
            facts.classes = (*examples.CLASSES[: rng.randint(0, 1)], gold)
            facts.pool_model = rng.choice(examples.POOL_MODELS)
            change(world, rng, facts, "set_traffic_classes", list(facts.classes), facts.pool_model)


def squeeze(world, rng):
    """Force a busy link or hose below what is booked, so that calls wait for each other's room."""
    facts, plan = world.facts.copy(), world.plans.get(examples.pick(rng, world.plans))
    if not plan or not (route := examples.pick(rng, plan.by_route(world.now))):
        return
    if rng.random() < 0.5 and route.links:
        facts.set_link(link := replace(facts.link(rng.choice(route.links)), capacity=5))
        change(world, rng, facts, "set_links", [link], way="force")
    else:
        facts.hoses[route.path[0]] = hose = Hose(route.path[0], rng.randint(5, 8), 20)
        change(world, rng, facts, "set_hose_limits", [hose], way="force")


def rename(world, rng):
    """Give a node a new name, or a link a new id. Every call keeps its plan under the new name."""
    facts = world.facts
    if rng.random() < 0.6:
        node = examples.pick(rng, facts.node_failures or facts.nodes())
        names = {node: examples.name(rng, node[0])}
        world.send("rename_node", node, names[node])
        facts.rename(names)
    else:
        id = examples.pick(rng, facts.down().keys() & facts.inventory.keys() or facts.inventory)
        names = {id: examples.name(rng, "k")}
        facts.rename(names)
        facts.register(links := [facts.link(id) for id in facts.inventory])
        world.send("register_topology", links)
    world.rename(names)
    before = world.plans
    world.settle()
    assert {key: plan.routes for key, plan in world.plans.items()} == {
        key: plan.routes for key, plan in before.items()
    }
    world.count("renamings")
