"""The default method: price, round, search, tighten the bound, and finish exactly."""

import logging
from collections.abc import Callable
from functools import partial

from numpy.random import Generator

from cac_controller.solver.bounds.cuts import cut
from cac_controller.solver.bounds.large_meshes import Prover
from cac_controller.solver.bounds.pricing import Priced, can_price, price_and_round
from cac_controller.solver.budget import Budget
from cac_controller.solver.guaranteed.cases import Case, recognise
from cac_controller.solver.guaranteed.paper import earn_guarantee
from cac_controller.solver.job import Findings, Job
from cac_controller.solver.parameters import (
    BEAMS,
    COSTS,
    CUTTING,
    FINISHING,
    NEGOTIATING,
    ONE_SLOT,
    PRICING,
    SEARCH,
)
from cac_controller.solver.problem import Problem
from cac_controller.solver.programs.program import WORKERS
from cac_controller.solver.programs.whole import solve_whole
from cac_controller.solver.search.improving import Search
from cac_controller.solver.search.knapsack import solve_knapsack
from cac_controller.workers import WorkerFailed

log = logging.getLogger(__name__)

Step = Callable[[Generator], None]


def solve_auto(problem: Problem, budget: Budget) -> Findings:
    """Run the default method, and return the best answer that it finds within the budget."""
    job, case = Job(problem, budget, problem.start), recognise(problem)
    guarantee, notes = None, list[str]()
    if not job.proved and can_price(job):
        guarantee, notes = (
            (None, _large_mesh_phases(job)) if problem.is_large_mesh else _phases(job, case)
        )
    guarantee = guarantee or earn_guarantee(job, case)
    return job.findings("auto", *notes)._replace(guarantee=guarantee)


def _phases(job: Job, case: Case) -> tuple[float | None, list[str]]:
    """Price and round, search briefly, then search on every thread while one also proves.

    Returns the paper's ratio if it is earned on the way, and notes.
    """
    share = PRICING.share_with_movable if job.problem.must_serve.any() else PRICING.share
    priced = price_and_round(job, share)
    if priced.slots == 1 and not job.problem.is_mesh and not job.problem.must_serve.any():
        _solve_one_slot(job, priced)
    guarantee = earn_guarantee(job, case)
    seconds = COSTS.search_entry * len(priced.relaxation.packing.low)
    if job.is_good_enough or not priced.slots or not job.can_afford(seconds, "search"):
        return guarantee, []

    WORKERS.prepare(int(len(priced.columns.alternative) < FINISHING.early_worker_columns))
    search = Search(job, priced)
    search.anneal(SEARCH.first_sweeps, job.budget.until(SEARCH.first_share), job.rng)
    search.sweep_time_axis(job.budget.until(BEAMS.share))

    prove = partial(_prove_then_improve, job, priced, search)
    return guarantee, _on_threads(job, [prove, *[search.improve] * (job.budget.threads - 1)])


def _large_mesh_phases(job: Job) -> list[str]:
    """Run the phases for a large mesh, and return notes.

    It negotiates first prices, generates paths for as long as that is affordable, and then searches
    while one thread goes on tightening the bound.
    """
    budget, prover = job.budget, Prover(job)
    prover.tighten(budget.until(NEGOTIATING.rounds_share), ahead=NEGOTIATING.least_rounds)
    priced = prover.priced
    seconds = COSTS.search_entry * len(priced.relaxation.packing.low)
    if job.is_good_enough or not priced.slots or not job.can_afford(seconds, "search"):
        job.offer(priced.columns.take(priced.rounded()))
        prover.tighten(budget.until(1.0))
        return []
    search = Search(job, priced)

    def prove_then_improve(rng: Generator) -> None:
        prover.tighten(budget.until(1.0 if budget.threads > 1 else NEGOTIATING.rounds_share))
        search.improve(rng)

    return _on_threads(job, [prove_then_improve, *[search.improve] * (budget.threads - 1)])


def _prove_then_improve(job: Job, priced: Priced, search: Search, rng: Generator) -> None:
    """Tighten the bound with cuts, solve a small problem exactly, and then join the search."""
    tightened = cut(job, priced, CUTTING.share)
    if len(priced.columns.alternative) < FINISHING.start_columns and not job.finished:
        search.anneal(FINISHING.start_sweeps, job.budget.until(FINISHING.start_share), rng)
    _finish_if_small(job, tightened)
    search.improve(rng)


def _finish_if_small(job: Job, priced: Priced) -> None:
    """Give the whole integer program to the solver, if it is small enough for the time left."""
    budget, most = job.budget, float(FINISHING.small_nonzeros)
    seconds = budget.left * (1.0 if budget.threads > 1 else FINISHING.single_thread_share)
    if budget.counted:
        most = min(most, FINISHING.counted_nonzeros_per_second * seconds)
    if not job.finished and solve_whole(job, priced, seconds, most):
        budget.declare(seconds)


def _solve_one_slot(job: Job, priced: Priced) -> None:
    """Solve a problem with a single contested slot as a knapsack.

    Each try keeps more states, until the optimum is proved or the next try would take too long.
    """
    budget, packing, states = job.budget, priced.relaxation.packing, ONE_SLOT.first_states

    def go_on(count: int) -> bool:
        budget.declare(COSTS.knapsack_step + COSTS.knapsack_state * count)
        return budget.left > 0

    while not job.finished and states < ONE_SLOT.most_states:
        began = budget.used
        chosen, bound = solve_knapsack(packing, 0.0, job.problem.grain, states, go_on)
        job.offer(priced.columns.take(packing.greedy(chosen)))
        job.tighten(bound)
        affordable = ONE_SLOT.share * budget.left / (budget.used - began + 1e-9)
        if affordable < ONE_SLOT.least_growth:
            return
        states = int(states * min(ONE_SLOT.most_growth, affordable))


def _on_threads(job: Job, steps: list[Step]) -> list[str]:
    """Run each step on a thread, with a random generator of its own.

    Return a note for each step in which HiGHS failed.
    """

    def run_step(step: Step, rng: Generator) -> bool:
        try:
            step(rng)
        except WorkerFailed as error:
            log.warning("HiGHS failed: %s", error)
            return False
        return True

    pairs = list(zip(steps, job.rng.spawn(len(steps)), strict=True))
    survived = job.budget.map(lambda pair: run_step(*pair), pairs)
    return ["HiGHS failed, so part of the search ended early"] * survived.count(False)
