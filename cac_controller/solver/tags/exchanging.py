"""Wins back what colouring has lost, by simulated annealing on the tags themselves.

A move takes a random column, and a tag for each of its contested ends. Each holder of those takes
a free tag if it can, and otherwise its call is dropped. Every state fits, in tags and in bandwidth.
"""

import math
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cac_controller.capacity.columns import Columns, bookings, cheapest_routes
from cac_controller.kernels.arrays import offsets
from cac_controller.kernels.jit import (
    Flags,
    Floats,
    Ints,
    kernel,
    kernel_inline,
    kernel_part,
    signed,
)
from cac_controller.model.vlans import LAST_TAG, tags_in
from cac_controller.solver.budget import Budget
from cac_controller.solver.packing import Packing, fits, occupy
from cac_controller.solver.parameters import COSTS, TAGGING
from cac_controller.solver.problem import Problem, chunks
from cac_controller.solver.problem.ends import NO_END, Assignment
from cac_controller.solver.problem.rivals import NO_TAG


class Contenders(NamedTuple):
    """The contested ends of a packing's columns.

    table: the array of END.
    of: each column's two contested ends, or NO_END.
    kind, at, tags: an end of kind k may be given any of `tags[at[k]:at[k + 1]]`.
    """

    table: NDArray[Any]
    of: Ints
    kind: Ints
    at: Ints
    tags: Ints


class State(NamedTuple):
    """A solution, and the changes that the present move has made to it.

    chosen, tag, free: each call's column or -1, each end's tag, and what is free in each slot.
    trail: pairs of an end and the tag that it had.
    lifted: the columns that have lost their tags, but not yet their bandwidth.
    counts: the lengths of `trail` and `lifted`.
    blocked: for each tag, the profit of the calls that hold it. It is zero between uses.
    """

    chosen: Ints
    tag: Ints
    free: Ints
    trail: Ints
    lifted: Ints
    counts: Ints
    blocked: Floats


def exchanged(
    problem: Problem, start: Columns, tags: Assignment, is_contested: Flags, budget: Budget
) -> tuple[Columns, Assignment]:
    """Anneal from an answer with some tags. Return the last answer, and its contested ends' tags.

    A call that must be served is never dropped, and changes its column only for more profit.
    """
    columns, packing = problem.packed(_candidates(problem, start, budget))
    budget.declare(COSTS.pack_entry * len(packing.low))
    held = np.flatnonzero(np.isin(columns.keys(), start.keys()))
    contenders, result = _contenders(tags, is_contested, columns), Assignment(tags.ends)
    own = contenders.of[held][contenders.of[held] != NO_END]
    result.tag[own] = tags.tag[own]
    changes = 4 * len(result.tag) + 8  # an end is lifted, set or moved at most four times a move
    state = State(
        *(packing.by_call(held), result.tag, packing.left_by(held)),
        *(np.empty((changes, 2), np.int64), np.empty(len(packing.home), np.int64)),
        *(np.zeros(2, np.int64), np.zeros(LAST_TAG + 1)),
    )
    rng, count = np.random.default_rng(problem.options.seed), len(packing.call)
    hot, cold = (share * packing.typical_profit() for share in TAGGING.temperature)
    began, seconds, moves, done = budget.used, budget.left, 0, 0.0
    stride = min(count, TAGGING.moves_per_check)
    while done < 1 and budget.left > 0:
        losses = hot * (cold / hot) ** done * rng.standard_exponential(stride)
        tried, draws = rng.integers(count, size=stride), rng.integers(2**62, size=stride)
        _anneal(packing, contenders, state, tried, losses, draws)
        budget.declare(COSTS.exchange * stride)
        moves += stride
        done = max((budget.used - began) / seconds, moves / count / TAGGING.most_sweeps)
    return columns.take(state.chosen[state.chosen >= 0]), result


def _candidates(problem: Problem, start: Columns, budget: Budget) -> Columns:
    """Return an answer's columns, and a route for each other alternative: one that has room beside
    the answer, or else the shortest."""
    left = problem.calendar.less(bookings(problem.demand, start))
    others = np.setdiff1d(problem.eligible, start.alternative)
    found = budget.map(lambda some: cheapest_routes(problem.demand, left, some)[0], chunks(others))
    routed = start.plus(*found)
    is_unrouted = ~np.isin(problem.shortest.alternative, routed.alternative)
    return routed.plus(problem.shortest.where(is_unrouted)).distinct()


def _contenders(tags: Assignment, is_contested: Flags, columns: Columns) -> Contenders:
    """Return the contested ends of some columns. Ends with the same set of tags share a kind."""
    ends, kinds = tags.ends, dict[int, int]()
    kind, of = np.zeros(len(ends.table), np.int64), ends.of[columns.alternative]
    contested = np.flatnonzero(is_contested)
    kind[contested] = [kinds.setdefault(ends.free[end], len(kinds)) for end in contested.tolist()]
    listed = [np.fromiter(islice(tags_in(each), TAGGING.most_choices), np.int64) for each in kinds]
    of = np.where(np.append(is_contested, False)[of], of, NO_END)
    return Contenders(ends.table, of, kind, offsets(list(map(len, listed))), np.concatenate(listed))


