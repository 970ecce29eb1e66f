"""Prices the resources, generates paths under those prices, and proves a bound from them."""

import math

import numpy as np

from cac_controller.solver.arrays import TIME_BITS
from cac_controller.solver.columns import NO_COLUMNS, Columns, cheapest_routes
from cac_controller.solver.graph import MESH
from cac_controller.solver.jit import Floats, Ints
from cac_controller.solver.job import Job
from cac_controller.solver.packing import Packing, pack
from cac_controller.solver.relaxation import Point, Relaxation
from cac_controller.solver.tolls import Tolls, price_tolls

ROUNDING = 1e-12
"""Far more than the relative error of summing the prices along any route."""

ROUTES_PER_CHUNK = 2000


def prove_bound(
    job: Job, packing: Packing, prices: Floats, surcharge: Floats | None = None, paid: float = 0.0
) -> tuple[Tolls, Columns, Floats]:
    """Tighten the job's bound by Σ price·capacity + Σ over calls of their best surplus.

    Each surplus is on the cheapest of all paths, so the bound holds whichever columns gave
    the prices. Cuts add a `surcharge` for each wish, and the `paid` worth of their limits.
    Returns the tolls, and the cheapest route and its surplus for each wish that has one.
    """
    tolls, charged = price_tolls(packing.stamps, prices, len(job.topology.resources.resources))
    is_mesh, profit = job.demand.graph.shape == MESH, job.wishes["profit"]

    def route(wishes: Ints) -> tuple[Columns, Floats]:
        if is_mesh and job.budget.interrupted:
            return NO_COLUMNS, np.zeros(len(wishes))
        return cheapest_routes(job.demand, job.calendar, wishes, tolls, 1.1 * profit[wishes])

    chunks = min(math.ceil(len(job.eligible) / ROUTES_PER_CHUNK), 32 * job.budget.lanes)
    found, costs = zip(
        *job.budget.map(route, np.array_split(job.eligible, max(1, chunks))), strict=True
    )
    job.budget.declare(len(job.eligible) * (2e-7 + is_mesh * 3e-8 * len(job.topology.arcs)))
    cost = np.zeros(len(profit)) if surcharge is None else surcharge.copy()
    cost[job.eligible] += np.concatenate(costs)
    surplus = profit - cost * (1 - ROUNDING)
    total = job.best_per_call(job.eligible, surplus[job.eligible]).sum()
    job.tighten(float(total + (charged * packing.capacity).sum() + paid) * (1 + ROUNDING))
    columns = NO_COLUMNS.plus(*found)
    return tolls, columns, surplus[columns.wish]


def report_prices(job: Job, packing: Packing, prices: Floats) -> tuple[Columns, Floats]:
    """Prove a bound from prices, and keep them to explain the decision with."""
    job.tolls, columns, surplus = prove_bound(job, packing, prices)
    job.slot_prices = packing.stamps, packing.until, prices.copy()
    return columns, surplus


def converge(job: Job, relaxation: Relaxation, mark: float, most: int, accuracy: float) -> None:
    """Iterate until the dual value settles, for at most `most` steps or until the mark."""
    packing = relaxation.packing
    cost = 6e-9 * (len(packing.low) + len(packing.call)) + 2e-9 * len(relaxation.cuts.column)
    stride = int(np.clip(0.05 / (cost + 1e-9), 1, 100))
    done, checked, value = 0, 0, math.inf
    while done < most and job.budget.before(mark):
        relaxation.iterate(stride)
        job.budget.declare(stride * cost)
        done += stride
        if done - checked >= 100:
            checked, previous, value = done, value, relaxation.value()
            if abs(previous - value) <= accuracy * value:
                return


def price(job: Job, mark: float) -> tuple[Columns, Relaxation]:
    """Solve the relaxation over all paths roughly, by the mark. Return it with its columns."""
    columns = job.shortest
    relaxation = Relaxation(pack(job.demand, job.calendar, columns))
    if job.demand.graph.shape != MESH:
        converge(job, relaxation, mark, 3000, max(3e-5, job.options.target_gap / 20))
        report_prices(job, relaxation.packing, relaxation.y)
        return columns, relaxation
    for rounds in range(200):
        converge(job, relaxation, mark, 30 + 10 * rounds, 0.0)
        found, surplus = report_prices(job, relaxation.packing, relaxation.y)
        if not job.budget.before(mark) or (rounds > 5 and job.bound <= relaxation.value() * 1.0002):
            break
        columns, relaxation = _renew(job, columns, relaxation, found, surplus)
    return columns, relaxation


