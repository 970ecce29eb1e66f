"""Finds the cheapest route within limits on hops and latency."""

import math
from typing import Any

from cac_controller.capacity.calendar import Steps
from cac_controller.capacity.graph import NO_LIMIT, Graph
from cac_controller.capacity.routing.costs import CostModel
from cac_controller.capacity.routing.scratch import Scratch, pop, push, put
from cac_controller.capacity.routing.shortest import arc_cost, is_usable
from cac_controller.kernels.jit import Ints, kernel_inline, kernel_part, signed

LABEL_WORK = 4


@kernel_part
def search_within_limits(
    graph: Graph,
    steps: Steps,
    cost_model: CostModel,
    alternative: Any,
    base: float,
    ceiling: float,
    scratch: Scratch,
) -> tuple[int, float]:
    """Find the cheapest route within the limits, and return what `find_route` does.

    This is Dijkstra's algorithm with several *labels*, or partial routes, at each node. If the
    labels run out, it returns any route within the limits, and a lower bound on the cost.
    """
    labels, profile = scratch.labels, graph.profiles[alternative.profile]
    for node in range(len(scratch.settled)):
        scratch.settled[node] = -1
    scratch.work_left[0] -= len(scratch.settled)
    labels[0].hops, labels[0].latency, labels[0].rank = 0, 0, 0
    put(scratch.heap[0], base, signed(0), signed(0))
    waiting, made = signed(1), signed(1)
    while waiting and scratch.work_left[0] >= 0:
        paid, current = pop(scratch.heap, waiting)
        label, waiting = labels[current], waiting - 1
        node = graph.arcs[label.arc].head if current else signed(alternative.source)
        if paid > ceiling:
            return -1, paid
        if node == alternative.destination:
            for place in range(label.hops - 1, -1, -1):
                scratch.route[place], current = labels[current].arc, labels[current].parent
            return label.hops, paid
        if _dominated(scratch, profile, node, label.hops, label.latency):
            continue
        label.sibling, scratch.settled[node] = scratch.settled[node], current
        for arc in range(graph.nodes[node].first, graph.nodes[node].stop):
            hops, latency = label.hops + 1, label.latency + graph.arcs[arc].latency
            if hops > profile.max_hops or latency > profile.max_latency:
                continue
            if _dominated(scratch, profile, graph.arcs[arc].head, hops, latency):
                continue
            cost = paid + arc_cost(graph, steps, cost_model, alternative, arc, scratch.work_left)
            if cost < math.inf:
                if made == len(labels):
                    hops = _fewest_hops_route(graph, steps, alternative, scratch)
                    return hops, paid if hops >= 0 else math.inf
                new = labels[made]
                new.hops, new.latency, new.arc, new.parent = hops, latency, arc, current
                new.rank = label.rank + graph.arcs[arc].rank
                push(scratch.heap, waiting, cost, new.rank, made)
                waiting, made = waiting + 1, made + 1
    return -1, math.inf


@kernel_inline
def _dominated(scratch: Scratch, profile: Any, node: int, hops: int, latency: int) -> bool:
    """Whether a label that is settled at a node is at least as good in each measure that has a
    limit. Settled labels are never worse by cost and then rank."""
    other = scratch.settled[node]
    while other >= 0:
        label = scratch.labels[other]
        scratch.work_left[0] -= LABEL_WORK
        if (profile.max_hops == NO_LIMIT or label.hops <= hops) and (
            profile.max_latency == NO_LIMIT or label.latency <= latency
        ):
            return True
        other = label.sibling
    return False


@kernel_part
def _fewest_hops_route(graph: Graph, steps: Steps, alternative: Any, scratch: Scratch) -> int:
    """Find the route with the fewest hops within the limits, whatever its cost and its metric.
    Return its hops, or -1 if there is none.

    It uses the Bellman-Ford algorithm, and keeps only the last round to save memory. So it recovers
    the route by running again to the middle of each half.
    """
    nodes, profile = len(graph.nodes), graph.profiles[alternative.profile]
    usable = scratch.spare[2 * nodes :]
    for arc in range(len(graph.arcs)):
        usable[arc] = is_usable(graph, steps, alternative, arc, scratch.work_left)
    source, destination = signed(alternative.source), signed(alternative.destination)
    hops = _bellman_ford(graph, scratch, source, destination, profile.max_hops, profile.max_latency)
    for node in range(nodes):
        scratch.settled[node] = 0
    place = 0
    while place < hops and scratch.work_left[0] >= 0:
        goal, length = destination, hops - place
        while True:
            _bellman_ford(graph, scratch, source, goal, length, signed(-1))
            if length == 1:
                break
            goal, length = graph.arcs[scratch.ways[goal].item].head, length // 2
        scratch.route[place], source, place = scratch.ways[goal].item, goal, place + 1
    return hops if scratch.work_left[0] >= 0 else -1


@kernel_part
def _bellman_ford(
    graph: Graph, scratch: Scratch, source: int, goal: int, most: int, enough: int
) -> int:
    """Return the fewest hops, up to `most`, that reach a goal with a latency of at most `enough`,
    or else -1.

    Each node's entry in `ways` is left with the arc that its lowest-latency route takes as hop
    number `most // 2`, or as its first hop if that is zero.
    """
    nodes, ways = len(graph.nodes), scratch.ways
    latency, arcs, usable = scratch.spare[:nodes], scratch.spare[nodes:], scratch.spare[2 * nodes :]
    for node in range(nodes):
        ways[node].rank, ways[node].item = NO_LIMIT, -1
    ways[source].rank = 0
    for hops in range(1, min(most, nodes) + 1):
        if not _next_round(graph, ways, latency, arcs, usable, hops <= max(1, most // 2)):
            break
        scratch.work_left[0] -= len(usable)
        if ways[goal].rank <= min(enough, NO_LIMIT - 1):
            return hops
    return -1


@kernel_inline
def _next_round(
    graph: Graph, ways: Any, latency: Ints, arcs: Ints, usable: Ints, is_early: bool
) -> bool:
    """Run one round of Bellman-Ford, which allows one more hop. Return whether that lowered any
    node's latency."""
    for node in range(len(ways)):
        latency[node], arcs[node] = ways[node].rank, ways[node].item
    gained = False
    for index in range(len(graph.arcs)):
        arc = graph.arcs[index]
        if usable[index] and latency[arc.tail] + arc.latency < ways[arc.head].rank:
            ways[arc.head].rank, gained = latency[arc.tail] + arc.latency, True
            ways[arc.head].item = index if is_early else arcs[arc.tail]
    return gained
