"""Finds the cheapest route on which an alternative fits, within its call's path constraints."""

import math
from typing import Any

from cac_controller.capacity.calendar import Steps
from cac_controller.capacity.limited import search_within_limits
from cac_controller.capacity.scratch import Scratch
from cac_controller.capacity.searching import arc_cost, search
from cac_controller.capacity.tolls import Tolls, toll
from cac_controller.capacity.topology import FOREST, HOSES, NO_LIMIT, Graph
from cac_controller.kernels.jit import Ints, kernel_part, signed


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
def route_cost(
    graph: Graph, steps: Steps, tolls: Tolls, alternative: Any, route: Ints, scratch: Scratch
) -> float:
    """Return what an alternative pays along some arcs, or infinity if it does not fit there."""
    cost = 0.0
    for index in range(list_footprint(graph, alternative, route, len(route), scratch.footprint)):
        cost += toll(tolls, steps, scratch.footprint[index], alternative, scratch.fuel)
    return cost


@kernel_part
def find_route(
    graph: Graph, steps: Steps, tolls: Tolls, alternative: Any, ceiling: float, scratch: Scratch
) -> tuple[int, float]:
    """Return the hops and the cost of the cheapest route that fits; hops, then latency, break ties.

    Where none costs at most `ceiling`, return -1 and a cost that no route is below.
    """
    if alternative.source < 0 or alternative.destination < 0 or scratch.fuel[0] < 0:
        return -1, math.inf
    cost = route_cost(graph, steps, tolls, alternative, scratch.route[:0], scratch)
    if cost == math.inf or cost > ceiling:
        return -1, cost
    if graph.shape == HOSES:
        return 0, cost
    profile = graph.profiles[alternative.profile]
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