def _renew(
    job: Job, columns: Columns, relaxation: Relaxation, found: Columns, surplus: Floats
) -> tuple[Columns, Relaxation]:
    """Add the routes that are nearly as good as their call's best, and drop the hopeless."""
    old, profit = relaxation.packing, job.wishes["profit"]
    best = job.best_per_call(found.wish, surplus)
    fresh = surplus >= best[job.wishes["call"][found.wish]] - 0.1 * profit[found.wish]
    close = old.profit - relaxation.prices() >= best[old.call] - 0.3 * old.profit
    first_of_wish = np.diff(columns.wish, prepend=-1) != 0
    kept = columns.take(np.flatnonzero(close | first_of_wish | (relaxation.x > 0)))
    return carry_over(job, columns, relaxation, kept.plus(found.take(np.flatnonzero(fresh))))


def carry_over(
    job: Job, columns: Columns, relaxation: Relaxation, wanted: Columns
) -> tuple[Columns, Relaxation]:
    """Restate a relaxation over other columns, keeping its point as far as it applies."""
    wanted, old = wanted.distinct(), relaxation.packing
    packing = pack(job.demand, job.calendar, wanted)
    job.budget.declare(1e-7 * len(packing.low))
    x, y = np.zeros(len(wanted.wish)), np.zeros(len(packing.capacity))
    _, before, after = np.intersect1d(columns.keys(), wanted.keys(), return_indices=True)
    x[after] = relaxation.x[before]
    if len(y):
        slot = np.searchsorted(packing.stamps, old.stamps).clip(max=len(y) - 1)
        same = packing.stamps[slot] >> TIME_BITS == old.stamps >> TIME_BITS
        np.add.at(y, slot[same], relaxation.y[same])
    return wanted, Relaxation(packing, start=Point(x, y, np.zeros(0)))


def diversify(
    job: Job, columns: Columns, relaxation: Relaxation, mark: float
) -> tuple[Columns, Relaxation]:
    """Add routes that are cheapest under shaken prices.

    Whole calls rarely fit on just the paths that fractions of them use, so the search needs spares.
    """
    packing, resources = relaxation.packing, len(job.topology.resources.resources)
    regret, _ = relaxation.regrets()
    hopeful = np.unique(columns.wish[regret <= 0.3 * packing.profit])
    resource = packing.stamps >> TIME_BITS

    def shaken(seed: int) -> Columns:
        rng = np.random.default_rng(seed)
        factor = rng.lognormal(0, rng.uniform(0.3, 1.2), resources)[resource]
        tolls, _ = price_tolls(
            packing.stamps, (relaxation.y + 0.1 * relaxation.y.mean()) * factor, resources
        )
        return (
            cheapest_routes(job.demand, job.calendar, hopeful, tolls)[0]
            if job.budget.before(mark)
            else NO_COLUMNS
        )

    wanted = columns
    for _ in range(60):
        if not job.budget.before(mark) or not len(resource) or len(wanted.wish) > 60 * len(hopeful):
            break
        wanted = wanted.plus(
            *job.budget.map(shaken, job.rng.integers(2**62, size=2).tolist())
        ).distinct()
        job.budget.declare(6e-8 * len(hopeful) * len(job.topology.arcs))
    columns, relaxation = carry_over(job, columns, relaxation, wanted)
    converge(job, relaxation, job.budget.until(0.05), 300, 0.0)
    return columns, relaxation


def preference(relaxation: Relaxation) -> Ints:
    """Order columns by fractional value, then by profit over price."""
    profit = relaxation.packing.profit
    if not len(relaxation.y):  # nothing is contested
        return np.argsort(-profit, kind="stable")
    ratio = profit / (relaxation.prices() + 1e-200)
    return np.argsort(-(np.round(relaxation.x * 20) + ratio / (1 + ratio)), kind="stable")
