"""Says why a batch's calls were rejected, and where more capacity would add the most."""

from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from cac_controller.capacity.calendar import Calendar
from cac_controller.capacity.columns import Columns, bookings, cheapest_routes
from cac_controller.capacity.explain import OUTBID, PRICED_OUT, diagnosis, examined, rejection_of
from cac_controller.capacity.routing.costs import NO_COSTS, CostModel
from cac_controller.capacity.routing.heuristics import with_cost_heuristic
from cac_controller.capacity.routing.scratch import scratch_for
from cac_controller.kernels.arrays import END_OF_TIME, TIME_BITS, offsets, ranges
from cac_controller.kernels.jit import Ints
from cac_controller.model.outcomes import Bottleneck, Rejection
from cac_controller.solver.budget import Budget
from cac_controller.solver.job import Prices
from cac_controller.solver.parameters import DECIDING, NEGOTIATING
from cac_controller.solver.problem import OverdueCheck, Problem, chunks


class Free(NamedTuple):
    """What is free at one stage of a decision: by the `real` clock, and on the problem's `own`."""

    real: Calendar
    own: Calendar


class Explainer(NamedTuple):
    """Works out why each rejected call was rejected.

    Once time is up, it no longer looks for the cheapest route on a mesh, and so names no price.
    """

    problem: Problem
    before: Free
    after: Free
    cost_model: CostModel
    is_late: OverdueCheck

    @classmethod
    def of(
        cls,
        problem: Problem,
        best: Columns,
        after: Calendar,
        prices: Prices | None,
        is_late: OverdueCheck,
    ) -> Self:
        """Make the explainer of the answer `best`, which leaves the real calendar `after`."""
        cost_model = prices.cost_model if prices else NO_COSTS
        if problem.is_large_mesh:  # a price is only an estimate
            cost_model = with_cost_heuristic(
                problem.graph, cost_model, NEGOTIATING.heuristic_weight
            )
        own = problem.calendar.less(bookings(problem.demand, best)) if problem.real.axis else after
        before = Free(problem.real.live, problem.live)
        return cls(problem, before, Free(after, own), cost_model, is_late)

    def rejections(self, best: Columns, budget: Budget) -> dict[int, Rejection]:
        """Return the rejection of each call that `best` does not serve, by the call's index."""
        problem, first = self.problem, self.problem.demand.first
        rejected = np.flatnonzero(~problem.served_by(best))
        counts = np.diff(first)[rejected]
        parts = budget.map(self._diagnoses, chunks(ranges(first[rejected], counts)))
        findings = [each for part in parts for each in part]
        spans = pairwise(offsets(counts).tolist())
        return {
            call: rejection_of(problem.topology, findings[low:high])
            for call, (low, high) in zip(rejected.tolist(), spans, strict=True)
        }

    def _examined(self, some: Ints, before: Free, cost_model: CostModel) -> list[Any]:
        """Return a `FINDING` for each of some alternatives, taking `before` as the room it had.

        Obstacles are found by the real clock, and prices on the problem's own time axis.
        """
        problem, real = self.problem, self.problem.real
        priced_apart = bool(real.axis and cost_model.mode)
        costs, after = NO_COSTS if priced_apart else cost_model, self.after.real
        asked = diagnosis(problem.topology, real.demand, before.real, after, costs, problem.now)
        findings = examined(asked, some, scratch_for(problem.graph))
        if not priced_apart:
            return findings
        _, prices = cheapest_routes(problem.demand, before.own, some, cost_model)
        return [
            (*finding[:-1], price) if finding[0] == OUTBID else finding
            for finding, price in zip(findings, prices.tolist(), strict=True)
        ]

    def _diagnoses(self, some: Ints) -> list[Any]:
        """Return a `FINDING` for each of some alternatives, allowing for congestion charges.

        Where calls pay for congestion, an alternative that still fits was priced out. The price of
        any other includes its charge.
        """
        problem = self.problem
        shortest_only = self.problem.demand_for_routing(self.is_late).graph.shortest_only
        cost_model = NO_COSTS if shortest_only else self.cost_model
        findings = self._examined(some, self.before, cost_model)
        if not problem.is_charged:
            return findings
        still = self._examined(some, self.after, problem.cost_model)
        charges = problem.charge[some].tolist()
        return [
            (PRICED_OUT, *fitting[1:])
            if fitting[0] == OUTBID
            else (*finding[:-1], finding[-1] + charge)
            for finding, fitting, charge in zip(findings, still, charges, strict=True)
        ]


def bottlenecks(problem: Problem, prices: Prices) -> tuple[Bottleneck, ...]:
    """Return the highest-priced resources, each with the interval that holds most of its price."""
    resource = prices.stamps >> TIME_BITS
    totals = np.bincount(resource, prices.per_bps)
    found = []
    for bottleneck in np.argsort(-totals, kind="stable")[: DECIDING.bottlenecks]:
        if totals[bottleneck] > 0:
            slots = np.flatnonzero(resource == bottleneck)
            running = np.append(0.0, np.cumsum(prices.per_bps[slots]))
            stops = np.searchsorted(running, running[:-1] + DECIDING.bottleneck_share * running[-1])
            starts = np.flatnonzero(stops <= len(slots))
            begins = prices.stamps[slots[starts]] & END_OF_TIME
            ends = prices.until[slots[stops[starts] - 1]]
            best = int(np.argmin(ends - begins))
            worth = float(running[stops[best]] - running[best]) * 1e9
            name, axis = problem.topology.resource_names[bottleneck], problem.real.axis
            interval = int(begins[best]), int(ends[best])
            interval = axis.real_interval(*interval) if axis else interval
            found.append(Bottleneck(name, *interval, worth))
    return tuple(sorted(found, key=lambda each: -each.worth_per_gbps))
