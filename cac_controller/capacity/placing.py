"""Places one call at a time against a live calendar, without booking it."""

import math
from bisect import bisect_left, bisect_right
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from cac_controller.capacity.calendar import Calendar, Steps
from cac_controller.capacity.draining import naming_drained_links
from cac_controller.capacity.explain import diagnosis, examined, rejection_of
from cac_controller.capacity.graph import NO_LIMIT, Alternatives, Demand, Graph
from cac_controller.capacity.legs import LegPlanner
from cac_controller.capacity.room import Room
from cac_controller.capacity.routing.costs import NO_COSTS, CostModel, congestion_costs
from cac_controller.capacity.routing.router import find_route
from cac_controller.capacity.routing.scratch import Scratch, scratch_for
from cac_controller.capacity.tagging import Tags, choose_tags, with_port_obstacles, with_tags
from cac_controller.capacity.topology import Topology
from cac_controller.kernels.gil import release_gil, retake_gil
from cac_controller.kernels.jit import kernel_brief
from cac_controller.kernels.stepwise import Stepwise, finished
from cac_controller.model.calls import Call
from cac_controller.model.outcomes import Obstacle, Outcome, Reason, Rejection
from cac_controller.model.reservation import Reservation

QUICK_WORK = 2_000_000
"""How much routing still counts as quick: about two milliseconds."""


class PlacementRequest(NamedTuple):
    """A call to place, and the terms on which it is placed.

    now: room is needed only from this time on.
    earliest: an alternative that starts before this is too late.
    worth: the congestion price of a bit-second on a full resource, or zero for no pricing.
    in_legs: whether the call may change its path where maintenance leaves no single one.
    """

    call: Call
    now: int
    earliest: int
    worth: float = 0.0
    in_legs: bool = False


