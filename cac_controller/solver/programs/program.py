"""Linear and integer programs as plain arrays, and their solution in a process of its own.

HiGHS can overrun its time limit by a lot, so it runs where it can be killed.
"""

import math
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cac_controller.solver.parameters import PROGRAMS
from cac_controller.workers import Pool

WORKERS = Pool("cac_controller.solver.programs.pulp_model:solve", keep=PROGRAMS.idle_workers)

INTEGER_TOLERANCE, DUAL_TOLERANCE, ABSOLUTE_GAP = 1e-6, 1e-7, 1e-6
"""HiGHS's mip_feasibility_tolerance, dual_feasibility_tolerance and mip_abs_gap."""


class Rows(NamedTuple):
    """Row k is Σ `value[e]`·x[`column[e]`] ≤ `limit[k]`, over the e from `at[k]` to `at[k + 1]`."""

    at: NDArray[np.int64]
    column: NDArray[np.int64]
    value: NDArray[np.float64]
    limit: NDArray[np.float64]


class Program(NamedTuple):
    """Maximise `profit`·x over 0 ≤ x ≤ 1. The rows of `equal` hold with equality."""

    profit: NDArray[np.float64]
    at_most: tuple[Rows, ...]
    equal: tuple[Rows, ...] = ()
    integer: bool = False


class Task(NamedTuple):
    """`start` is a feasible x. A limit on `nodes` stands in for the clock in counted runs."""

    program: Program
    seconds: float
    solver: str = "HiGHS"
    start: NDArray[np.float64] | None = None
    nodes: int | None = None


class Result(NamedTuple):
    """The best x found, a bound up to the solver's tolerances, and whether the two are proved
    to meet. A solved linear program also has the `duals` of its first block of rows."""

    x: NDArray[np.float64] | None = None
    bound: float = math.inf
    solved: bool = False
    duals: NDArray[np.float64] | None = None


def solve_program(task: Task, give_up: Callable[[], bool]) -> Result:
    """Return the last result that the solver reported before it ended or was given up."""
    deadline, result = time.perf_counter() + task.seconds + PROGRAMS.grace_seconds, Result()
    with WORKERS.worker() as worker:
        reports = worker.run(
            (task, time.time()), lambda: give_up() or time.perf_counter() > deadline
        )
        for report in reports:
            result = report if report.x is not None else report._replace(x=result.x)
    return result
