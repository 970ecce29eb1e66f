"""Finds first prices and routes on a large mesh, where each call can be routed only a few times.

Column generation routes all calls under one set of prices, so they all take the same cheap links.
Here a few calls at a time take their best route, and the prices follow at once, by the method of
multipliers on a coarse grid of instants. This is known as negotiated congestion routing.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from cac_controller.capacity.columns import NO_COLUMNS, Columns, Cover, cheapest_routes, cover
from cac_controller.capacity.routing.costs import CostModel, price_costs
from cac_controller.capacity.routing.heuristics import with_cost_heuristic
from cac_controller.kernels.arrays import distinct, owners, stamp
from cac_controller.kernels.jit import Floats, Ints, kernel
from cac_controller.solver.job import Job
from cac_controller.solver.parameters import COSTS, NEGOTIATING

MOST_EXCESS = 2.0
"""An overload counts as at most so many capacities, as on a resource that has nothing free."""


class Negotiated(NamedTuple):
    """The routes and prices that a negotiation ends with."""

    tried: Columns
    """The columns that calls took in the latest passes."""
    last: Columns
    """The columns that they held at the end."""
    passes: float
    """How many passes over all calls were made."""
    stamps: Ints
    prices: Floats
    """The mean price at each of the (resource, time) `stamps`."""


class Negotiation:
    """Reroutes groups of calls in turn, and adjusts the prices to the load after each group.

    Its tables have a row for each instant, and a column for each resource. Ports and pools of tags
    have theirs only if a call uses a port.
    """

    def __init__(self, job: Job) -> None:
        self._job, self._problem = job, job.problem
        problem, table = job.problem, job.problem.alternatives
        starts = np.sort(table["start"][problem.eligible])
        self._instants = distinct(starts)
        if len(self._instants) > NEGOTIATING.instants:
            self._instants = distinct(starts[:: len(starts) // NEGOTIATING.instants])
        width = problem.resource_count if problem.uses_ports else problem.first_port
        resources, instants = np.arange(width), self._instants[:, None]
        self._stamps = stamp(resources, instants)
        free = problem.calendar.least_during(resources, instants, instants + 1)
        self._capacity = free.astype(np.float64)
        self._jumps = np.zeros((len(self._instants) + 1, self._capacity.shape[1]))
        self._prices = np.zeros_like(self._capacity)
        self._book(problem.shortest, 1)
        asked = np.cumsum(self._jumps, axis=0).sum()
        self._jumps[:] = 0
        self._density = table["profit"][problem.eligible].sum() / max(asked, 1.0)
        group = job.rng.integers(NEGOTIATING.groups, size=len(problem.must_serve))
        group = group[table["call"][problem.eligible]]
        self._groups = [problem.eligible[group == n] for n in range(NEGOTIATING.groups)]
        self._held = [NO_COLUMNS] * NEGOTIATING.groups
        self._surplus = table["profit"] * NEGOTIATING.first_guess
        self._average, self._weight = np.zeros_like(self._jumps), 0.0
        blank = price_costs(np.zeros(0, np.int64), np.zeros(0), problem.resource_count)[0]
        self._blank = blank._replace(width=width)

    def _book(self, columns: Columns, sign: int) -> None:
        """Add the columns' bandwidth to the load, or with a sign of -1 remove it."""
        taken = cover(self._problem.demand, columns)
        bandwidth = self._problem.alternatives["bandwidth"][columns.alternative]
        taken = taken._replace(amount=taken.amounts(bandwidth))
        low, high = (np.searchsorted(self._instants, edge) for edge in (taken.start, taken.end))
        _add_load(self._jumps, taken, low, high, float(sign))

    def _cost_model(self, share: float, step: float) -> CostModel:
        """Adjust the prices to the load by one step, and return them as the router's cost model.

        Only a `share` of the calls is booked, so the load is scaled up to match.
        """
        table = np.empty_like(self._jumps)
        rates = self._density * np.array([step, NEGOTIATING.stiffness, NEGOTIATING.floor])
        _reprice(self._jumps, self._capacity, 1 / share, rates, self._prices, table)
        return self._blank._replace(instants=self._instants, table=table.ravel())

    def _paid_at_ports(self, wanted: Ints, cost_model: CostModel) -> Floats:
        """Return what some alternatives pay for their ports and tags. The router reads only the
        prices of links from the table."""
        problem, table = self._problem, cost_model.table.reshape(-1, cost_model.width)
        if not problem.uses_ports:
            return np.zeros(len(wanted))
        unrouted = Columns(wanted, np.zeros(len(wanted) + 1, np.int64), NO_COLUMNS.arcs)
        taken = cover(problem.demand, unrouted)
        taken = taken.where(taken.resource >= problem.first_port)
        resource, start, end, amount = taken.bookings(problem.alternatives["bandwidth"][wanted])
        low, high = (np.searchsorted(self._instants, edge) for edge in (start, end))
        paid = (table[high, resource] - table[low, resource]) * amount
        return np.bincount(owners(taken.at), paid, len(wanted)).astype(np.float64)

    def _best_routes(self, wanted: Ints, cost_model: CostModel) -> Columns:
        """Route the wanted alternatives, and return each call's column with the most surplus."""
        problem = self._problem
        call, profit = problem.alternatives["call"], problem.alternatives["profit"]
        left = profit[wanted] - self._paid_at_ports(wanted, cost_model)
        most = np.where(problem.must_serve[call[wanted]], np.inf, left)
        found, costs = cheapest_routes(problem.demand, problem.calendar, wanted, cost_model, most)
        self._surplus[wanted] = left - costs
        order = np.lexsort((-self._surplus[found.alternative], call[found.alternative]))
        return found.take(order[np.diff(call[found.alternative[order]], prepend=-1) != 0])

    def _promising(self, group: Ints) -> Ints:
        """Return the alternatives that were nearly their call's best last time, and some others."""
        problem, surplus = self._problem, self._surplus[group]
        best = problem.best_surplus(group, surplus)[problem.alternatives["call"][group]]
        is_close = surplus >= best - NEGOTIATING.regret * problem.alternatives["profit"][group]
        return group.compress(
            is_close | (self._job.rng.random(len(group)) < NEGOTIATING.exploration)
        )

    def run(self, deadline: float) -> Negotiated:
        """Reroute group after group, until the deadline or the last pass."""
        budget, count, passes, heuristic = self._job.budget, len(self._groups), [], self._blank
        uses_ports = self._problem.uses_ports
        most = NEGOTIATING.most_passes_with_ports if uses_ports else NEGOTIATING.most_passes
        for turn in range(most * count):
            done, index = divmod(turn, count)
            if not budget.before(deadline):
                break
            self._book(self._held[index], -1)
            share = max(1, min(turn, count - 1)) / count
            cost_model = self._cost_model(
                share, NEGOTIATING.step / count / (1 + done) ** NEGOTIATING.cooling
            )
            if index % NEGOTIATING.groups_per_tree == 0 or turn < NEGOTIATING.rough_groups:
                heuristic = with_cost_heuristic(
                    self._problem.graph, cost_model, NEGOTIATING.heuristic_weight
                )
            cost_model = cost_model._replace(heuristic=heuristic.heuristic, shares=heuristic.shares)
            self._average += turn**2 * cost_model.table.reshape(self._average.shape)
            self._weight += turn**2
            wanted = self._promising(self._groups[index])
            call = self._problem.alternatives["call"][wanted]
            parts = [wanted[call % budget.threads == part] for part in range(budget.threads)]
            found = budget.map(partial(self._best_routes, cost_model=cost_model), parts)
            self._held[index] = NO_COLUMNS.plus(*found)
            self._book(self._held[index], 1)
            budget.declare(COSTS.guided_route * len(wanted))
            passes.append(self._held[index])
        prices = np.diff(self._average, axis=0) / (self._weight or 1.0)
        prices = np.maximum(0.0, prices - self._density * NEGOTIATING.floor * (1 + 1e-6))
        tried = NO_COLUMNS.plus(*passes[-NEGOTIATING.kept_passes * count :])
        return Negotiated(
            tried,
            NO_COLUMNS.plus(*self._held),
            len(passes) / count,
            self._stamps.T.ravel(),
            prices.T.ravel(),
        )


