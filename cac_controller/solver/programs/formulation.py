"""States a packing problem as a linear program (LP₁ of the paper's §2.1) or an integer one."""

import math
from collections.abc import Callable

import numpy as np

from cac_controller.kernels.arrays import offsets, owners, ranges
from cac_controller.kernels.jit import Flags, Floats, Ints
from cac_controller.solver.budget import Budget
from cac_controller.solver.packing import Packing
from cac_controller.solver.parameters import COSTS, PROGRAMS
from cac_controller.solver.programs.program import Program, Rows, Task, solve_program

NO_DEADLINE = 1e6
"""Seconds that stand for no limit, where nodes are counted instead."""

FINEST_ROW = 2**22
"""The largest right-hand side in an integer program: beyond it one unit is within tolerance."""


def capacity_rows(packing: Packing, *, integer: bool) -> Rows:
    """Return a row for each slot: as shares of its capacity, or in small whole numbers.

    Large numbers are divided and rounded down. That only relaxes a row, so bounds stay valid.
    """
    at, column, bandwidth = packing.rows()
    slot = owners(at)
    if not integer:
        shares = bandwidth / np.maximum(packing.capacity, 1)[slot]
        return Rows(at, column, shares, np.minimum(packing.capacity, 1).astype(np.float64))
    unit = np.maximum(packing.unit, packing.capacity // FINEST_ROW + 1)
    value = np.minimum(bandwidth // unit[slot], 2 * FINEST_ROW).astype(np.float64)
    return Rows(at, column, value, (packing.capacity // unit).astype(np.float64))


def one_per_call(first: Ints, columns: Ints | None = None) -> Rows:
    """Return the rows that let a call take at most one column. `first` is where each call's begin.

    A call with a single column needs no row.
    """
    counts = np.diff(first)
    several = np.flatnonzero(counts > 1)
    members = ranges(first[several], counts[several])
    members = members if columns is None else columns[members]
    return Rows(offsets(counts[several]), members, np.ones(len(members)), np.ones(len(several)))


def must_serve_rows(call: Ints, columns: Ints, must_serve: Flags) -> Rows:
    """Return the rows that make each call that must be served take a column.

    `call` gives the call of each of the `columns`, in order.
    """
    members = must_serve[call]
    counts = np.unique(call[members], return_counts=True)[1]
    return Rows(offsets(counts), columns[members], -np.ones(members.sum()), -np.ones(len(counts)))


def packing_program(packing: Packing, *, integer: bool) -> Program:
    rows = capacity_rows(packing, integer=integer), one_per_call(packing.first)
    served = must_serve_rows(packing.call, np.arange(len(packing.call)), packing.home >= 0)
    return Program(packing.profit, (*rows, served), integer=integer)


def solve_integer(
    packing: Packing,
    program: Program,
    start: Floats | None,
    seconds: float,
    budget: Budget,
    solver: str = "HiGHS",
    give_up: Callable[[], bool] = lambda: False,
) -> tuple[Ints, float]:
    """Solve an integer program whose first variables are a packing's columns.

    Returns the variables that are 1, and a bound. The solver works in floats, so an answer that
    overloads a slot is cut off and the program solved again; the last may still overload one.
    """
    nodes, deadline, bound = None, budget.seconds + seconds, math.inf
    if budget.counted:
        node = packing.nonzeros + COSTS.highs_node_nonzeros
        nodes = max(1, int(seconds * COSTS.highs_nonzeros_per_second / node))
        deadline = budget.seconds + NO_DEADLINE
    for _ in range(PROGRAMS.most_repeats):
        task = Task(program, deadline - budget.seconds, solver, start, nodes)
        result = solve_program(task, lambda: give_up() or budget.interrupted)
        bound = min(bound, result.bound)
        chosen = np.flatnonzero(result.x > 0.5) if result.x is not None else np.zeros(0, np.int64)
        columns = chosen[chosen < len(packing.call)]
        overloaded = packing.take(columns).contested()
        if not result.solved or not len(overloaded.capacity):
            break
        at, members, _ = overloaded.rows()
        covers = Rows(at, columns[members], np.ones(len(members)), np.diff(at) - 1.0)
        program = program._replace(at_most=(*program.at_most, covers))
    return chosen, bound


def solve_packing(
    packing: Packing,
    start: Ints,
    seconds: float,
    budget: Budget,
    solver: str = "HiGHS",
    give_up: Callable[[], bool] = lambda: False,
) -> tuple[Ints, float]:
    """Solve a packing as an integer program, beginning from the feasible columns `start`.

    Return exactly feasible columns, and a bound over this packing's columns.
    """
    x = np.zeros(len(packing.call))
    x[start] = 1
    program = packing_program(packing, integer=True)
    chosen, bound = solve_integer(packing, program, x, seconds, budget, solver, give_up)
    return packing.greedy(chosen[np.argsort(-packing.profit[chosen], kind="stable")]), bound
