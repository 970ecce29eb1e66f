"""Finds the cheapest route on which an alternative fits, within its call's path constraints."""

import math
from typing import Any

from cac_controller.capacity.calendar import Steps
from cac_controller.capacity.graph import FOREST, HOSES, NO_LIMIT, Graph
from cac_controller.capacity.routing.branch_and_bound import route_in_segments
from cac_controller.capacity.routing.constrained import search_within_limits
from cac_controller.capacity.routing.costs import CostModel
from cac_controller.capacity.routing.footprint import (
    route_cost,
)
from cac_controller.capacity.routing.scratch import Scratch
from cac_controller.capacity.routing.shortest import arc_cost, shortest_route
from cac_controller.kernels.jit import Ints, kernel_part, signed


@kernel_part
def find_route(
    graph: Graph,
    steps: Steps,
    cost_model: CostModel,
    alternative: Any,
    ceiling: float,
    scratch: Scratch,
) -> tuple[int, float]:
    """Find the cheapest route that fits, and leave its arcs in `scratch.route`.

    Return its hops and its cost. Less metric, then fewer hops, then less latency break ties. A
    protected route is the primary's arcs and then the backup's. If no route is found that costs at
    most `ceiling`, return -1 and a lower bound on the cost.
    """
    if alternative.source < 0 or alternative.destination < 0 or scratch.work_left[0] < 0:
        return -1, math.inf
    cost = route_cost(graph, steps, cost_model, alternative, scratch.route[:0], scratch)
    if cost == math.inf or cost > ceiling:
        return -1, cost
    profile = graph.profiles[alternative.profile]
    if profile.protection or profile.via_stop > profile.stop:
        return route_in_segments(graph, steps, cost_model, alternative, cost, ceiling, scratch)
    if graph.shape == HOSES:
        return (-1, math.inf) if profile.is_pinned else (0, cost)
    if graph.shape == FOREST:
        hops, latency = _only_route(graph, alternative, scratch.route), 0
        for arc in scratch.route[: max(hops, 0)]:
            cost += arc_cost(graph, steps, cost_model, alternative, arc, scratch.work_left)
            latency += graph.arcs[arc].latency
    else:
        base, latency = cost, 0
        hops, cost = shortest_route(graph, steps, cost_model, alternative, base, ceiling, scratch)
        if hops < 0 or min(profile.max_hops, profile.max_latency) == NO_LIMIT:
            return hops, cost
        for arc in scratch.route[:hops]:
            latency += graph.arcs[arc].latency
        if hops > profile.max_hops or latency > profile.max_latency:
            return search_within_limits(
                graph, steps, cost_model, alternative, base, ceiling, scratch
            )
    if hops < 0 or hops > profile.max_hops or latency > profile.max_latency:
        return -1, math.inf
    return (-1 if cost == math.inf or cost > ceiling else hops), cost


@kernel_part
def _only_route(graph: Graph, alternative: Any, route: Ints) -> int:
    """Write the only route that a forest has between an alternative's ends. Return its hops, or -1
    if there is none.

    It climbs from both ends towards the root until they meet.
    """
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
