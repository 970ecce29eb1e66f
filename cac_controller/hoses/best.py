"""The fixed multipath routing whose fullest link is least full, whatever the hoses let in.

Erlebach and Rüegg showed that such a routing can be found by linear programming. Here each link's
worst case is replaced by the dual of its transportation problem, which gives one compact program:

    minimise θ, where each pair (s, t) sends a flow f of one unit, and on each link e
    f[s, t, e] ≤ p[e, s] + q[e, t], and
    Σ ingress[s] p[e, s] + Σ egress[t] q[e, t] ≤ θ capacity[e].

A second program keeps that θ, and makes the links' mean load least.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from itertools import permutations

import networkx as nx
import numpy as np

from cac_controller.hoses.backbone import Backbone, Floats, Ints, Routing, Shares
from cac_controller.hoses.programs import Entries, minimised
from cac_controller.model.errors import Aborted, InvalidInput
from cac_controller.model.resources import Arc

MOST_FLOWS = 250_000
"""Pairs of hoses, times directions between neighbouring nodes."""

LEEWAY = 2e-7
"""How much fuller the fullest link may get while the others are relieved."""

NEGLIGIBLE = 1e-8

_INTERIOR = {"solver": "ipm", "run_crossover": "off"}
"""Going on to a vertex would take a hundred times as long."""


class _Bundles:
    """Parallel links act as one, whose traffic is split by capacity. A bundle has one arc, or if
    its links are shared an arc each way."""

    def __init__(self, backbone: Backbone, arcs: Sequence[Arc]) -> None:
        members = defaultdict[tuple[str, str, bool], dict[int, int]](dict)
        for tail, head, link, resource in arcs:
            a, b = sorted((tail, head)) if link.shared else (tail, head)
            members[a, b, link.shared][resource] = link.capacity
        self.members = list(members.values())
        self.capacity = np.array([float(sum(each.values())) for each in self.members])
        ways = [
            (backbone.map.nodes[tail], backbone.map.nodes[head], bundle)
            for bundle, (a, b, shared) in enumerate(members)
            for tail, head in [(a, b), (b, a)][: 1 + shared]
        ]
        self.tail, self.head, self.of_arc = np.array(ways, np.int64).reshape(-1, 3).T
        self.leaving = defaultdict[int, list[int]](list)
        for arc, (node, _, _) in enumerate(ways):
            self.leaving[node].append(arc)


def best_routing(backbone: Backbone, arcs: Sequence[Arc]) -> Routing:
    bundles, sites = _Bundles(backbone, arcs), backbone.sites
    if (flows := len(sites) * (len(sites) - 1) * len(bundles.tail)) > MOST_FLOWS:
        raise InvalidInput(
            f"takes at most {MOST_FLOWS:,} pairs of hoses times directions between neighbours, "
            f"and this network has {flows:,}",
            "--routing best",
        )
    graph = nx.Graph(zip(bundles.tail.tolist(), bundles.head.tolist(), strict=True))
    graph.add_nodes_from(sites)
    part = {
        node: number
        for number, nodes in enumerate(nx.connected_components(graph))
        for node in nodes
    }
    every = list(permutations(range(len(sites)), 2))
    apart = [(s, t) for s, t in every if part[sites[s]] != part[sites[t]]]
    if len(apart) == len(every):
        return Routing({}, apart)
    sources, destinations = np.array(
        [(s, t) for s, t in every if part[sites[s]] == part[sites[t]]]
    ).T
    flow, shares = _flows(backbone, bundles, sources, destinations), {}
    for bundle, members in enumerate(bundles.members):
        on = flow[:, bundles.of_arc == bundle].sum(axis=1)
        if len(used := np.flatnonzero(on)):
            for resource, capacity in members.items():
                share = on[used] * capacity / bundles.capacity[bundle]
                shares[resource] = Shares(sources[used], destinations[used], share)
    return Routing(shares, apart)


def _flows(backbone: Backbone, bundles: _Bundles, sources: Ints, destinations: Ints) -> Floats:
    """Return each pair's flow on each arc."""
    nodes, sites = len(backbone.map.nodes), np.array(backbone.sites)
    pairs, count = len(sources), len(bundles.members)
    f, p, q, (theta,) = _numbered((pairs, len(bundles.tail)), *[(count, len(sites))] * 2, (1,))
    conserved, covered, fitting = _numbered((pairs, nodes), (pairs, count), (count,))
    hoses = np.array([(hose.ingress, hose.egress) for hose in backbone.hoses], np.float64).T
    weights = hoses[:, None, :] / bundles.capacity[:, None]
    weights /= _least_fullness(backbone, bundles, hoses)  # so that θ is not far from 1
    entries = _entries(
        (conserved[:, bundles.tail], f, 1.0),
        (conserved[:, bundles.head], f, -1.0),
        (covered[:, bundles.of_arc], f, 1.0),
        (covered, p.T[sources], -1.0),
        (covered, q.T[destinations], -1.0),
        (fitting[:, None], p, weights[0]),
        (fitting[:, None], q, weights[1]),
        (fitting, theta, -1.0),
    )
    upper = np.zeros(fitting[-1] + 1)
    upper[conserved[np.arange(pairs), sites[sources]]] = 1
    upper[conserved[np.arange(pairs), sites[destinations]]] = -1
    lower = np.where(np.arange(len(upper)) < conserved.size, upper, -np.inf)
    costs, most = np.zeros(theta + 1), np.full(theta + 1, np.inf)
    costs[theta] = 1
    try:
        solution = minimised(costs, entries, lower, upper, most, **_INTERIOR)
    except Aborted:  # as when capacities lie a million times apart
        solution = minimised(costs, entries, lower, upper, most, solver="simplex")
    most[theta] = solution[theta] * (1 + LEEWAY)
    costs[theta], (costs[p], costs[q]) = 0, np.minimum(weights, 1)
    with suppress(Aborted):  # it has little room, and the first answer is as good for the fullest
        solution = minimised(costs, entries, lower, upper, most, **_INTERIOR)
    flows = solution[f]
    ends = zip(sites[sources].tolist(), sites[destinations].tolist(), strict=True)
    return np.array(
        [_on_paths(bundles, flow, *pair) for flow, pair in zip(flows, ends, strict=True)]
    )


