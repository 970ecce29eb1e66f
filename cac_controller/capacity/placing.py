"""Places one call at a time against a live calendar, without booking it."""

import math
from bisect import bisect_left, bisect_right
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from cac_controller.capacity.calendar import Calendar, Steps
from cac_controller.capacity.explain import diagnosis, examined, rejection_of
from cac_controller.capacity.legs import LegPlanner
from cac_controller.capacity.room import Room
from cac_controller.capacity.routing.costs import NO_COSTS, CostModel, congestion_costs
from cac_controller.capacity.routing.router import find_route
from cac_controller.capacity.routing.scratch import Scratch, scratch_for
from cac_controller.capacity.topology import NO_LIMIT, Alternatives, Demand, Graph, Topology
from cac_controller.kernels.gil import release_gil, retake_gil
from cac_controller.kernels.jit import kernel_brief
from cac_controller.kernels.stepwise import Stepwise, finished
from cac_controller.model.calls import Call
from cac_controller.model.outcomes import Outcome, Reason, Rejection, Reservation

QUICK_WORK = 2_000_000
"""How much routing still counts as quick: about two milliseconds."""


class PlacementRequest(NamedTuple):
    """A call to place. An alternative that started at `earliest` or later only needs room from
    `now` on. With a `worth` per bit-second on a full resource, it must also pay for congestion.

    With `in_legs` it may change its path where maintenance leaves no single one.
    """

    call: Call
    now: int
    earliest: int
    worth: float = 0.0
    in_legs: bool = False


class Placer:
    """Finds the alternative and path that leave the most profit, or why there is none.

    It holds the scratch space for one topology, so it serves one thread at a time.
    """

    def __init__(self, topology: Topology) -> None:
        self.topology = topology
        self._scratch = scratch_for(topology.graph_for(("", "", None)))

    def _cost_model(self, worth: float) -> CostModel:
        return congestion_costs(self.topology.capacities, np.array([worth])) if worth else NO_COSTS

    def leg_planner(
        self, calendar: Calendar, call: Call, index: int, *, brief: bool = True
    ) -> LegPlanner:
        """Return one alternative's way through time. It borrows this placer's scratch space."""
        return LegPlanner(Room(self.topology, calendar), call, index, self._scratch, brief=brief)

    def find(
        self, calendar: Calendar, ask: PlacementRequest, work_left: int = NO_LIMIT
    ) -> Reservation | None:
        """Keeps the GIL, however long it takes."""
        (call, now, earliest, worth, _), topology, scratch = ask, self.topology, self._scratch
        demand, cost_model, scratch.work_left[0] = (
            topology.demand([call]),
            self._cost_model(worth),
            work_left,
        )
        best, hops, surplus = _best(
            demand.graph,
            demand.alternatives,
            calendar.steps,
            cost_model,
            now,
            earliest,
            -1.0,
            scratch,
            True,
        )
        found = None
        if best >= 0:
            route = scratch.route[:hops].tolist() if hops > 0 else ()
            found = topology.reservation(call, best, route)
        if ask.in_legs and topology.outage_boundaries:
            return finished(self._in_legs(calendar, ask, surplus, brief=True)) or found
        return found

    def _in_legs(
        self, calendar: Calendar, ask: PlacementRequest, surplus: float, *, brief: bool
    ) -> Stepwise[Reservation | None]:
        """Work out the best alternative that beats a surplus by changing its path, if any does."""
        found, cost_model, outage_boundaries = (
            None,
            self._cost_model(ask.worth),
            self.topology.outage_boundaries,
        )
        for index, one in enumerate(ask.call.alternatives):
            start = max(one.begins, ask.now)
            spans = bisect_right(outage_boundaries, start) < bisect_left(outage_boundaries, one.end)
            if spans and one.begins >= ask.earliest and one.profit > surplus:
                leg_planner = self.leg_planner(calendar, ask.call, index, brief=brief)
                legs, cost = yield from leg_planner.cover_without_gaps(start, one.end, cost_model)
                if legs[-1].path and one.profit - cost > surplus and one.profit >= cost:
                    legs[0] = replace(legs[0], start=one.begins)
                    found = self.topology.reservation(ask.call, index, ()).along(legs, ask.now)
                    surplus = one.profit - cost
        return found

    def place(
        self, calendar: Calendar, ask: PlacementRequest, work_left: int = NO_LIMIT
    ) -> Outcome:
        """Find a place, or else say why there is none."""
        return self.find(calendar, ask, work_left) or self.explain(calendar, ask, Reason.PRICED_OUT)

    def explain(self, calendar: Calendar, ask: PlacementRequest, fitting: Reason) -> Rejection:
        """Say what stops each alternative. `fitting` is the reason for one that has room."""
        (call, now, earliest, worth, _), topology, scratch = ask, self.topology, self._scratch
        demand, cost_model = (
            _from_now(topology.demand([call]), now, earliest),
            self._cost_model(worth),
        )
        asked = diagnosis(topology, demand, calendar, calendar, cost_model, now)
        findings = examined(asked, np.arange(len(call.alternatives)), scratch, brief=True)
        return rejection_of(topology, findings, fitting)

    def place_quickly(self, calendar: Calendar, ask: PlacementRequest) -> Outcome | None:
        """Return what `place` would, or None if that is not quick."""
        outcome = self.place(calendar, ask, QUICK_WORK)
        return outcome if self._scratch.work_left[0] >= 0 else None

    def place_in_steps(self, calendar: Calendar, ask: PlacementRequest) -> Stepwise[Outcome]:
        """Work out what `place` would, without the GIL, pausing after each alternative."""
        (call, now, earliest, worth, _), topology, scratch = ask, self.topology, self._scratch
        demand, cost_model, scratch.work_left[0] = (
            topology.demand([call]),
            self._cost_model(worth),
            NO_LIMIT,
        )
        found, surplus = None, -1.0
        for index in range(len(call.alternatives)):
            one = demand.alternatives[index : index + 1]
            best, hops, surplus = _best(
                demand.graph,
                one,
                calendar.steps,
                cost_model,
                now,
                earliest,
                surplus,
                scratch,
                False,
            )
            if best >= 0:
                found = topology.reservation(call, index, scratch.route[:hops].tolist())
            yield
        if ask.in_legs:
            found = (yield from self._in_legs(calendar, ask, surplus, brief=False)) or found
        if found:
            return found
        demand = _from_now(demand, now, earliest)
        asked, findings = diagnosis(topology, demand, calendar, calendar, cost_model, now), []
        for index in range(len(call.alternatives)):
            findings += examined(asked, np.array([index]), scratch)
            yield
        return rejection_of(topology, findings, Reason.PRICED_OUT)


def _from_now(demand: Demand, now: int, earliest: int) -> Demand:
    """Cut off the past of the alternatives that may still begin, as `_best` does."""
    start, end = demand.alternatives["start"], demand.alternatives["end"]
    start[(start >= earliest) & (start < now) & (end > now)] = now
    return demand


@kernel_brief
def _best(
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
    """Return the best alternative that beats a surplus or else -1, the hops of its route, which
    is left in the scratch, and the surplus to beat from then on."""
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
