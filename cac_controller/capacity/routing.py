"""Finds the cheapest route on which an alternative fits, within its call's path constraints."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cac_controller.capacity.calendar import Steps
from cac_controller.capacity.tolls import Tolls, toll
from cac_controller.capacity.topology import FOREST, HOSES, NO_LIMIT, Graph
from cac_controller.kernels.arrays import first_above
from cac_controller.kernels.jit import Ints, kernel_inline, kernel_part, signed

LABEL = np.dtype(
    [("cost", np.float64)]
    + [(name, np.int64) for name in ("hops", "latency", "node", "arc", "parent", "sibling")]
)
"""A partial route. `sibling` links the labels that are settled at one node."""

LABELS_PER_ARC = 32
LABEL_FUEL = 4


class Scratch(NamedTuple):
    """Working space for one thread. A route that is found is left in `route`.

    Routing burns `fuel[0]`, about one a nanosecond. Once that is negative nothing is found.
    """

    labels: NDArray[Any]
    heap: Ints
    settled: Ints
    route: Ints
    footprint: Ints
    fuel: Ints


def scratch_for(graph: Graph) -> Scratch:
    nodes, labels = len(graph.nodes), LABELS_PER_ARC * len(graph.arcs) + 1
    heap, settled, route = (np.empty(size, np.int64) for size in (labels, nodes, nodes))
    footprint = np.empty((nodes + 2) * 17 + 1, np.int64)  # each hop and end, in 16 pools
    return Scratch(np.empty(labels, LABEL), heap, settled, route, footprint, np.array([NO_LIMIT]))


@kernel_part
def list_footprint(graph: Graph, alternative: Any, route: Ints, hops: int, footprint: Ints) -> int:
    """Write the resources that an alternative takes along a route. Return how many."""
    profile, count = graph.profiles[alternative.profile], 0
    for layer in range(profile.layers, profile.banned):
        for place in range(-1, hops + 1):
            if place < 0:
                resource = graph.nodes[alternative.source].ingress
            elif place < hops:
                resource = graph.arcs[route[place]].resource
            else:
                resource = graph.nodes[alternative.destination].egress
            if resource >= 0:
                footprint[count] = resource + graph.lists[layer]
                count += 1
    if profile.quota >= 0:
        footprint[count] = profile.quota
        count += 1
    return count


@kernel_part
def arc_cost(
    graph: Graph, steps: Steps, tolls: Tolls, alternative: Any, arc: int, fuel: Ints
) -> float:
    """Return what an alternative pays on an arc, or infinity if it is banned or does not fit."""
    profile = graph.profiles[alternative.profile]
    place = first_above(graph.lists, profile.banned, profile.stop, arc)
    if place > profile.banned and graph.lists[place - 1] == arc:
        return math.inf
    cost = 0.0
    for layer in range(profile.layers, profile.banned):
        cost += toll(tolls, steps, graph.arcs[arc].resource + graph.lists[layer], alternative, fuel)
    return cost


@kernel_part
def find_route(
    graph: Graph, steps: Steps, tolls: Tolls, alternative: Any, ceiling: float, scratch: Scratch
) -> tuple[int, float]:
    """Return the hops and the cost of the cheapest route that fits; fewer hops break ties.

    Where none costs at most `ceiling`, return -1 and a cost that no route is below.
    """
    if alternative.source < 0 or alternative.destination < 0 or scratch.fuel[0] < 0:
        return -1, math.inf
    cost = 0.0
    for index in range(
        list_footprint(graph, alternative, scratch.route, signed(0), scratch.footprint)
    ):
        cost += toll(tolls, steps, scratch.footprint[index], alternative, scratch.fuel)
    if cost == math.inf or cost > ceiling:
        return -1, cost
    if graph.shape == HOSES:
        return 0, cost
    if graph.shape != FOREST:
        return _search(graph, steps, tolls, alternative, cost, ceiling, scratch)
    hops, latency = _only_route(graph, alternative, scratch.route), 0
    for index in range(hops):
        cost += arc_cost(graph, steps, tolls, alternative, scratch.route[index], scratch.fuel)
        latency += graph.arcs[scratch.route[index]].latency
    profile = graph.profiles[alternative.profile]
    if hops < 0 or hops > profile.max_hops or latency > profile.max_latency:
        return -1, math.inf
    return (-1 if cost == math.inf or cost > ceiling else hops), cost


@kernel_part
def _only_route(graph: Graph, alternative: Any, route: Ints) -> int:
    """In a forest, climb from both ends until they meet."""
    near, far = signed(alternative.source), signed(alternative.destination)
    hops, back = 0, len(route)
    while near != far:
        if graph.nodes[near].depth >= graph.nodes[far].depth:
            if graph.nodes[near].up < 0:
                return -1
            route[hops] = graph.nodes[near].up
            near, hops = graph.arcs[route[hops]].head, hops + 1
        else:
            up = graph.arcs[graph.nodes[far].up]
            far, back = up.head, back - 1
            route[back] = up.reverse
    for place in range(back, len(route)):
        route[hops] = route[place]
        hops += 1
    return hops


@kernel_part
def _search(
    graph: Graph,
    steps: Steps,
    tolls: Tolls,
    alternative: Any,
    base: float,
    ceiling: float,
    scratch: Scratch,
) -> tuple[int, float]:
    """Dijkstra's algorithm. Under a hop or latency limit a node may settle several labels."""
    labels, profile = scratch.labels, graph.profiles[alternative.profile]
    for node in range(len(scratch.settled)):
        scratch.settled[node] = -1
    scratch.fuel[0] -= len(scratch.settled)
    label = labels[0]
    label.cost, label.hops, label.latency, label.node = base, 0, 0, alternative.source
    scratch.heap[0], waiting, made = 0, signed(1), signed(1)
    while waiting and scratch.fuel[0] >= 0:
        current = _pop(scratch, waiting)
        label, waiting = labels[current], waiting - 1
        if label.cost > ceiling:
            return -1, label.cost
        if label.node == alternative.destination:
            for place in range(label.hops - 1, -1, -1):
                scratch.route[place], current = labels[current].arc, labels[current].parent
            return label.hops, label.cost
        if _dominated(scratch, profile, label.node, label.hops, label.latency):
            continue
        label.sibling, scratch.settled[label.node] = scratch.settled[label.node], current
        for arc in range(graph.nodes[label.node].first, graph.nodes[label.node].stop):
            head, latency = graph.arcs[arc].head, label.latency + graph.arcs[arc].latency
            if label.hops >= profile.max_hops or latency > profile.max_latency:
                continue
            if _dominated(scratch, profile, head, label.hops + 1, latency):
                continue
            cost = label.cost + arc_cost(graph, steps, tolls, alternative, arc, scratch.fuel)
            if cost < math.inf:
                if made == len(labels):
                    return -1, label.cost
                new = labels[made]
                new.cost, new.hops, new.latency = cost, label.hops + 1, latency
                new.node, new.arc, new.parent = head, arc, current
                _push(scratch, waiting, made)
                waiting, made = waiting + 1, made + 1
    return -1, math.inf


