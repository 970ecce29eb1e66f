"""Routes one alternative through time, where no single path lasts: in as few legs as possible.

Taking, at each change, the path that lasts longest gives the fewest changes, and leaves no moment
without a path that has one.
"""

import math
from bisect import bisect_right
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from cac_controller.capacity.calendar import Steps, step_at
from cac_controller.capacity.room import Room
from cac_controller.capacity.routing import find_route, list_footprint
from cac_controller.capacity.scratch import Scratch
from cac_controller.capacity.tolls import NO_TOLLS, Tolls
from cac_controller.capacity.topology import MESH, Alternatives, Graph
from cac_controller.kernels.jit import Ints, kernel, kernel_brief, kernel_part, signed
from cac_controller.kernels.stepwise import Stepwise
from cac_controller.model import limits
from cac_controller.model.calls import Call
from cac_controller.model.legs import Leg
from cac_controller.model.resources import FOREVER


class Search(NamedTuple):
    """Where to look for the one alternative's next leg. It may `skip` to a gap's end."""

    graph: Graph
    alternatives: Alternatives
    steps: Steps
    nominal: Steps
    tolls: Tolls
    skip: bool


class Journey:
    """One alternative of a call, in a room that does not hold that call at the times asked about.

    Only work that is `brief` keeps the GIL.
    """

    def __init__(
        self, room: Room, call: Call, index: int, scratch: Scratch, *, brief: bool
    ) -> None:
        self._room, self._call, self._scratch = room, call, scratch
        self._asked, demand = call.alternatives[index], room.topology.demand([call])
        self._graph, self._one = demand.graph, demand.alternatives[index : index + 1]
        self._kernel = _next_leg if brief else _next_leg_at_length

    def _longest(
        self, start: int, stop: int, tolls: Tolls = NO_TOLLS, *, skip: bool = False
    ) -> tuple[Leg, float]:
        """Return the leg from `start` that lasts longest, and its cost. It may be a gap."""
        (topology, calendar), one = self._room, self._one
        search = Search(self._graph, one, calendar.steps, topology.nominal.steps, tolls, skip)
        hops, end, cost = self._kernel(search, start, stop, self._scratch)
        if hops < 0:
            return Leg(start, end), math.inf
        arcs = [topology.arcs[arc] for arc in self._scratch.route[:hops].tolist()]
        onward = [arc.head for arc in arcs] or [self._asked.destination]
        links = tuple([arc.link.id for arc in arcs])
        return Leg(start, end, (self._asked.source, *onward), links), cost

    def _kept(self, like: Leg, start: int, stop: int) -> Leg:
        """Return a leg from `start` that goes like another for as long as it can, if at all."""
        topology, calendar = self._room
        resources, call, end = topology.resources, self._call, start
        ends = self._asked.source, self._asked.destination
        if like.path[:1] + like.path[-1:] == ends and resources.up_from(like) < FOREVER:
            footprint = resources.footprint(call, like)
            if footprint is not None and resources.allows(call, like):
                used, bandwidth = np.array(footprint, np.int64), self._asked.bandwidth
                end = _lasts_until(calendar.steps, used, len(used), start, stop, bandwidth)
        return like.during(start, end)

    def laid(
        self,
        start: int,
        stop: int,
        before: Leg | None,
        liked: Iterable[Leg],
        most: int = limits.LEGS_AHEAD,
    ) -> list[Leg]:
        """Return legs that tile [start, stop), with the least time in gaps.

        The path `before` is kept for as long as it fits. Of the paths that last equally long, the
        first that is `liked` is taken. What so many legs do not reach is left as a gap.
        """
        legs: list[Leg] = []
        routes = list({(leg.path, leg.links): leg for leg in liked if leg.path}.values())
        if before and before.path and (kept := self._kept(before, start, stop)).end > start:
            legs.append(kept)
            start = kept.end
        while start < stop and len(legs) < most:
            known = (self._kept(route, start, stop) for route in routes)
            leg = max(known, key=lambda leg: leg.end, default=Leg(start, start))
            if leg.end < stop:
                found, _ = self._longest(start, stop, skip=leg.end == start)
                if leg.end == start or (found.path and found.end > leg.end):
                    leg = found
            legs.append(leg)
            start = leg.end
        return [*legs, Leg(start, stop)] if start < stop else legs

    def unbroken(self, start: int, stop: int, tolls: Tolls) -> Stepwise[tuple[list[Leg], float]]:
        """Work out legs that change path only at the topology's junctures, and their cost.

        If there are none, the last leg is a gap from where they got stuck.
        """
        junctures, legs, total = self._room.topology.junctures, list[Leg](), 0.0
        while start < stop:
            leg, cost = self._longest(start, stop, tolls)
            if leg.path and leg.end < stop:
                place = bisect_right(junctures, leg.end)
                end = junctures[place - 1] if place else start
                leg, cost = self._longest(start, end, tolls) if end > start else (Leg(0, 0), 0.0)
            if not leg.path or len(legs) == limits.LEGS_AHEAD:
                return [*legs, Leg(start, stop)], math.inf
            legs.append(leg)
            start, total = leg.end, total + cost
            yield
        return legs, total


