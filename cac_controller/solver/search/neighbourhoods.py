"""Parts of a packing to solve again while the rest of a solution stays as it is."""

from typing import NamedTuple

import numpy as np

from cac_controller.kernels.arrays import END_OF_TIME, TIME_BITS, owners
from cac_controller.kernels.jit import Floats, Ints
from cac_controller.solver.packing import Packing
from cac_controller.solver.parameters import SEARCH


class Part(NamedTuple):
    """`columns` and `slots` give the whole problem's index of each of the part's. The solution
    is its `fixed` columns, and `start` within the part."""

    packing: Packing
    columns: Ints
    slots: Ints
    fixed: Ints
    start: Ints

    def whole(self, chosen: Ints) -> Ints:
        return np.concatenate([self.fixed, self.columns[chosen]])


def restrict(packing: Packing, solution: Ints, columns: Ints) -> Part:
    """Free the calls of some columns, to choose between those and what they have now."""
    freed = np.zeros(len(packing.first) - 1, np.bool_)
    freed[packing.call[columns]] = True
    moving = freed[packing.call[solution]]
    fixed, columns = solution[~moving], np.union1d(columns, solution[moving])
    part = packing.anchored(solution).take(columns)._replace(capacity=packing.left_by(fixed))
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
    """Picks about `size` columns that are likely to compete: by time, resource or margin."""

    def __init__(self, packing: Packing, regret: Floats, surplus: Floats) -> None:
        self._packing, self._regret, self._surplus = packing, regret, surplus
        self._column = owners(packing.at)
        self._resource = packing.stamps[packing.low] >> TIME_BITS
        self._time = np.zeros(len(packing.call))
        self._time[self._column] = (
            (packing.stamps[packing.low] & END_OF_TIME) + packing.until[packing.high - 1]
        ) / 2

    def pick(self, solution: Ints, size: int, rng: np.random.Generator) -> Ints:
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
