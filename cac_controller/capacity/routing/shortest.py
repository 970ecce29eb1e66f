"""Finds the cheapest route on a mesh with A*: by cost, then metric, hops and latency."""

import math
from typing import Any

from cac_controller.capacity.calendar import Steps
from cac_controller.capacity.graph import NO_LIMIT, Graph
from cac_controller.capacity.routing.costs import FREE, CostModel, fits, resource_cost, row_at
from cac_controller.capacity.routing.heuristics import tree_for
from cac_controller.capacity.routing.scratch import Scratch, is_before, pop, push, put
from cac_controller.kernels.arrays import first_above
from cac_controller.kernels.jit import Ints, kernel_inline, kernel_part, signed, unsigned

NODE_WORK = 40
BACKWARDS_AFTER = 40
"""In a batch, a search that has settled so many nodes also floods back from its destination. That
ends it early if the destination is cut off."""


@kernel_inline
def is_banned(graph: Graph, profile: Any, arc: int) -> bool:
    """Whether a profile's exclusions, or its pinned path, forbid an arc."""
    place = first_above(graph.lists, profile.banned, profile.stop, arc)
    is_listed = place > profile.banned and graph.lists[place - 1] == arc
    return bool(is_listed != (profile.is_pinned > 0))


@kernel_inline
def sides_of(graph: Graph, alternative: Any, arc: int) -> int:
    """Return how many resources an alternative uses on an arc's link, pools aside.

    That is two for a two-way call on a link that is not shared, and else one.
    """
    if not alternative.reverse:
        return 1
    return 1 if graph.arcs[graph.arcs[arc].reverse].resource == graph.arcs[arc].resource else 2


@kernel_inline
def side_at(graph: Graph, alternative: Any, arc: int, side: int, sides: int) -> tuple[int, int]:
    """Return one of the resources that `sides_of` counts, and the bit/s used of it.

    Side 0 is the arc's own direction, and 1 the reverse. A shared link carries the sum of both.
    """
    if side:
        return graph.arcs[graph.arcs[arc].reverse].resource, alternative.reverse
    both = alternative.bandwidth + alternative.reverse
    return graph.arcs[arc].resource, both if sides == 1 else alternative.bandwidth


@kernel_inline
def is_usable(graph: Graph, steps: Steps, alternative: Any, arc: int, work_left: Ints) -> bool:
    """Whether an alternative may use an arc, and fits on it and in its class pools."""
    profile, sides = graph.profiles[alternative.profile], sides_of(graph, alternative, arc)
    for side in range(sides):
        whole, amount = side_at(graph, alternative, arc, side, sides)
        for layer in range(profile.layers, profile.banned):
            if not fits(
                steps, graph.times, whole + graph.lists[layer], alternative, amount, work_left
            ):
                return False
    return not is_banned(graph, profile, arc)


@kernel_part
def arc_cost(
    graph: Graph, steps: Steps, cost_model: CostModel, alternative: Any, arc: int, work_left: Ints
) -> float:
    """Return what an alternative pays on an arc, or infinity if it is banned or does not fit."""
    profile, cost = graph.profiles[alternative.profile], 0.0
    if is_banned(graph, profile, arc):
        return math.inf
    sides = sides_of(graph, alternative, arc)
    for side in range(sides):
        whole, amount = side_at(graph, alternative, arc, side, sides)
        for layer in range(profile.layers, profile.banned):
            resource = whole + graph.lists[layer]
            cost += resource_cost(
                cost_model, steps, graph.times, resource, alternative, amount, work_left
            )
    return cost