class Placer:
    """Finds a call's best alternative and path, or explains why it has none.

    The best has the highest *surplus*, which is its profit less its congestion cost. A placer holds
    the scratch space for one topology, so it serves one thread at a time.

    All methods run the same search. A `brief` search keeps the GIL and takes all alternatives at
    once. Any other releases the GIL, and pauses after each alternative.
    """

    def __init__(self, topology: Topology) -> None:
        self.topology = topology
        self._scratch = scratch_for(topology.graph_for(("", "", None)))

    def find(self, calendar: Calendar, ask: PlacementRequest) -> Reservation | None:
        """Return a call's best place, if it has any. Keeps the GIL, however long that takes."""
        return finished(self._search(calendar, ask, NO_LIMIT, brief=True))

    def explain(self, calendar: Calendar, ask: PlacementRequest, fitting: Reason) -> Rejection:
        """Say what stops each alternative. `fitting` is the reason for one that has room."""
        return finished(self._explain(calendar, ask, fitting, brief=True))

    def place(self, calendar: Calendar, ask: PlacementRequest) -> Outcome:
        """Find a place, or else say why there is none. Keeps the GIL."""
        return finished(self._place(calendar, ask, NO_LIMIT, brief=True))

    def place_quickly(self, calendar: Calendar, ask: PlacementRequest) -> Outcome | None:
        """Return what `place` would, or None if that takes more than QUICK_WORK."""
        outcome = finished(self._place(calendar, ask, QUICK_WORK, brief=True))
        return outcome if self._scratch.work_left[0] >= 0 else None

    def place_in_steps(self, calendar: Calendar, ask: PlacementRequest) -> Stepwise[Outcome]:
        """Work out what `place` would, without the GIL, pausing after each alternative."""
        return self._place(calendar, ask, NO_LIMIT, brief=False)

    def leg_planner(
        self, calendar: Calendar, call: Call, index: int, *, brief: bool = True
    ) -> LegPlanner:
        """Return a planner of legs for one alternative. It borrows this placer's scratch space."""
        return LegPlanner(Room(self.topology, calendar), call, index, self._scratch, brief=brief)

    def _cost_model(self, worth: float) -> CostModel:
        return congestion_costs(self.topology.capacities, np.array([worth])) if worth else NO_COSTS

    def _place(
        self, calendar: Calendar, ask: PlacementRequest, most_work: int, *, brief: bool
    ) -> Stepwise[Outcome]:
        """Work out the best reservation, or else the rejection."""
        if found := (yield from self._search(calendar, ask, most_work, brief=brief)):
            return found
        return (yield from self._explain(calendar, ask, Reason.PRICED_OUT, brief=brief))

    def _search(
        self, calendar: Calendar, ask: PlacementRequest, most_work: int, *, brief: bool
    ) -> Stepwise[Reservation | None]:
        """Work out the best place among the alternatives that can have their tags, with those."""
        if not ask.call.asks_for_tags:
            return self._route(calendar, ask, most_work, brief=brief)
        return self._route_with_tags(calendar, ask, most_work, brief=brief)

    def _at_ports(self, calendar: Calendar, ask: PlacementRequest) -> list[Tags | Obstacle]:
        """Return each alternative's tags, or what stops it at one of its ports."""
        resources, call = self.topology.resources, ask.call
        return [
            choose_tags(resources, calendar.tags, call, one, ask.now) for one in call.alternatives
        ]

    def _route_with_tags(
        self, calendar: Calendar, ask: PlacementRequest, most_work: int, *, brief: bool
    ) -> Stepwise[Reservation | None]:
        found = enumerate(self._at_ports(calendar, ask))
        tagged = [(index, tags) for index, tags in found if not isinstance(tags, Obstacle)]
        self._scratch.work_left[0] = most_work
        if not tagged:
            return None
        call = replace(ask.call, alternatives=tuple(ask.call.alternatives[n] for n, _ in tagged))
        place = yield from self._route(calendar, ask._replace(call=call), most_work, brief=brief)
        if place is None:
            return None
        index, tags = tagged[place.alternative]
        return with_tags(replace(place, alternative=index), tags)

    def _route(
        self, calendar: Calendar, ask: PlacementRequest, most_work: int, *, brief: bool
    ) -> Stepwise[Reservation | None]:
        """Work out the best place on one path, and then whether several legs do better."""
        (call, now, earliest, worth, _), topology, scratch = ask, self.topology, self._scratch
        (graph, alternatives, _), costs = topology.demand([call]), self._cost_model(worth)
        scratch.work_left[0] = most_work
        found, surplus = None, -1.0
        for first, stop in _ranges_between_pauses(len(alternatives), brief=brief):
            some = alternatives[first:stop]
            best, hops, surplus = _best_alternative(
                graph, some, calendar.steps, costs, now, earliest, surplus, scratch, brief
            )
            if best >= 0:
                route = scratch.route[:hops].tolist() if hops > 0 else ()
                found = topology.reservation(call, first + best, route)
            yield
        if ask.in_legs and topology.outage_boundaries:
            return (yield from self._in_legs(calendar, ask, surplus, brief=brief)) or found
        return found

    def _in_legs(
        self, calendar: Calendar, ask: PlacementRequest, surplus: float, *, brief: bool
    ) -> Stepwise[Reservation | None]:
        """Work out the best alternative that beats a surplus by changing its path, if any does."""
        found, costs = None, self._cost_model(ask.worth)
        boundaries = self.topology.outage_boundaries
        for index, one in enumerate(ask.call.alternatives):
            start = max(one.begins, ask.now)
            meets_outage = bisect_right(boundaries, start) < bisect_left(boundaries, one.end)
            if meets_outage and one.begins >= ask.earliest and one.profit > surplus:
                planner = self.leg_planner(calendar, ask.call, index, brief=brief)
                legs, cost = yield from planner.cover_without_gaps(start, one.end, costs)
                if legs[-1].path and one.profit - cost > surplus and one.profit >= cost:
                    legs[0] = replace(legs[0], start=one.begins)
                    found = self.topology.reservation(ask.call, index, ()).along(legs, ask.now)
                    surplus = one.profit - cost
        return found

    def _explain(
        self, calendar: Calendar, ask: PlacementRequest, fitting: Reason, *, brief: bool
    ) -> Stepwise[Rejection]:
        """Work out the rejection that says what stops each alternative."""
        topology, costs = self.topology, self._cost_model(ask.worth)
        demand = _from_now(topology.demand([ask.call]), ask.now, ask.earliest)
        asked, findings = diagnosis(topology, demand, calendar, calendar, costs, ask.now), []
        for first, stop in _ranges_between_pauses(len(demand.alternatives), brief=brief):
            findings += examined(asked, np.arange(first, stop), self._scratch, brief=brief)
            yield
        why = rejection_of(topology, findings, fitting)
        if any(one.ingress_port or one.egress_port for one in ask.call.alternatives):
            why = with_port_obstacles(why, self._at_ports(calendar, ask))
        return naming_drained_links(topology, [ask.call], [why])[0]


def _ranges_between_pauses(count: int, *, brief: bool) -> list[tuple[int, int]]:
    """Return the ranges of alternatives that a search takes between two pauses."""
    return [(0, count)] if brief else [(index, index + 1) for index in range(count)]


def _from_now(demand: Demand, now: int, earliest: int) -> Demand:
    """Move the start of each alternative that is late but still allowed to `now`, as
    `_best_alternative` does. Changes the demand in place."""
    start, end = demand.alternatives["start"], demand.alternatives["end"]
    start[(start >= earliest) & (start < now) & (end > now)] = now
    return demand


@kernel_brief
def _best_alternative(
    graph: Graph,
    alternatives: Alternatives,
    steps: Steps,
    cost_model: CostModel,
    now: int,
    earliest: int,
    surplus: float,
    scratch: Scratch,
    brief: bool,
) -> tuple[int, int, float]:
    """Find the alternative with the highest surplus above `surplus`.

    Return its index or else -1, the hops of its route, and the surplus to beat from then on. The
    route is left in the scratch.
    """
    best, routed, hops, released = -1, -1, -1, release_gil(not brief)
    for index in range(len(alternatives)):
        one = alternatives[index]
        if one.start >= earliest and one.end > now:
            one.start = max(one.start, now)
            if one.profit > surplus:
                routed = index
                hops, cost = find_route(graph, steps, cost_model, one, one.profit, scratch)
                if hops >= 0 and one.profit - cost > surplus:
                    best, surplus = index, one.profit - cost
    if 0 <= best != routed:
        hops, _ = find_route(graph, steps, cost_model, alternatives[best], math.inf, scratch)
    retake_gil(released)
    return best, hops, surplus
