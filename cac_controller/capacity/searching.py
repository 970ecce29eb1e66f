"""The search for a route on a mesh: A* by cost, then hops, then latency."""

import math
from typing import Any

from cac_controller.capacity.calendar import Steps
from cac_controller.capacity.scratch import HOP, Scratch, is_before, pop, push, put
from cac_controller.capacity.tolls import FREE, Tolls, fits, row_at, toll
from cac_controller.capacity.topology import NO_LIMIT, Graph
from cac_controller.capacity.trees import guide_for
from cac_controller.kernels.arrays import first_above
from cac_controller.kernels.jit import Ints, kernel_inline, kernel_part, signed, unsigned

NODE_FUEL = 40
FLOOD_AFTER = 40
"""In a batch, a search that has settled so many nodes also floods back from its destination. That
ends it early if the destination is cut off."""


@kernel_inline
def is_banned(graph: Graph, profile: Any, arc: int) -> bool:
    place = first_above(graph.lists, profile.banned, profile.stop, arc)
    is_listed = place > profile.banned and graph.lists[place - 1] == arc
    return bool(is_listed != (profile.is_pinned > 0))


@kernel_inline
def sides_of(graph: Graph, alternative: Any, arc: int) -> int:
    """Return how many resources an alternative takes on an arc's link, pools aside."""
    if not alternative.reverse:
        return 1
    return 1 if graph.arcs[graph.arcs[arc].reverse].resource == graph.arcs[arc].resource else 2


@kernel_inline
def side_at(graph: Graph, alternative: Any, arc: int, side: int, sides: int) -> tuple[int, int]:
    """Return one of those resources, and the amount. A shared link carries both ways."""
    if side:
        return graph.arcs[graph.arcs[arc].reverse].resource, alternative.reverse
    both = alternative.bandwidth + alternative.reverse
    return graph.arcs[arc].resource, both if sides == 1 else alternative.bandwidth


@kernel_inline
def is_usable(graph: Graph, steps: Steps, alternative: Any, arc: int, fuel: Ints) -> bool:
    profile, sides = graph.profiles[alternative.profile], sides_of(graph, alternative, arc)
    for side in range(sides):
        whole, amount = side_at(graph, alternative, arc, side, sides)
        for layer in range(profile.layers, profile.banned):
            if not fits(steps, graph.times, whole + graph.lists[layer], alternative, amount, fuel):
                return False
    return not is_banned(graph, profile, arc)


@kernel_part
def arc_cost(
    graph: Graph, steps: Steps, tolls: Tolls, alternative: Any, arc: int, fuel: Ints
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
            cost += toll(tolls, steps, graph.times, resource, alternative, amount, fuel)
    return cost


@kernel_part
def search(
    graph: Graph,
    steps: Steps,
    tolls: Tolls,
    alternative: Any,
    base: float,
    ceiling: float,
    scratch: Scratch,
) -> tuple[int, float]:
    """Return what `find_route` does, leaving limits on hops and latency aside."""
    heap, ways, settled, fuel = scratch.heap, scratch.ways, scratch.settled, scratch.fuel
    source, destination = signed(alternative.source), signed(alternative.destination)
    profile, tree = graph.profiles[alternative.profile], guide_for(graph, source, destination)
    guide = graph.trees[tree : tree + len(settled)]
    is_series, reverse = alternative.first > 0, alternative.reverse
    is_tabled = len(tolls.table) > 0 and profile.banned == profile.layers + 1 and not is_series
    is_plain = tolls.mode == FREE or (is_tabled and not len(tolls.cuts))
    before, until = row_at(tolls, alternative.start), row_at(tolls, alternative.end)
    farthest, hopes, zeal = NO_LIMIT, tolls.hopes[tree:], 0.0
    if len(hopes) and graph.tree_of[destination] >= 0 and not is_series:
        resources = len(tolls.scale)
        zeal = tolls.shares[until // resources] - tolls.shares[before // resources]
        zeal *= alternative.bandwidth
    is_hurried = graph.is_hurried and not profile.is_pinned
    if is_hurried and len(guide) and graph.tree_of[destination] >= 0:
        farthest = guide[source] // HOP * HOP + HOP - 1
    for node in range(len(settled)):
        settled[node], ways[node].cost = -1, math.inf
    fuel[0] -= len(settled)
    put(ways[source], base, signed(0), signed(-1))
    put(heap[0], base, signed(0), source)
    waiting, count, flooded = signed(1), 0, (signed(0), signed(0))
    while waiting and fuel[0] >= 0:
        least, node = pop(heap, waiting)
        waiting -= 1
        if settled[unsigned(node)] >= 0:
            continue
        if least > ceiling:
            return -1, least
        paid = ways[unsigned(node)].cost
        if node == destination:
            return _trace(graph, scratch, destination), paid
        settled[unsigned(node)], count, gone = 0, count + 1, ways[unsigned(node)].rank
        fuel[0] -= NODE_FUEL
        if count >= FLOOD_AFTER and len(guide) and tolls.mode == FREE and flooded[0] >= 0:
            flooded = _flood(graph, steps, alternative, scratch, flooded)
            if flooded[0] == flooded[1]:
                break
        for index in range(graph.nodes[node].first, graph.nodes[node].stop):
            arc, cost = graph.arcs[unsigned(index)], paid
            head, rank = unsigned(arc.head), gone + HOP + arc.latency
            if settled[head] >= 0:
                continue
            if is_tabled:
                price = tolls.table[until + arc.resource] - tolls.table[before + arc.resource]
                cost += price * alternative.bandwidth
                if reverse:
                    back = graph.arcs[arc.reverse].resource
                    cost += (tolls.table[until + back] - tolls.table[before + back]) * reverse
            bound = rank + abs(guide[head] - guide[destination]) if len(guide) else rank
            if not is_before(cost, rank, ways[head]) or bound > farthest:
                continue
            if not is_plain:
                cost = paid + arc_cost(graph, steps, tolls, alternative, index, fuel)
            elif not is_usable(graph, steps, alternative, index, fuel):
                continue
            if cost < math.inf and is_before(cost, rank, ways[head]):
                put(ways[head], cost, rank, index)
                push(heap, waiting, cost + zeal * hopes[head] if zeal else cost, bound, arc.head)
                waiting += 1
    return -1, math.inf


@kernel_part
def _flood(
    graph: Graph, steps: Steps, alternative: Any, scratch: Scratch, flooded: tuple[int, int]
) -> tuple[int, int]:
    """Go back from one more node. Return how many are done and found, or -1 once the two searches
    have met. Nodes that are found have `settled` at -2."""
    (done, found), queue, settled = flooded, scratch.spare, scratch.settled
    if not found:
        queue[0], settled[alternative.destination], found = alternative.destination, -2, 1
    node = queue[done]
    if scratch.ways[node].cost < math.inf:
        return -1, 0
    for index in range(graph.nodes[node].first, graph.nodes[node].stop):
        tail, arc = graph.arcs[index].head, graph.arcs[index].reverse
        if settled[tail] != -2 and is_usable(graph, steps, alternative, arc, scratch.fuel):
            if scratch.ways[tail].cost < math.inf:
                return -1, 0
            queue[found], settled[tail], found = tail, -2, found + 1
    return done + 1, found


@kernel_part
def _trace(graph: Graph, scratch: Scratch, node: int) -> int:
    hops = scratch.ways[node].rank // HOP
    for place in range(hops - 1, -1, -1):
        scratch.route[place] = scratch.ways[node].item
        node = graph.arcs[scratch.route[place]].tail
    return int(hops)
