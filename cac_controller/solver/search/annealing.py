"""Local search under soft capacities that harden, by the method of multipliers.

Each sweep lets every call take its best column given the others. A slot charges an augmented
Lagrangian: its price, plus a quadratic term that stiffens as the run goes on. While it is soft,
large calls see capacity at its true worth and move freely, with the small ones as a fluid around
them. They settle first, and the small ones then fill the gaps. A second, linear penalty grows
wherever a slot stays overloaded, until the end is feasible.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cac_controller.kernels.jit import (
    Floats,
    Indices,
    Ints,
    Singles,
    kernel,
    kernel_inline,
    signed,
    unsigned,
)
from cac_controller.solver.packing import Packing
from cac_controller.solver.parameters import ANNEALING, COSTS
from cac_controller.solver.search.simd import LANES, penalty, shift

SCHEDULE = np.array(
    [ANNEALING.noise, ANNEALING.stiffness, ANNEALING.price_step, ANNEALING.growth, ANNEALING.decay]
)
CLOSING = np.array([ANNEALING.closing] * ANNEALING.closing_sweeps, np.float32)
OVERLOADS_ONLY = np.array([ANNEALING.closing] * ANNEALING.overload_sweeps, np.float32)
FIRST_PENALTY = np.float32(ANNEALING.first_penalty)

FINEST = 2**24
"""Capacities are scaled to at most this many units, rounding against the calls."""

_NOISE = np.random.default_rng(0).gumbel(size=8192).astype(np.float32)


class Choices(NamedTuple):
    """A packing's columns in the compact types that a sweep reads. Calls with none are left out.

    `first`, `at`, `low` and `high` are as in `Packing`.
    """

    first: Indices
    at: Indices
    low: Indices
    high: Indices
    size: Indices
    """Each column's bandwidth, in scaled units."""
    sizes: Indices
    """Each entry's amount in those units, or empty if each is its column's `size`."""
    profit: Singles
    noise_scale: Singles
    """For each call, the factor on the random noise that is added to its gains."""
    rejected: Singles
    """What each call gains without a column: 0, or -inf if it must be served."""
    jump: int
    """The units that are added to any overload before it is penalised."""


class Slots(NamedTuple):
    """The state of each slot during a run."""

    slack: Indices
    """The units that are free. It is negative in an overloaded slot."""
    weight: Singles
    """The linear penalty for each unit of overload."""
    margin: Singles
    """The slack below which the quadratic term charges. It restates the price for `penalty`."""
    stiffness: Singles
    """The coefficient of the quadratic term."""
    price: Singles
    """The Lagrange multiplier."""
    density: Singles
    """The profit per unit that the slot's columns offer."""
    stiffness_scale: Singles
    """The slot's own factor on the schedule's stiffness."""


