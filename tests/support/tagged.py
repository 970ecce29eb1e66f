"""The naive oracle for calls on ports with VLAN tags, and tiny random ones."""

import itertools
from collections import Counter

from msgspec.structs import replace

from cac_controller import Hose, Maintenance, Network
from cac_controller.model.network import Port
from tests.support import circuits
from tests.support.builders import T0, links

OFFERS = ("1-2", "1-3", "1-3", "1-4,untagged", "2-3", "1,3")
REQUESTS = ("1", "2", "3", "1-2", "2-3", "1,3", "any", "any", "untagged", "2,untagged", "")


def tags_in(text):
    found = set()
    for part in text.replace("untagged", "0").replace("any", "1-4094").split(","):
        low, _, high = part.partition("-")
        found |= set(range(int(low), int(high or low) + 1))
    return found


def ends(network, one):
    """Return the port, or None, and the tags asked for at each end of an alternative."""
    ports = {(port.node, port.name): port for port in network.ports}
    return (
        (ports.get((one.source, one.ingress_port)), one.ingress_vlan),
        (ports.get((one.destination, one.egress_port)), one.egress_vlan),
    )


def choices(port, asked):
    return sorted(tags_in(port.vlans) & tags_in(asked)) if asked else [None]


def placements(network, call):
    """Yield every reservation that a call could have: each alternative, route and pair of tags."""
    for place in circuits.placements(network, call):
        one = call.alternatives[place.alternative]
        path = place.path[:1] if one.source == one.destination else place.path
        place = replace(place, path=path, ingress_port=one.ingress_port)
        for a, b in itertools.product(*(choices(*end) for end in ends(network, one))):
            yield replace(place, egress_port=one.egress_port, ingress_vlan=a, egress_vlan=b)


def essence(place):
    ways = frozenset({(place.path, place.links), (place.backup_path, place.backup_links)})
    return ways, replace(place, path=(), links=(), backup_path=(), backup_links=(), dscp=0)


def is_placement(network, call, booked):
    return essence(booked) in map(essence, placements(network, call))


def taken(network, call, booked, time):
    """Yield (resource, capacity, amount) for all that a reservation takes at a time."""
    yield from circuits.taken(network, call, booked, time)
    one, rates = call.alternatives[booked.alternative], (booked.bandwidth, booked.reverse_bandwidth)
    tags = booked.ingress_vlan, booked.egress_vlan
    for (port, _), tag, step in zip(ends(network, one), tags, (1, -1), strict=True):
        if tag is not None and one.start <= time < booked.end:
            yield ("tag", port.node, port.name, tag), 1, 1
        if port and circuits.leg_at(booked, time):
            for direction, rate in zip(("in", "out"), rates[::step], strict=True):
                yield (direction, port.node, port.name), port.capacity, rate


class Loads:
    """Measures reservations of some calls at each time at which a load could rise."""

    def __init__(self, network, calls):
        self.network, self.capacity, self.known = network, {}, {}
        ones = [(call, one) for call in calls for one in call.alternatives]
        self.times = {start for pair in ones for start, _ in circuits.spans(*pair)}
        self.times |= {window.start for window in network.maintenance}

    def of(self, call, place):
        if (call, place) not in self.known:
            self.known[call, place] = load = Counter()
            for time in self.times:
                for resource, capacity, amount in taken(self.network, call, place, time):
                    load[resource, time] += amount
                    self.capacity[resource, time] = capacity
        return self.known[call, place]

    def total(self, booked):
        return sum((self.of(*pair) for pair in booked), Counter())

    def fits(self, held, call, place):
        load = self.of(call, place)
        return all(held[key] + amount <= self.capacity[key] for key, amount in load.items())

    def feasible(self, booked):
        return all(amount <= self.capacity[key] for key, amount in self.total(booked).items())

    def optimum(self, calls, fixed=(), must_serve=()):
        """Return the most that the calls, and those that must be served, earn beside fixed ones."""
        calls = [*must_serve, *calls]
        options = [list(placements(self.network, call)) for call in calls]
        richest = [max((place.profit for place in own), default=0) for own in options]

        def best(index, held, earned, known):
            if earned + sum(richest[index:]) <= known:
                return known
            if index == len(calls):
                return earned
            for place in options[index]:
                if self.fits(held, calls[index], place):
                    more = held + self.of(calls[index], place)
                    known = best(index + 1, more, earned + place.profit, known)
            return known if index < len(must_serve) else best(index + 1, held, earned, known)

        return best(0, self.total(fixed), 0.0, -1.0)


def random_network(rng):
    """A triangle, a line or hoses, with four ports of few tags, two of them on one node."""
    network = rng.choice(
        [
            circuits.random_network(rng, "abc", extra=0),
            circuits.random_network(rng, "abc", extra=0),
            Network(links("ab", "bc", capacity=rng.randint(8, 30))),
            Network(hoses=tuple(Hose(n, rng.randint(8, 30), rng.randint(8, 30)) for n in "abc")),
        ]
    )
    names = ("a", "p"), ("a", "q"), ("b", "p"), ("c", "p")
    ports = tuple(Port(*name, rng.randint(6, 30), rng.choice(OFFERS)) for name in names)
    windows = [Maintenance("w", T0 + 2, T0 + 4, 6, link=link.id) for link in network.links[:1]]
    return replace(network, ports=ports, maintenance=tuple(windows) * (rng.random() < 0.3))


def random_call(rng, network, id, scale=1):
    """A call of any kind between two ports, mostly. Its profits are multiplied by `scale`."""
    kinds = circuits.KINDS[: 4 if len(network.links) == 3 else 3]
    call, alternatives = circuits.random_call(rng, network, id, kinds), []
    for one in call.alternatives:
        if not alternatives or rng.random() < 0.4:
            a, b = rng.sample(network.ports, 2)
            fields = {
                "source": a.node,
                "ingress_port": a.name,
                "ingress_vlan": rng.choice(REQUESTS),
            }
            fields |= {"destination": b.node, "egress_port": b.name}
            fields |= {"egress_vlan": rng.choice(REQUESTS)}
            if a.node != b.node and rng.random() < 0.1:
                fields |= {"egress_port": "", "egress_vlan": ""}
        alternatives.append(replace(one, profit=one.profit * scale, **fields))
    is_local = any(one.source == one.destination for one in alternatives)
    constraints = None if is_local else call.constraints
    call = call if network.classes else replace(call, traffic_class="")
    return replace(call, alternatives=tuple(alternatives), constraints=constraints)
