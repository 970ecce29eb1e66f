"""Searches and checks for routes in several *segments*: a primary and its backup, or the stretches
between waypoints.

The segments lie one after the other in the route's list of arcs. A *risk* is a node, a link or a
risk group, which two segments may be forbidden to share.
"""

import math
from typing import Any

from cac_controller.capacity.graph import BY_NODE, BY_RISK, HOSES, Graph
from cac_controller.capacity.routing.scratch import Scratch, is_before, pop, push, put
from cac_controller.capacity.routing.shortest import NODE_WORK, is_banned
from cac_controller.kernels.jit import Ints, kernel_inline, kernel_part, signed


@kernel_inline
def risks_on(graph: Graph, arc: int) -> int:
    """Return how many risks an arc has: its head, its link, and each of its risk groups."""
    return int(graph.risks[arc + 1] - graph.risks[arc])


@kernel_inline
def risk_at(graph: Graph, arc: int, position: int) -> int:
    """Return one of an arc's risks. Position 0 is its head, 1 its link, and the rest its groups."""
    return int(graph.risks[graph.risks[arc] + position])


@kernel_part
def clear_risk_users(graph: Graph, route: Ints, risks: Any) -> None:
    """Mark every risk along a route as used by no segment."""
    for arc in route:
        for position in range(risks_on(graph, arc)):
            risks[risk_at(graph, arc, position)].user = -1


@kernel_inline
def is_exclusive(protection: int, position: int) -> bool:
    """Whether two segments may not share the risk at a position among an arc's.

    Without protection the segments lie between waypoints, and may not share a node.
    """
    if position == 0:
        return not protection or protection == BY_NODE
    return protection == BY_RISK or (position == 1 and protection > 0)


@kernel_part
def meets_constraints(graph: Graph, alternative: Any, route: Ints, risks: Any) -> bool:
    """Whether a route whose paths have no loops meets all of its call's constraints."""
    profile = graph.profiles[alternative.profile]
    hops, latency, paths, waypoint = 0, 0, 0, profile.stop
    if profile.protection:
        clear_risk_users(graph, route, risks)
    for arc in route:
        hops, latency = hops + 1, latency + graph.arcs[arc].latency
        head = graph.arcs[arc].head
        if is_banned(graph, profile, arc) or hops > profile.max_hops:
            return False
        if latency > profile.max_latency:
            return False
        if waypoint < profile.via_stop and graph.lists[waypoint] == head:
            waypoint += 1
        for position in range(risks_on(graph, arc) if profile.protection else 0):
            risk = risk_at(graph, arc, position)
            if is_exclusive(profile.protection, position) and risk != alternative.destination:
                if 0 <= risks[risk].user != paths:
                    return False
                risks[risk].user = paths
        if head == alternative.destination:
            hops, latency, paths = 0, 0, paths + 1
    has_links = graph.shape != HOSES and alternative.source != alternative.destination
    wanted = 2 if profile.protection else 1 if has_links else 0
    return bool(paths == wanted and waypoint == profile.via_stop)


@kernel_part
def shortest_path_tree(
    graph: Graph, scratch: Scratch, source: int, goal: int, segment: int
) -> None:
    """Run Dijkstra's algorithm on the scratch's `arc_costs`, avoiding the risks that are blocked
    for one segment.

    It leaves the best route to the goal, or with a goal of -1 to every node, in the scratch's
    `ways`.
    """
    heap, ways, settled = scratch.heap, scratch.ways, scratch.settled
    for node in range(len(settled)):
        settled[node], ways[node].cost = -1, math.inf
    put(ways[source], 0.0, signed(0), signed(-1))
    put(heap[0], 0.0, signed(0), source)
    waiting = signed(1)
    while waiting:
        paid, node = pop(heap, waiting)
        waiting -= 1
        if node == goal:
            return
        if settled[node] >= 0:
            continue
        settled[node] = 0
        scratch.work_left[0] -= 2 * NODE_WORK
        for arc in range(graph.nodes[node].first, graph.nodes[node].stop):
            head, cost = graph.arcs[arc].head, paid + scratch.arc_costs[arc].cost
            rank, blocked = ways[node].rank + graph.arcs[arc].rank, 0
            for position in range(risks_on(graph, arc)):
                blocked |= scratch.risks[risk_at(graph, arc, position)].blocked
            if cost < math.inf and not blocked >> segment & 1 and is_before(cost, rank, ways[head]):
                put(ways[head], cost, rank, arc)
                push(heap, waiting, cost, rank, head)
                waiting += 1


@kernel_part
def shorter_first(graph: Graph, alternative: Any, route: Ints) -> None:
    """Swap the two paths of a pair if need be, so that the primary has the lower rank."""
    lead, hops = 0, 0
    for place in range(len(route)):
        rank = graph.arcs[route[place]].rank
        lead += -rank if hops else rank
        if not hops and graph.arcs[route[place]].head == alternative.destination:
            hops = place + 1
    if lead > 0:
        for low, high in ((signed(0), hops), (hops, len(route)), (signed(0), len(route))):
            for step in range((high - low) // 2):  # three reversals swap the two
                near, far = low + step, high - 1 - step
                route[near], route[far] = route[far], route[near]
