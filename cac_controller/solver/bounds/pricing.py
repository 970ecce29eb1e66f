"""Prices the resources, generates paths under those prices, and proves a bound from them.

A column is one alternative on one path. Its surplus is its profit less the price of what it uses.
"""

import math
from typing import NamedTuple

import numpy as np

from cac_controller.capacity.columns import NO_COLUMNS, Columns, cheapest_routes
from cac_controller.capacity.routing.costs import NO_COSTS, CostModel, price_costs, with_price_table
from cac_controller.kernels.arrays import TIME_BITS
from cac_controller.kernels.jit import Floats, Ints
from cac_controller.solver.bounds.relaxation import Point, Relaxation
from cac_controller.solver.job import Job, Prices
from cac_controller.solver.packing import Packing
from cac_controller.solver.parameters import COSTS, PATHS, PRICING, ROUNDING, Allowance
from cac_controller.solver.problem import chunks

PADDING = 1e-12
"""Far more than the relative error of summing the prices along any route."""


class Priced(NamedTuple):
    """The columns found so far, and the relaxation over them."""

    columns: Columns
    relaxation: Relaxation

    @property
    def slots(self) -> int:
        """How many slots are contested. With none, every call can have its best alternative."""
        return len(self.relaxation.y)

    def rounded(self) -> Ints:
        """Round the relaxation to a feasible answer, and return its columns' indices.

        Columns are taken greedily, by fractional value and then by profit over price.
        """
        relaxation, packing = self.relaxation, self.relaxation.packing
        merit = packing.profit
        if self.slots:
            ratio = packing.profit / (relaxation.prices() + 1e-200)
            merit = np.round(relaxation.x * ROUNDING.levels) + ratio / (1 + ratio)
        return packing.greedy(np.argsort(-merit, kind="stable"))

    def warm_start(self, job: Job) -> Ints:
        """Return the indices of the columns in the answer that the job began with."""
        wanted = np.isin(self.columns.keys(), job.problem.start.keys())
        return self.relaxation.packing.greedy(np.flatnonzero(wanted))


class Proof(NamedTuple):
    """An upper bound on profit, with the prices that prove it.

    It also has the cheapest route, and that route's surplus, for each alternative that has one.
    """

    bound: float
    prices: Prices
    columns: Columns
    surplus: Floats


class Extras(NamedTuple):
    """The terms that cuts add to the proof of a bound."""

    paid: float = 0.0
    """The sum of each cut's price times its limit."""
    surcharge: Floats | None = None
    """What each alternative pays to the cuts, where it has only one path."""
    cuts: CostModel = NO_COSTS
    """On a mesh, the cuts for the router to charge, since the payment depends on the route."""


NO_EXTRAS = Extras()


def prove_bound(
    job: Job, packing: Packing, prices: Floats, known: Floats | None, extras: Extras = NO_EXTRAS
) -> Proof:
    """Return the bound Σ price·capacity + Σ over calls of their best surplus.

    Each surplus is on the cheapest of all paths, so the bound holds whichever columns gave the
    prices. A route is not followed once it falls well short of its call's `known` surplus.
    """
    problem, budget, eligible = job.problem, job.budget, job.problem.eligible
    cost_model, charged = price_costs(packing.stamps, prices, problem.resource_count)
    if problem.is_mesh:
        cost_model = with_price_table(cost_model, problem.first_port)
    with_cuts = cost_model._replace(cuts=extras.cuts.cuts, references=extras.cuts.references)
    profit = problem.alternatives["profit"]
    ceiling = PRICING.ceiling * profit - (
        0 if known is None else known[problem.alternatives["call"]]
    )

    def route(wanted: Ints) -> tuple[Columns, Floats]:
        if problem.is_mesh and budget.interrupted:
            return NO_COLUMNS, np.zeros(len(wanted))
        return cheapest_routes(problem.demand, problem.calendar, wanted, with_cuts, ceiling[wanted])

    found, costs = zip(*budget.map(route, chunks(eligible)), strict=True)
    searching = problem.is_mesh * COSTS.route_arc * len(problem.topology.arcs)
    budget.declare(len(eligible) * (COSTS.route + searching) * problem.mean_spans)
    cost = np.zeros(len(profit)) if extras.surcharge is None else extras.surcharge.copy()
    cost[eligible] += np.concatenate(costs)
    surplus = profit - cost * (1 - PADDING)
    best = problem.best_surplus(eligible, surplus[eligible])
    paid = float((charged * packing.capacity).sum() + extras.paid)
    columns = NO_COLUMNS.plus(*found)
    return Proof(
        float(best.sum() + paid + PADDING * (np.abs(best).sum() + paid)),
        Prices(cost_model, packing.stamps, packing.until, prices.copy()),
        columns,
        surplus[columns.alternative],
    )


