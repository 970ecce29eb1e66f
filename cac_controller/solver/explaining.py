"""Says why a batch's calls were rejected, and where more capacity would add the most."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
from msgspec.structs import replace

from cac_controller.capacity.calendar import Calendar
from cac_controller.capacity.columns import Columns, bookings, cheapest_routes
from cac_controller.capacity.explain import OUTBID, PRICED_OUT, diagnosis, examined, rejection_of
from cac_controller.capacity.routing.costs import NO_COSTS, CostModel
from cac_controller.capacity.routing.heuristics import with_cost_heuristic
from cac_controller.capacity.routing.scratch import scratch_for
from cac_controller.capacity.tagging import choose_tags, tag_interval, with_port_obstacles
from cac_controller.kernels.arrays import END_OF_TIME, TIME_BITS, offsets, ranges
from cac_controller.kernels.jit import Floats, Ints
from cac_controller.model.calls import Call
from cac_controller.model.circuits import ends_of
from cac_controller.model.network import port_id
from cac_controller.model.outcomes import Bottleneck, Obstacle, Reason, Rejection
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
    tag_prices: Floats | None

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
        return cls(
            problem, before, Free(after, own), cost_model, is_late, prices.tags if prices else None
        )

    def rejections(
        self, best: Columns, calls: Sequence[Call], budget: Budget
    ) -> dict[int, Rejection]:
        """Return the rejection of each call that `best` does not serve, by the call's index."""
        problem, first = self.problem, self.problem.demand.first
        rejected = np.flatnonzero(~problem.served_by(best))
        counts = np.diff(first)[rejected]
        parts = budget.map(self._diagnoses, chunks(ranges(first[rejected], counts)))
        findings = [each for part in parts for each in part]
        spans = pairwise(offsets(counts).tolist())
        by_call = zip(rejected.tolist(), spans, strict=True)
        if not (problem.uses_ports or problem.tags or (problem.alternatives["source"] < 0).any()):
            return {c: rejection_of(problem.topology, findings[a:b]) for c, (a, b) in by_call}
        return {c: self._at_ports(calls[c], int(first[c]), findings[a:b]) for c, (a, b) in by_call}

    def _at_ports(self, call: Call, first: int, findings: list[Any]) -> Rejection:
        """Return the rejection of a call that may be stopped at its ports, given the number of its
        first alternative and what each lacks in bandwidth. Its price includes that of its tags."""
        why = rejection_of(self.problem.topology, findings)
        at_ports = [self._port_obstacle(call, n, first + n) for n in range(len(findings))]
        why = with_port_obstacles(why, [each or (None, None) for each in at_ports])
        prices = [
            finding[-1] + (0.0 if self.tag_prices is None else float(self.tag_prices[first + n]))
            for n, finding in enumerate(findings)
            if why.obstacles[n].reason in (Reason.OUTBID, Reason.PRICED_OUT)
            and finding[-1] < math.inf
        ]
        return replace(why, price=min(prices, default=None))

    def _port_obstacle(self, call: Call, number: int, index: int) -> Obstacle | None:
        """Return what stops a call's alternative at a port: what did before the decision, or else
        that its tags went to the winners. The alternative has a `number` and an overall `index`."""
        problem, tags, one = self.problem, self.problem.tags, call.alternatives[number]
        ends = tags.ends.of[index].tolist() if tags else ()
        lost = [side for side, end in enumerate(ends) if tags and end >= 0 and not tags.free(end)]
        if not lost and problem.alternatives["source"][index] >= 0:
            return None
        held = problem.real.live.tags
        before = choose_tags(problem.topology.resources, held, call, one, problem.now)
        if isinstance(before, Obstacle):
            return before
        if not lost:
            return None
        end, during = ends_of(one)[lost[0]], tag_interval(one, problem.now)
        name = f"port {port_id(end.node, end.port)}"
        return Obstacle(Reason.OUTBID, name, *during, 0, vlan=end.vlan)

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
    """Return the highest-priced resources, each with the interval that holds most of its price.

    Pools of tags are left out, since no bandwidth would relieve them.
    """
    resource = prices.stamps >> TIME_BITS
    totals = np.bincount(resource, prices.per_bps)[: problem.resource_count]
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
