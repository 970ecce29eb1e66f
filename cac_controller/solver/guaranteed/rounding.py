"""Rounds an LP solution at random, for general graphs (§1.3), after Raghavan and Thompson.

No guarantee is claimed: the known one needs every call to be tiny beside every link.
"""

from collections.abc import Callable

import numpy as np

from cac_controller.kernels.jit import Floats, Ints
from cac_controller.solver.packing import Packing
from cac_controller.solver.parameters import ROUNDING


def round_randomly(
    packing: Packing, x: Floats, rng: np.random.Generator, go_on: Callable[[], bool]
) -> Ints:
    """Let each call draw a column with probability x, drop what overloads, and keep the best
    try."""
    above = np.append(0.0, np.cumsum(x))
    below, above = (ends - above[packing.first[packing.call]] for ends in (above[:-1], above[1:]))
    richest, best = np.argsort(-packing.profit, kind="stable"), np.zeros(0, np.int64)
    for _ in range(ROUNDING.tries):
        draw = rng.random(len(packing.first))[packing.call]
        drawn = (below <= draw) & (draw < above)
        repaired = packing.greedy(richest[drawn[richest]])
        best = max(best, repaired, key=lambda chosen: float(packing.profit[chosen].sum()))
        if not go_on():
            break
    return best
