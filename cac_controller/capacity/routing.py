"""Finds the cheapest route on which an alternative fits, within its call's path constraints."""

import math
from typing import Any

from cac_controller.capacity.calendar import Steps, make_room, take
from cac_controller.capacity.limited import search_within_limits
from cac_controller.capacity.scratch import Scratch
from cac_controller.capacity.searching import arc_cost, search, side_at, sides_of
from cac_controller.capacity.tolls import Tolls, toll
from cac_controller.capacity.topology import FOREST, HOSES, NO_LIMIT, Graph
from cac_controller.capacity.untangling import route_in_parts
from cac_controller.kernels.jit import Ints, kernel_inline, kernel_part, signed


@kernel_inline
def _note(footprint: Ints, amounts: Ints, count: int, resource: int, amount: int) -> int:
    if resource < 0 or not amount:
        return count
    footprint[count], amounts[count] = resource, amount
    return count + 1


@kernel_part
def list_footprint(
    graph: Graph, alternative: Any, route: Ints, footprint: Ints, amounts: Ints
) -> int:
    """Write the resources that an alternative takes along a route, each once, and the bit/s that
    it takes of each. Return how many."""
    profile, forth, back = (
        graph.profiles[alternative.profile],
        alternative.bandwidth,
        alternative.reverse,
    )
    source, destination = graph.nodes[alternative.source], graph.nodes[alternative.destination]
    count = _note(footprint, amounts, signed(0), source.ingress, forth)
    for arc in route:
        sides = sides_of(graph, alternative, arc)
        for side in range(sides):
            footprint[count], amounts[count] = side_at(graph, alternative, arc, side, sides)
            count += 1
    count = _note(footprint, amounts, count, destination.egress, forth)
    count = _note(footprint, amounts, count, destination.ingress, back)
    whole = count = _note(footprint, amounts, count, source.egress, back)
    for layer in range(profile.layers + 1, profile.banned):
        for index in range(whole):
            footprint[count], amounts[count] = footprint[index] + graph.lists[layer], amounts[index]
            count += 1
    return _note(footprint, amounts, count, profile.quota, forth + back)


@kernel_part
def route_cost(
    graph: Graph, steps: Steps, tolls: Tolls, alternative: Any, route: Ints, scratch: Scratch
) -> float:
    """Return what an alternative pays along some arcs, or infinity if it does not fit there."""
    cost, used, amounts = 0.0, scratch.footprint, scratch.amounts
    for n in range(list_footprint(graph, alternative, route, used, amounts)):
        cost += toll(tolls, steps, graph.times, used[n], alternative, amounts[n], scratch.fuel)
    return cost


@kernel_part
def book_route(
    graph: Graph, steps: Steps, one: Any, route: Ints, sign: int, scratch: Scratch
) -> bool:
    """Take an alternative's room along some arcs, or with a sign of -1 give it back.

    Books nothing and says so if `steps` must grow.
    """
    used, amounts, times = scratch.footprint, scratch.amounts, graph.times[one.first : one.stop]
    count = list_footprint(graph, one, route, used, amounts)
    if not make_room(steps, used[:count], len(times) // 2, signed(0)):
        return False
    for index in range(count):
        take(steps, used[index], times, one.start, one.end, sign * amounts[index])
    return True


@kernel_part
def find_route(
    graph: Graph, steps: Steps, tolls: Tolls, alternative: Any, ceiling: float, scratch: Scratch
) -> tuple[int, float]:
    """Return the hops and the cost of the cheapest route that fits; hops, then latency, break ties.

    A protected route is the primary's arcs and then the backup's. Where none is found that costs
    at most `ceiling`, return -1 and a cost that no route is below.
    """
    if alternative.source < 0 or alternative.destination < 0 or scratch.fuel[0] < 0:
        return -1, math.inf
    cost = route_cost(graph, steps, tolls, alternative, scratch.route[:0], scratch)
    if cost == math.inf or cost > ceiling:
        return -1, cost
    profile = graph.profiles[alternative.profile]
    if profile.protection or profile.via_stop > profile.stop:
        return route_in_parts(graph, steps, tolls, alternative, cost, ceiling, scratch)
    if graph.shape == HOSES:
        return (-1, math.inf) if profile.is_pinned else (0, cost)
    if graph.shape == FOREST:
        hops, latency = _only_route(graph, alternative, scratch.route), 0
        for arc in scratch.route[: max(hops, 0)]:
            cost += arc_cost(graph, steps, tolls, alternative, arc, scratch.fuel)
            latency += graph.arcs[arc].latency
    else:
        base, latency = cost, 0
        hops, cost = search(graph, steps, tolls, alternative, base, ceiling, scratch)
        if hops < 0 or min(profile.max_hops, profile.max_latency) == NO_LIMIT:
            return hops, cost
        for arc in scratch.route[:hops]:
            latency += graph.arcs[arc].latency
        if hops > profile.max_hops or latency > profile.max_latency:
            return search_within_limits(graph, steps, tolls, alternative, base, ceiling, scratch)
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
