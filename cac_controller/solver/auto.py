"""The default method: price, round, search, tighten the bound, and finish exactly."""

import logging
from collections.abc import Callable

import numpy as np

from cac_controller.solver import cuts, search
from cac_controller.solver.columns import Columns
from cac_controller.solver.exact import solve_whole
from cac_controller.solver.graph import MESH
from cac_controller.solver.guaranteed.cases import Case, recognise
from cac_controller.solver.guaranteed.paper import inherit_guarantee
from cac_controller.solver.jit import Ints
from cac_controller.solver.job import Job
from cac_controller.solver.knapsack import solve_knapsack
from cac_controller.solver.pricing import diversify, preference, price
from cac_controller.solver.process import WorkerFailed
from cac_controller.solver.program import WORKERS
from cac_controller.solver.relaxation import Relaxation

log = logging.getLogger(__name__)

SMALL_NONZEROS = 40_000
"""Up to this size, the whole integer program is worth a core of its own."""

COUNTED_NONZEROS_PER_SECOND = 1500
"""Without a clock HiGHS can only be limited in nodes, so its first node must be affordable."""


def solve_auto(job: Job) -> None:
    job.algorithm, case = "auto", recognise(job)
    if not job.proved and job.budget.left > 0:
        _search(job, case)
    inherit_guarantee(job, case)


def _search(job: Job, case: Case) -> None:
    columns, relaxation, rounded = _price_and_round(job, 0.3)
    if len(relaxation.y) == 1 and job.demand.graph.shape != MESH:
        _solve_one_slot(job, columns, relaxation)
    inherit_guarantee(job, case)
    if job.finished or not len(relaxation.y):
        return
    WORKERS.prepare(int(len(columns.wish) < 100_000))
    searcher = search.Search(job, columns, relaxation, rounded)
    searcher.anneal(search.FIRST_SWEEPS, job.budget.until(0.3), job.rng)
    searcher.sweep_time_axis(job.budget.until(0.5))

    def prove(rng: np.random.Generator) -> None:
        tightened = _cut(job, columns, relaxation, 0.35)
        if len(columns.wish) < 3000 and not job.finished:
            searcher.anneal(1000, job.budget.until(0.1), rng)
        seconds = job.budget.left * (1.0 if job.budget.lanes > 1 else 0.6)
        most = COUNTED_NONZEROS_PER_SECOND * seconds if job.budget.counted else SMALL_NONZEROS
        if not job.finished and solve_whole(
            job, columns, tightened, seconds, min(most, SMALL_NONZEROS)
        ):
            job.budget.declare(seconds)
        searcher.improve(rng)

    lanes: list[Callable[[np.random.Generator], None]] = [
        prove,
        *[searcher.improve] * (job.budget.lanes - 1),
    ]
    job.budget.map(
        lambda lane: _survive(job, *lane), list(zip(lanes, job.rng.spawn(len(lanes)), strict=True))
    )


def solve_exact(job: Job) -> None:
    """Give the integer program a good start, and then all the time that is left."""
    job.algorithm = "integer program"
    if job.proved:
        return
    WORKERS.prepare()
    columns, relaxation, rounded = _price_and_round(job, 0.1)
    if not job.proved and len(relaxation.y):
        searcher = search.Search(job, columns, relaxation, rounded)
        searcher.anneal(2000, job.budget.until(0.1), job.rng)
        searcher.sweep_time_axis(job.budget.until(0.1))
        relaxation = _cut(job, columns, relaxation, 0.05)
    if not job.finished and not solve_whole(job, columns, relaxation, job.budget.left):
        job.notes.append(
            "the integer program is too large to state, so this is the search's answer"
        )
        if len(relaxation.y):
            job.budget.map(searcher.improve, job.rng.spawn(job.budget.lanes))
    if not job.proved:
        job.notes.append("optimality was not proved")


def _price_and_round(job: Job, share: float) -> tuple[Columns, Relaxation, Ints]:
    columns, relaxation = price(job, job.budget.until(share))
    if job.demand.graph.shape == MESH and not job.finished:
        columns, relaxation = diversify(job, columns, relaxation, job.budget.until(share / 4))
    rounded = relaxation.packing.first_fit(preference(relaxation))
    job.offer(columns.take(rounded))
    return columns, relaxation, rounded


def _solve_one_slot(job: Job, columns: Columns, relaxation: Relaxation) -> None:
    """Keep ever more states, until the optimum is proved or the next try would take too long."""
    budget, states, seconds = job.budget, 2000, 0.0

    def go_on(count: int) -> bool:
        budget.declare(5e-5 + 4e-8 * count)
        return budget.left > 0

    while not job.finished and states < 10**6:
        began = budget.used
        chosen, bound = solve_knapsack(relaxation.packing, 0.0, job.grain, states, go_on)
        job.offer(columns.take(relaxation.packing.first_fit(chosen)))
        job.tighten(bound)
        seconds = budget.used - began
        if (growth := min(10.0, 0.7 * budget.left / (seconds + 1e-9))) < 2:
            return
        states = int(states * growth)


def _cut(job: Job, columns: Columns, relaxation: Relaxation, share: float) -> Relaxation:
    """Cuts on a link would not bind other paths, so a mesh has none."""
    nonzeros = relaxation.packing.nonzeros
    if (
        job.demand.graph.shape == MESH
        or nonzeros > min(cuts.MOST_NONZEROS, 3e6 * job.budget.left)
        or job.finished
    ):
        return relaxation
    cutter = cuts.Cutter(job, columns, relaxation)
    cutter.tighten(job.budget.until(share))
    return cutter.relaxation


def _survive(
    job: Job, lane: Callable[[np.random.Generator], None], rng: np.random.Generator
) -> None:
    try:
        lane(rng)
    except WorkerFailed as error:
        log.warning("HiGHS failed: %s", error)
        job.notes.append("HiGHS failed, so part of the search ended early")


def exercise(job: Job) -> None:
    """Run every kernel of the default method once."""
    columns, relaxation, _ = _price_and_round(job, 1.0)
    cuts.Cutter(job, columns, relaxation).tighten(job.budget.until(1.0), 1)
    search.exercise(relaxation.packing, relaxation.y)
