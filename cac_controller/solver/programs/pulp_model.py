"""States a program in PuLP and solves it, with HiGHS or any other solver that PuLP can drive."""

import gc
import math
import time
import warnings
from typing import Any

import highspy
import numpy as np
import pulp

from cac_controller.model.errors import InvalidInput, shown
from cac_controller.solver.parameters import PROGRAMS
from cac_controller.solver.programs.program import (
    ABSOLUTE_GAP,
    DUAL_TOLERANCE,
    Program,
    Result,
    Task,
)
from cac_controller.workers import Send

LARGEST_COST = 2.0**17
"""Profits are scaled by a power of two to about this, where the solvers' tolerances work."""

PROVING = {
    **{
        f"mip_heuristic_run_{n}": False
        for n in ("feasibility_jump", "rins", "rens", "root_reduced_cost")
    },
    "mip_heuristic_effort": 0.0,
    "mip_allow_restart": False,
    "mip_pool_soft_limit": PROGRAMS.pooled_cuts,
    "mip_pscost_minreliable": PROGRAMS.branching_trials,
}
"""HiGHS's options when it is given a start. That start is better than its heuristics would find, so
it should only branch."""


def solve(order: tuple[Task, float], send: Send) -> Result:
    """Solve a task that was sent at a given time, and send improvements along the way."""
    task, sent = order
    warnings.simplefilter("ignore", DeprecationWarning)  # about PuLP 4, which needs Python 3.12
    program = task.program
    scale = 2.0 ** math.floor(math.log2(LARGEST_COST / max(program.profit.max(), 1e-290)))
    gc.disable()
    model, variables, rows = _model(program, scale)
    gc.enable()
    if task.solver.lower() == "highs":
        solver = _Highs(task, sent + task.seconds, variables, scale, send)
        model.solve(solver)
        result = solver.result
    else:
        seconds = max(1, int(PROGRAMS.other_solver_share * (sent + task.seconds - time.time())))
        began = time.time()
        model.solve(pulp.getSolver(_pulp_name(task.solver), msg=False, timeLimit=seconds, gapRel=0))
        # PuLP 3 can report a time-limited incumbent as optimal, so the clock has a say too.
        in_time = time.time() - began < PROGRAMS.trusted_share * seconds
        solved = model.sol_status == pulp.LpSolutionOptimal and in_time
        bound = math.inf
        if solved:
            bound = _padded(model.objective.value() or 0.0, len(variables), scale)
        found = model.sol_status in (pulp.LpSolutionOptimal, pulp.LpSolutionIntegerFeasible)
        result = Result(_values(variables) if found else None, bound, solved)
    if result.solved and not program.integer:
        duals = np.abs([row.pi or 0.0 for row in rows[: len(program.at_most[0].limit)]])
        return result._replace(x=_values(variables), duals=duals / scale)
    return result


def _pulp_name(solver: str) -> str:
    """Return PuLP's name for an installed solver, so that "cbc" or "gurobi" is enough."""
    wanted = solver.upper()
    for name in (
        wanted,
        f"{wanted}_CMD",
        f"{wanted}_PY",
        f"PULP_{wanted}_CMD",
        *["COIN_CMD"] * (wanted == "CBC"),
    ):
        for known in pulp.listSolvers():
            if known.upper() == name and pulp.getSolver(known, msg=False).available():
                return str(known)
    installed = ", ".join(pulp.listSolvers(onlyAvailable=True))
    raise InvalidInput(f"{shown(solver)} is not installed; PuLP finds {installed}", "lp_solver")


