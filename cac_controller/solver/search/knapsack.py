"""Solves a problem with one slot, a multiple-choice knapsack, by dynamic programming.

It works outward from the LP's answer. Every state is a whole solution, possibly over capacity, that
differs from the LP's rounded one only in the calls handled so far. Calls are handled in order of
how marginal they are, so states soon fall to the bound and most calls are never touched (Pisinger's
expanding core).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cac_controller.kernels.arrays import offsets, owners
from cac_controller.kernels.jit import Floats, Ints
from cac_controller.solver.packing import Packing


class Items(NamedTuple):
    """The knapsack's items, one for each choice of each call.

    Call c's items begin at `first[c]`. The first of them stands for rejection, and has column -1.
    """

    first: Ints
    call: Ints
    column: Ints
    weight: NDArray[Any]
    profit: Floats

    def best_at(self, price: float) -> Ints:
        """Return each call's item with the most profit after paying a price per bit/s."""
        surplus = self.profit - price * self.weight.astype(np.float64)
        best = np.flatnonzero(surplus == np.maximum.reduceat(surplus, self.first[:-1])[self.call])
        return best[np.diff(self.call[best], prepend=-1) > 0]


def _items_of(packing: Packing) -> Items:
    first = offsets(np.diff(packing.first) + 1)
    column = np.full(first[-1], -1)
    column[np.arange(len(packing.call)) + packing.call + 1] = np.arange(len(packing.call))
    weight = np.zeros(len(packing.call) + 1, np.int64)
    weight[owners(packing.at)] = packing.amounts
    weight = weight[column]
    exact = weight if weight.sum(dtype=np.float64) < 2**61 else weight.astype(object)
    return Items(first, owners(first), column, exact, np.append(packing.profit, 0.0)[column])


def _rounded_down(items: Items, capacity: int) -> tuple[float, Ints]:
    """Return the least price per bit/s at which every call's best choice fits, and such choices.

    Of the calls that are indifferent at that price, as many as fit take their heavier choice. So
    one more item would reach the LP's value.
    """
    densest = (items.profit / np.maximum(items.weight.astype(np.float64), 1)).max()
    low, high = 0.0, 2 * float(densest)
    for _ in range(200):
        middle = (low + high) / 2
        if high - low <= 1e-15 * high:
            break
        if items.weight[items.best_at(middle)].sum() > capacity:
            low = middle
        else:
            high = middle
    light, heavy = items.best_at(high), items.best_at(low)
    loads = items.weight[light].sum() + np.cumsum(items.weight[heavy] - items.weight[light])
    return high, np.where(np.logical_and.accumulate(loads <= capacity), heavy, light)


def solve_knapsack(
    packing: Packing,
    epsilon: float = 0.0,
    grain: float = 0.0,
    most_states: int | None = None,
    go_on: Callable[[int], bool] = lambda _: True,
) -> tuple[Ints, float]:
    """Return columns within a factor 1 + ε of the optimum, and a bound on it.

    With ε > 0 this is an FPTAS: states whose profits differ by less than ε·L/2n merge, where L
    is at least half the optimum, so O(n/ε) are left. `grain` divides every profit. Past
    `most_states` the least promising go, and `go_on` may stop it; the bound allows for both.
    """
    exponent = int(np.frexp(packing.profit.max())[1])  # scaled exactly, no slope can underflow
    items = _items_of(packing._replace(profit=np.ldexp(packing.profit, -exponent)))
    capacity, grain = int(packing.capacity[0]), float(np.ldexp(grain, -exponent))
    price, base = _rounded_down(items, capacity)
    heavier, richer = (values - values[base][items.call] for values in (items.weight, items.profit))
    with np.errstate(divide="ignore", invalid="ignore"):
        slope = richer / heavier.astype(np.float64)
    gain = np.maximum.reduceat(np.where(heavier > 0, slope, 0.0), items.first[:-1])
    loss = np.minimum.reduceat(np.where(heavier < 0, slope, np.inf), items.first[:-1])
    order = np.argsort(np.minimum(price - gain, loss - price), kind="stable")
    later_gain = np.append(np.maximum.accumulate(gain[order][::-1])[::-1], 0.0)
    later_loss = np.append(np.minimum.accumulate(loss[order][::-1])[::-1], np.inf).clip(max=1e200)

    room = np.array([capacity - items.weight[base].sum()], items.weight.dtype)
    profit = np.array([items.profit[base].sum()])
    single = int(np.argmax(items.profit))
    best = max(float(profit[0]), float(items.profit[single]))
    bucket = epsilon * best / (2 * len(order))
    enough = max(epsilon * best / 2, 0.999 * grain, 1e-13 * best)
    regret = price * heavier.astype(np.float64) - richer
    least_regret = np.minimum.reduceat(
        np.where(np.arange(len(regret)) == base[items.call], np.inf, regret), items.first[:-1]
    )
    relaxed, bound = float(profit[0] + price * room[0]), 0.0
    trail: list[tuple[Ints, int, NDArray[Any]]] = []
    winner = (0, 0)
    for step, call in enumerate(order.tolist(), 1):
        if relaxed - least_regret[call] <= best + enough:
            bound = max(bound, relaxed - least_regret[call])
            continue
        own, count = np.arange(items.first[call], items.first[call + 1]), len(room)
        room = (room - heavier[own, None]).ravel()
        profit = (profit + richer[own, None]).ravel()
        kept = np.argsort(-room, kind="stable")
        level = np.floor(profit[kept] / bucket) if bucket else profit[kept]
        kept = kept[np.append(True, level[1:] > np.maximum.accumulate(level)[:-1])]
        room, profit = room[kept], profit[kept]
        potential = profit + room.astype(np.float64) * np.where(
            room >= 0, later_gain[step], later_loss[step]
        )
        richest = int((room >= 0).sum()) - 1
        improved = richest >= 0 and profit[richest] > best
        best = float(profit[richest]) if improved else best
        alive = potential > best + enough
        if most_states and alive.sum() > most_states:
            alive &= potential > np.partition(potential, -most_states)[-most_states]
        if not go_on(len(potential)):
            alive[:] = False
        bound = max(bound, potential[~alive].max(initial=0.0))
        if improved:
            alive[richest], winner = True, (len(trail) + 1, int(alive[:richest].sum()))
        trail.append((own, count, kept[alive].astype(np.int32)))
        room, profit = room[alive], profit[alive]
        if not len(room):
            break
    chosen, state = base.copy(), winner[1]
    for own, count, parents in reversed(trail[: winner[0]]):
        choice, state = divmod(int(parents[state]), count)
        chosen[items.call[own[0]]] = own[choice]
    if items.profit[chosen].sum() < items.profit[single]:
        chosen = np.array([single])
    columns = items.column[chosen]
    bound = (max(best, bound) + bucket * len(trail)) * (1 + 1e-13 + 2e-16 * len(trail))
    return columns[columns >= 0], float(np.ldexp(bound, exponent))
