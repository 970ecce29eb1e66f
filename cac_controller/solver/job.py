"""One solve in progress: the problem, the best answer so far, and the best bound."""

import math
import threading
from collections.abc import Sequence

import numpy as np

from cac_controller.model.calls import Call
from cac_controller.model.options import SolveOptions
from cac_controller.solver.budget import Budget
from cac_controller.solver.calendar import Calendar
from cac_controller.solver.columns import NO_COLUMNS, Columns, bookings, cheapest_routes, first_fit
from cac_controller.solver.graph import Topology
from cac_controller.solver.jit import Floats, Ints
from cac_controller.solver.tolls import NO_TOLLS

PROVED_GAP = 1e-9


class Job:
    """Methods `offer` feasible column sets and `tighten` the bound; the job keeps the best.

    `shortest` has one column for each alternative that has not started and fits alone.
    """

    def __init__(
        self,
        topology: Topology,
        calendar: Calendar,
        calls: Sequence[Call],
        now: int,
        options: SolveOptions,
        budget: Budget,
    ) -> None:
        self.topology, self.calendar, self.now = topology, calendar, now
        self.options, self.budget = options, budget
        self.demand = topology.demand(calls)
        self.wishes = self.demand.wishes
        self.rng = np.random.default_rng(options.seed)
        timely = np.flatnonzero(self.wishes["start"] >= now)
        self.shortest, cost = cheapest_routes(self.demand, calendar, timely)
        self.eligible = timely[cost < np.inf]
        self.best, self.profit = NO_COLUMNS, 0.0
        profits = self.wishes["profit"][self.eligible]
        self.grain = _grain(profits)
        self.bound = math.fsum(self.best_per_call(self.eligible, profits))
        self.algorithm = ""
        self.guarantee: float | None = None
        self.bin_weight: float | None = None
        self.notes: list[str] = []
        self.tolls = NO_TOLLS
        self.slot_prices: tuple[Ints, Ints, Floats] | None = None  # stamps, ends, per bit/s
        self._lock = threading.Lock()

    def best_per_call(self, wishes: Ints, values: Floats) -> Floats:
        """Return each call's largest value among some wishes, and at least 0."""
        best = np.zeros(len(self.demand.first) - 1)
        np.maximum.at(best, self.wishes["call"][wishes], values)
        return best

    def offer(self, columns: Columns) -> None:
        profit = columns.profit(self.demand)
        with self._lock:
            if profit > self.profit or not len(self.best.wish):
                self.best, self.profit = columns, profit

    def tighten(self, bound: float) -> None:
        """Take a proven bound, rounded down to a sum that the profits can make."""
        if self.grain and bound < self.grain * 2**52:
            whole = self.grain >= 1 and bound < 2**53
            bound = (
                math.floor(bound / self.grain * (1 + 1e-14))
                * self.grain
                * (1 if whole else 1 + 1e-14)
            )
        with self._lock:
            self.bound = min(self.bound, float(bound))

    @property
    def proved(self) -> bool:
        return self.profit >= self.bound * (1 - PROVED_GAP)

    @property
    def finished(self) -> bool:
        """Whether more search is pointless or not allowed."""
        reached = self.profit >= self.bound * (1 - self.options.target_gap)
        return self.proved or reached or self.budget.left <= 0

    def first_come(self) -> Columns:
        served = np.zeros(len(self.demand.first) - 1, np.bool_)
        return first_fit(self.demand, self.calendar.copy(), self.eligible, served)

    def filled(self, columns: Columns) -> Columns:
        """Add to feasible columns every other call that still fits on any path, richest first."""
        served = np.zeros(len(self.demand.first) - 1, np.bool_)
        served[self.wishes["call"][columns.wish]] = True
        waiting = self.eligible[~served[self.wishes["call"][self.eligible]]]
        order = waiting[np.argsort(-self.wishes["profit"][waiting], kind="stable")]
        left = self.calendar.less(bookings(self.demand, columns))
        return columns.plus(first_fit(self.demand, left, order, served))


def _grain(profits: Floats) -> float:
    """Return a decimal number of which every profit is a whole multiple, or 0 if there is none."""
    profits = np.unique(profits[profits > 0])
    if not len(profits):
        return 0.0
    for exponent in range(math.floor(math.log10(profits[0])), -13, -1):
        scaled = profits / 10.0**exponent
        if scaled[-1] > 2**46:
            break
        whole = np.rint(scaled)
        if (np.abs(scaled - whole) <= 1e-15 * scaled).all():
            grain = float(np.gcd.reduce(whole.astype(np.int64))) * 10.0**exponent
            if grain < 1 or (profits % grain == 0).all() or profits[-1] > 2**53:
                return grain
    return 0.0