def report_prices(job: Job, packing: Packing, prices: Floats, known: Floats | None = None) -> Proof:
    """Prove a bound from prices, and keep them to explain the decision with."""
    proof = prove_bound(job, packing, prices, known)
    job.tighten(proof.bound, proof.prices)
    return proof


def converge(job: Job, relaxation: Relaxation, deadline: float, most: int, accuracy: float) -> None:
    """Iterate until the dual value settles, for at most `most` steps or until the deadline."""
    packing = relaxation.packing
    cost = COSTS.relaxation_entry * (len(packing.low) + len(packing.call))
    cost += COSTS.relaxation_cut_entry * len(relaxation.cuts.column)
    stride = int(np.clip(PRICING.stride_seconds / (cost + 1e-9), 1, PRICING.steps_per_check))
    done, checked, value = 0, 0, math.inf
    while done < most and job.budget.before(deadline):
        relaxation.iterate(stride)
        job.budget.declare(stride * cost)
        done += stride
        if done - checked >= PRICING.steps_per_check:
            checked, previous, value = done, value, relaxation.value()
            if abs(previous - value) <= accuracy * value:
                return


def can_price(job: Job) -> bool:
    """Return whether there is time to price the calls. If not, add a note to the job."""
    shortest = job.problem.shortest
    entries = (len(shortest.arcs) + 2 * len(shortest.alternative)) * job.problem.mean_spans
    return job.can_afford(COSTS.pricing_entry * entries, "price the calls, so this is first come")


def price_and_round(job: Job, share: float) -> Priced:
    """Price within a share of the time, add spare paths, and offer the rounded solution."""
    priced = price(job, job.budget.until(share))
    if job.problem.is_mesh and not job.finished:
        priced = _with_spares(job, priced, job.budget.until(share * PATHS.spares_share))
    job.offer(priced.columns.take(priced.rounded()))
    return priced


def price_briefly(job: Job, allowance: Allowance) -> Priced:
    """Price within a small allowance of time, for a method that does not search."""
    for_size = allowance.seconds_per_alternative * len(job.problem.alternatives)
    deadline = job.budget.used + allowance.seconds + for_size
    return price(job, min(job.budget.until(allowance.share), deadline))


def price(job: Job, deadline: float) -> Priced:
    """Solve the relaxation over all paths roughly by the deadline, and tighten the job's bound."""
    problem = job.problem
    columns, packing = problem.packed(problem.shortest)
    priced = Priced(columns, relaxation := Relaxation(packing))
    if problem.is_mesh:
        priced = _generate_paths(job, priced, deadline)
    else:
        for_target = problem.options.target_gap / PRICING.accuracy_per_target_gap
        converge(job, relaxation, deadline, PRICING.most_steps, max(PRICING.accuracy, for_target))
        report_prices(job, packing, relaxation.y, relaxation.regrets()[1])
    record_assured_profit(job, priced.relaxation.packing)
    return priced


def record_assured_profit(job: Job, packing: Packing) -> None:
    """Set `job.assured` to the profit of the existing calls and of those that compete with none.

    The target gap is judged without that profit.
    """
    is_assured = packing.uncontested() & (packing.home < 0)
    job.assured = job.problem.worth(job.problem.existing)
    job.assured += float(packing.best_per_call(packing.profit)[is_assured].sum())


