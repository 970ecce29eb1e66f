"""Small random networks with some calls booked, and what the naive oracle says fits beside them."""

import random

from msgspec.structs import replace

from cac_controller import Maintenance
from cac_controller.capacity.room import Room
from cac_controller.capacity.topology import Topology
from tests.support import circuits
from tests.support.builders import T0


class RandomRoom:
    def __init__(self, seed, *, calls=5, windows=0):
        self.rng = rng = random.Random(seed)
        network = circuits.random_network(rng, extra=3)
        maintenance = [
            Maintenance(str(n), start := T0 + rng.randint(0, 8), start + 2, link=link.id)
            for n, link in enumerate(rng.choices(network.links, k=windows))
        ]
        self.network = replace(network, maintenance=tuple(maintenance))
        topology = Topology(self.network)
        self.room, self.booked = Room(topology, topology.unbooked.copy()), []
        for _ in range(calls):
            if places := self.places(call := self.call()):
                self.booked.append((call, place := rng.choice(places)))
                self.room.book(call, place, 0)

    def call(self, kinds=circuits.KINDS):
        return with_occurrences(circuits.random_call(self.rng, self.network, "x", kinds))

    def fits(self, call, place):
        return circuits.feasible(self.network, [*self.booked, (call, place)])

    def places(self, call):
        return [each for each in circuits.placements(self.network, call) if self.fits(call, each)]


def with_occurrences(call):
    """Expand a series as the oracle does."""
    if not call.recurrence:
        return call
    alternatives = [
        replace(one, occurrences=tuple(circuits.spans(call, one))) for one in call.alternatives
    ]
    return replace(call, alternatives=tuple(alternatives))
