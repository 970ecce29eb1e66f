"""A batch as the methods see it: its calls as arrays, and the room that is left for them."""

import math
from collections.abc import Sequence

import numpy as np

from cac_controller.capacity.calendar import Calendar
from cac_controller.capacity.columns import Columns, book_in_turn, bookings, cheapest_routes
from cac_controller.capacity.topology import MESH, Topology
from cac_controller.kernels.jit import Flags, Floats, Ints
from cac_controller.model.calls import Call
from cac_controller.model.options import SolveOptions


class Problem:
    """Nothing changes a problem once it is made.

    The `eligible` alternatives are those that have not started and fit alone, and `shortest` has
    one column for each. `first_come` is the answer to beat. Every profit is a whole multiple of
    `grain`, unless that is 0.
    """

    def __init__(
        self,
        topology: Topology,
        calendar: Calendar,
        calls: Sequence[Call],
        now: int,
        options: SolveOptions,
    ) -> None:
        self.topology, self.calendar, self.now, self.options = topology, calendar, now, options
        self.demand = topology.demand(calls)
        self.alternatives, self.graph = self.demand.alternatives, self.demand.graph
        self.is_mesh = topology.shape == MESH
        timely = np.flatnonzero(self.alternatives["start"] >= now)
        self.shortest, cost = cheapest_routes(self.demand, calendar, timely)
        self.eligible = timely[cost < np.inf]
        profits = self.alternatives["profit"][self.eligible]
        self.grain = _grain(profits)
        self.all_profit = math.fsum(self.best_per_call(self.eligible, profits))
        self.first_come = book_in_turn(self.demand, calendar.copy(), self.eligible, self._nobody())

    def _nobody(self) -> Flags:
        return np.zeros(len(self.demand.first) - 1, np.bool_)

    def best_per_call(self, indices: Ints, values: Floats) -> Floats:
        """Return each call's largest value among the alternatives at `indices`, and at least 0."""
        best = np.zeros(len(self.demand.first) - 1)
        np.maximum.at(best, self.alternatives["call"][indices], values)
        return best

    def filled(self, columns: Columns) -> Columns:
        """Add to feasible columns every other call that still fits on any path, richest first."""
        call, served = self.alternatives["call"], self._nobody()
        served[call[columns.alternative]] = True
        waiting = self.eligible[~served[call[self.eligible]]]
        order = waiting[np.argsort(-self.alternatives["profit"][waiting], kind="stable")]
        left = self.calendar.less(bookings(self.demand, columns))
        return columns.plus(book_in_turn(self.demand, left, order, served))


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