def _generate_paths(job: Job, priced: Priced, deadline: float) -> Priced:
    """Run column generation: solve the relaxation, add the cheapest routes, and repeat."""
    for done in range(PATHS.most_rounds):
        relaxation = priced.relaxation
        converge(job, relaxation, deadline, PATHS.first_steps + PATHS.more_steps * done, 0.0)
        proof = report_prices(job, relaxation.packing, relaxation.y, relaxation.regrets()[1])
        if not job.budget.before(deadline):
            break
        if done >= PATHS.least_rounds and job.bound <= relaxation.value() * PATHS.settled:
            break
        priced = with_new_routes(job, priced, proof)
    return priced


def with_new_routes(job: Job, priced: Priced, proof: Proof) -> Priced:
    """Add the proof's routes that are nearly their call's best, and drop those far from it."""
    (columns, relaxation), old = priced, priced.relaxation.packing
    routed = job.problem.alternatives[proof.columns.alternative]
    best = job.problem.best_surplus(proof.columns.alternative, proof.surplus)
    fresh = proof.surplus >= best[routed["call"]] - PATHS.fresh_regret * routed["profit"]
    close = old.profit - relaxation.prices() >= best[old.call] - PATHS.kept_regret * old.profit
    first_of_alternative = np.diff(columns.alternative, prepend=-1) != 0
    kept = columns.where(close | first_of_alternative | (relaxation.x > 0))
    return carried_over(job, priced, kept.plus(proof.columns.where(fresh)))


def carried_over(job: Job, priced: Priced, wanted: Columns) -> Priced:
    """Restate a relaxation over other columns, keeping its point as far as it applies."""
    (columns, relaxation), old = priced, priced.relaxation.packing
    wanted, packing = job.problem.packed(wanted.distinct())
    job.budget.declare(COSTS.pack_entry * len(packing.low))
    x = np.zeros(len(wanted.alternative))
    _, before, after = np.intersect1d(columns.keys(), wanted.keys(), True, return_indices=True)
    x[after] = relaxation.x[before]
    y = prices_on(packing, old.stamps, relaxation.y)
    return Priced(wanted, Relaxation(packing, start=Point(x, y, np.zeros(0))))


def prices_on(packing: Packing, stamps: Ints, prices: Floats) -> Floats:
    """Move prices at some (resource, time) stamps to the slots that follow them."""
    if not (count := len(packing.stamps)):
        return np.zeros(0)
    slot = np.searchsorted(packing.stamps, stamps).clip(max=count - 1)
    same = packing.stamps[slot] >> TIME_BITS == stamps >> TIME_BITS
    return np.bincount(slot[same], prices[same], count).astype(np.float64)


def _with_spares(job: Job, priced: Priced, deadline: float) -> Priced:
    """Add spare routes, which are the cheapest under randomly perturbed prices.

    Whole calls rarely fit on just the paths that fractions of them use, so the search needs spares.
    """
    problem, budget, (wanted, relaxation) = job.problem, job.budget, priced
    packing, resources = relaxation.packing, problem.resource_count
    regret, _ = relaxation.regrets()
    promising = np.unique(wanted.alternative[regret <= PATHS.kept_regret * packing.profit])

    def perturbed_routes(seed: int) -> Columns:
        if not budget.before(deadline):
            return NO_COLUMNS
        rng = np.random.default_rng(seed)
        factor = rng.lognormal(0, rng.uniform(*PATHS.perturbation), resources)[
            packing.stamps >> TIME_BITS
        ]
        prices = (relaxation.y + PATHS.base_price * relaxation.y.mean()) * factor
        cost_model = price_costs(packing.stamps, prices, resources)[0]
        cost_model = with_price_table(cost_model, problem.first_port)
        return cheapest_routes(problem.demand, problem.calendar, promising, cost_model)[0]

    for _ in range(PATHS.spare_rounds):
        enough = len(wanted.alternative) > PATHS.spares_per_alternative * len(promising)
        if enough or not priced.slots or not budget.before(deadline):
            break
        seeds = job.rng.integers(2**62, size=PATHS.perturbations_per_round).tolist()
        wanted = wanted.plus(*budget.map(perturbed_routes, seeds)).distinct()
        searching = COSTS.spare_route_arc * len(promising) * len(problem.topology.arcs)
        budget.declare(searching * problem.mean_spans)
    priced = carried_over(job, priced, wanted)
    converge(job, priced.relaxation, budget.until(PATHS.settling_share), PATHS.settling_steps, 0.0)
    return priced