def _on_paths(bundles: _Bundles, flow: Floats, source: int, destination: int) -> Floats:
    """Return exactly one unit of a flow, without its cycles and its rounding errors."""
    left, kept, heads = flow.tolist(), np.zeros(len(flow)), bundles.head.tolist()
    walk, nodes = list[int](), [source]
    while True:
        arc = max(bundles.leaving[nodes[-1]], key=left.__getitem__)
        if left[arc] < NEGLIGIBLE:
            if not walk:
                return kept / float(kept[bundles.leaving[source]].sum())
            left[walk[-1]], walk, nodes = 0, [], [source]
            continue
        walk.append(arc)
        if heads[arc] != destination and heads[arc] not in nodes:
            nodes.append(heads[arc])
            continue
        taken = walk if heads[arc] == destination else walk[nodes.index(heads[arc]) :]
        amount = min(left[each] for each in taken)
        for each in taken:
            left[each] -= amount
        kept[taken] += amount * (heads[arc] == destination)
        walk, nodes = [], [source]


def _least_fullness(backbone: Backbone, bundles: _Bundles, hoses: Floats) -> float:
    """Return about how full the links at some site must get, by its hose alone."""
    around = np.bincount(bundles.tail, bundles.capacity[bundles.of_arc], len(backbone.map.nodes))
    sent = np.minimum(hoses[0], hoses[1].sum() - hoses[1])
    linked = around[backbone.sites] > 0
    return float((sent[linked] / around[backbone.sites][linked]).max())


def _numbered(*shapes: tuple[int, ...]) -> list[Ints]:
    """Number the cells of several arrays one after another."""
    ends = np.cumsum([math.prod(shape) for shape in shapes])
    return [
        np.arange(end - math.prod(shape), end).reshape(shape)
        for shape, end in zip(shapes, ends, strict=True)
    ]


def _entries(*blocks: tuple[Ints, Ints, Floats | float]) -> Entries:
    spread = [[part.ravel() for part in np.broadcast_arrays(*block)] for block in blocks]
    rows, columns, values = map(np.concatenate, zip(*spread, strict=True))
    return rows, columns, values
