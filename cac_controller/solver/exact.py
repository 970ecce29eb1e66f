"""Hands the whole problem to an integer programming solver, to find the optimum and prove it."""

import numpy as np

from cac_controller.solver.columns import Columns, columns_of
from cac_controller.solver.flows import flow_model
from cac_controller.solver.formulation import MOST_NONZEROS, solve_integer, solve_packing
from cac_controller.solver.graph import MESH
from cac_controller.solver.job import Job
from cac_controller.solver.packing import pack
from cac_controller.solver.relaxation import Relaxation

MOST_FLOW_VARIABLES = 500_000


def solve_whole(
    job: Job,
    columns: Columns,
    relaxation: Relaxation,
    seconds: float,
    most_nonzeros: float = MOST_NONZEROS,
) -> bool:
    """Solve the integer program over all paths. Return False if it is too large to try."""
    if job.demand.graph.shape == MESH:
        return _solve_flows(job, seconds, min(MOST_FLOW_VARIABLES, int(most_nonzeros / 4)))
    # A column whose regret exceeds the gap to the dual value is in no better solution.
    incumbent, known = job.best, job.profit
    rounding = 1e-14 * relaxation.y.sum() * relaxation.packing.bandwidth.sum(dtype=np.float64)
    useful = relaxation.regrets()[0] <= relaxation.value() * (1 + 1e-6) + rounding - known
    start = np.searchsorted(columns.wish, incumbent.wish)
    useful[start] = True
    kept = np.flatnonzero(useful)
    packing = relaxation.packing.take(kept).contested()
    if packing.nonzeros > most_nonzeros:
        return False
    chosen, bound = solve_packing(
        packing,
        np.searchsorted(kept, start),
        seconds,
        job.budget,
        job.options.lp_solver,
        lambda: job.finished,
    )
    job.offer(columns.take(kept[chosen]))
    _accept(job, bound)
    return True


def _solve_flows(job: Job, seconds: float, most_variables: int) -> bool:
    began = job.budget.used
    if (flows := flow_model(job, most_variables, integer=True)) is None:
        return False
    seconds -= job.budget.used - began
    chosen, bound = solve_integer(
        flows.packing,
        flows.program,
        flows.point(job.best),
        seconds,
        job.budget,
        job.options.lp_solver,
        lambda: job.finished,
    )
    x = np.zeros(len(flows.wish))
    x[chosen] = 1
    routed = [
        (wish, route)
        for wish, route, _ in flows.stripped(job, x)
        if _within_limits(job, wish, route)
    ]
    columns = columns_of(routed)
    packing = pack(job.demand, job.calendar, columns)
    job.offer(columns.take(packing.first_fit(np.argsort(-packing.profit, kind="stable"))))
    _accept(job, bound)
    return True


def _within_limits(job: Job, wish: int, route: list[int]) -> bool:
    graph = job.demand.graph
    profile = graph.profiles[job.wishes["profile"][wish]]
    return bool(
        len(route) <= profile["max_hops"]
        and graph.arcs["latency"][route].sum() <= profile["max_latency"]
    )


def _accept(job: Job, bound: float) -> None:
    """A bound below a profit that is in hand shows that the solver's floats failed it."""
    if bound >= job.profit:
        job.tighten(bound)
