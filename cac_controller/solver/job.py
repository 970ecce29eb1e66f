"""What a method has found: so far while it works, and in the end."""

import math
import threading
from typing import NamedTuple

import numpy as np

from cac_controller.capacity.columns import NO_COLUMNS, Columns
from cac_controller.capacity.routing.costs import CostModel
from cac_controller.kernels.jit import Floats, Ints
from cac_controller.solver.budget import Budget
from cac_controller.solver.problem import Problem

PROVED_GAP = 1e-9


class Prices(NamedTuple):
    """The slot that begins at the (resource, time) `stamps[s]` and lasts `until[s]` costs
    `per_bps[s]`. `cost_model` are the same prices as the router reads them."""

    cost_model: CostModel
    stamps: Ints
    until: Ints
    per_bps: Floats


class Findings(NamedTuple):
    """What a method returns: feasible columns, and the prices that explain them.

    No columns are worth more than these and the `gap`.
    """

    algorithm: str
    columns: Columns
    prices: Prices | None
    notes: tuple[str, ...] = ()
    guarantee: float | None = None
    bin_weight: float | None = None
    gap: float = 0.0
    optimal: bool = False


def is_proved(profit: float, bound: float) -> bool:
    return profit >= bound * (1 - PROVED_GAP)


class Job:
    """A method's own record of its best answer and its best bound, shared by its threads.

    Its steps `offer` feasible columns and `tighten` the bound, so neither ever gets worse. Unless
    `plain_bound` is set, a bound is rounded down to a sum that the profits can make. A gap is
    judged without the profit that is `assured`.
    """

    def __init__(
        self,
        problem: Problem,
        budget: Budget,
        start: Columns = NO_COLUMNS,
        *,
        plain_bound: bool = False,
    ) -> None:
        self.problem, self.budget = problem, budget
        self.rng = np.random.default_rng(problem.options.seed)
        self.best, self.profit, self.bound = start, problem.worth(start), problem.all_profit
        self.assured = problem.worth(problem.standing)
        self.notes: list[str] = []
        self.prices: Prices | None = None
        self._grain = 0.0 if plain_bound else problem.grain
        self._lock = threading.Lock()
        budget.standing = self.profit, self.bound

    def offer(self, columns: Columns) -> None:
        profit = self.problem.worth(columns)
        with self._lock:
            if profit > self.profit or not len(self.best.alternative):
                self.best, self.profit = columns, profit
                self.budget.standing = self.profit, self.bound

    def tighten(self, bound: float, prices: Prices | None = None) -> None:
        """Take a proven bound. Any `prices` replace those that explain the decision."""
        grain = self._grain
        if grain and bound < grain * 2**52:
            padding = 1 if grain >= 1 and bound < 2**53 else 1 + 1e-14
            bound = math.floor(bound / grain * (1 + 1e-14)) * grain * padding
        with self._lock:
            self.bound, self.prices = min(self.bound, float(bound)), prices or self.prices
            self.budget.standing = self.profit, self.bound

    @property
    def proved(self) -> bool:
        return is_proved(self.profit, self.bound)

    @property
    def is_good_enough(self) -> bool:
        at_stake = self.bound - self.assured
        return self.proved or self.bound - self.profit <= self.problem.options.target_gap * at_stake

    @property
    def finished(self) -> bool:
        """Whether more search is pointless or not allowed."""
        return self.is_good_enough or self.budget.left <= 0

    def findings(self, algorithm: str, *notes: str) -> Findings:
        gap, notes = max(0.0, self.bound - self.profit), (*self.notes, *notes)
        return Findings(algorithm, self.best, self.prices, notes, gap=gap, optimal=self.proved)

    def can_afford(self, seconds: float, step: str) -> bool:
        """Whether there is time for a step. If not, a note says so."""
        note = f"there was no time to {step}; allow more"
        if seconds >= self.budget.left and note not in self.notes:
            self.notes.append(note)
        return seconds < self.budget.left
