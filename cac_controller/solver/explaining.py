"""Says why a batch's calls were rejected, and where more capacity would add the most."""

from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from cac_controller.capacity.calendar import Calendar
from cac_controller.capacity.columns import Columns
from cac_controller.capacity.explain import OUTBID, PRICED_OUT, diagnosis, examined, rejection_of
from cac_controller.capacity.routing.costs import NO_COSTS, CostModel
from cac_controller.capacity.routing.heuristics import with_cost_heuristic
from cac_controller.capacity.routing.scratch import scratch_for
from cac_controller.capacity.topology import Topology
from cac_controller.kernels.arrays import END_OF_TIME, TIME_BITS, offsets, ranges
from cac_controller.kernels.jit import Ints
from cac_controller.model.outcomes import Bottleneck, Rejection
from cac_controller.solver.budget import Budget
from cac_controller.solver.job import Prices
from cac_controller.solver.parameters import DECIDING, NEGOTIATING
from cac_controller.solver.problem import OverdueCheck, Problem, chunks


class Explainer(NamedTuple):
    """Works out why each rejected call was rejected. `after` is the calendar with the answer.

    Once time is up, it no longer looks for the cheapest route on a mesh, and so names no price.
    """

    problem: Problem
    after: Calendar
    cost_model: CostModel
    is_late: OverdueCheck

    @classmethod
    def of(
        cls, problem: Problem, after: Calendar, prices: Prices | None, is_late: OverdueCheck
    ) -> Self:
        cost_model = prices.cost_model if prices else NO_COSTS
        if problem.is_large_mesh:  # a price is only an estimate
            cost_model = with_cost_heuristic(
                problem.graph, cost_model, NEGOTIATING.heuristic_weight
            )
        return cls(problem, after, cost_model, is_late)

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

    def _examined(self, some: Ints, before: Calendar, cost_model: CostModel) -> list[Any]:
        """Return a `FINDING` for each of some alternatives, taking `before` as the room it had."""
        problem = self.problem
        asked = diagnosis(
            problem.topology, problem.demand, before, self.after, cost_model, problem.now
        )
        return examined(asked, some, scratch_for(problem.graph))

    def _diagnoses(self, some: Ints) -> list[Any]:
        """Return a `FINDING` for each of some alternatives, allowing for congestion charges.

        Where calls pay for congestion, an alternative that still fits was priced out. The price of
        any other includes its charge.
        """
        problem = self.problem
        fewest_hops_only = self.problem.demand_for_routing(self.is_late).graph.fewest_hops_only
        cost_model = NO_COSTS if fewest_hops_only else self.cost_model
        findings = self._examined(some, problem.live, cost_model)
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


def bottlenecks(topology: Topology, prices: Prices) -> tuple[Bottleneck, ...]:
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
            name = topology.resource_names[bottleneck]
            found.append(Bottleneck(name, int(begins[best]), int(ends[best]), worth))
    return tuple(sorted(found, key=lambda each: -each.worth_per_gbps))
