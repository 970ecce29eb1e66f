"""Answers availability queries for a pair of nodes: the most bandwidth that one path could carry
over time, and the earliest start at which a call fits."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from msgspec.structs import replace

from cac_controller.capacity.calendar import Steps, least_free
from cac_controller.capacity.columns import Columns, cheapest_routes, cover
from cac_controller.capacity.free_tags import blocked_starts
from cac_controller.capacity.graph import MESH, Alternatives, Graph
from cac_controller.capacity.legs import LegPlanner
from cac_controller.capacity.room import Room
from cac_controller.capacity.routing.costs import NO_COSTS, CostModel
from cac_controller.capacity.routing.footprint import list_footprint
from cac_controller.capacity.routing.router import find_route
from cac_controller.capacity.routing.scratch import Scratch, scratch_for
from cac_controller.capacity.tagging import choose_tags, with_tags
from cac_controller.kernels.arrays import distinct
from cac_controller.kernels.jit import Ints, kernel, kernel_part
from cac_controller.kernels.stepwise import Stepwise, in_pieces
from cac_controller.model import limits
from cac_controller.model.calls import Call
from cac_controller.model.outcomes import Obstacle
from cac_controller.model.reservation import Reservation


class Availability:
    """Answers availability queries for a call's first alternative.

    The calendar must not change meanwhile. `moments` returns the times at which anything in it
    changes, so that several queries can share that list.
    """

    def __init__(self, room: Room, call: Call, moments: Callable[[], Ints]) -> None:
        (self._topology, self._calendar), self._call, self._moments = room, call, moments
        self._demand = self._topology.demand([call])
        self._asked = call.alternatives[0]

    def _nominal_route(self) -> Columns:
        """Return the alternative's route on the network without reservations or maintenance, if it
        has one."""
        return cheapest_routes(self._demand, self._topology.nominal, np.zeros(1, np.int64))[0]

    def _changes(self, route: Columns, last: int) -> Ints:
        """Return the start, and the times up to `last` at which a resource that matters changes."""
        start = self._asked.start
        if self._topology.shape == MESH:
            times = self._moments()
            low, high = times.searchsorted([start, last], "right")
            return np.append(start, times[low:high])
        used = cover(self._demand, route).resource
        lines = [self._calendar.timeline(resource, start, last + 1)[0] for resource in used]
        return distinct(np.concatenate([[start], *lines]))

    def _shifted(self, starts: Ints, duration: int) -> Alternatives:
        """Return a copy of the alternative for each start. A duration of zero is an open end."""
        alternatives = np.repeat(self._demand.alternatives, len(starts))
        alternatives["start"] = starts
        alternatives["end"] = starts + duration if duration else limits.LAST_SECOND
        return alternatives

    def widest(self, starts: Ints | None = None) -> Stepwise[list[tuple[int, int]]]:
        """Work out the most bandwidth that one path could carry, as (start, bit/s) steps.

        With `starts`, each step is what one path could carry for all the time until the next start.
        """
        if not len((route := self._nominal_route()).alternative):
            return [
                (start, 0) for start in ([self._asked.start] if starts is None else starts.tolist())
            ]
        times = self._changes(route, self._asked.end - 1) if starts is None else starts
        ends = times + 1 if starts is None else np.append(starts[1:], self._asked.end)
        graph = self._demand.graph
        widths, scratch = np.zeros(len(times), np.int64), scratch_for(graph)

        def widen(piece: slice) -> None:
            spans = self._shifted(times[piece], 1)
            spans["end"] = ends[piece]
            _find_widest_paths(graph, spans, self._calendar.steps, NO_COSTS, scratch, widths[piece])

        yield from in_pieces(len(times), widen)
        keep = np.diff(widths, prepend=-1) != 0 if starts is None else slice(None)
        return list(zip(times[keep].tolist(), widths[keep].tolist(), strict=True))

    def earliest(self, latest_start: int) -> Stepwise[Reservation | None]:
        """Work out the earliest reservation that fits, up to a latest start.

        Only the requested start, and the times at which the calendar changes or a tag comes free,
        need to be tried.
        """
        if not len((route := self._nominal_route()).alternative):
            return None
        last = min(latest_start, limits.LAST_SECOND - (self._asked.duration or 1))
        times = self._with_tags_free(self._changes(route, last), last)

        def first_that_fits(piece: slice) -> Reservation | None:
            starts = times[piece]
            demand = self._demand._replace(alternatives=self._shifted(starts, self._asked.duration))
            found, _ = cheapest_routes(demand, self._calendar, np.arange(len(starts)))
            if not len(found.alternative):
                return None
            shifted = replace(self._asked, start=int(starts[found.alternative[0]]))
            call = replace(self._call, alternatives=(shifted,))
            return self._topology.reservation(call, 0, found.arcs[: found.at[1]].tolist())

        found = yield from in_pieces(len(times), first_that_fits)
        sooner = times[times < found.start] if found else times
        found = (yield from self._first_in_legs(sooner)) or found
        return found and self._tagged(found)

    def _with_tags_free(self, starts: Ints, last: int) -> Ints:
        """Add the times up to `last` at which a tag comes free to some starts, and return those at
        which both ends can have the tags that they ask for."""
        if ends := blocked_starts(Room(self._topology, self._calendar), self._asked):
            starts = distinct(np.concatenate([starts, *(e.stops[e.stops <= last] for e in ends)]))
        for end in ends:
            starts = starts[end.has_tag_at(starts)]
        return starts

    def _tagged(self, found: Reservation) -> Reservation:
        """Return a reservation with the tags that an admission would give it."""
        one, resources = replace(self._asked, start=found.start), self._topology.resources
        tags = choose_tags(resources, self._calendar.tags, self._call, one, found.start)
        assert not isinstance(tags, Obstacle)
        return with_tags(found, tags)

    def _first_in_legs(self, starts: Ints) -> Stepwise[Reservation | None]:
        """Work out the first of some starts that fits if the call changes its path around outages,
        as an admission may."""
        topology, place = self._topology, 0
        outage_boundaries, scratch = topology.outage_boundaries, scratch_for(self._demand.graph)
        leg_planner = LegPlanner(
            Room(topology, self._calendar), self._call, 0, scratch, brief=False
        )
        while (
            place < len(starts)
            and outage_boundaries
            and (start := int(starts[place])) < outage_boundaries[-1]
        ):
            shifted = replace(self._asked, start=start)
            legs, _ = yield from leg_planner.cover_without_gaps(start, shifted.end, NO_COSTS)
            if legs[-1].path:
                call = replace(self._call, alternatives=(shifted,))
                return topology.reservation(call, 0, ()).along(legs, start)
            # No start up to the leg that was stuck can get past it.
            place = int(starts.searchsorted(legs[-1].start, "right"))
            yield
        return None


@kernel_part
def _bottleneck_bandwidth(
    graph: Graph, steps: Steps, alternative: Any, hops: int, scratch: Scratch
) -> int:
    """Return the least bit/s that are free along the scratch's route while an alternative runs."""
    width, route = limits.BANDWIDTH, scratch.route[:hops]
    for index in range(
        list_footprint(graph, alternative, route, scratch.footprint, scratch.amounts)
    ):
        resource = scratch.footprint[index]
        width = min(width, least_free(steps, resource, alternative.start, alternative.end))
    return width


@kernel
def _find_widest_paths(
    graph: Graph,
    alternatives: Alternatives,
    steps: Steps,
    cost_model: CostModel,
    scratch: Scratch,
    widths: Ints,
) -> None:
    """Raise each alternative's entry in `widths` to the most that one path could carry for it.

    It asks for one bit/s more than the last route could carry, until no route is left.
    """
    for index in range(len(alternatives)):
        alternative = alternatives[index]
        while widths[index] < limits.BANDWIDTH:
            alternative.bandwidth = widths[index] + 1
            hops, _ = find_route(graph, steps, cost_model, alternative, math.inf, scratch)
            if hops < 0:
                break
            widths[index] = _bottleneck_bandwidth(graph, steps, alternative, hops, scratch)
