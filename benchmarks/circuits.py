"""10,000 circuits between 700 ports of a mesh of ESnet's size, a third of them with a fixed tag.

    python -m benchmarks.circuits [--calls N] [--seeds N] [--work SECONDS] [wide] [narrow]

The other circuits take any tag in the wide variant. In the narrow one they ask for ranges of two to
four tags, which overlap each other and the fixed tags. Every answer is checked.
"""

import argparse
import json
import math
import random
import sys
from collections import Counter
from itertools import accumulate, pairwise

import networkx as nx

from benchmarks.running import ours, print_head, print_row, problem_file, record
from benchmarks.workload import DAY, MBIT, MIDNIGHT

CALLS, PORTS, NODES, LINKS_PER_NODE = 10_000, 700, 80, 3.2
SECONDS, MOST_GAP, MOST_GIGABYTES = 10, 0.05, 1
VARIANTS = ("wide", "narrow")

RATES = {100: 30, 500: 25, 1000: 25, 2000: 12, 5000: 8}
"""Mbit/s, and how often each is asked for."""
PORT_RATES = {10_000: 5, 40_000: 2, 100_000: 3}
FIRST_TAG, POPULAR_TAGS = 100, 6
"""Fixed tags and narrow ranges lie among so many tags, so that customers often want the same."""
LOAD = 1.5
"""What the shortest paths would put on a link at the day's peak, as a multiple of its capacity."""
PEAK = 2.0
"""The peak's load, as a multiple of the mean."""


def backbone(nodes, rng):
    """Return a spanning tree of random points, and the shortest other links up to their number."""
    spots, whole = [complex(rng.random(), rng.random()) for _ in range(nodes)], nx.Graph()
    whole.add_weighted_edges_from(
        (f"n{a}", f"n{b}", abs(spots[a] - spots[b])) for a in range(nodes) for b in range(a)
    )
    graph = nx.minimum_spanning_tree(whole)
    for a, b, length in sorted(whole.edges(data="weight"), key=lambda edge: edge[2]):
        if graph.number_of_edges() < LINKS_PER_NODE * nodes:
            graph.add_edge(a, b, weight=length)
    return graph


def draw_tags(number, variant, rng):
    """Return what a circuit asks for at its two ends."""
    if number % 3 == 0:
        return [str(FIRST_TAG + rng.randrange(POPULAR_TAGS))] * 2
    if variant == "wide":
        return ["any"] * 2
    sizes = rng.randint(2, 4), rng.randint(2, 4)
    firsts = [FIRST_TAG + rng.randint(0, POPULAR_TAGS - size) for size in sizes]
    return [f"{first}-{first + size - 1}" for first, size in zip(firsts, sizes, strict=True)]


def draw_call(number, variant, ports, weights, rng):
    """Return a circuit. Half are two-way, and a third could also run some hours later."""
    a = b = None
    while a is b:
        a, b = rng.choices(ports, cum_weights=weights, k=2)
    rate = rng.choices(list(RATES), list(RATES.values()))[0]
    minutes = max(5, round(min(rng.lognormvariate(math.log(150), 0.7), 720)))
    worth, tags = rate**0.8 * minutes / 60 * rng.uniform(0.6, 1.6), draw_tags(number, variant, rng)
    one = {"source": a["node"], "ingress_port": a["name"], "ingress_vlan": tags[0]}
    one |= {"destination": b["node"], "egress_port": b["name"], "egress_vlan": tags[1]}
    one |= {"bandwidth": rate * MBIT, "duration": 60 * minutes}
    if rng.random() < 1 / 2:
        one["reverse_bandwidth"], worth = rate * MBIT, 1.7 * worth
    start = MIDNIGHT + int(rng.gauss(0.55, 0.2) % 1 * DAY) // 60 * 60
    alternatives = [one | {"start": start, "profit": round(worth) + 1}]
    if rng.random() < 1 / 3:
        later = start + 3600 * rng.randint(1, 4)
        alternatives.append(one | {"start": later, "profit": round(0.85 * worth) + 1})
    return {"id": f"c{number}", "alternatives": alternatives}


def sized_links(graph, calls):
    """Return the links, with capacities that follow what the first choices would put on them."""
    paths, volume = dict(nx.all_pairs_dijkstra_path(graph)), Counter()
    for one in (call["alternatives"][0] for call in calls):
        both_ways = (one["bandwidth"] + one.get("reverse_bandwidth", 0)) * one["duration"]
        for hop in pairwise(paths[one["source"]][one["destination"]]):
            volume[frozenset(hop)] += both_ways / 2
    step = min(PORT_RATES) * MBIT
    return [
        {"a": a, "b": b, "capacity": step * max(1, round(peak / LOAD / step))}
        for a, b in graph.edges
        for peak in [PEAK * volume[frozenset((a, b))] / DAY]
    ]


def generate(variant, calls=CALLS, ports=PORTS, nodes=NODES, seed=0):
    """Return a problem in its plain form. Some ports are far busier than others."""
    rng = random.Random(seed)
    graph = backbone(nodes, rng)
    rates = rng.choices(list(PORT_RATES), list(PORT_RATES.values()), k=ports)
    listed = [
        {"node": f"n{rng.randrange(nodes)}", "name": f"eth{n}", "capacity": rate * MBIT}
        | {"vlans": "2-4094"}
        for n, rate in enumerate(rates)
    ]
    weights = list(accumulate(rng.lognormvariate(0, 0.8) for _ in listed))
    drawn = [draw_call(number, variant, listed, weights, rng) for number in range(calls)]
    return {"network": {"links": sized_links(graph, drawn), "ports": listed}, "calls": drawn}


def measure(variant, seed, args):
    """Solve one problem, print its row, and return whether it met the targets."""
    name = f"circuits {variant} {args.calls} --seed {seed}"
    path = problem_file(
        name, lambda file: json.dump(generate(variant, args.calls, seed=seed), file)
    )
    limit = ("--work", args.work) if args.work else ("--time-limit", SECONDS)
    result = record("circuits", input=name, **ours(path, *limit))
    ratio, stopped = result["profit"] / result["first_come_profit"], result["stopped_by"]
    print_row(
        *(variant, seed, f"{result['seconds']:.1f}", f"{result['gap']:.2%}"),
        *(f"{result['gigabytes']:.2f}", f"{ratio:.3f}", result["accepted_calls"]),
        *(stopped.get(cause, 0) for cause in ("tag", "port", "link")),
    )
    in_time = args.work or result["seconds"] <= SECONDS
    return in_time and result["gap"] <= MOST_GAP and result["gigabytes"] <= MOST_GIGABYTES


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("variants", nargs="*", default=VARIANTS, metavar="wide|narrow")
    parser.add_argument("--calls", type=int, default=CALLS)
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--work", type=float, help="count steps in place of the clock")
    args = parser.parse_args()
    if unknown := set(args.variants) - set(VARIANTS):
        parser.error(f"there is no variant {min(unknown)}")
    print_head(
        f"{args.calls:,} circuits on {PORTS} ports",
        *("tags", "seed", "seconds", "gap", "GB", "÷ first come", "accepted"),
        *("rejected for a tag", "for a port's rate", "for a link's"),
    )
    met = {v: [measure(v, seed, args) for seed in range(args.seeds)] for v in args.variants}
    print(f"\nThe targets are {SECONDS} s, a gap of {MOST_GAP:.0%} and {MOST_GIGABYTES} GB.")
    for variant, runs in met.items():
        print(f"{variant}: {'met' if all(runs) else 'NOT met'}")
    return not all(map(all, met.values()))


if __name__ == "__main__":
    sys.exit(main())