@kernel_inline
def _dominated(scratch: Scratch, profile: Any, node: int, hops: int, latency: int) -> bool:
    other = scratch.settled[node]
    while other >= 0:
        label = scratch.labels[other]
        scratch.fuel[0] -= LABEL_FUEL
        if (profile.max_hops == NO_LIMIT or label.hops <= hops) and (
            profile.max_latency == NO_LIMIT or label.latency <= latency
        ):
            return True
        other = label.sibling
    return False


@kernel_inline
def _before(scratch: Scratch, one: int, other: int) -> bool:
    a, b = scratch.labels[one], scratch.labels[other]
    if a.cost != b.cost:
        return bool(a.cost < b.cost)
    return bool(a.hops < b.hops or (a.hops == b.hops and a.latency < b.latency))


@kernel_inline
def _push(scratch: Scratch, size: int, label: int) -> None:
    while size and _before(scratch, label, scratch.heap[(size - 1) >> 1]):
        scratch.heap[size] = scratch.heap[(size - 1) >> 1]
        size = (size - 1) >> 1
    scratch.heap[size] = label


@kernel_inline
def _pop(scratch: Scratch, size: int) -> int:
    heap = scratch.heap
    top, last, place = heap[0], heap[size - 1], 0
    while 2 * place + 1 < size - 1:
        child = 2 * place + 1
        if child + 1 < size - 1 and _before(scratch, heap[child + 1], heap[child]):
            child += 1
        if not _before(scratch, heap[child], last):
            break
        heap[place], place = heap[child], child
    heap[place] = last
    return int(top)
