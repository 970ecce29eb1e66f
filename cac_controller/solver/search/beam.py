"""Dynamic programming along the time axis, for problems that are long and narrow.

Calls are decided in order of time. A state is the load on the slots that are open: touched by a
decided call and by an undecided one. Equal states merge, and a beam of the best by profit less
the price of their load goes on. On one link this finds what local search does not.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cac_controller.kernels.arrays import END_OF_TIME, offsets, owners, ranges
from cac_controller.kernels.jit import (
    Floats,
    Indices,
    Ints,
    kernel,
    kernel_inline,
    signed,
    unsigned,
)
from cac_controller.solver.packing import Packing
from cac_controller.solver.parameters import BEAMS, COSTS

_BUCKETS = BEAMS.buckets


class Plan(NamedTuple):
    """The order in which the beam search decides calls, and the layout of its states."""

    calls: Ints
    """Step k decides `calls[k]`."""
    at: Ints
    closing: Ints
    """The slots `closing[at[k]:at[k + 1]]` close after step k."""
    place: Ints
    """Where each slot's load is kept in a state."""
    size: Ints
    """Each column's bandwidth, in the same scaled units as each slot's `capacity` and `price`."""
    capacity: Ints
    price: Floats
    hash_weight: Ints
    """A random number for each place. A state's hash is the sum of these times its loads."""


class States(NamedTuple):
    """The working arrays of one beam search. A child is a state extended by one choice."""

    load: NDArray[np.int32]
    """Each state's load at each place, for this step and the next."""
    size: Ints
    """`size[0]` is the number of states."""
    score: Floats
    """Each state's profit, less the price of its load. `new_score` is each child's."""
    key: Ints
    """Each state's hash. `new_key` is each child's."""
    new_score: Floats
    new_key: Ints
    origin: Ints
    """Each child's parent state and choice, packed into one number."""
    table: Indices
    """The hash table that finds children with equal loads."""
    buckets: Ints
    """A histogram of the children's scores."""
    trail: NDArray[np.int32]
    """The parent and choice of each state at each step, from which the answer is traced back."""


