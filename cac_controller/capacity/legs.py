"""Routes one alternative in as few legs as possible, where no single path lasts for all its time.

A *leg* is an interval on one path, and a *gap* is a leg without a path. At each change the planner
takes the path that lasts longest. That gives the fewest changes, and leaves no gap at a moment for
which a path exists.
"""

import math
from bisect import bisect_right
from collections.abc import Iterable
from operator import itemgetter
from typing import Any, NamedTuple

from cac_controller.capacity.calendar import Amounts, Steps, first_shortage, next_free_time
from cac_controller.capacity.graph import MESH, Alternatives, Graph
from cac_controller.capacity.room import Room
from cac_controller.capacity.routing.costs import NO_COSTS, CostModel
from cac_controller.capacity.routing.footprint import list_footprint
from cac_controller.capacity.routing.router import find_route
from cac_controller.capacity.routing.scratch import Scratch
from cac_controller.capacity.routing.shortest import side_at, sides_of
from cac_controller.kernels.gil import release_gil, retake_gil
from cac_controller.kernels.jit import (
    kernel_brief,
    kernel_merged,
    kernel_part,
    signed,
)
from cac_controller.kernels.stepwise import Stepwise
from cac_controller.model.calls import Call
from cac_controller.model.legs import Leg, distinct_routes, joined
from cac_controller.model.resources import FOREVER
from cac_controller.model.usage import usage_of


class LegSearch(NamedTuple):
    """The input of the kernels that find a leg.

    alternatives: holds just the alternative to route. The search overwrites its start and end.
    steps, nominal: the calendar, and the capacities without maintenance or reservations.
    skip: if there is no path at the start, whether to find out when that gap ends.
    at_once: whether to try the whole time first. Doing so for every leg would take quadratic time.
    """

    graph: Graph
    alternatives: Alternatives
    steps: Steps
    nominal: Steps
    cost_model: CostModel
    skip: bool
    at_once: bool


class KnownPath(NamedTuple):
    """A path that an alternative may take, as a leg at any time, and what it uses there."""

    leg: Leg
    amounts: Amounts


class LegPlanner:
    """Plans the legs of one alternative of a call.

    The room must not hold that call at the times asked about. A `brief` planner keeps the GIL, and
    any other releases it while it searches. No leg crosses a drained link, even on a known path.
    """

    def __init__(
        self, room: Room, call: Call, index: int, scratch: Scratch, *, brief: bool
    ) -> None:
        self._room, self._call, self._scratch = room, call, scratch
        self._asked, demand = call.alternatives[index], room.topology.demand([call])
        self._graph, self._one = demand.graph, demand.alternatives[index : index + 1]
        self._times = self._graph.times[self._one["first"][0] : self._one["stop"][0]]
        self._brief = brief
        self._found: dict[bytes, Leg] = {}  # by their arcs
        self._known: dict[object, KnownPath | None] = {}  # by their nodes and links

    def _longest(
        self,
        start: int,
        stop: int,
        cost_model: CostModel = NO_COSTS,
        *,
        at_once: bool,
        skip: bool = False,
    ) -> tuple[Leg, float]:
        """Return the leg from `start` that lasts longest, and its cost. It may be a gap."""
        (topology, calendar), one = self._room, self._one
        search = LegSearch(
            self._graph, one, calendar.steps, topology.nominal.steps, cost_model, skip, at_once
        )
        hops, end, cost = _next_leg(search, start, stop, self._scratch, self._brief)
        if hops < 0:
            return Leg(start, end), math.inf
        if (arcs := (route := self._scratch.route[:hops]).tobytes()) not in self._found:
            self._found[arcs] = topology.leg(self._asked, route.tolist(), 0, 0)
        return self._found[arcs].during(start, end), cost

    def _known_path(self, like: Leg) -> KnownPath | None:
        """Return the primary path of a leg, or None if the alternative cannot use it at all."""
        if (key := (like.path, like.links)) not in self._known:
            topology, asked = self._room.topology, self._asked
            resources = topology.resources
            leg = like.primary.at_rates(asked.bandwidth, asked.reverse_bandwidth)
            is_usable = (
                leg.ends == asked.ends
                and not topology.crosses_drained(leg)
                and resources.up_from(leg) < FOREVER
                and resources.has_path(leg)
                and resources.allows(self._call, leg)
            )
            amounts = Amounts.of(usage_of(resources, self._call, leg))
            self._known[key] = KnownPath(leg, amounts) if is_usable else None
        return self._known[key]

    def _longest_known(self, paths: Iterable[KnownPath], start: int, stop: int) -> Leg:
        """Return the leg from `start` on the first of some paths that lasts longest.

        The leg is empty if none has room.
        """
        best, end = Leg(start, start), start
        for leg, amounts in paths:
            if (until := self._room.calendar.fits_until(amounts, start, stop, self._times)) > end:
                best, end = leg, until
        return best.during(start, end)

    def _next_busy(self, start: int, stop: int) -> int:
        """Return the first time from `start` at which the alternative runs, or else `stop`.

        Only a series is ever idle.
        """
        if not self._asked.occurrences:
            return start
        spans = self._asked.occurrences
        place = bisect_right(spans, start, key=itemgetter(1))
        return min(max(spans[place][0], start), stop) if place < len(spans) else stop

    def cover(
        self,
        start: int,
        stop: int,
        before: Leg | None,
        preferred: Iterable[Leg],
    ) -> list[Leg]:
        """Return legs that cover [start, stop), with the least time in gaps.

        The path of the leg `before` is kept for as long as it fits. Of the paths that last equally
        long, the first `preferred` one is taken.
        """
        legs: list[Leg] = []
        known = [path for leg in distinct_routes(preferred) if (path := self._known_path(leg))]
        if before and (path := self._known_path(before)):
            kept = self._longest_known([path], start, stop)
            legs, start = [kept] if kept.end > start else [], kept.end
        while (busy := self._next_busy(start, stop)) < stop:
            leg = self._longest_known(known, busy, stop)
            if leg.end < stop:
                found, _ = self._longest(busy, stop, at_once=not legs, skip=leg.end == busy)
                if leg.end == busy or (found.path and found.end > leg.end):
                    leg = found
            legs[-1:] = joined([*legs[-1:], leg.during(start, leg.end)])
            start = leg.end
        return [*legs, Leg(start, stop)] if start < stop else legs

    def cover_without_gaps(
        self, start: int, stop: int, cost_model: CostModel
    ) -> Stepwise[tuple[list[Leg], float]]:
        """Work out legs that change path only where an outage begins or ends, and their cost.

        If there are no such legs, the last one is a gap from where the search got stuck.
        """
        outage_boundaries, legs, total = self._room.topology.outage_boundaries, list[Leg](), 0.0
        while start < stop:
            leg, cost = self._longest(start, stop, cost_model, at_once=not legs)
            if leg.path and leg.end < stop:
                place = bisect_right(outage_boundaries, leg.end)
                end = outage_boundaries[place - 1] if place else start
                if end <= start:
                    return [*legs, Leg(start, stop)], math.inf
                leg, cost = self._longest(start, end, cost_model, at_once=True)
            if not leg.path:
                return [*legs, Leg(start, stop)], math.inf
            legs.append(leg)
            start, total = leg.end, total + cost
            yield
        return legs, total