@kernel_brief
def _lasts_until(
    steps: Steps, footprint: Ints, count: int, start: int, stop: int, bandwidth: int
) -> int:
    """Return the first time at which one of some resources lacks the bandwidth, or else `stop`."""
    for index in range(count):
        resource = footprint[index]
        place, last = step_at(steps, resource, start), steps.first[resource] + steps.size[resource]
        while place < last and steps.time[place] < stop:
            if steps.free[place] < bandwidth:
                stop = max(start, steps.time[place])
                break
            place += 1
    return stop


@kernel_part
def _free_again(steps: Steps, resource: int, one: Any, stop: int) -> int:
    """Return the first time from an alternative's start at which a resource has room for it."""
    place, last = step_at(steps, resource, one.start), steps.first[resource] + steps.size[resource]
    while place < last and steps.time[place] < stop:
        if steps.free[place] >= one.bandwidth:
            return int(max(one.start, steps.time[place]))
        place += 1
    return stop


@kernel_part
def _next_chance(search: Search, one: Any, hops: int, stop: int, scratch: Scratch) -> int:
    """After routing has failed, return the next time at which it could succeed.

    The first `hops` of the scratch's route are unavoidable.
    """
    graph, steps, chance = search.graph, search.steps, one.start
    for index in range(list_footprint(graph, one, scratch.route, hops, scratch.footprint)):
        chance = max(chance, _free_again(steps, scratch.footprint[index], one, stop))
    if chance > one.start:
        return int(chance)
    profile, chance = graph.profiles[one.profile], stop
    for node in range(len(graph.nodes) if graph.shape == MESH else 0):
        if scratch.settled[node] >= 0:  # an arc out of what was reached must come free
            for arc in range(graph.nodes[node].first, graph.nodes[node].stop):
                free = one.start
                for layer in range(profile.layers, profile.banned):
                    resource = graph.arcs[arc].resource + graph.lists[layer]
                    free = max(free, _free_again(steps, resource, one, chance))
                if free > one.start:
                    chance = min(chance, free)
    return int(chance)


@kernel_part
def _gap_end(search: Search, start: int, stop: int, scratch: Scratch) -> int:
    graph, one = search.graph, search.alternatives[0]
    hops, _ = find_route(graph, search.nominal, search.tolls, one, math.inf, scratch)
    while hops >= 0 and start < stop:
        one.start, one.end = start, start + 1
        if find_route(graph, search.steps, search.tolls, one, math.inf, scratch)[0] >= 0:
            return start
        start = _next_chance(search, one, signed(0) if graph.shape == MESH else hops, stop, scratch)
    return stop


@kernel_brief
def _next_leg(search: Search, start: int, stop: int, scratch: Scratch) -> tuple[int, int, float]:
    """Return the hops of the route that lasts longest or else -1, the leg's end, and its cost.

    Asks for one second more than the last route lasted, until no route is left.
    """
    graph, steps, tolls, one = search.graph, search.steps, search.tolls, search.alternatives[0]
    one.start, one.end = start, stop
    hops, cost = find_route(graph, steps, tolls, one, math.inf, scratch)
    if hops >= 0:
        return hops, stop, cost
    end = start
    while end < stop:
        one.end = end + 1
        hops, _ = find_route(graph, steps, tolls, one, math.inf, scratch)
        if hops < 0:
            break
        count = list_footprint(graph, one, scratch.route, hops, scratch.footprint)
        end = _lasts_until(steps, scratch.footprint, count, start, stop, one.bandwidth)
    if end == start:
        return -1, _gap_end(search, start, stop, scratch) if search.skip else stop, math.inf
    one.end = end
    hops, cost = find_route(graph, steps, tolls, one, math.inf, scratch)
    return hops, end, cost


@kernel
def _next_leg_at_length(
    search: Search, start: int, stop: int, scratch: Scratch
) -> tuple[int, int, float]:
    return _next_leg(search, start, stop, scratch)
