"""`--method exact`: give the integer program a good start, and then all the time that is left."""

from cac_controller.solver.bounds.cuts import cut
from cac_controller.solver.bounds.pricing import can_price, price_and_round
from cac_controller.solver.budget import Budget
from cac_controller.solver.job import Findings, Job
from cac_controller.solver.parameters import EXACT
from cac_controller.solver.problem import Problem
from cac_controller.solver.programs.program import WORKERS
from cac_controller.solver.programs.whole import solve_whole
from cac_controller.solver.search.improving import Search


def solve_exact(problem: Problem, budget: Budget) -> Findings:
    """Solve the batch as an integer program, or by search if that program is too large."""
    job, notes = Job(problem, budget, problem.start), []
    if not job.proved and can_price(job) and not _solve(job):
        notes.append("the integer program is too large to state, so this is the search's answer")
    if not job.proved:
        notes.append("optimality was not proved")
    return job.findings("integer program", *notes)


def _solve(job: Job) -> bool:
    """Find a good start and bound, and then solve the integer program.

    Return False if the program was too large. The search then gets the time instead.
    """
    budget, search = job.budget, None
    WORKERS.prepare()
    priced = price_and_round(job, EXACT.pricing_share)
    if not job.proved and priced.slots:
        search = Search(job, priced)
        search.anneal(EXACT.sweeps, budget.until(EXACT.annealing_share), job.rng)
        search.sweep_time_axis(budget.until(EXACT.beam_share))
        priced = cut(job, priced, EXACT.cutting_share)
    if job.finished or solve_whole(job, priced, budget.left):
        return True
    if search:
        budget.map(search.improve, job.rng.spawn(budget.threads))
    return False
