"""What an alternative pays on a resource: nothing, the relaxation's prices, or congestion."""

import math
from typing import Any, NamedTuple

import numpy as np

from cac_controller.capacity.calendar import Steps, step_at
from cac_controller.kernels.arrays import END_OF_TIME, TIME_BITS, first_above
from cac_controller.kernels.jit import Floats, Ints, kernel_part

FREE, PRICES, CONGESTION = range(3)

TOLL_FUEL, CONGESTION_FUEL = 50, 20
"""The work of finding a toll, and of pricing one step, where looking at a step counts as 1."""


class Tolls(NamedTuple):
    """With PRICES, resource r is priced at the instants `time[first[r]:first[r + 1]]`, and the
    prices of a run of them sum to a difference of `running`, times `scale[r]`.

    With CONGESTION, `scale[r]` is the capacity, and a bit-second on a resource loaded to the
    share u costs `worth * (base**u - 1) / (base - 1)`.
    """

    mode: int
    first: Ints
    time: Ints
    running: Ints
    scale: Floats
    base: float
    worth: float


_NONE = np.zeros(0, np.int64)
NO_TOLLS = Tolls(FREE, _NONE, _NONE, _NONE, np.zeros(0), 0.0, 0.0)


def price_tolls(stamps: Ints, prices: Floats, resources: int) -> tuple[Tolls, Floats]:
    """Return tolls for prices per bit/s at (resource, time) stamps, and the prices as charged.

    Prices are rounded to whole multiples of a power of two, so their sums are exact.
    """
    resource = stamps >> TIME_BITS
    total = np.bincount(resource, prices, resources)
    scale = np.ldexp(1.0, np.maximum(np.frexp(total)[1] - 50, -1000))
    whole = np.floor(prices / scale[resource]).astype(np.int64)
    priced = np.flatnonzero(whole)
    running = np.append(0, np.cumsum(whole[priced]))  # may wrap; its differences are still right
    first = np.searchsorted(resource[priced], np.arange(resources + 1))
    tolls = Tolls(PRICES, first, stamps[priced] & END_OF_TIME, running, scale, 0.0, 0.0)
    return tolls, whole * scale[resource]


@kernel_part
def toll(tolls: Tolls, steps: Steps, resource: int, alternative: Any, fuel: Ints) -> float:
    """Return what an alternative pays on one resource, or infinity if it does not fit there."""
    first = place = step_at(steps, resource, alternative.start)
    stop, fits = steps.first[resource] + steps.size[resource], True
    while fits and place < stop and steps.time[place] < alternative.end:
        fits, place = steps.free[place] >= alternative.bandwidth, place + 1
    fuel[0] -= TOLL_FUEL + place - first
    if not fits:
        return math.inf
    cost = 0.0
    if tolls.mode == PRICES:
        stop = tolls.first[resource + 1]
        low = first_above(tolls.time, tolls.first[resource], stop, alternative.start - 1)
        high = first_above(tolls.time, low, stop, alternative.end - 1)
        cost = (tolls.running[high] - tolls.running[low]) * tolls.scale[resource]
    elif tolls.mode == CONGESTION:
        fuel[0] -= CONGESTION_FUEL * (place - first)
        for step in range(first, place):
            until = alternative.end if step + 1 == place else steps.time[step + 1]
            load = 1.0 - (steps.free[step] - alternative.bandwidth / 2) / tolls.scale[resource]
            cost += (until - max(alternative.start, steps.time[step])) * (tolls.base**load - 1.0)
        cost *= tolls.worth / (tolls.base - 1.0)
    return float(cost * alternative.bandwidth)
