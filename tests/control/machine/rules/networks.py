"""Registrations, settings of links, windows, hoses, quotas, classes and new names."""

from msgspec.structs import replace

from cac_controller import Hose, Quota, TrafficClass
from tests.control.machine import examples, invariants
from tests.control.machine.oracle.room import all_fit
from tests.control.machine.rules import calls, damage

WAYS = {"no consent": 2, "force": 3, "preview": 2, "allow_moves": 2, "token": 2}
"""How often a change comes with each kind of consent to its damage."""

PATHS = {
    "capacity": "capacity_bps",
    "shared": "shared",
    "latency_us": "latency",
    "risk_groups": "risk_groups",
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


def register(world, rng):
    """Register the links again. Some change, one may be dropped, and dropped ones may return."""
    facts = world.facts.copy()
    links = dict(facts.inventory)
    noted = {window.link for window in facts.windows.values()} | {*facts.settings, *facts.down()}
    gone = examples.pick(rng, noted & links.keys() or links)
    if rng.random() < (0.2 if facts.dropped else 0.7) and reaches_every_node(
        facts, links.keys() - {gone}
    ):
        del links[gone]
    back = {id: link for id, link in facts.dropped.items() if rng.random() < 0.8}
    links = [
        examples.with_traits(rng, k) if rng.random() < 0.15 else k for k in (links | back).values()
    ]
    rng.shuffle(links)
    facts.register(links, reset := rng.random() < 0.1)
    if change(world, rng, facts, "register_topology", links, reset=reset) and not reset:
        world.count("links that return", len(back))
        world.count(
            "links that return with a window, a setting or a failure",
            len(back.keys() & (noted | facts.link_failures.keys())),
        )
        world.count("settings that outlast a registration", any(facts.settings.values()))


def set_link(world, rng):
    """Change some of a link's fields, remove a link, or add one."""
    facts, kind = world.facts.copy(), rng.random()
    id = examples.pick(rng, facts.inventory)
    if kind < 0.15 and reaches_every_node(facts, facts.inventory.keys() - {id}):
        facts.remove_link(id)
        change(world, rng, facts, "set_links", remove=[id])
        return
    old = facts.link(id)
    other = examples.with_traits(rng, old)
    if kind > 0.85:
        a, b = examples.ends(rng, world)
        new_id = examples.name(rng, "k")
        link = replace(other, a=a, b=b, id=new_id, port_a=new_id, port_b=new_id)
        known = (*facts.inventory.values(), *facts.dropped.values())
        if any({a, b} == {each.a, each.b} and not each.port_a for each in known):
            return  # a registration could take one for the other
    else:
        fields = rng.sample(list(PATHS), 2)
        link = replace(old, **{name: getattr(other, name) for name in fields})
        if rng.random() < 0.5:
            facts.set_link(other, fields)
            change(world, rng, facts, "set_links", [other], only=[PATHS[name] for name in fields])
            return
    facts.set_link(link)
    change(world, rng, facts, "set_links", [link])


def maintain(world, rng):
    facts = world.facts.copy()
    windows = {
        each.id: each for each in (examples.window(rng, world) for _ in range(rng.randint(1, 2)))
    }
    facts.windows |= windows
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
    if rng.random() < 0.5:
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
        id = examples.pick(rng, facts.down() or facts.inventory)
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