@kernel
def _add_load(jumps: Floats, taken: Cover, low: Ints, high: Ints, sign: float) -> None:
    """Add what is `taken` to `jumps`, which holds the change in load at each instant."""
    entry = 0
    for run in range(len(low)):
        for _ in range(taken.counts[run]):
            jumps[low[run], taken.resource[entry]] += sign * taken.amount[entry]
            jumps[high[run], taken.resource[entry]] -= sign * taken.amount[entry]
            entry += 1


@kernel
def _reprice(
    jumps: Floats,
    capacity: Floats,
    growth: float,
    rates: Floats,
    prices: Floats,
    table: Floats,
) -> None:
    """Update `prices` by each resource's overload, and write the router's price `table`.

    The table holds running sums, over time, of the prices that calls see. Its last row holds the
    load meanwhile.
    """
    (rows, resources), step, stiffness, floor = capacity.shape, rates[0], rates[1], rates[2]
    for resource in range(resources):
        table[0, resource] = table[rows, resource] = 0.0
    for row in range(rows):
        for resource in range(resources):
            table[rows, resource] += jumps[row, resource]
            load = growth * table[rows, resource] / (capacity[row, resource] + 1.0)
            excess = min(load - 1.0, MOST_EXCESS)
            prices[row, resource] = max(0.0, prices[row, resource] + step * excess)
            seen = floor + max(0.0, prices[row, resource] + stiffness * excess)
            table[row + 1, resource] = table[row, resource] + seen
