"""Hands the whole problem to an integer programming solver, to find the optimum and prove it."""

import numpy as np

from cac_controller.capacity.columns import columns_of, within_constraints
from cac_controller.solver.bounds.pricing import Priced
from cac_controller.solver.job import Job
from cac_controller.solver.parameters import PROGRAMS
from cac_controller.solver.programs.flows import flow_model
from cac_controller.solver.programs.formulation import solve_integer, solve_packing
from cac_controller.solver.programs.program import INTEGER_TOLERANCE


def solve_whole(
    job: Job, priced: Priced, seconds: float, most_nonzeros: float = PROGRAMS.most_nonzeros
) -> bool:
    """Solve the integer program over all paths. Return False if it is too large to try."""
    if job.problem.is_mesh:
        variables = int(most_nonzeros / PROGRAMS.nonzeros_per_flow_variable)
        return _solve_flows(job, seconds, min(PROGRAMS.most_flow_variables, variables))
    columns, relaxation = priced
    # A column whose regret exceeds the gap to the dual value is in no better solution.
    incumbent, known = job.best, job.profit
    rounding = 1e-14 * relaxation.y.sum() * relaxation.packing.amounts.sum(dtype=np.float64)
    useful = relaxation.regrets()[0] <= relaxation.value() * (1 + 1e-6) + rounding - known
    start = np.searchsorted(columns.alternative, incumbent.alternative)
    useful[start] = True
    kept = np.flatnonzero(useful)
    packing = relaxation.packing.with_homes_at(start).take(kept).contested()
    if packing.nonzeros > most_nonzeros:
        return False
    chosen, bound = solve_packing(
        packing,
        np.searchsorted(kept, start),
        seconds,
        job.budget,
        job.problem.options.lp_solver,
        lambda: job.finished,
    )
    job.offer(columns.take(kept[chosen]))
    _tighten_bound(job, bound)
    return True


def _solve_flows(job: Job, seconds: float, most_variables: int) -> bool:
    """Solve a mesh as an integer flow program. Return False if it is too large to try."""
    began = job.budget.used
    if (flows := flow_model(job.problem, most_variables, integer=True)) is None:
        return False
    seconds -= job.budget.used - began
    chosen, bound = solve_integer(
        flows.packing,
        flows.program,
        flows.point(job.best),
        seconds,
        job.budget,
        job.problem.options.lp_solver,
        lambda: job.finished,
    )
    x = np.zeros(len(flows.alternative))
    x[chosen] = 1
    routed: dict[int, list[int]] = {}
    for alternative, route, _ in flows.stripped(job.problem, x):
        routed.setdefault(alternative, []).extend(route)  # a protected one has two
    columns = columns_of(list(routed.items()))
    columns = columns.where(within_constraints(job.problem.demand, columns))
    order = columns.keys()
    columns, packing = job.problem.packed(columns)
    is_spare = ~np.isin(columns.keys(), order)
    job.offer(columns.take(packing.greedy(np.lexsort((-packing.profit, is_spare)))))
    _tighten_bound(job, bound)
    return True


def _tighten_bound(job: Job, bound: float) -> None:
    """Pass a solver's bound to the job, with room for the solver's tolerances.

    The job rounds a bound down to a multiple of the profits' grain, so up to half a grain is added
    first. A bound below the profit in hand shows that the floats have failed, and is ignored.
    """
    bound += min(INTEGER_TOLERANCE * bound, job.problem.grain / 2)
    if bound >= job.profit:
        job.tighten(bound)
