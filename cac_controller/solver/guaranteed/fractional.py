"""Solves the paper's LP exactly: LP₁ (§2.1), or for trees of rings its flow form (§3)."""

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
    """A solution of the LP: columns in order of call, and the fraction `x` taken of each."""

    columns: Columns
    x: Floats


def solve_paths(job: Job, columns: Columns, packing: Packing, deadline: float) -> Fractional | None:
    """Solve LP₁ over some columns. Return None if that cannot be done by the deadline."""
    if packing.nonzeros > PROGRAMS.most_nonzeros:
        return None
    x = _solve(job, packing, packing_program(packing, integer=False), deadline)
    return None if x is None else Fractional(columns, x)


def solve_flows(job: Job, deadline: float) -> Fractional | None:
    """Solve the flow LP, and decompose its flows into paths.

    Return None if that cannot be done by the deadline.
    """
    flows = flow_model(job.problem, PROGRAMS.most_flow_variables, integer=False)
    if flows is None or (x := _solve(job, flows.packing, flows.program, deadline)) is None:
        return None
    paths = list(flows.stripped(job.problem, x))
    return Fractional(
        columns_of([(alternative, route) for alternative, route, _ in paths]),
        np.array([share for *_, share in paths]),
    )


def _solve(job: Job, packing: Packing, program: Program, deadline: float) -> Floats | None:
    """Solve an LP and tighten the job's bound. Return x, or None if it is not solved in time.

    The bound is proved again from the LP's duals, so that it does not rest on tolerances.
    """
    budget = job.budget
    seconds = budget.limit - budget.seconds if budget.counted else deadline - budget.used
    if seconds <= 0:
        return None
    result = solve_program(
        Task(program, seconds, job.problem.options.lp_solver), lambda: budget.interrupted
    )
    if not result.solved or result.duals is None:
        return None
    report_prices(job, packing, result.duals / np.maximum(packing.capacity, 1))
    return result.x
