"""Solves the linear relaxation roughly and very quickly, to get prices for capacity.

The method is Pock and Chambolle's diagonally preconditioned primal-dual iteration, with each call
projected on its simplex. Any prices give a valid bound, so it may stop at any time.
"""

from typing import NamedTuple

import numpy as np

from cac_controller.kernels.arrays import owners
from cac_controller.kernels.jit import Floats, Indices, Ints, kernel, kernel_inline, unsigned
from cac_controller.solver.packing import Packing
from cac_controller.solver.parameters import PRICING

LEAST_SCALE = 1e-6
"""Even a slot whose columns earn nothing takes steps."""


class Cuts(NamedTuple):
    """Cutting planes: extra rows that every whole solution satisfies.

    Row k is Σ `weight[e]`·x[`column[e]`] ≤ `limit[k]`, over the e from `at[k]` to `at[k + 1]`. It
    was derived from `slot[k]`, and is in bit/s like that slot.
    """

    at: Ints
    column: Indices
    weight: Floats
    limit: Floats
    slot: Ints


NO_CUTS = Cuts(
    np.zeros(1, np.int64), np.zeros(0, np.int32), np.zeros(0), np.zeros(0), np.zeros(0, np.int64)
)


class Point(NamedTuple):
    """A primal-dual point, or its step sizes: numbers for the columns, the slots and the cuts."""

    columns: Floats
    slots: Floats
    cuts: Floats


class Relaxation:
    """The linear relaxation of a packing problem, with its approximate solution so far.

    `x` is the fraction taken of each column. `y` and `z` are prices per bit/s, on slots and on
    cuts.
    """

    def __init__(self, packing: Packing, cuts: Cuts = NO_CUTS, start: Point | None = None) -> None:
        self.packing, self.cuts = packing, cuts
        sizes = len(packing.call), len(packing.capacity), len(cuts.limit)
        self.point = start or Point(*(np.zeros(size) for size in sizes))
        self.x, self.y, self.z = self.point
        self._steps = _step_sizes(packing, cuts)

    def iterate(self, count: int) -> None:
        """Improve the solution and the prices by `count` primal-dual steps."""
        columns, slots = len(self.x), len(self.y) + 1
        scratch = np.zeros(columns), np.zeros(slots), np.zeros(slots)
        _iterate(self.packing, self.cuts, self._steps, self.point, count, *scratch)

    def surcharges(self) -> Floats:
        """Return what each column pays to the cuts."""
        paid = self.cuts.weight * np.repeat(self.z, np.diff(self.cuts.at))
        return np.bincount(self.cuts.column, paid, len(self.x)).astype(np.float64)

    def prices(self) -> Floats:
        """Return what each column pays in all."""
        return self.packing.paid(self.y) + self.surcharges()

    def regrets(self) -> tuple[Floats, Floats]:
        """Return each column's regret, and each call's best surplus.

        A surplus is profit less price. A regret is how far a column's surplus is below its call's
        best.
        """
        surplus = self.packing.profit - self.prices()
        best = self.packing.best_surplus(surplus)
        return best[self.packing.call] - surplus, best

    def value(self) -> float:
        """Return the dual objective: a bound over these columns only, and up to rounding."""
        surplus = self.packing.best_surplus(self.packing.profit - self.prices()).sum()
        return float(
            surplus + (self.y * self.packing.capacity).sum() + (self.z * self.cuts.limit).sum()
        )


def _step_sizes(packing: Packing, cuts: Cuts) -> Point:
    """Return the step sizes of the iteration. Those of the columns are by call."""
    load = np.maximum(packing.stacked(packing.amounts), 1)
    scale = _row_scales(packing, load) if packing.has_ports else np.ones(len(load))
    volume = packing.paid(scale)
    contested = packing.profit[volume > 0].sum()
    balance = PRICING.balance_with_ports if packing.has_ports else PRICING.balance
    balance = balance * volume.sum() / max(contested, 1e-150) if contested else 1.0
    cut = owners(cuts.at)
    cut_scale = scale[cuts.slot] if packing.has_ports else np.ones(len(cuts.slot))
    volume += np.bincount(cuts.column, cuts.weight * cut_scale[cut], len(volume))
    heaviest = packing.best_per_call(np.maximum(volume, packing.bandwidth))
    return Point(
        balance / np.maximum(heaviest, 1),
        scale / (balance * load),
        cut_scale / (balance * np.maximum(np.bincount(cut, cuts.weight, len(cuts.limit)), 1)),
    )


