"""Short ways to write networks and calls. Times are offsets from T0."""

import itertools
import random

from cac_controller import Alternative, Call, Hose, Link, Network
from cac_controller.model.network import with_ids

T0 = 2_051_222_400
NET = "net"


def alternative(bandwidth, start=0, end=10, profit=1.0, ends="ab"):
    return Alternative(ends[0], ends[1], bandwidth, T0 + start, end - start, float(profit))


def call(id, bandwidth, start=0, end=10, profit=1.0, ends="ab", **fields):
    return Call(id, (alternative(bandwidth, start, end, profit, ends),), **fields)


def links(*pairs, capacity=100, shared=False, **capacities):
    """links("ab", "bc", cd=200): three links, with the ids a-b, b-c and c-d."""
    sizes = [*((pair, capacity) for pair in pairs), *capacities.items()]
    return with_ids(Link(pair[0], pair[1], size, shared) for pair, size in sizes)


def grid(side, capacity=100):
    """Return the links of a square grid. Its nodes are named like 3.12, and latencies differ."""
    rng, cells = random.Random(side), itertools.product(range(side), repeat=2)
    pairs = [((x, y), (x + dx, y + dy)) for x, y in cells for dx, dy in ((0, 1), (1, 0))]
    return with_ids(
        Link("{}.{}".format(*a), "{}.{}".format(*b), capacity, latency_us=rng.randint(1, 1000))
        for a, b in pairs
        if max(b) < side
    )


def hoses(nodes="ab", capacity=100):
    return tuple(Hose(node, capacity, capacity) for node in nodes)


def one_link(capacity=100):
    return Network(links("ab", capacity=capacity, shared=True))


def values_of(problem):
    """Return the network and the calls of a generated problem."""
    parts = problem["network"]
    network = Network(
        with_ids(Link(**k) for k in parts.get("links", ())),
        tuple(Hose(**h) for h in parts.get("hoses", ())),
    )
    return network, [
        Call(c["id"], tuple(Alternative(**w) for w in c["alternatives"])) for c in problem["calls"]
    ]
