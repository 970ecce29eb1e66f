"""Picks parts of a packing problem to solve again while the rest of a solution stays fixed."""

from typing import NamedTuple

import numpy as np

from cac_controller.kernels.arrays import END_OF_TIME, TIME_BITS, owners
from cac_controller.kernels.jit import Floats, Ints
from cac_controller.solver.packing import Packing
from cac_controller.solver.parameters import SEARCH


class Part(NamedTuple):
    """A subproblem in which only some calls may change their columns."""

    packing: Packing
    columns: Ints
    """The whole problem's index of each of the part's columns. `slots` is the same for slots."""
    slots: Ints
    fixed: Ints
    """The solution's columns outside the part, by their index in the whole problem."""
    start: Ints
    """The solution's columns inside the part, by their index in the part."""

    def whole(self, chosen: Ints) -> Ints:
        """Return the whole problem's solution, given the columns chosen in the part."""
        return np.concatenate([self.fixed, self.columns[chosen]])


def restrict(packing: Packing, solution: Ints, columns: Ints) -> Part:
    """Return the part in which the calls of `columns` may take those or keep what they have."""
    freed = np.zeros(len(packing.first) - 1, np.bool_)
    freed[packing.call[columns]] = True
    moving = freed[packing.call[solution]]
    fixed, columns = solution[~moving], np.union1d(columns, solution[moving])
    part = packing.with_homes_at(solution).take(columns)._replace(capacity=packing.left_by(fixed))
    fitting = np.flatnonzero(part.fitting())
    part, columns = part.take(fitting).contested(), columns[fitting]
    return Part(
        part,
        columns,
        np.searchsorted(packing.stamps, part.stamps),
        fixed,
        np.searchsorted(columns, solution[moving]),
    )


class Neighbourhoods:
    """Picks random sets of columns that are likely to compete with each other."""

    def __init__(self, packing: Packing, regret: Floats, surplus: Floats) -> None:
        self._packing, self._regret, self._surplus = packing, regret, surplus
        self._column = owners(packing.at)
        self._resource = packing.stamps[packing.low] >> TIME_BITS
        self._time = np.zeros(len(packing.call))
        self._time[self._column] = (
            (packing.stamps[packing.low] & END_OF_TIME) + packing.until[packing.high - 1]
        ) / 2

    def pick(self, solution: Ints, size: int, rng: np.random.Generator) -> Ints:
        """Return about `size` columns, by one of three rules that is drawn at random.

        They are close in time, or share resources, or are marginal under the prices.
        """
        packing, kind, count = self._packing, rng.integers(3), len(self._time)
        if kind == 0:
            distance = np.abs(self._time - self._time[rng.integers(count)]) + rng.random(count)
        elif kind == 1:
            distance = np.full(count, 2.0)
            np.minimum.at(
                distance, self._column, rng.random(self._resource.max() + 1)[self._resource]
            )
        else:
            distance = self._regret.copy()
            distance[solution] = self._surplus[packing.call[solution]]
            margin = distance / (packing.profit + 1e-200) + SEARCH.margin_floor
            distance = margin * rng.random(count)
        return np.argpartition(distance, min(size, count) - 1)[:size]
