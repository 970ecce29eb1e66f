"""Finds the cheapest two paths that share no link, or no node, by Suurballe's algorithm.

The cheapest single path can block every second one. So a second search may go backwards along the
first path, which takes those links out of it again. What is left of the two is the pair.
"""

import math
from typing import Any

from cac_controller.capacity.graph import Graph
from cac_controller.capacity.routing.scratch import Scratch, is_before, pop, push, put
from cac_controller.capacity.routing.segments import shortest_path_tree
from cac_controller.capacity.routing.shortest import NODE_WORK
from cac_controller.kernels.jit import Ints, kernel_part, signed


@kernel_part
def cheapest_pair(
    graph: Graph, alternative: Any, by_node: bool, scratch: Scratch
) -> tuple[int, float]:
    """Find the cheapest disjoint pair, and leave both paths in the scratch's route.

    Return their total hops and cost, or -1 and infinity if there is no pair.
    """
    source, destination = signed(alternative.source), signed(alternative.destination)
    nodes, ways, arc_costs = len(graph.nodes), scratch.ways, scratch.arc_costs
    shortest_path_tree(graph, scratch, source, signed(-1), signed(0))
    if ways[destination].cost == math.inf:
        return -1, math.inf
    entry = scratch.spare[:nodes]  # the arc by which the first path enters each node
    first = scratch.heap[len(scratch.heap) - nodes :]  # the first search's ways
    for node in range(nodes):
        put(first[node], ways[node].cost, ways[node].rank, ways[node].item)
        entry[node] = -1
    node = destination
    while node != source:
        entry[node] = ways[node].item
        arc_costs[entry[node]].is_used, node = 1, graph.arcs[entry[node]].tail
    if not _search_residual(graph, source, destination, by_node, first, entry, scratch):
        return -1, math.inf
    node = destination
    while node != source:
        arc = graph.arcs[ways[node].item]
        if arc_costs[arc.reverse].is_used:
            arc_costs[arc.reverse].is_used = 0
        else:
            arc_costs[ways[node].item].is_used = 1
        if arc.head != node:
            arc_costs[entry[arc.head]].is_used = 0
        node = arc.tail
    hops, cost = _extract_path(graph, source, destination, signed(0), scratch), 0.0
    hops = _extract_path(graph, source, destination, hops, scratch)
    for index in scratch.route[:hops]:
        cost += arc_costs[index].cost
    return hops, cost


@kernel_part
def _search_residual(
    graph: Graph,
    source: int,
    destination: int,
    by_node: bool,
    first: Any,
    entry: Ints,
    scratch: Scratch,
) -> bool:
    """Search for the second path in the residual graph, and return whether there is one.

    Costs are reduced by the distances of the `first` search, so going backwards along the first
    path is free. With `by_node`, a path that joins the first at a node must go back from there, and
    so arrives at the node before it.
    """
    heap, ways, settled, arc_costs = scratch.heap, scratch.ways, scratch.settled, scratch.arc_costs
    for node in range(len(settled)):
        settled[node], ways[node].cost = -1, math.inf
    put(ways[source], 0.0, signed(0), signed(-1))
    put(heap[0], 0.0, signed(0), source)
    waiting = signed(1)
    while waiting:
        paid, node = pop(heap, waiting)
        waiting -= 1
        if node == destination:
            return True
        if settled[node] >= 0:
            continue
        settled[node] = 0
        scratch.work_left[0] -= NODE_WORK
        for index in range(graph.nodes[node].first, graph.nodes[node].stop):
            arc, cost, rank = graph.arcs[index], paid, ways[node].rank
            head = arc.head
            if not arc_costs[arc.reverse].is_used:
                if arc_costs[index].is_used or arc_costs[index].cost == math.inf:
                    continue
                cost += max(0.0, first[node].cost + arc_costs[index].cost - first[head].cost)
                rank += first[node].rank + arc.rank - first[head].rank
                if by_node and entry[head] >= 0 and head != destination:
                    head = graph.arcs[entry[head]].tail
            if settled[head] < 0 and is_before(cost, rank, ways[head]):
                put(ways[head], cost, rank, index)
                push(heap, waiting, cost, rank, head)
                waiting += 1
    return False


@kernel_part
def _extract_path(graph: Graph, source: int, destination: int, hops: int, scratch: Scratch) -> int:
    """Follow used arcs from the source to the destination, and append them to the scratch's route
    without any loop. Return the route's new length."""
    reached, route, node, begins = scratch.settled, scratch.route, source, hops
    reached[source] = hops
    while node != destination:
        arc = graph.nodes[node].first
        while not scratch.arc_costs[arc].is_used:
            arc += 1
        scratch.arc_costs[arc].is_used, node = 0, graph.arcs[arc].head
        place = reached[node]
        if node == source or (begins < place <= hops and graph.arcs[route[place - 1]].head == node):
            hops = place
        else:
            route[hops], hops = arc, hops + 1
            reached[node] = hops
    return hops