class Beam:
    """A beam search over a packing's calls, forward or `backward` in time.

    The steps are planned once, for any number of runs. `width` is the most slots that are open
    together.
    """

    def __init__(self, packing: Packing, prices: Floats, *, backward: bool = False) -> None:
        self.packing = packing
        unit = max(
            int(np.gcd.reduce(packing.bandwidth)), int(packing.capacity.max(initial=0)) // 2**29 + 1
        )
        call = packing.call[owners(packing.at)]
        if backward:
            begins = -packing.until[packing.high - 1]
        else:
            begins = packing.stamps[packing.low] & END_OF_TIME
        earliest = np.full(len(packing.first) - 1, END_OF_TIME)
        np.minimum.at(earliest, call, begins)
        calls = np.flatnonzero(np.diff(packing.first))
        calls = calls[np.argsort(earliest[calls], kind="stable")]
        step = np.zeros(len(earliest), np.int64)
        step[calls] = np.arange(len(calls))
        counts, slots = packing.high - packing.low, len(packing.capacity)
        slot, touched = ranges(packing.low, counts), np.repeat(step[call], counts)
        opens, closes = np.full(slots, len(calls)), np.zeros(slots, np.int64)
        np.minimum.at(opens, slot, touched)
        np.maximum.at(closes, slot, touched)
        place, self.width = _places(opens, closes)
        self._plan = Plan(
            calls,
            offsets(np.bincount(closes, minlength=len(calls))),
            np.argsort(closes, kind="stable"),
            place,
            -(-packing.bandwidth // unit),
            packing.capacity // unit,
            prices * unit,
            np.random.default_rng(0).integers(2**63, size=self.width),
        )
        self.state_seconds = (
            len(calls) * (COSTS.beam_call + COSTS.beam_call_slot * self.width)
            + COSTS.beam_column * len(packing.call)
            + COSTS.beam_nonzero * packing.nonzeros
        )
        self.most_states = BEAMS.longest_trail // max(len(calls), BEAMS.least_trail_steps)

    def run(self, beam: int, give_up: Callable[[], bool]) -> Ints | None:
        """Search with up to `beam` states. Return feasible columns, or None if it gave up."""
        packing, plan = self.packing, self._plan
        steps, choices = len(plan.calls), int(np.diff(packing.first).max()) + 1
        states = States(
            np.zeros((2, beam, -(-self.width // 16) * 16), np.int32),
            np.ones(1, np.int64),
            np.zeros(beam),
            np.zeros(beam, np.int64),
            np.zeros(beam * choices),
            np.zeros(beam * choices, np.int64),
            np.zeros(beam * choices, np.int64),
            np.zeros(1 << (4 * beam * choices).bit_length(), np.int32),
            np.zeros(_BUCKETS, np.int64),
            np.empty((steps, beam), np.int32),
        )
        stride = max(1, int(BEAMS.stride_seconds * steps / (beam * self.state_seconds)))
        for first in range(0, steps, stride):
            if give_up():
                return None
            _advance(packing, plan, states, first, min(first + stride, steps))
        chosen, state = [], 0
        for step in reversed(range(steps)):
            first, stop = packing.first[plan.calls[step] : plan.calls[step] + 2].tolist()
            state, choice = divmod(int(states.trail[step, state]), stop - first + 1)
            chosen += [first + choice - 1] if choice else []
        return packing.greedy(np.array(chosen, np.int64))


def _places(opens: Ints, closes: Ints) -> tuple[Ints, int]:
    """Give each slot a place in a state, and return the places and how many there are.

    The places of slots that have closed are reused.
    """
    place, spare, width = [0] * len(opens), [], 0
    for event in np.argsort(np.concatenate([2 * opens, 2 * closes + 1]), kind="stable").tolist():
        if event >= len(opens):
            spare.append(place[event - len(opens)])
        elif spare:
            place[event] = spare.pop()
        else:
            place[event], width = width, width + 1
    return np.array(place, np.int64), max(width, 1)


@kernel_inline
def _expand(packing: Packing, plan: Plan, states: States, step: int) -> int:
    """List each state's feasible children, and return how many there are.

    Of two children with equal loads, the more profitable one is kept.
    """
    load, call = states.load[step & 1], plan.calls[step]
    choices, made = packing.first[call + 1] - packing.first[call] + 1, 0
    mask = 15
    while mask < 2 * states.size[0] * choices:
        mask = 2 * mask + 1
    for cell in range(mask + 1):
        states.table[cell] = -1
    for choice in range(choices):
        column, gain, change, size = packing.first[call] + choice - 1, 0.0, 0, 0
        first, stop = (packing.at[column], packing.at[column + 1]) if choice else (0, 0)
        if choice:
            gain, size = packing.profit[column], plan.size[column]
        for entry in range(first, stop):
            for slot in range(packing.low[entry], packing.high[entry]):
                if not _closes(plan, step, slot):
                    gain -= size * plan.price[slot]
                    change += size * plan.hash_weight[plan.place[slot]]
        for state in range(unsigned(states.size[0])):
            if _blocked(packing, plan, load[state], first, stop, size):
                continue
            score, key = states.score[state] + gain, states.key[state] + change
            for index in range(plan.at[step], plan.at[step + 1]):
                closed = plan.closing[index]
                held = load[state, plan.place[closed]]
                score += held * plan.price[closed]
                key -= held * plan.hash_weight[plan.place[closed]]
            cell = (key >> 30) & mask
            while states.table[cell] >= 0 and states.new_key[states.table[cell]] != key:
                cell = (cell + 1) & mask
            if states.table[cell] < 0:
                states.table[cell], states.new_score[made], made = made, -np.inf, made + 1
            child = states.table[cell]
            if score > states.new_score[child]:
                states.new_score[child], states.new_key[child] = score, key
                states.origin[child] = signed(state) << 20 | choice
    return made


@kernel_inline
def _closes(plan: Plan, step: int, slot: int) -> bool:
    found = False
    for index in range(plan.at[step], plan.at[step + 1]):
        found |= plan.closing[index] == slot
    return found


@kernel_inline
def _blocked(packing: Packing, plan: Plan, load: Indices, first: int, stop: int, size: int) -> bool:
    """Return whether the entries from `first` to `stop` would overflow a slot in a state."""
    for entry in range(first, stop):
        for slot in range(unsigned(packing.low[entry]), unsigned(packing.high[entry])):
            if load[unsigned(plan.place[slot])] + size > plan.capacity[slot]:
                return True
    return False


@kernel_inline
def _threshold(states: States, made: int) -> tuple[float, float, int, int]:
    """Find the score that a child needs to stay in the beam, from a histogram of the scores.

    Return the top score, the buckets per unit of score, the last bucket that is kept, and how many
    children of that bucket are kept.
    """
    top, bottom = -np.inf, np.inf
    for child in range(made):
        top, bottom = max(top, states.new_score[child]), min(bottom, states.new_score[child])
    scale = (_BUCKETS - 1) / (top - bottom + 1e-200)
    for bucket in range(_BUCKETS):
        states.buckets[bucket] = 0
    for child in range(made):
        states.buckets[int((top - states.new_score[child]) * scale)] += 1
    last, quota = 0, len(states.score)
    while last < _BUCKETS - 1 and states.buckets[last] < quota:
        last, quota = last + 1, quota - states.buckets[last]
    return top, scale, last, quota


@kernel
def _advance(packing: Packing, plan: Plan, states: States, first: int, stop: int) -> None:
    """Run the steps from `first` to `stop`. Each expands the states and keeps the best children."""
    for step in range(first, stop):
        made, call = _expand(packing, plan, states, step), plan.calls[step]
        top, scale, last, quota = _threshold(states, made)
        old, new, kept = states.load[step & 1], states.load[1 - (step & 1)], 0
        for child in range(made):
            bucket = int((top - states.new_score[child]) * scale)
            if bucket > last or (bucket == last and quota == 0):
                continue
            quota -= bucket == last
            state, choice = states.origin[child] >> 20, states.origin[child] & (2**20 - 1)
            source, target = old[state], new[kept]
            for place in range(unsigned(len(source))):
                target[place] = source[place]
            if choice:
                column = packing.first[call] + choice - 1
                for entry in range(packing.at[column], packing.at[column + 1]):
                    for slot in range(unsigned(packing.low[entry]), unsigned(packing.high[entry])):
                        target[unsigned(plan.place[slot])] += plan.size[column]
            for index in range(plan.at[step], plan.at[step + 1]):
                target[plan.place[plan.closing[index]]] = 0
            states.score[kept], states.key[kept] = states.new_score[child], states.new_key[child]
            states.trail[step, kept] = (
                state * (packing.first[call + 1] - packing.first[call] + 1) + choice
            )
            kept += 1
        states.size[0] = kept
