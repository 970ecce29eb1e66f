"""Computes what an alternative pays on a resource: nothing, the prices of the solver's linear
relaxation, or a congestion cost."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cac_controller.capacity.calendar import (
    Steps,
    cursor_at,
    next_change,
    shortage_on,
    span_at,
    spans_within,
    step_from,
)
from cac_controller.kernels.arrays import (
    END_OF_TIME,
    TIME_BITS,
    distinct,
    first_above,
    next_above,
    owners,
)
from cac_controller.kernels.jit import Floats, Ints, kernel_inline, kernel_part, signed
from cac_controller.model.intervals import ENDLESS_SECONDS
from cac_controller.model.limits import LAST_SECOND

FREE, PRICES, CONGESTION = range(3)

CONGESTION_BASE = 30.0
"""How steeply the congestion price grows: μ in Awerbuch, Azar and Plotkin's cost μ^load − 1."""

CONGESTION_WORK = 20
"""The work of pricing one step for congestion. Looking at a step counts as 1."""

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
    instants, table, width: optionally the same sums for the first `width` resources, which include
        all links, with a row for each instant of any of those.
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
    width: int = 0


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


def with_price_table(cost_model: CostModel, width: int) -> CostModel:
    """Return the cost model with a table of price sums for the first `width` resources, which a
    search reads more quickly, unless that would be too large."""
    time = cost_model.time[: cost_model.first[width]]
    if (len(instants := distinct(time)) + 1) * width > MOST_CELLS:
        return cost_model
    table, resource = np.zeros((len(instants) + 1, width)), owners(cost_model.first[: width + 1])
    prices = np.diff(cost_model.running[: len(time) + 1]) * cost_model.scale[resource]
    table[np.searchsorted(instants, time) + 1, resource] = prices
    sums = np.cumsum(table, axis=0).ravel()
    return cost_model._replace(instants=instants, table=sums, width=width)


@kernel_inline
def row_at(cost_model: CostModel, time: int) -> int:
    """Return where the table's row begins that sums the prices before a time."""
    instants = cost_model.instants
    return first_above(instants, signed(0), len(instants), time - 1) * cost_model.width


@kernel_inline
def rounded(amount: int, step: int, remainder: int) -> int:
    """Apply the function G of a mixed-integer rounding cut to an amount."""
    return amount // step * (step - remainder) + max(0, amount % step - remainder)


@kernel_inline
def fits(
    steps: Steps, times: Ints, resource: int, alternative: Any, amount: int, work_left: Ints
) -> bool:
    """Whether one resource has some amount free whenever an alternative runs."""
    (first, stop), place = _spans_of(times, alternative), signed(-1)
    for span in range(first, stop):
        start, end = span_at(times, span, alternative.start, alternative.end)
        if start < end:
            place = step_from(steps, resource, start, place)
            time, place, work = shortage_on(steps, resource, amount, place, start, end)
            work_left[0] -= work
            if time < end:
                return False
    return True


@kernel_inline
def _spans_of(times: Ints, alternative: Any) -> tuple[int, int]:
    """Return the range of the spans in which an alternative may run."""
    first, stop = alternative.first, alternative.stop
    return spans_within(times, first, stop, alternative.start, alternative.end)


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
    (first, stop), step, priced, cost = _spans_of(times, alternative), signed(-1), signed(-1), 0.0
    for span in range(first, stop):
        start, end = span_at(times, span, alternative.start, alternative.end)
        if start >= end:
            continue
        place = step_from(steps, resource, start, step)
        time, step, work = shortage_on(steps, resource, amount, place, start, end)
        work_left[0] -= work
        if time < end:
            return math.inf
        load = Load(signed(alternative.call), start, end, amount)
        if cost_model.mode == CONGESTION:
            capacity, worth = cost_model.scale[resource], cost_model.worth[load.call]
            cost += worth * _congestion_cost(steps, resource, capacity, load, place, work_left)
        elif cost_model.mode == PRICES:
            paid, priced = _price(cost_model, resource, load, priced)
            cost += paid
    return cost


@kernel_part
def claims_cost(cost_model: CostModel, steps: Steps, claims: NDArray[Any], call: int) -> float:
    """Return what a call pays for some claims, or infinity if one does not fit. Claims pay only
    the relaxation's prices, and nothing for congestion."""
    cost = 0.0
    for claim in claims:
        resource, load = claim.resource, Load(call, claim.start, claim.end, claim.amount)
        place = step_from(steps, resource, load.start, signed(-1))
        if shortage_on(steps, resource, load.bandwidth, place, load.start, load.end)[0] < load.end:
            return math.inf
        if cost_model.mode == PRICES:
            cost += _price(cost_model, resource, load, signed(-1))[0]
    return cost


@kernel_inline
def _price(cost_model: CostModel, resource: int, load: Load, earlier: int) -> tuple[float, int]:
    """Return what a load pays on a resource at the model's prices, and the place of the first price
    after it. `earlier` is that place for the span before, or else -1."""
    time, stop = cost_model.time, cost_model.first[resource + 1]
    if earlier < 0:
        low = first_above(time, cost_model.first[resource], stop, load.start - 1)
        high = first_above(time, low, stop, load.end - 1)
    else:
        low = next_above(time, earlier, stop, load.start - 1)
        high = next_above(time, low, stop, load.end - 1)
    cost = (cost_model.running[high] - cost_model.running[low]) * cost_model.scale[resource]
    cuts, references = cost_model.cuts, cost_model.references
    extra = _cut_cost(cuts, references, resource, load) if len(cuts) else 0
    return float(cost * load.bandwidth + extra), high


@kernel_part
def _congestion_cost(
    steps: Steps, resource: int, capacity: float, load: Load, place: int, work_left: Ints
) -> float:
    """Return a load's congestion cost on a resource at a worth of 1, given the place of its first
    step.

    Each step is priced as if half of the load were already booked.
    """
    cursor = cursor_at(steps, resource, load.start, place)
    end, cost = load.start + ENDLESS_SECONDS if load.end == LAST_SECOND else load.end, 0.0
    while cursor.time < end:
        following = next_change(steps, resource, cursor, end)
        share = 1.0 - (cursor.free - load.bandwidth / 2) / capacity
        cost += (following.time - cursor.time) * (CONGESTION_BASE**share - 1.0)
        cursor = following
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