@kernel_part
def _next_retry_time(search: LegSearch, one: Any, hops: int, stop: int, scratch: Scratch) -> int:
    """After routing has failed, return the next time at which it could succeed.

    Every route must take the first `hops` arcs of the scratch's route.
    """
    graph, steps, retry_at = search.graph, search.steps, one.start
    used, amounts = scratch.footprint, scratch.amounts
    for index in range(list_footprint(graph, one, scratch.route[:hops], used, amounts)):
        retry_at = max(
            retry_at, next_free_time(steps, used[index], amounts[index], one.start, stop)
        )
    if retry_at > one.start:
        return int(retry_at)
    profile, retry_at = graph.profiles[one.profile], stop
    for node in range(len(graph.nodes) if graph.shape == MESH else 0):
        if scratch.settled[node] >= 0:  # an arc out of what was reached must come free
            for arc in range(graph.nodes[node].first, graph.nodes[node].stop):
                free, sides = one.start, sides_of(graph, one, arc)
                for side in range(sides):
                    whole, amount = side_at(graph, one, arc, side, sides)
                    for layer in range(profile.layers, profile.banned):
                        resource = whole + graph.lists[layer]
                        free = max(
                            free, next_free_time(steps, resource, amount, one.start, retry_at)
                        )
                if free > one.start:
                    retry_at = min(retry_at, free)
    return int(retry_at)


@kernel_merged
def _gap_end(search: LegSearch, start: int, stop: int, scratch: Scratch) -> int:
    """Return the first time from `start` at which the alternative has a route, or else `stop`."""
    graph, one = search.graph, search.alternatives[0]
    hops, _ = find_route(graph, search.nominal, search.cost_model, one, math.inf, scratch)
    while hops >= 0 and start < stop:
        one.start, one.end = start, start + 1
        if find_route(graph, search.steps, search.cost_model, one, math.inf, scratch)[0] >= 0:
            return start
        start = _next_retry_time(
            search, one, signed(0) if graph.shape == MESH else hops, stop, scratch
        )
    return stop


@kernel_merged
def _longest_leg(
    search: LegSearch, start: int, stop: int, scratch: Scratch
) -> tuple[int, int, float]:
    """Return the hops of the route that lasts longest or else -1, the leg's end, and its cost.

    Asks for one second more than the last route lasted, until no route is left.
    """
    graph = search.graph
    steps = search.steps
    cost_model = search.cost_model
    one = search.alternatives[0]
    one.start, end = start, start
    ask_until = stop if search.at_once else start + 1
    while end < stop:
        one.end = ask_until
        hops, cost = find_route(graph, steps, cost_model, one, math.inf, scratch)
        if hops >= 0 and ask_until == stop:
            return hops, stop, cost
        if hops < 0 and ask_until == end + 1:
            break
        if hops >= 0:
            used, times = scratch.footprint, graph.times[one.first : one.stop]
            count = list_footprint(graph, one, scratch.route[:hops], used, scratch.amounts)
            end = first_shortage(steps, used[:count], scratch.amounts, times, start, stop)
        ask_until = end + 1
    if end == start:
        return -1, _gap_end(search, start, stop, scratch) if search.skip else stop, math.inf
    one.end = end
    hops, cost = find_route(graph, steps, cost_model, one, math.inf, scratch)
    return hops, end, cost


@kernel_brief
def _next_leg(
    search: LegSearch, start: int, stop: int, scratch: Scratch, brief: bool
) -> tuple[int, int, float]:
    """Run `_longest_leg` for Python, without the GIL unless the work is `brief`."""
    released = release_gil(not brief)
    found = _longest_leg(search, start, stop, scratch)
    retake_gil(released)
    return found