class Annealer:
    """Anneals a packing problem. It is prepared once, for any number of runs on any threads.

    `tag_amount` is what a claim on a tag takes, if there are any. It is scaled without rounding,
    since a claim that was rounded up would not fit even alone.
    """

    def __init__(self, packing: Packing, prices: Floats, tag_amount: int = 0) -> None:
        self.packing, self._by_profit = packing, np.argsort(-packing.profit, kind="stable")
        largest = int(packing.capacity.max(initial=0))
        unit = max(packing.unit, largest // FINEST + 1)
        if tag_amount >= unit and tag_amount % unit:
            unit = tag_amount // math.gcd(tag_amount, 1 << (tag_amount // unit).bit_length() - 1)
        size, sizes = (
            np.minimum(-(-taken // unit), 2 * FINEST)
            for taken in (packing.bandwidth, packing.amount)
        )
        self._calls = np.flatnonzero(np.diff(packing.first))
        best = packing.best_per_call(packing.profit)[self._calls]
        scale, profit = packing.typical_profit(), packing.profit.copy()
        profit[packing.homes] *= 1 + ANNEALING.stickiness
        spans = packing.summed(np.ones(len(packing.capacity)))
        typical = size[spans > 0].mean() if spans.any() else 1.0
        self._choices = Choices(
            np.append(packing.first[self._calls], len(size)).astype(np.int32),
            packing.at.astype(np.int32),
            packing.low,
            packing.high,
            size.astype(np.int32),
            sizes.astype(np.int32),
            (profit / scale).astype(np.float32),
            ((best / scale) ** ANNEALING.noise_exponent).astype(np.float32),
            np.where(packing.home[self._calls] < 0, 0, -np.inf).astype(np.float32),
            round(ANNEALING.jump * typical),
        )
        self._capacity = capacity = packing.capacity // unit
        offered = packing.load(packing.profit / scale / np.maximum(spans, 1))
        self._density = np.maximum(offered / np.maximum(self._load(np.ones(len(size))), 1), 1e-15)
        relative = (capacity + 1) / (capacity.sum() / max(len(capacity), 1) + 1)
        self._stiffness_scale = self._density / typical * relative**ANNEALING.stiffness_exponent
        self._prices = prices * unit / scale
        blocks = len(packing.low) + packing.nonzeros / LANES
        choosing = COSTS.sweep_call * len(best) + COSTS.sweep_block * blocks
        self.sweep_seconds = choosing + COSTS.sweep_slot * len(capacity) + COSTS.sweep

    def _load(self, shares: Floats) -> Floats:
        """Return the units that some share of each column takes in each slot."""
        packing, choices = self.packing, self._choices
        if len(choices.sizes):
            return packing.stacked(choices.sizes * np.repeat(shares, np.diff(packing.at)))
        return packing.load(choices.size * shares)

    def run(self, sweeps: int, seed: int, pace: Callable[[float, int], float], start: Ints) -> Ints:
        """Anneal for about `sweeps` passes over the calls, and return feasible columns.

        Calls that must be served cannot be rejected, so a soft beginning would leave overloads that
        are hard to clear. With any such call, the run begins from the feasible `start`, and with
        capacities that are already stiff.

        `pace` is told the share of the run that is done and the sweeps since it was last told. It
        returns that share, a larger one to save time, or infinity to stop at once.
        """
        slots = Slots(
            np.append(self._capacity, np.zeros(LANES)).astype(np.int32),
            *np.zeros((3, len(self._capacity) + LANES), np.float32),
            *(
                values.astype(np.float32)
                for values in (self._prices, self._density, self._stiffness_scale)
            ),
        )
        chosen, state = np.full(len(self._calls), -1, np.int32), np.array([seed], np.uint64)
        first = 0.0
        if len(self.packing.homes):
            first = ANNEALING.warm_from
            chosen[:] = self.packing.by_call(start)[self._calls]
            held = np.zeros(len(self._by_profit))
            held[start] = 1
            slots.slack[: len(self._capacity)] -= np.rint(self._load(held)).astype(np.int32)
        longest = int(ANNEALING.stride_seconds / self.sweep_seconds)
        stride, done = max(1, min(sweeps // ANNEALING.checks, longest)), 0.0
        while done < 1:
            shares = done + np.arange(min(stride, int((1 - done) * sweeps) + 1)) / sweeps
            stages = first + (1 - first) * shares[:, None]
            plan = (SCHEDULE[:, 0] * (SCHEDULE[:, 1] / SCHEDULE[:, 0]) ** stages).astype(np.float32)
            _sweep(self._choices, slots, chosen, plan, _NOISE, state, only_overloads=False)
            done = pace(done + len(shares) / sweeps, len(shares))
        for _ in range(ANNEALING.closing_rounds):
            if slots.slack.min() < 0 and pace(1.0, len(CLOSING)) < np.inf:
                _sweep(self._choices, slots, chosen, CLOSING, _NOISE, state, only_overloads=False)
        for _ in range(ANNEALING.overload_rounds if len(self.packing.homes) else 0):
            if slots.slack.min() < 0 and pace(1.0, 1) < np.inf:
                _sweep(
                    self._choices, slots, chosen, OVERLOADS_ONLY, _NOISE, state, only_overloads=True
                )
        return self._repaired(chosen[chosen >= 0].astype(np.int64), start)

    def _repaired(self, columns: Ints, start: Ints) -> Ints:
        """Make a run's columns feasible: keep those that fit, by profit, then add others."""
        taken = np.zeros(len(self._by_profit), np.bool_)
        taken[columns] = True
        return self.packing.with_homes_at(start).greedy(
            np.concatenate([self._by_profit[taken[self._by_profit]], self._by_profit])
        )


@kernel_inline
def _size(choices: Choices, column: Any, entry: int) -> Any:
    """Return the units that one of a column's entries takes."""
    return choices.sizes[entry] if len(choices.sizes) else choices.size[column]


@kernel_inline
def _overloads(choices: Choices, slack: Indices, column: int) -> bool:
    """Return whether a column covers an overloaded slot. Column -1 covers none."""
    least = 0
    if column >= 0:
        for entry in range(np.uint32(choices.at[column]), np.uint32(choices.at[column + 1])):
            for slot in range(np.uint32(choices.low[entry]), np.uint32(choices.high[entry])):
                least = min(least, slack[slot])
    return least < 0


@kernel
def _sweep(
    choices: Choices,
    slots: Slots,
    chosen: Indices,
    plan: Singles,
    noise: Singles,
    state: NDArray[np.uint64],
    only_overloads: bool,
) -> None:
    """Run one sweep for each row of the plan, whose columns are those of SCHEDULE.

    With `only_overloads`, the calls that overload no slot stay as they are.
    """
    slack, at, low, high = slots.slack, choices.at, choices.low, choices.high
    random, zero = state[0], np.float32(0)
    for row in range(len(plan)):
        temperature, stiffness, step = plan[row, 0], plan[row, 1], plan[row, 2]
        growth, kept = plan[row, 3], np.float32(1) - plan[row, 4]
        for slot in range(len(slots.price)):
            slots.stiffness[slot] = np.float32(0.5) * stiffness * slots.stiffness_scale[slot]
            slots.margin[slot] = slots.price[slot] / (stiffness * slots.stiffness_scale[slot])
        for call in range(len(chosen)):
            if only_overloads and not _overloads(choices, slack, chosen[call]):
                continue
            if chosen[call] >= 0:
                old = np.uint32(chosen[call])
                for entry in range(np.uint32(at[old]), np.uint32(at[old + np.uint32(1)])):
                    shift(slack, low[entry], high[entry], _size(choices, old, entry))
            random = random * unsigned(6364136223846793005) + unsigned(1442695040888963407)
            draw, noise_scale = random >> unsigned(51), temperature * choices.noise_scale[call]
            best, most = -1, choices.rejected[call] + noise_scale * noise[draw]
            for column in range(np.uint32(choices.first[call]), np.uint32(choices.first[call + 1])):
                draw = (draw + unsigned(1)) & unsigned(8191)
                gain = choices.profit[column] + noise_scale * noise[draw]
                for entry in range(np.uint32(at[column]), np.uint32(at[column + np.uint32(1)])):
                    gain -= penalty(
                        slack,
                        slots.weight,
                        slots.margin,
                        slots.stiffness,
                        low[entry],
                        high[entry],
                        _size(choices, column, entry),
                        choices.jump,
                    )
                if gain > most:
                    best, most = signed(column), gain
            chosen[call] = best
            if best >= 0:
                new = np.uint32(best)
                for entry in range(np.uint32(at[new]), np.uint32(at[new + np.uint32(1)])):
                    shift(slack, low[entry], high[entry], -_size(choices, new, entry))
        for slot in range(len(slots.price)):
            weight = slots.weight[slot]
            grown = min(
                weight + growth * (weight + FIRST_PENALTY * slots.density[slot]), np.float32(1e20)
            )
            slots.weight[slot] = grown if slack[slot] < 0 else weight * kept + np.float32(1e-25)
            drift = step * stiffness * slots.stiffness_scale[slot] * np.float32(slack[slot])
            slots.price[slot] = max(zero, slots.price[slot] - drift)
    state[0] = random
