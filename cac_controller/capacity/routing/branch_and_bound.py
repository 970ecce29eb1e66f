"""Finds a route whose segments must be disjoint: a protected pair, or a path through waypoints.

With waypoints, risk groups or limits that is NP-hard, so this is a branch and bound. Each segment
takes its cheapest path. Where two share a *risk* (a node, link or risk group) that they may not,
the search tries blocking it for either one. Where a path is over a limit, it tries blocking each of
its links. Blocking only raises costs, so they bound the search.
"""

import math
from typing import Any, NamedTuple

from cac_controller.capacity.calendar import Steps
from cac_controller.capacity.graph import BY_NODE, NO_LIMIT, Graph
from cac_controller.capacity.routing.costs import CostModel
from cac_controller.capacity.routing.disjoint import cheapest_pair
from cac_controller.capacity.routing.scratch import MOST_BRANCHES, MOST_SEGMENTS, Scratch
from cac_controller.capacity.routing.segments import (
    clear_risk_users,
    is_exclusive,
    meets_constraints,
    risk_at,
    risks_on,
    shorter_first,
    shortest_path_tree,
)
from cac_controller.capacity.routing.shortest import arc_cost, trace_route
from cac_controller.kernels.jit import Ints, kernel_part, signed

MOST_TRIES, QUICK_TRIES = 400, 20
"""The search gives up after so many tries, or the fewer if the graph is `shortest_only`. Once it
has a route, each try counts as WEIGHT_ONCE_FOUND."""
WEIGHT_ONCE_FOUND = 4

_SEGMENT_BITS = 4


class Segments(NamedTuple):
    """The state of the branch and bound.

    arcs: the present paths of all segments, one after the other.
    ends: the path of segment s ends before `arcs[ends[s]]`.
    branches: a stack of the branches to try, and of the bitwise complements of those in force. A
        branch blocks one risk for one segment, and packs the two into one number.
    """

    arcs: Ints
    ends: Ints
    branches: Ints


@kernel_part
def route_in_segments(
    graph: Graph,
    steps: Steps,
    cost_model: CostModel,
    alternative: Any,
    base: float,
    ceiling: float,
    scratch: Scratch,
) -> tuple[int, float]:
    """Find a protected route, or one through waypoints, and return what `find_route` does.

    `base` is what the alternative pays on any route. If the search gives up, the cost returned is a
    lower bound, whether or not it has found a route.
    """
    profile, arc_costs = graph.profiles[alternative.profile], scratch.arc_costs
    for arc in range(len(arc_costs)):
        arc_costs[arc].cost = arc_cost(
            graph, steps, cost_model, alternative, arc, scratch.work_left
        )
        arc_costs[arc].is_used = 0
    hops, least, is_settled = signed(-1), 0.0, not _block_waypoints(graph, alternative, scratch)
    if is_settled:
        least = math.inf
    elif profile.protection:
        hops, least = cheapest_pair(graph, alternative, profile.protection == BY_NODE, scratch)
        if hops < 0 or base + least > ceiling:
            hops, is_settled = signed(-1), True
        else:
            is_settled = meets_constraints(graph, alternative, scratch.route[:hops], scratch.risks)
    if not is_settled:
        hops, bound = _branch_and_bound(graph, alternative, ceiling - base, scratch)
        least = max(least, bound)
        if hops < 0 and least < math.inf and base + least <= ceiling:
            hops = _any_within_limits(graph, alternative, scratch)
    for node in range(len(scratch.settled)):
        scratch.settled[node] = 0
    if hops >= 0 and profile.protection:
        shorter_first(graph, alternative, scratch.route[:hops])
    return (hops if scratch.work_left[0] >= 0 else -1), base + least


@kernel_part
def _block_waypoints(graph: Graph, alternative: Any, scratch: Scratch) -> bool:
    """Unblock all risks, then block the source, and each waypoint and the destination for the
    segments that do not end there. Return whether the network has all the waypoints."""
    profile, risks = graph.profiles[alternative.profile], scratch.risks
    for risk in range(len(risks)):
        risks[risk].blocked = 0
    count = profile.via_stop - profile.stop
    for segment in range(count + 1 if count else 0):
        stop = graph.lists[profile.stop + segment] if segment < count else alternative.destination
        if stop < 0:
            return False
        risks[stop].blocked = ~(1 << segment)
    risks[alternative.source].blocked = -1
    return True


@kernel_part
def _any_within_limits(graph: Graph, alternative: Any, scratch: Scratch) -> int:
    """Search again by what the call limits, latency or else hops, in place of the arcs' costs.
    Return the hops of the route found, or -1.

    This is the fallback for when the cheap routes are over a limit. Where links have metrics, no
    search has gone by hops yet, so a call with both limits tries both.
    """
    profile, hops = graph.profiles[alternative.profile], signed(-1)
    limits_latency = profile.max_latency < NO_LIMIT
    has_metrics = len(graph.arcs) > 0 and graph.arcs[0].rank // graph.hop > 1
    tries_hops = profile.max_hops < NO_LIMIT and (has_metrics or not limits_latency)
    for attempt in range(2):
        by_latency = attempt == 0
        if hops < 0 and (limits_latency if by_latency else tries_hops):
            for arc in range(len(scratch.arc_costs)):
                if scratch.arc_costs[arc].cost < math.inf:
                    scratch.arc_costs[arc].cost = graph.arcs[arc].latency if by_latency else 1
            _block_waypoints(graph, alternative, scratch)
            hops, _ = _branch_and_bound(graph, alternative, math.inf, scratch)
    return hops


