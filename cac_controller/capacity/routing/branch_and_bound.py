"""Finds a route in parts that keep clear of each other: a protected pair, or via waypoints.

With waypoints, risk groups or limits that is NP-hard. Each part takes its cheapest path. Where two
clash, the search tries shutting the hazard to either one. Where a path is over a limit, it tries
shutting each of its links. Costs only rise on the way down, so they bound the search.
"""

import math
from typing import Any, NamedTuple

from cac_controller.capacity.calendar import Steps
from cac_controller.capacity.routing.costs import CostModel
from cac_controller.capacity.routing.disjoint import cheapest_pair
from cac_controller.capacity.routing.scratch import HOP, MOST_BRANCHES, MOST_PARTS, Scratch
from cac_controller.capacity.routing.segments import (
    forget_users,
    is_exclusive,
    obeys,
    risk_at,
    risks_on,
    shorter_first,
    shortest_path_tree,
)
from cac_controller.capacity.routing.shortest import arc_cost
from cac_controller.capacity.topology import BY_NODE, NO_LIMIT, Graph
from cac_controller.kernels.jit import Ints, kernel_part, signed

MOST_TRIES, QUICK_TRIES = 400, 20
"""The search gives up after so many. Once it has a route, each try counts as several."""
WEIGHT_ONCE_FOUND = 4

_PART_BITS = 4


class Segments(NamedTuple):
    """The parts at hand: part p ends at `arcs[ends[p]]`. A branch is a hazard and a part, shifted
    together. `branches` is a stack of those to try, and of the complements of those in force."""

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
    """Return what `find_route` does. If the search gives up, the cost is one that no route is
    below, whether or not it has found any."""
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
            is_settled = obeys(graph, alternative, scratch.route[:hops], scratch.risks)
    if not is_settled:
        hops, bound = _branch(graph, alternative, ceiling - base, scratch)
        least = max(least, bound)
        is_limited = min(profile.max_hops, profile.max_latency) < NO_LIMIT
        if hops < 0 and least < math.inf and base + least <= ceiling and is_limited:
            _price_by_limit(graph, alternative, scratch)
            hops, _ = _branch(graph, alternative, math.inf, scratch)
    for node in range(len(scratch.settled)):
        scratch.settled[node] = 0
    if hops >= 0 and profile.protection:
        shorter_first(graph, alternative, scratch.route[:hops])
    return (hops if scratch.work_left[0] >= 0 else -1), base + least


@kernel_part
def _block_waypoints(graph: Graph, alternative: Any, scratch: Scratch) -> bool:
    """Open all hazards, but shut each stop to the parts that do not end there. Return whether the
    network has all the stops."""
    profile, risks = graph.profiles[alternative.profile], scratch.risks
    for risk in range(len(risks)):
        risks[risk].blocked = 0
    count = profile.via_stop - profile.stop
    for part in range(count + 1 if count else 0):
        stop = graph.lists[profile.stop + part] if part < count else alternative.destination
        if stop < 0:
            return False
        risks[stop].blocked = ~(1 << part)
    risks[alternative.source].blocked = -1
    return True


@kernel_part
def _price_by_limit(graph: Graph, alternative: Any, scratch: Scratch) -> None:
    """The cheap routes are over a limit, so prepare a search for the quick or short ones."""
    by_latency = graph.profiles[alternative.profile].max_latency < NO_LIMIT
    for arc in range(len(scratch.arc_costs)):
        if scratch.arc_costs[arc].cost < math.inf:
            scratch.arc_costs[arc].cost = graph.arcs[arc].latency if by_latency else 0
    _block_waypoints(graph, alternative, scratch)


