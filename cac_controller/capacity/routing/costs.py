"""Computes what an alternative pays on a resource: nothing, the prices of the solver's linear
relaxation, or a congestion cost."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cac_controller.capacity.calendar import Steps, span_at, step_at
from cac_controller.kernels.arrays import END_OF_TIME, TIME_BITS, distinct, first_above, owners
from cac_controller.kernels.jit import Floats, Ints, kernel_inline, kernel_part, signed, unsigned
from cac_controller.model.intervals import ENDLESS_SECONDS
from cac_controller.model.limits import LAST_SECOND

FREE, PRICES, CONGESTION = range(3)

CONGESTION_BASE = 30.0
"""How steeply the congestion price grows: μ in Awerbuch, Azar and Plotkin's cost μ^load − 1."""

COST_WORK, CONGESTION_WORK = 50, 20
"""The work of finding one resource's cost, and of pricing one step for congestion. Looking at a
step counts as 1."""


MOST_CELLS = 2**22
"""The largest table of prices, in instants times resources."""

CUT = np.dtype(
    [(name, np.int64) for name in ("stamp", "step", "remainder", "first", "stop")]
    + [("price", np.float64)]
)
"""A mixed-integer rounding cut at one (resource, time) stamp, with its price. Its calls' references
are those from `first` to `stop`."""
REFERENCE = np.dtype([("call", np.int64), ("amount", np.int64)])
"""The amount from which a cut measures one call's bandwidth."""

_NONE = np.zeros(0, np.int64)


class CostModel(NamedTuple):
    """What the router charges for resources. `mode` is FREE, PRICES or CONGESTION.

    With PRICES:

    first, time: resource r is priced at the instants `time[first[r]:first[r + 1]]`.
    running, scale: the prices of a run of those sum to a difference of `running`, times `scale[r]`.
    instants, table: optionally the same sums, with a row for each instant of any resource.
    heuristic: estimates the price from each node to a root over all time, laid out like the graph's
        trees. With it a search is several times quicker, but may miss the cheapest route.
    shares: `shares[i]` of the heuristic falls before instant i.
    cuts, references: rounding cuts, which are charged on top.

    With CONGESTION, `scale[r]` is the capacity, and a bit-second on a resource loaded to the share
    u costs call c `worth[c] * (μ**u - 1) / (μ - 1)`.
    """

    mode: int = FREE
    first: Ints = _NONE
    time: Ints = _NONE
    running: Ints = _NONE
    scale: Floats = np.zeros(0)
    instants: Ints = _NONE
    table: Floats = np.zeros(0)
    heuristic: Floats = np.zeros(0)
    shares: Floats = np.zeros(0)
    cuts: NDArray[Any] = np.zeros(0, CUT)
    references: NDArray[Any] = np.zeros(0, REFERENCE)
    worth: Floats = np.zeros(0)


NO_COSTS = CostModel()


class Load(NamedTuple):
    """What a call asks of one resource, for one span."""

    call: int
    start: int
    end: int
    bandwidth: int


def congestion_costs(capacities: Floats, worth: Floats) -> CostModel:
    """Return the cost model for congestion. `worth` is what each call pays for a bit-second on a
    full resource."""
    return CostModel(CONGESTION, scale=capacities, worth=worth)


def price_costs(stamps: Ints, prices: Floats, resources: int) -> tuple[CostModel, Floats]:
    """Return the cost model for prices per bit/s at (resource, time) stamps, and the prices as it
    charges them.

    Prices are rounded to whole multiples of a power of two, so their sums are exact.
    """
    resource = stamps >> TIME_BITS
    total = np.bincount(resource, prices, resources)
    scale = np.ldexp(1.0, np.maximum(np.frexp(total)[1] - 50, -1000))
    whole = np.floor(prices / scale[resource]).astype(np.int64)
    priced = np.flatnonzero(whole)
    running = np.append(0, np.cumsum(whole[priced]))  # may wrap; its differences are still right
    first = np.searchsorted(resource[priced], np.arange(resources + 1))
    cost_model = CostModel(PRICES, first, stamps[priced] & END_OF_TIME, running, scale)
    return cost_model, whole * scale[resource]


def with_price_table(cost_model: CostModel) -> CostModel:
    """Return the cost model with a table of price sums, which a search reads more quickly, unless
    that would be too large."""
    instants, resources = distinct(cost_model.time), len(cost_model.scale)
    if (len(instants) + 1) * resources > MOST_CELLS:
        return cost_model
    table, resource = np.zeros((len(instants) + 1, resources)), owners(cost_model.first)
    prices = np.diff(cost_model.running) * cost_model.scale[resource]
    table[np.searchsorted(instants, cost_model.time) + 1, resource] = prices
    return cost_model._replace(instants=instants, table=np.cumsum(table, axis=0).ravel())