@kernel_part
def _branch_and_bound(
    graph: Graph, alternative: Any, ceiling: float, scratch: Scratch
) -> tuple[int, float]:
    """Search depth first for the cheapest route whose segments meet the constraints.

    Return the hops of the best route found or else -1, and a lower bound on the cost.
    """
    spare, room = scratch.spare, len(scratch.spare) - MOST_BRANCHES
    segments = Segments(spare[MOST_SEGMENTS:room], spare[:MOST_SEGMENTS], spare[room:])
    hops, best, best_rank, first, least_over_ceiling = (
        signed(-1),
        math.inf,
        signed(0),
        -1.0,
        math.inf,
    )
    size, tries = signed(0), QUICK_TRIES if graph.shortest_only else MOST_TRIES
    while tries > 0 and scratch.work_left[0] >= 0 and size >= 0:
        tries -= WEIGHT_ONCE_FOUND if hops >= 0 else 1
        cost, rank, length = _route_each_segment(graph, alternative, segments, scratch)
        first = cost if first < 0 else first
        if cost > ceiling:
            least_over_ceiling = min(least_over_ceiling, cost)
        elif cost < best or (cost == best < math.inf and rank < best_rank):
            before, size = size, _add_branches(graph, alternative, segments, size, scratch)
            if size == before:
                hops, best, best_rank = length, cost, rank
                for place in range(hops):
                    scratch.route[place] = segments.arcs[place]
        while size > 0 and segments.branches[size - 1] < 0:
            _toggle_branch(scratch, ~segments.branches[size - 1])
            size -= 1
        if size == 0:
            return hops, min(best, least_over_ceiling)
        if size > 0:
            _toggle_branch(scratch, segments.branches[size - 1])
            segments.branches[size - 1] = ~segments.branches[size - 1]
    return hops, max(first, 0.0)


@kernel_part
def _toggle_branch(scratch: Scratch, branch: int) -> None:
    """Block a branch's risk for its segment, or unblock it again."""
    scratch.risks[branch >> _SEGMENT_BITS].blocked ^= 1 << (branch & (2**_SEGMENT_BITS - 1))


@kernel_part
def _route_each_segment(
    graph: Graph, alternative: Any, segments: Segments, scratch: Scratch
) -> tuple[float, int, int]:
    """Give each segment its cheapest path. Return their total cost, rank and hops.

    Paths that overlap can outrank any valid route, so the rank is capped to stay within 64 bits.
    """
    profile, ways = graph.profiles[alternative.profile], scratch.ways
    count, start = profile.via_stop - profile.stop, signed(alternative.source)
    cost, rank, hops = 0.0, signed(0), signed(0)
    for segment in range(count + 1 if count else 2):
        goal = (
            graph.lists[profile.stop + segment]
            if segment < count
            else signed(alternative.destination)
        )
        shortest_path_tree(graph, scratch, start, goal, segment)
        if ways[goal].cost == math.inf:
            return math.inf, rank, hops
        cost, rank = cost + ways[goal].cost, min(rank + ways[goal].rank, NO_LIMIT)
        hops += trace_route(graph, ways, goal, segments.arcs[hops:])
        segments.ends[segment] = hops
        start = goal if count else start
    return cost, rank, hops


@kernel_part
def _add_branches(
    graph: Graph, alternative: Any, segments: Segments, size: int, scratch: Scratch
) -> int:
    """Push the branches that could mend the segments' worst violation, if they have any.

    Return the stack's new size, or -1 if it is full. A shared risk group is dealt with before a
    shared link, and a link before a node.
    """
    profile = graph.profiles[alternative.profile]
    risks = scratch.risks
    branches = segments.branches
    total = segments.ends[profile.via_stop - profile.stop or 1]
    if size + total + 2 > len(branches):
        return -1
    clear_risk_users(graph, segments.arcs[:total], risks)
    segment, hops, latency, worst = signed(0), signed(0), signed(0), signed(-1)
    for place in range(total):
        if place == segments.ends[segment]:
            segment += 1
            if profile.protection:
                hops = latency = 0
        arc = segments.arcs[place]
        hops, latency = hops + 1, latency + graph.arcs[arc].latency
        if hops > profile.max_hops or latency > profile.max_latency:
            for earlier in range(place, place - hops, -1):
                segment -= segment > 0 and earlier < segments.ends[segment - 1]
                branches[size] = (
                    risk_at(graph, segments.arcs[earlier], signed(1)) << _SEGMENT_BITS | segment
                )
                size += 1
            return size
        for position in range(risks_on(graph, arc)):
            risk = risk_at(graph, arc, position)
            if is_exclusive(profile.protection, position) and risk != alternative.destination:
                if 0 <= risks[risk].user != segment and risk > worst:
                    branches[size], worst = risk << _SEGMENT_BITS | risks[risk].user, risk
                    branches[size + 1] = risk << _SEGMENT_BITS | segment
                risks[risk].user = segment
    return size + 2 if worst >= 0 else size
