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
    """A block of sparse constraints.

    Row k is Σ `value[e]`·x[`column[e]`] ≤ `limit[k]`, over the e from `at[k]` to `at[k + 1]`.
    """

    at: NDArray[np.int64]
    column: NDArray[np.int64]
    value: NDArray[np.float64]
    limit: NDArray[np.float64]


class Program(NamedTuple):
    """A linear or integer program: maximise `profit`·x over 0 ≤ x ≤ 1.

    The rows of `at_most` are upper limits, and those of `equal` hold with equality.
    """

    profit: NDArray[np.float64]
    at_most: tuple[Rows, ...]
    equal: tuple[Rows, ...] = ()
    integer: bool = False


class Task(NamedTuple):
    """A program to solve, with the solver's name and limits.

    `start` is a feasible x. A limit on branch-and-bound `nodes` stands in for the clock in runs
    with `--work`.
    """

    program: Program
    seconds: float
    solver: str = "HiGHS"
    start: NDArray[np.float64] | None = None
    nodes: int | None = None


class Result(NamedTuple):
    """What a solver reports."""

    x: NDArray[np.float64] | None = None
    """The best solution found, if any."""
    bound: float = math.inf
    """An upper bound, which holds up to the solver's tolerances."""
    solved: bool = False
    """Whether `x` is proved to be optimal."""
    duals: NDArray[np.float64] | None = None
    """For a solved linear program, the duals of its first block of rows."""


def solve_program(task: Task, give_up: Callable[[], bool]) -> Result:
    """Solve a task in a worker process, and return the last result that it reported.

    The worker is stopped if it overruns the task's time, or once `give_up` returns True.
    """
    deadline, result = time.perf_counter() + task.seconds + PROGRAMS.grace_seconds, Result()
    with WORKERS.worker() as worker:
        reports = worker.run(
            (task, time.time()), lambda: give_up() or time.perf_counter() > deadline
        )
        for report in reports:
            result = report if report.x is not None else report._replace(x=result.x)
    return result
