"""Changes of ports, and questions about ports, tags and labels."""

from msgspec.structs import replace

from cac_controller import Call
from cac_controller.client import InvalidInput, PermissionDenied
from tests.control.machine import examples, invariants, port_examples
from tests.control.machine.oracle import tags
from tests.control.machine.oracle.lifecycle import key_of
from tests.control.machine.rules import calls, networks

PATHS = {"capacity": "capacity_bps", "vlans": "vlans", "tenants": "tenants", "labels": "labels"}
"""What a mask calls each field of a port."""


def set_port(world, rng):
    """Change some of a port's fields, replace it, remove it, or add one."""
    facts, kind = world.facts.copy(), rng.random()
    id = examples.pick(rng, facts.ports)
    if kind < 0.2 and id:
        facts.remove(id)
        networks.change(world, rng, facts, "set_ports", remove=[tags.port_key(id)])
    elif kind < 0.6 and id:
        other, fields = port_examples.port(rng, *tags.port_key(id)), rng.sample(list(PATHS), 2)
        facts.set_port(other, fields)
        networks.change(world, rng, facts, "set_ports", [other], only=[PATHS[f] for f in fields])
    else:
        named = {end.port for plan in world.plans.values() for end in tags.ends_of(plan.asked)}
        anywhere = f"{rng.choice(facts.nodes())}:{rng.choice(port_examples.NAMES)}"
        id = examples.pick(rng, named - facts.ports.keys()) or anywhere
        facts.set_port(port := port_examples.port(rng, *tags.port_key(id)))
        networks.change(world, rng, facts, "set_ports", [port])


def narrow(world, rng):
    """Take a call's tag, its tenant or its bandwidth from a port, and often give that back."""
    facts = world.facts.copy()
    key = examples.pick(rng, [key for key, plan in world.plans.items() if plan.tags])
    if not key or not (id := examples.pick(rng, world.plans[key].tags.keys() & facts.ports.keys())):
        return
    old, others = facts.port(id), sorted({5, 6, 7, 8} - {world.plans[key].tags[id]})
    fields = {"vlans": ",".join(map(str, others)), "tenants": ("other",), "capacity": 3}
    name = rng.choice(list(fields))
    facts.set_port(port := replace(old, **{name: fields[name]}), [name])
    is_made = networks.change(world, rng, facts, "set_ports", [port], only=[PATHS[name]])
    if is_made and rng.random() < 0.6:
        invariants.check(world)
        (facts := facts.copy()).set_port(old, [name])
        networks.change(world, rng, facts, "set_ports", [old], only=[PATHS[name]])


def ask_for_tags(world, rng):
    if id := examples.pick(rng, {port for port, _, _ in world.holds} & world.facts.ports.keys()):
        start = world.now + rng.randint(0, 8)
        invariants.check_free_tags(world, world.room(), id, (start, start + rng.randint(1, 6)))


def admit_on_a_wrong_port(world, rng):
    """A port that does not exist or is not open to the tenant is refused, and nothing is stored."""
    facts, tenant = world.facts, rng.choice(["", *examples.TENANTS])
    closed = [id for id in facts.ports if not tags.is_open(facts.port(id), tenant)]
    id = examples.pick(rng, [*closed, *facts.dropped_ports, f"{facts.nodes()[0]}:north"])
    node, name = tags.port_key(id)
    other = rng.choice([each for each in facts.nodes() if each != node])
    side, between = rng.choice([("ingress_port", (node, other)), ("egress_port", (other, node))])
    one = replace(examples.alternative(rng, world, between), **{side: name})
    call = Call(examples.name(rng, "c"), (one,), tenant)
    request = rng.choice([("admit_call", call), ("submit_calls", [call])])
    errors = PermissionDenied if id in closed else InvalidInput
    assert calls.attempt(world, *request, errors=errors) is None


def list_by_labels(world, rng):
    """A filter finds just the calls that have all of its labels, with their values."""
    labelled = {record.call.labels for record in world.records.values() if record.call.labels}
    if labels := examples.pick(rng, labelled):
        wanted = dict(labels[: rng.randint(1, 2)])
        found = [key_of(record.call) for record in world.send("list_calls", labels=wanted)]
        records = world.records.items()
        expected = [key for key, each in records if wanted.items() <= set(each.call.labels)]
        assert sorted(found) == sorted(expected)