@kernel_part
def shortest_route(
    graph: Graph,
    steps: Steps,
    cost_model: CostModel,
    alternative: Any,
    base: float,
    ceiling: float,
    scratch: Scratch,
) -> tuple[int, float]:
    """Find the cheapest route as `find_route` does, but ignore limits on hops and latency.

    `base` is what the alternative pays on any route, for its hoses and its quota.
    """
    heap, ways, settled, work_left = scratch.heap, scratch.ways, scratch.settled, scratch.work_left
    source, destination = signed(alternative.source), signed(alternative.destination)
    profile, tree = graph.profiles[alternative.profile], tree_for(graph, source, destination)
    guide = graph.trees[tree : tree + len(settled)]
    is_series, reverse = alternative.first > 0, alternative.reverse
    is_tabled = len(cost_model.table) > 0 and profile.banned == profile.layers + 1 and not is_series
    is_plain = cost_model.mode == FREE or (is_tabled and not len(cost_model.cuts))
    before, until = row_at(cost_model, alternative.start), row_at(cost_model, alternative.end)
    farthest, heuristic, heuristic_weight = NO_LIMIT, cost_model.heuristic[tree:], 0.0
    if len(heuristic) and graph.tree_of[destination] >= 0 and not is_series:
        resources = cost_model.width
        heuristic_weight = (
            cost_model.shares[until // resources] - cost_model.shares[before // resources]
        )
        heuristic_weight *= alternative.bandwidth
    shortest_only = graph.shortest_only and not profile.is_pinned
    if shortest_only and len(guide) and graph.tree_of[destination] >= 0:
        farthest = (guide[source] // graph.hop + 1) * graph.hop - 1
    for node in range(len(settled)):
        settled[node], ways[node].cost = -1, math.inf
    work_left[0] -= len(settled)
    put(ways[source], base, signed(0), signed(-1))
    put(heap[0], base, signed(0), source)
    waiting, count, backwards = signed(1), 0, (signed(0), signed(0))
    while waiting and work_left[0] >= 0:
        least, node = pop(heap, waiting)
        waiting -= 1
        if settled[unsigned(node)] >= 0:
            continue
        if least > ceiling:
            return -1, least
        paid = ways[unsigned(node)].cost
        if node == destination:
            return trace_route(graph, ways, destination, scratch.route), paid
        settled[unsigned(node)], count, rank_so_far = 0, count + 1, ways[unsigned(node)].rank
        work_left[0] -= NODE_WORK
        if (
            count >= BACKWARDS_AFTER
            and len(guide)
            and cost_model.mode == FREE
            and backwards[0] >= 0
        ):
            backwards = _search_backwards(graph, steps, alternative, scratch, backwards)
            if backwards[0] == backwards[1]:
                break
        for index in range(graph.nodes[node].first, graph.nodes[node].stop):
            arc, cost = graph.arcs[unsigned(index)], paid
            head, rank = unsigned(arc.head), rank_so_far + arc.rank
            if settled[head] >= 0:
                continue
            if is_tabled:
                price = (
                    cost_model.table[until + arc.resource] - cost_model.table[before + arc.resource]
                )
                cost += price * alternative.bandwidth
                if reverse:
                    back = graph.arcs[arc.reverse].resource
                    cost += (
                        cost_model.table[until + back] - cost_model.table[before + back]
                    ) * reverse
            bound = rank + abs(guide[head] - guide[destination]) if len(guide) else rank
            if not is_before(cost, rank, ways[head]) or bound > farthest:
                continue
            if not is_plain:
                cost = paid + arc_cost(graph, steps, cost_model, alternative, index, work_left)
            elif not is_usable(graph, steps, alternative, index, work_left):
                continue
            if cost < math.inf and is_before(cost, rank, ways[head]):
                put(ways[head], cost, rank, index)
                push(
                    heap,
                    waiting,
                    cost + heuristic_weight * heuristic[head] if heuristic_weight else cost,
                    bound,
                    arc.head,
                )
                waiting += 1
    return -1, math.inf


@kernel_part
def _search_backwards(
    graph: Graph, steps: Steps, alternative: Any, scratch: Scratch, backwards: tuple[int, int]
) -> tuple[int, int]:
    """Expand one more node of a breadth-first search back from the destination.

    Return how many nodes are expanded and how many found, or (-1, 0) once it has met the forward
    search. Nodes that it has found have `settled` at -2.
    """
    (done, found), queue, settled = backwards, scratch.spare, scratch.settled
    if not found:
        queue[0], settled[alternative.destination], found = alternative.destination, -2, 1
    node = queue[done]
    if scratch.ways[node].cost < math.inf:
        return -1, 0
    for index in range(graph.nodes[node].first, graph.nodes[node].stop):
        tail, arc = graph.arcs[index].head, graph.arcs[index].reverse
        if settled[tail] != -2 and is_usable(graph, steps, alternative, arc, scratch.work_left):
            if scratch.ways[tail].cost < math.inf:
                return -1, 0
            queue[found], settled[tail], found = tail, -2, found + 1
    return done + 1, found


@kernel_inline
def trace_route(graph: Graph, ways: Any, node: int, route: Ints) -> int:
    """Write the arcs by which a search's `ways` lead to a node into `route`. Return their count."""
    hops, arc = signed(0), ways[node].item
    while arc >= 0:
        route[unsigned(hops)], hops = arc, hops + 1
        arc = ways[unsigned(graph.arcs[unsigned(arc)].tail)].item
    for near in range(hops >> 1):
        route[near], route[hops - 1 - near] = route[hops - 1 - near], route[near]
    return hops
