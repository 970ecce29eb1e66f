"""The ports at a call's ends, and the VLAN tags that calls hold on them. Tag 0 is untagged."""

import itertools
from collections import defaultdict
from functools import cache
from typing import NamedTuple

from msgspec.structs import replace

from tests.support import circuits

WORDS = {"any": range(1, 4095), "untagged": [0], "none": []}


@cache
def tags_in(vlans):
    """Return the set that a text such as "5-7,untagged" stands for."""
    tags = set()
    for part in filter(None, vlans.split(",")):
        first, _, last = part.partition("-")
        tags.update(WORDS[part] if part in WORDS else range(int(first), int(last or first) + 1))
    return frozenset(tags)


def offered(port):
    return tags_in(port.vlans or "any,untagged")


def is_open(port, tenant):
    return not port.tenants or tenant in port.tenants


def port_id(port):
    return f"{port.node}:{port.name}"


def port_key(id):
    """Return a port's node and name, as requests give them."""
    return tuple(id.split(":"))


def is_port(id):
    """Whether an id is a port's, and not a link's."""
    return ":" in id


class End(NamedTuple):
    """An end of an alternative: its `side`, the id of its `port`, and the tags that it asks for."""

    side: str
    port: str
    vlan: str


def ends_of(one):
    """Return those ends of an alternative that have a port."""
    both = (
        ("ingress", one.source, one.ingress_port, one.ingress_vlan),
        ("egress", one.destination, one.egress_port, one.egress_vlan),
    )
    return [End(side, f"{node}:{name}", vlan) for side, node, name, vlan in both if name]


def tags_given(call, booked):
    """Return {port: tag} for a reservation."""
    ends = ends_of(call.alternatives[booked.alternative])
    given = {end.port: getattr(booked, f"{end.side}_vlan") for end in ends}
    return {port: tag for port, tag in given.items() if tag is not None}


def keeping(one, tags):
    """Return an alternative that asks for just the tags in {port: tag}, where it allows those."""
    kept = (end for end in ends_of(one) if tags.get(end.port) in tags_in(end.vlan))
    narrowed = {f"{end.side}_vlan": str(tags[end.port] or "untagged") for end in kept}
    return replace(one, **narrowed) if narrowed else one


def life_of(call, one):
    """Return when an alternative needs its tags: from its first start to its last end."""
    return one.start, circuits.spans(call, one)[-1][1]


class HeldTags:
    """The tags that some plans hold from `now` on, on the ports in {id: port}."""

    def __init__(self, ports, now, plans):
        self.ports, self.now, self._holds = ports, now, defaultdict(list)
        for plan in plans:
            for port, tag in plan.tags.items():
                self._holds[port].append((tag, (plan.asked.start, plan.spans[-1][1])))

    def _overlap(self, life, other):
        return max(life[0], other[0], self.now) < min(life[1], other[1])

    def _clashes(self, holds):
        pairs = itertools.combinations(holds, 2)
        return [tag for (tag, a), (other, b) in pairs if tag == other and self._overlap(a, b)]

    def holds(self):
        """Return (port, tag, life) for each tag that is held."""
        return {(port, *hold) for port, holds in self._holds.items() for hold in holds}

    def held_twice(self):
        """Return (port, tag) wherever two calls hold it at once."""
        return [(port, tag) for port, holds in self._holds.items() for tag in self._clashes(holds)]

    def free(self, port, life):
        """Return the tags that a port offers, and that nobody holds at any time of a life."""
        taken = {tag for tag, other in self._holds[port] if self._overlap(life, other)}
        return offered(self.ports[port]) - taken if port in self.ports else frozenset()

    def choices(self, call, one):
        """Return {port: the tags that it could have there} for the ends that ask for one."""
        asking = (end for end in ends_of(one) if end.vlan)
        return {e.port: tags_in(e.vlan) & self.free(e.port, life_of(call, one)) for e in asking}

    def can_serve(self, pairs):
        """Whether some pairs of a call and an alternative can all have their tags.

        An end has fewer rivals than there are pairs, so that many of its choices are enough to try.
        """
        options = defaultdict(list)
        for call, one in pairs:
            for port, tags in self.choices(call, one).items():
                some = itertools.islice(tags, len(pairs))
                options[port].append([(tag, life_of(call, one)) for tag in some])
        return all(
            any(not self._clashes(holds) for holds in itertools.product(*ends))
            for ends in options.values()
        )
