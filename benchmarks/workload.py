"""Write a seeded synthetic problem file to standard output.

    python -m benchmarks.workload FAMILY CALLS [--seed N] [--nodes N] [--load X] [--grid SECONDS]
        [--at-once] [--unit] [--shared] [--circuits]

Traffic follows a gravity model with a daytime peak. Capacities are scaled so that the
calls' first choices offer LOAD times what the network carries at its peak hours.
"""

import argparse
import json
import math
import random
import sys
from collections import Counter, deque

DAY = 86_400
MIDNIGHT = 2_051_222_400  # 2035-01-01T00:00:00Z
MBIT = 10**6
RATES = [(10, 20), (25, 20), (50, 20), (100, 18), (200, 10), (400, 7), (1000, 5)]


def tree(size, rng):
    return [(rng.randrange(max(1, node // 3)), node) for node in range(1, size)]


def rings(size, rng):
    edges, count = [], 1
    while count < size:
        ring = [rng.randrange(count), *range(count, count + rng.randint(3, 7))]
        count = ring[-1] + 1
        edges += zip(ring, ring[1:] + ring[:1], strict=False)
    return edges


def mesh(size, rng):
    """A Gabriel graph on random points, the usual model of a long-haul backbone."""
    spots = [complex(rng.random(), rng.random()) for _ in range(size)]
    return [
        (a, b)
        for a in range(size)
        for b in range(a)
        if all(
            abs(spot - (spots[a] + spots[b]) / 2) >= abs(spots[a] - spots[b]) / 2 - 1e-12
            for spot in spots
        )
    ]


SHAPES = {"tree": tree, "rings": rings, "mesh": mesh}


def draw_call(weights, args, rng):
    """Return one call's alternatives: its first choice, then shifted, thinner or rehomed ones."""
    nodes = range(len(weights))
    source = destination = 0
    while source == destination:
        source, destination = rng.choices(nodes, weights, k=2)
    rate = rng.choices(*zip(*RATES, strict=False))[0] * rng.uniform(0.7, 1.3)
    start = rng.gauss(0.55, 0.2) % 1 * DAY
    duration = min(rng.lognormvariate(math.log(5400), 0.7), DAY / 2)
    if args.at_once:
        start, duration = 0, 3600
    worth = rate**0.9 * duration / 3600 * rng.uniform(0.6, 1.6)
    alternatives = [(destination, rate, start, worth)]
    for _ in range(rng.randint(0, 4)):
        kind = rng.uniform(0.6 * args.at_once, 1)
        if kind < 0.6:
            shifted = max(0, start + rng.choice([-1, 1]) * rng.uniform(0.5, 4) * 3600)
            alternatives.append((destination, rate, shifted, worth * rng.uniform(0.7, 0.98)))
        elif kind < 0.85:
            share = rng.uniform(0.3, 0.8)
            alternatives.append((destination, rate * share, start, worth * share**0.9))
        elif (mirror := rng.choices(nodes, weights)[0]) != source:
            alternatives.append((mirror, rate, start, worth * rng.uniform(0.8, 1)))
    return [
        {
            "source": source,
            "destination": to,
            "bandwidth": max(1, round(mbit)) * MBIT,
            "start": MIDNIGHT + int(at // args.grid) * args.grid,
            "duration": max(1, round(duration / args.grid)) * args.grid,
            "profit": max(1, round(profit)),
        }
        for to, mbit, at, profit in alternatives
    ]


def as_circuit(call, rng):
    """Make a third of the calls two-way, a tenth protected and a tenth recurring, by chance.

    Each is worth more by about what it takes more.
    """
    back, factor = rng.uniform(0.2, 1) * (rng.random() < 1 / 3), 1
    if rng.random() < 0.1:
        call["constraints"], factor = {"protection": rng.choice(["link", "node"])}, 2
    if rng.random() < 0.1:
        longest = max(alternative["duration"] for alternative in call["alternatives"])
        hours, count = max(math.ceil(longest / 3600), rng.choice([4, 6, 24])), rng.randint(2, 6)
        call["recurrence"] = {
            "rule": f"FREQ=HOURLY;INTERVAL={hours};COUNT={count}",
            "time_zone": "UTC",
        }
        factor *= count
    for alternative in call["alternatives"]:
        alternative["profit"] = round(alternative["profit"] * factor * (1 + back))
        if back:
            alternative["reverse_bandwidth"] = (
                math.ceil(alternative["bandwidth"] * back / MBIT) * MBIT
            )
    return call


def parents_from(root, neighbours):
    parents, queue = {root: root}, deque([root])
    while queue:
        node = queue.popleft()
        for other in neighbours[node]:
            if other not in parents:
                parents[other] = node
                queue.append(other)
    return parents


def offered(calls, edges, size):
    """Return the bit-seconds that first choices offer each hose or link, both ways together."""
    neighbours = [[] for _ in range(size)]
    for a, b in edges:
        neighbours[a].append(b)
        neighbours[b].append(a)
    parents = [parents_from(node, neighbours) for node in range(size)]
    volume = Counter()
    for first, *_ in calls:
        source, node = first["source"], first["destination"]
        bits = first["bandwidth"] * first["duration"]
        if not edges:
            volume.update({source: bits, node: bits})
        while edges and node != source:
            volume[frozenset((node, parents[source][node]))] += bits
            node = parents[source][node]
    return volume


def build(args):
    rng = random.Random(f"{args.family}/{args.calls}/{args.seed}")
    size = args.nodes or max(5, round(args.calls**0.5 * (0.6 if args.family == "hose" else 0.5)))
    edges = SHAPES[args.family](size, rng) if args.family != "hose" else []
    size = max((max(edge) + 1 for edge in edges), default=size)
    weights = [rng.lognormvariate(0, 0.8) for _ in range(size)]
    calls = [draw_call(weights, args, rng) for _ in range(args.calls)]
    volume = offered(calls, edges, size)
    seconds = (3600 if args.at_once else DAY / 2) * (1 if args.shared else 2)
    mean = sum(volume.values()) / len(volume)

    def capacity(key):
        bits = mean if args.unit else max(volume[key], mean / 4) * rng.uniform(0.6, 1.4)
        return max(1, round(bits / seconds / args.load / (10 * MBIT))) * 10 * MBIT

    if edges:
        links = [(a, b, capacity(frozenset((a, b)))) for a, b in edges]
    elif args.shared:
        links = [("hub", node, capacity(node)) for node in range(size)]
    else:
        links = []
    network = {
        "links": [
            {"a": f"r{a}", "b": f"r{b}", "capacity": bits, "shared": args.shared}
            for a, b, bits in links
        ]
    }
    if not links:
        network = {
            "hoses": [
                {"node": f"r{node}", "ingress": capacity(node), "egress": capacity(node)}
                for node in range(size)
            ]
        }
    for alternative in (alternative for call in calls for alternative in call):
        alternative.update(
            source=f"r{alternative['source']}", destination=f"r{alternative['destination']}"
        )
    calls = [{"id": f"c{n}", "alternatives": call} for n, call in enumerate(calls)]
    if args.circuits:
        calls = [as_circuit(call, rng) for call in calls]
    return {"network": network, "calls": calls}


def parse(words=None):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("family", choices=["hose", *SHAPES])
    parser.add_argument("calls", type=int)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--nodes", type=int, help="by default it grows with the calls")
    parser.add_argument("--load", type=float, default=1.8)
    parser.add_argument("--grid", type=int, default=900, help="times are multiples of this")
    parser.add_argument("--at-once", action="store_true", help="all calls overlap (BCA)")
    parser.add_argument("--unit", action="store_true", help="all capacities are equal")
    parser.add_argument("--shared", action="store_true", help="undirected links")
    parser.add_argument("--circuits", action="store_true", help="two-way, protected, recurring")
    return parser.parse_args(words)


def generate(description):
    """Return the problem for arguments such as "hose 1000 --at-once"."""
    return build(parse(description.split()))


def main():
    sys.stdout.write(json.dumps(build(parse()), separators=(",", ":")))


if __name__ == "__main__":
    main()
