"""Records the best answer and bound of a solving method, while it works and when it ends."""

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
    """The prices of capacity that the relaxation found, with one element for each slot.

    A slot is a stretch of time in which one resource could overflow.
    """

    cost_model: CostModel
    """The same prices in the form that the router reads."""
    stamps: Ints
    """The slot's resource and start time, packed into one number."""
    until: Ints
    """The slot's end time."""
    per_bps: Floats
    """The price of one bit/s in the slot."""
    tags: Floats | None = None
    """By alternative, in a batch with tags: the least that it would pay for those."""


class Findings(NamedTuple):
    """What a solving method returns: its answer, and what is known of that answer's quality."""

    algorithm: str
    columns: Columns
    """The accepted alternatives with their paths. They fit together."""
    prices: Prices | None
    """The prices that explain the answer."""
    notes: tuple[str, ...] = ()
    guarantee: float | None = None
    """The approximation ratio that the answer is proved to meet."""
    bin_weight: float | None = None
    """The total weight of the bins, if the paper's partitioning ran."""
    gap: float = 0.0
    """No answer is worth more than `columns` plus this."""
    optimal: bool = False


def is_proved(profit: float, bound: float) -> bool:
    """Return whether a profit is close enough to an upper bound to count as optimal."""
    return profit >= bound * (1 - PROVED_GAP)


class Job:
    """Holds a method's best answer and best upper bound, which its threads share.

    Its steps `offer` feasible columns and `tighten` the bound, so neither ever gets worse. Unless
    `plain_bound` is set, a bound is rounded down to a sum that the profits can make. `assured` is
    the profit that needs no search, which the target gap leaves out.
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
        self.assured = problem.worth(problem.existing)
        self.notes: list[str] = []
        self.prices: Prices | None = None
        self._grain = 0.0 if plain_bound else problem.grain
        self._lock = threading.Lock()
        budget.profit_and_bound = self.profit, self.bound

    def offer(self, columns: Columns) -> None:
        """Keep these feasible columns as the best answer if they earn more than it."""
        profit = self.problem.worth(columns)
        with self._lock:
            if profit > self.profit or not len(self.best.alternative):
                self.best, self.profit = columns, profit
                self.budget.profit_and_bound = self.profit, self.bound

    def tighten(self, bound: float, prices: Prices | None = None) -> None:
        """Lower the upper bound to a newly proved one, if that is lower.

        Any `prices` replace those that explain the decision.
        """
        grain = self._grain
        if grain and bound < grain * 2**52:
            padding = 1 if grain >= 1 and bound < 2**53 else 1 + 1e-14
            bound = math.floor(bound / grain * (1 + 1e-14)) * grain * padding
        with self._lock:
            self.bound, self.prices = min(self.bound, float(bound)), prices or self.prices
            self.budget.profit_and_bound = self.profit, self.bound

    @property
    def proved(self) -> bool:
        """Whether the best answer is proved to be optimal."""
        return is_proved(self.profit, self.bound)

    @property
    def is_good_enough(self) -> bool:
        """Whether the best answer is optimal, or within the target gap of the bound."""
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
        """Return whether there is time for a step. If not, add a note that says so."""
        note = f"there was no time to {step}; allow more"
        if seconds >= self.budget.left and note not in self.notes:
            self.notes.append(note)
        return seconds < self.budget.left
