"""Random ports, with so few tags that calls compete for them, and calls' ends on those ports."""

from msgspec.structs import replace

from cac_controller import Port
from tests.control.machine.oracle.tags import is_open, offered, tags_in

NAMES = ("east", "west")
OFFERS = ("5-6", "5-6", "5-7", "5-7", "6-8", "5,7,untagged", "5-6,untagged", "6", "", "none")
REQUESTS = ("any", "any", "any", "any", "5", "6", "5-6", "6-7", "5,untagged", "untagged", "")
USERS = (*[()] * 6, ("acme",), ("zeta",), ("acme", "zeta"))
TEXTS = ("007", "=1+1", "Zürich → Genève", 'a "b", c', "true")
"""Users' texts that something might take for more than text."""

OF_AN_END = ("ingress_port", "egress_port", "ingress_vlan", "egress_vlan")


def labels(rng):
    return tuple((key, rng.choice(TEXTS)) for key in ("order", "site") if rng.random() < 0.3)


def port(rng, node, name):
    return Port(node, name, rng.randint(6, 16), rng.choice(OFFERS), rng.choice(USERS), labels(rng))


def ports(rng, nodes):
    """Two ports on the first node, which most calls leave, and up to two on each of the others."""
    counts = [2, *(rng.choice([0, 1, 1, 1, 2]) for _ in nodes[1:])]
    named = (
        (node, name) for node, count in zip(nodes, counts, strict=True) for name in NAMES[:count]
    )
    return tuple(port(rng, *each) for each in named)


def usable(facts, node, tenant):
    """Return the names of a node's ports that a tenant may use."""
    ports = map(facts.port, sorted(facts.ports))
    return [each.name for each in ports if each.node == node and is_open(each, tenant)]


def request(rng, port):
    """What an end asks for. It is mostly something that its port offers."""
    first = rng.choice(REQUESTS)
    suitable = [each for each in REQUESTS if not each or tags_in(each) & offered(port)]
    return first if first in suitable or rng.random() < 0.2 else rng.choice(suitable)


def on_ports(rng, facts, one, tenant):
    """Return an alternative that has, mostly, a port and a request for a tag at each end."""
    fields, taken = dict.fromkeys(OF_AN_END, ""), None
    for side, node in (("ingress", one.source), ("egress", one.destination)):
        names = [name for name in usable(facts, node, tenant) if (node, name) != taken]
        if names and (one.source == one.destination or rng.random() < 0.85):
            taken = node, rng.choice(names)
            fields |= {
                f"{side}_port": taken[1],
                f"{side}_vlan": request(rng, facts.port(":".join(taken))),
            }
    return replace(one, **fields)


def with_ports(rng, facts, alternatives, tenant):
    """Put alternatives on ports. Those between the same nodes mostly have the same ends."""
    first = on_ports(rng, facts, alternatives[0], tenant)
    shared = {name: getattr(first, name) for name in OF_AN_END}
    return [
        replace(one, **shared)
        if (one.source, one.destination) == (first.source, first.destination) and rng.random() < 0.6
        else on_ports(rng, facts, one, tenant)
        for one in alternatives
    ]