@kernel
def _anneal(
    packing: Packing, ends: Contenders, state: State, tried: Ints, losses: Floats, draws: Ints
) -> None:
    """Try some columns in turn. Keep each move that fits, and loses no more than it may."""
    for move in range(len(tried)):
        column = tried[move]
        call, state.counts[0], state.counts[1] = packing.call[column], 0, 0
        own = state.chosen[call]
        is_firm = packing.home[call] >= 0
        if is_firm and own != column and packing.profit[column] <= packing.profit[own]:
            continue
        spare = losses[move] + packing.profit[column]
        if own >= 0:
            spare -= _lift(packing, ends, state, own)
        state.chosen[call] = column
        for side in range(2):
            if spare >= 0 and ends.of[column, side] != NO_END:
                draw = draws[move] >> 30 * side
                spare = _seize(packing, ends, state, ends.of[column, side], spare, draw)
        if spare < 0 or not _swap_bandwidth(packing, state, column, own):
            state.chosen[call] = -1
            for lifted in state.lifted[: state.counts[1]]:
                state.chosen[packing.call[lifted]] = lifted
            for change in range(state.counts[0] - 1, -1, -1):
                state.tag[state.trail[change, 0]] = state.trail[change, 1]


@kernel_inline
def _set(state: State, end: int, tag: int) -> None:
    state.trail[state.counts[0], 0], state.trail[state.counts[0], 1] = end, state.tag[end]
    state.tag[end] = tag
    state.counts[0] += 1


@kernel_part
def _lift(packing: Packing, ends: Contenders, state: State, column: int) -> float:
    """Take a chosen column out of the solution, but for its bandwidth. Return its profit."""
    for end in ends.of[column]:
        if end != NO_END:
            _set(state, end, signed(NO_TAG))
    state.chosen[packing.call[column]], state.lifted[state.counts[1]] = -1, column
    state.counts[1] += 1
    return float(packing.profit[column])


@kernel_part
def _cheapest_tag(
    packing: Packing, ends: Contenders, state: State, end: int, draw: int
) -> tuple[int, float]:
    """Return the tag for an end whose other holders are worth least, and what they are worth. That
    is zero only if there are none. The `draw` breaks ties."""
    own, tag = ends.table[end], state.tag
    for other in range(own.first, own.stop):
        if tag[other] != NO_TAG and other != end and ends.table[other].end > own.start:
            column = state.chosen[ends.table[other].call]
            state.blocked[tag[other]] += packing.profit[column] + 1e-300
    choices = ends.tags[ends.at[ends.kind[end]] : ends.at[ends.kind[end] + 1]]
    place = draw % len(choices)
    best, least = choices[place], math.inf
    for _ in range(len(choices)):
        if state.blocked[choices[place]] < least:
            best, least = choices[place], state.blocked[choices[place]]
        place = 0 if place + 1 == len(choices) else place + 1
    for other in range(own.first, own.stop):
        state.blocked[max(0, tag[other])] = 0.0
    return best, least


@kernel_part
def _seize(
    packing: Packing, ends: Contenders, state: State, end: int, spare: float, draw: int
) -> float:
    """Give an end its cheapest tag, or by chance any, and move or drop the holders of that.

    Return what is left of the `spare` profit. It stops as soon as that is negative.
    """
    own, first = ends.table[end], ends.at[ends.kind[end]]
    tag = ends.tags[first + (draw >> 1) % (ends.at[ends.kind[end] + 1] - first)]
    if draw & 1:
        tag, _ = _cheapest_tag(packing, ends, state, end, draw >> 1)
    _set(state, end, tag)
    for other in range(own.first, own.stop):
        if state.tag[other] == tag and other != end and ends.table[other].end > own.start:
            call, new, blocked = ends.table[other].call, tag, math.inf
            if ends.table[other].size > 1:
                new, blocked = _cheapest_tag(packing, ends, state, signed(other), draw >> 8)
            if not blocked:
                _set(state, signed(other), new)
            elif packing.home[call] >= 0:
                return -1.0
            else:
                spare -= _lift(packing, ends, state, state.chosen[call])
                if spare < 0:
                    break
    return spare


@kernel_part
def _swap_bandwidth(packing: Packing, state: State, column: int, own: int) -> bool:
    """Book a column in place of the lifted ones, if it then fits. Return whether it does.

    `own` is the column that its call had, which was lifted first.
    """
    lifted = state.lifted[signed(own == column) : state.counts[1]]
    for each in lifted:
        occupy(packing, state.free, each, signed(-1))
    if own == column:
        return True
    if fits(packing, state.free, column):
        occupy(packing, state.free, column, signed(1))
        return True
    for each in lifted:
        occupy(packing, state.free, each, signed(1))
    return False