def _row_scales(packing: Packing, load: Floats) -> Floats:
    """Return a scale for each slot's steps: the price that its columns could pay, over the median.

    A call's price is spread over hundreds of slots on a link, and over a few on a port. With equal
    scales, those few would take far longer to reach theirs.
    """
    offered = packing.stacked(packing.profit[owners(packing.at)] / (packing.high - packing.low))
    if not (price := np.maximum(offered, 0) / load).any():
        return np.ones(len(load))
    return np.asarray(np.maximum(price / np.median(price[price > 0]), LEAST_SCALE))


@kernel_inline
def _simplex_level(values: Floats, first: int, stop: int, level: float) -> float:
    """Return what to subtract from `values[first:stop]` to project them on the simplex.

    It raises `level` until the parts of the values above it sum to at most 1 (Michelot's method).
    """
    previous = -1
    for _ in range(first, stop + unsigned(1)):
        total, count = 0.0, 0
        for index in range(first, stop):
            if values[index] > level:
                total, count = total + values[index], count + 1
        if count == previous or total - count * level <= 1.0:
            return level
        level, previous = (total - 1.0) / count, count
    return level


@kernel
def _iterate(
    packing: Packing,
    cuts: Cuts,
    steps: Point,
    point: Point,
    count: int,
    ahead: Floats,
    running: Floats,
    jumps: Floats,
) -> None:
    """Run `count` primal-dual steps, and update `point` in place.

    `steps.columns` is by call. `ahead` holds the extrapolated x, and between a dual and a primal
    step what each column pays to the cuts.
    """
    x, y, z = point
    amount, is_even = packing.amount, len(packing.amount) == 0
    for _ in range(count):
        for slot in range(len(y)):
            running[slot + 1], jumps[slot] = running[slot] + y[slot], 0.0
        for column in range(len(x)):
            ahead[column] = 0.0
        for cut in range(len(z)):
            if z[cut] > 0.0:
                for entry in range(unsigned(cuts.at[cut]), unsigned(cuts.at[cut + 1])):
                    ahead[np.uint32(cuts.column[entry])] += z[cut] * cuts.weight[entry]
        for call in range(len(packing.first) - 1):
            first, stop = unsigned(packing.first[call]), unsigned(packing.first[call + 1])
            for column in range(first, stop):
                price = 0.0
                for entry in range(
                    unsigned(packing.at[column]), unsigned(packing.at[column + unsigned(1)])
                ):
                    low, high = np.uint32(packing.low[entry]), np.uint32(packing.high[entry])
                    span = running[high] - running[low]
                    price += span if is_even else span * amount[entry]
                price *= packing.bandwidth[column] if is_even else 1
                gain = packing.profit[column] - price - ahead[column]
                ahead[column] = x[column] + steps.columns[call] * gain
            level = _simplex_level(ahead, first, stop, 0.0 if packing.home[call] < 0 else -1e200)
            for column in range(first, stop):
                new = min(1.0, max(0.0, ahead[column] - level))
                ahead[column], x[column] = 2.0 * new - x[column], new
                if ahead[column] != 0.0:
                    load = ahead[column] * packing.bandwidth[column]
                    for entry in range(
                        unsigned(packing.at[column]), unsigned(packing.at[column + unsigned(1)])
                    ):
                        load = load if is_even else ahead[column] * amount[entry]
                        jumps[np.uint32(packing.low[entry])] += load
                        jumps[np.uint32(packing.high[entry])] -= load
        load = 0.0
        for slot in range(len(y)):
            load += jumps[slot]
            y[slot] = max(0.0, y[slot] + steps.slots[slot] * (load - packing.capacity[slot]))
        for cut in range(len(z)):
            load = -cuts.limit[cut]
            for entry in range(unsigned(cuts.at[cut]), unsigned(cuts.at[cut + 1])):
                load += cuts.weight[entry] * ahead[np.uint32(cuts.column[entry])]
            z[cut] = max(0.0, z[cut] + steps.cuts[cut] * load)
