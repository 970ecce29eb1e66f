"""The search for a route within limits on hops and latency."""

import math
from typing import Any

from cac_controller.capacity.calendar import Steps
from cac_controller.capacity.routing.costs import CostModel
from cac_controller.capacity.routing.scratch import HOP, Scratch, pop, push, put
from cac_controller.capacity.routing.shortest import arc_cost, is_usable
from cac_controller.capacity.topology import NO_LIMIT, Graph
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
    """Dijkstra's algorithm, in which a node may settle several labels.

    If labels run out, any route within the limits is returned, with a cost that none is below.
    """
    labels, profile = scratch.labels, graph.profiles[alternative.profile]
    for node in range(len(scratch.settled)):
        scratch.settled[node] = -1
    scratch.work_left[0] -= len(scratch.settled)
    labels[0].hops, labels[0].latency = 0, 0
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
                    hops = _quickest(graph, steps, alternative, scratch)
                    return hops, paid if hops >= 0 else math.inf
                new = labels[made]
                new.hops, new.latency, new.arc, new.parent = hops, latency, arc, current
                push(scratch.heap, waiting, cost, hops * HOP + latency, made)
                waiting, made = waiting + 1, made + 1
    return -1, math.inf


@kernel_inline
def _dominated(scratch: Scratch, profile: Any, node: int, hops: int, latency: int) -> bool:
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
def _quickest(graph: Graph, steps: Steps, alternative: Any, scratch: Scratch) -> int:
    """Return the hops of the shortest route within the limits, or -1 if there is none.

    This is Bellman and Ford's algorithm. It keeps only its last round, and so finds the route by
    running again to each half's end.
    """
    nodes, profile = len(graph.nodes), graph.profiles[alternative.profile]
    usable = scratch.spare[2 * nodes :]
    for arc in range(len(graph.arcs)):
        usable[arc] = is_usable(graph, steps, alternative, arc, scratch.work_left)
    source, destination = signed(alternative.source), signed(alternative.destination)
    hops = _relax(graph, scratch, source, destination, profile.max_hops, profile.max_latency)
    for node in range(nodes):
        scratch.settled[node] = 0
    place = 0
    while place < hops and scratch.work_left[0] >= 0:
        goal, length = destination, hops - place
        while True:
            _relax(graph, scratch, source, goal, length, signed(-1))
            if length == 1:
                break
            goal, length = graph.arcs[scratch.ways[goal].item].head, length // 2
        scratch.route[place], source, place = scratch.ways[goal].item, goal, place + 1
    return hops if scratch.work_left[0] >= 0 else -1


@kernel_part
def _relax(graph: Graph, scratch: Scratch, source: int, goal: int, most: int, enough: int) -> int:
    """Return the fewest hops, up to `most`, that reach a goal with little `enough` latency, or -1.

    Each node's way is left with the arc on which its quickest route makes half of `most` hops.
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
    """Allow one more hop. Return whether that made any node's route quicker."""
    for node in range(len(ways)):
        latency[node], arcs[node] = ways[node].rank, ways[node].item
    gained = False
    for index in range(len(graph.arcs)):
        arc = graph.arcs[index]
        if usable[index] and latency[arc.tail] + arc.latency < ways[arc.head].rank:
            ways[arc.head].rank, gained = latency[arc.tail] + arc.latency, True
            ways[arc.head].item = index if is_early else arcs[arc.tail]
    return gained