@kernel_part
def _branch(graph: Graph, alternative: Any, ceiling: float, scratch: Scratch) -> tuple[int, float]:
    """Return the hops of the best route that is found or else -1, and a cost that none is below."""
    spare, room = scratch.spare, len(scratch.spare) - MOST_BRANCHES
    segments = Segments(spare[MOST_PARTS:room], spare[:MOST_PARTS], spare[room:])
    hops, best, best_rank, first, too_dear = signed(-1), math.inf, signed(0), -1.0, math.inf
    size, tries = signed(0), QUICK_TRIES if graph.fewest_hops_only else MOST_TRIES
    while tries > 0 and scratch.work_left[0] >= 0 and size >= 0:
        tries -= WEIGHT_ONCE_FOUND if hops >= 0 else 1
        cost, rank = _route_each_segment(graph, alternative, segments, scratch)
        first = cost if first < 0 else first
        if cost > ceiling:
            too_dear = min(too_dear, cost)
        elif cost < best or (cost == best < math.inf and rank < best_rank):
            before, size = size, _add_branches(graph, alternative, segments, size, scratch)
            if size == before:
                hops, best, best_rank = rank // HOP, cost, rank
                for place in range(hops):
                    scratch.route[place] = segments.arcs[place]
        while size > 0 and segments.branches[size - 1] < 0:
            _flip(scratch, ~segments.branches[size - 1])
            size -= 1
        if size == 0:
            return hops, min(best, too_dear)
        if size > 0:
            _flip(scratch, segments.branches[size - 1])
            segments.branches[size - 1] = ~segments.branches[size - 1]
    return hops, max(first, 0.0)


@kernel_part
def _flip(scratch: Scratch, branch: int) -> None:
    scratch.risks[branch >> _PART_BITS].blocked ^= 1 << (branch & (2**_PART_BITS - 1))


@kernel_part
def _route_each_segment(
    graph: Graph, alternative: Any, segments: Segments, scratch: Scratch
) -> tuple[float, int]:
    """Give each part its cheapest path. Return their cost and rank together."""
    profile, ways = graph.profiles[alternative.profile], scratch.ways
    count, start = profile.via_stop - profile.stop, signed(alternative.source)
    cost, rank = 0.0, signed(0)
    for part in range(count + 1 if count else 2):
        goal = graph.lists[profile.stop + part] if part < count else signed(alternative.destination)
        shortest_path_tree(graph, scratch, start, goal, part)
        if ways[goal].cost == math.inf:
            return math.inf, rank
        begins, node = rank // HOP, goal
        cost, rank = cost + ways[goal].cost, rank + ways[goal].rank
        segments.ends[part] = rank // HOP
        for place in range(segments.ends[part] - 1, begins - 1, -1):
            segments.arcs[place] = ways[node].item
            node = graph.arcs[segments.arcs[place]].tail
        start = goal if count else start
    return cost, rank


@kernel_part
def _add_branches(
    graph: Graph, alternative: Any, segments: Segments, size: int, scratch: Scratch
) -> int:
    """Push the ways out of the parts' worst fault, if any. Return the stack's size, or -1 if it
    is full. A risk group is settled before a link, and a link before a node."""
    profile, risks, branches = (
        graph.profiles[alternative.profile],
        scratch.risks,
        segments.branches,
    )
    total = segments.ends[profile.via_stop - profile.stop or 1]
    if size + total + 2 > len(branches):
        return -1
    forget_users(graph, segments.arcs[:total], risks)
    part, hops, latency, worst = signed(0), signed(0), signed(0), signed(-1)
    for place in range(total):
        if place == segments.ends[part]:
            part += 1
            if profile.protection:
                hops = latency = 0
        arc = segments.arcs[place]
        hops, latency = hops + 1, latency + graph.arcs[arc].latency
        if hops > profile.max_hops or latency > profile.max_latency:
            for earlier in range(place, place - hops, -1):
                part -= part > 0 and earlier < segments.ends[part - 1]
                branches[size] = (
                    risk_at(graph, segments.arcs[earlier], signed(1)) << _PART_BITS | part
                )
                size += 1
            return size
        for position in range(risks_on(graph, arc)):
            risk = risk_at(graph, arc, position)
            if is_exclusive(profile.protection, position) and risk != alternative.destination:
                if 0 <= risks[risk].user != part and risk > worst:
                    branches[size], worst = risk << _PART_BITS | risks[risk].user, risk
                    branches[size + 1] = risk << _PART_BITS | part
                risks[risk].user = part
    return size + 2 if worst >= 0 else size