def _model(program: Program, scale: float) -> tuple[Any, list[Any], list[Any]]:
    """Return the PuLP model of a program, with its variables and rows. Profits are scaled."""
    model = pulp.LpProblem("admission", pulp.LpMaximize)
    kind = pulp.LpInteger if program.integer else pulp.LpContinuous
    variables = [model.add_variable(f"x{n:08}", 0, 1, kind) for n in range(len(program.profit))]
    model += pulp.LpAffineExpression(zip(variables, (program.profit * scale).tolist(), strict=True))
    rows = []
    for blocks, sense in (
        (program.at_most, pulp.LpConstraintLE),
        (program.equal, pulp.LpConstraintEQ),
    ):
        for block in blocks:
            members = [variables[n] for n in block.column.tolist()]
            terms = list(zip(members, block.value.tolist(), strict=True))
            at = block.at.tolist()
            for first, stop, limit in zip(at, at[1:], block.limit.tolist(), strict=False):
                rows.append(
                    pulp.LpConstraint(pulp.LpAffineExpression(terms[first:stop]), sense, rhs=limit)
                )
                if first < stop:
                    model += rows[-1]
    return model, variables, rows


def _values(variables: list[Any]) -> Any:
    return np.array([variable.varValue or 0.0 for variable in variables])


def _padded(bound: float, variables: int, scale: float) -> float:
    """Return a solver's bound in the caller's units, with room for its tolerances."""
    return (bound * (1 + 1e-12) + ABSOLUTE_GAP + DUAL_TOLERANCE * min(variables, 500)) / scale


class _Highs(pulp.HiGHS):  # type: ignore[misc]
    """Extends PuLP's HiGHS driver with a start, live incumbents, the bound and the status."""

    def __init__(
        self, task: Task, deadline: float, variables: list[Any], scale: float, send: Send
    ) -> None:
        options: dict[str, Any] = {"mip_max_nodes": task.nodes} if task.nodes else {}
        if task.start is not None:
            options |= PROVING
        if not task.program.integer:
            large = len(task.program.at_most[0].value) > PROGRAMS.interior_point_nonzeros
            options["solver"] = "ipm" if large and not task.program.equal else "simplex"
        super().__init__(msg=False, gapRel=0.0, threads=1, **options)
        self._task, self._deadline, self._send = task, deadline, send
        self._size, self._scale = len(variables), scale
        self.result = Result()

    def _bound(self, dual_bound: float, x: Any) -> float:
        """Turn HiGHS's dual bound into a safe upper bound on profit.

        HiGHS prunes by its incumbent's value, although that is whole only within a tolerance, so
        the bound allows for the difference.
        """
        if not math.isfinite(dual_bound):
            return math.inf
        off = 0.0 if x is None else np.abs(self._task.program.profit) @ np.abs(x - np.rint(x))
        return _padded(-dual_bound, self._size, self._scale) + float(off)

    def _improved(self, event: Any) -> None:
        """Send a new incumbent to the parent process, which keeps it if this one is killed."""
        self._send(Result(np.array(event.data_out.mip_solution)))

    def callSolver(self, lp: Any) -> None:
        """Run HiGHS from the task's start, for the time that is left. PuLP calls this."""
        highs = lp.solverModel
        seconds = self._deadline - time.time() - PROGRAMS.closing_seconds
        highs.setOptionValue("time_limit", max(0.01, seconds))
        if self._task.start is not None:
            highs.setSolution(self._size, np.arange(self._size, dtype=np.int32), self._task.start)
        highs.cbMipImprovingSolution.subscribe(self._improved)
        highs.run()

    def findSolutionValues(self, lp: Any) -> tuple[int, int]:
        """Store the outcome in `result`, and return PuLP's two status codes. PuLP calls this."""
        highs = lp.solverModel
        status, info = highs.getModelStatus(), highs.getInfo()
        solved = status == highspy.HighsModelStatus.kOptimal
        limited = (highspy.HighsModelStatus.kTimeLimit, highspy.HighsModelStatus.kSolutionLimit)
        found = info.primal_solution_status == highspy.kSolutionStatusFeasible
        trusted = self._task.program.integer and (solved or status in limited)
        x = np.array(highs.getSolution().col_value) if found else None
        self.result = Result(
            x, self._bound(info.mip_dual_bound, x) if trusted else math.inf, solved
        )
        if solved:
            return super().findSolutionValues(lp)  # type: ignore[no-any-return]
        return pulp.LpStatusNotSolved, pulp.LpSolutionNoSolutionFound
