"""LP₁ (§2.1), or for trees of rings its flow form (§3), solved exactly through PuLP."""

from typing import NamedTuple

import numpy as np

from cac_controller.capacity.columns import Columns, columns_of
from cac_controller.kernels.jit import Floats
from cac_controller.solver.bounds.pricing import report_prices
from cac_controller.solver.job import Job
from cac_controller.solver.packing import Packing
from cac_controller.solver.parameters import PROGRAMS
from cac_controller.solver.programs.flows import flow_model
from cac_controller.solver.programs.formulation import packing_program
from cac_controller.solver.programs.program import Program, Task, solve_program


class Fractional(NamedTuple):
    """Routed call instances in order of call, with their values x."""

    columns: Columns
    x: Floats


def solve_paths(job: Job, columns: Columns, packing: Packing, mark: float) -> Fractional | None:
    """Solve LP₁ over some columns. Return None if that cannot be done by the mark."""
    if packing.nonzeros > PROGRAMS.most_nonzeros:
        return None
    x = _solve(job, packing, packing_program(packing, integer=False), mark)
    return None if x is None else Fractional(columns, x)


def solve_flows(job: Job, mark: float) -> Fractional | None:
    """Solve the flow LP, and strip it into paths. Return None if that cannot be done by the
    mark."""
    flows = flow_model(job.problem, PROGRAMS.most_flow_variables, integer=False)
    if flows is None or (x := _solve(job, flows.packing, flows.program, mark)) is None:
        return None
    paths = list(flows.stripped(job.problem, x))
    return Fractional(
        columns_of([(alternative, route) for alternative, route, _ in paths]),
        np.array([share for *_, share in paths]),
    )


def _solve(job: Job, packing: Packing, program: Program, mark: float) -> Floats | None:
    """The LP's bound is proved again from its duals, so that it does not rest on tolerances."""
    budget = job.budget
    seconds = budget.limit - budget.seconds if budget.counted else mark - budget.used
    if seconds <= 0:
        return None
    result = solve_program(
        Task(program, seconds, job.problem.options.lp_solver), lambda: budget.interrupted
    )
    if not result.solved or result.duals is None:
        return None
    report_prices(job, packing, result.duals / np.maximum(packing.capacity, 1))
    return result.x