@kernel_inline
def row_at(cost_model: CostModel, time: int) -> int:
    """Return where the table's row begins that sums the prices before a time."""
    return first_above(cost_model.instants, signed(0), len(cost_model.instants), time - 1) * len(
        cost_model.scale
    )


@kernel_inline
def rounded(amount: int, step: int, remainder: int) -> int:
    """Apply the function G of a mixed-integer rounding cut to an amount."""
    return amount // step * (step - remainder) + max(0, amount % step - remainder)


@kernel_inline
def _fits(steps: Steps, resource: int, load: Load, work_left: Ints) -> bool:
    """Whether a resource has a load's bandwidth free throughout its span."""
    first = place = step_at(steps, resource, load.start)
    stop, has_room = steps.first[resource] + steps.size[resource], True
    while has_room and place < stop and steps.time[unsigned(place)] < load.end:
        has_room, place = steps.free[unsigned(place)] >= load.bandwidth, place + 1
    work_left[0] -= COST_WORK + place - first
    return has_room


@kernel_inline
def _span_cost(
    cost_model: CostModel, steps: Steps, resource: int, load: Load, work_left: Ints
) -> float:
    """Return what one load pays on a resource, or infinity if it does not fit."""
    if not _fits(steps, resource, load, work_left):
        return math.inf
    if cost_model.mode == FREE:
        return 0.0
    if cost_model.mode == CONGESTION:
        worth = cost_model.worth[load.call]
        return float(
            worth * _congestion_cost(steps, resource, cost_model.scale[resource], load, work_left)
        )
    stop = cost_model.first[resource + 1]
    low = first_above(cost_model.time, cost_model.first[resource], stop, load.start - 1)
    high = first_above(cost_model.time, low, stop, load.end - 1)
    cost = (cost_model.running[high] - cost_model.running[low]) * cost_model.scale[resource]
    extra = (
        _cut_cost(cost_model.cuts, cost_model.references, resource, load)
        if len(cost_model.cuts)
        else 0
    )
    return float(cost * load.bandwidth + extra)


@kernel_inline
def fits(
    steps: Steps, times: Ints, resource: int, alternative: Any, amount: int, work_left: Ints
) -> bool:
    """Whether one resource has some amount free whenever an alternative runs."""
    for span in range(alternative.first >> 1, alternative.stop >> 1):
        start, end = span_at(times, span, alternative.start, alternative.end)
        load = Load(signed(alternative.call), start, end, amount)
        if start < end and not _fits(steps, resource, load, work_left):
            return False
    return True


@kernel_inline
def resource_cost(
    cost_model: CostModel,
    steps: Steps,
    times: Ints,
    resource: int,
    alternative: Any,
    amount: int,
    work_left: Ints,
) -> float:
    """Return what an alternative pays for some amount of one resource, or infinity if that does
    not fit."""
    cost = 0.0
    for span in range(alternative.first >> 1, alternative.stop >> 1):
        start, end = span_at(times, span, alternative.start, alternative.end)
        if start < end and cost < math.inf:
            load = Load(signed(alternative.call), start, end, amount)
            cost += _span_cost(cost_model, steps, resource, load, work_left)
    return cost


@kernel_part
def _congestion_cost(
    steps: Steps, resource: int, capacity: float, load: Load, work_left: Ints
) -> float:
    """Return a load's congestion cost on a resource, at a worth of 1.

    Each step is priced as if half of the load were already booked.
    """
    place, time = step_at(steps, resource, load.start), load.start
    last, cost = steps.first[resource] + steps.size[resource] - 1, 0.0
    end = load.start + ENDLESS_SECONDS if load.end == LAST_SECOND else load.end
    while time < end:
        until = end if place == last else min(end, steps.time[place + 1])
        share = 1.0 - (steps.free[place] - load.bandwidth / 2) / capacity
        cost += (until - time) * (CONGESTION_BASE**share - 1.0)
        place, time = place + 1, until
        work_left[0] -= CONGESTION_WORK
    return float(cost * load.bandwidth / (CONGESTION_BASE - 1.0))


@kernel_part
def _cut_cost(cuts: Any, references: Any, resource: int, load: Load) -> float:
    """Return what a load pays for the cuts on a resource during its span."""
    own, total = resource << TIME_BITS, 0.0
    place = first_above(cuts.stamp, signed(0), len(cuts), (own | load.start) - 1)
    while place < len(cuts) and cuts[place].stamp < own | load.end:
        total += cuts[place].price * weight_in(cuts[place], references, load)
        place += 1
    return total


@kernel_inline
def weight_in(cut: Any, references: Any, load: Load) -> int:
    """Return a load's coefficient in a cut, measured from its call's reference if it has one."""
    found = first_above(references.call, cut.first, cut.stop, load.call) - 1
    if found < cut.first or references[found].call != load.call:
        return rounded(load.bandwidth, cut.step, cut.remainder)
    amount = references[found].amount
    leaving = rounded(-amount, cut.step, cut.remainder)
    return rounded(load.bandwidth - amount, cut.step, cut.remainder) - leaving
