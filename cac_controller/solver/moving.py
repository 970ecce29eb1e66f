"""Undoes needless moves of movable calls, and puts the other moves in an order that fits.

A movable call's home is the column (alternative and path) that it had before the solve.
"""

from typing import NamedTuple

import numpy as np

from cac_controller.capacity.columns import Columns
from cac_controller.kernels.jit import Flags, Ints, kernel, kernel_inline, kernel_part, signed
from cac_controller.solver.packing import Packing, fits, occupy, overloaded_slot, pack
from cac_controller.solver.problem import Problem
from cac_controller.solver.search.merging import merged


def has_moved(problem: Problem, columns: Columns) -> Flags:
    """Return, for each column, whether it differs from all the existing reservations."""
    return ~np.isin(columns.keys(), problem.existing.keys())


def _packed_with_existing(problem: Problem, columns: Columns) -> tuple[Columns, Packing, Ints]:
    """Pack the given and existing columns together.

    Return all those columns, their packing, and the indices of the given ones.
    """
    both = columns.plus(problem.existing).distinct()
    keys, packing = both.keys(), pack(problem.demand, problem.calendar, both)
    home = packing.by_call(np.searchsorted(keys, problem.existing.keys()))
    return both, packing._replace(home=home), np.searchsorted(keys, columns.keys())


def _at_home(packing: Packing, solution: Ints) -> Ints:
    """Return the homes, and those of a solution's new calls that fit beside them."""
    newcomers = solution[packing.home[packing.call[solution]] < 0]
    return packing.greedy(np.append(packing.homes, newcomers))


def without_moves(problem: Problem, columns: Columns) -> Columns:
    """Return the existing columns, and those of an answer's new calls that fit beside them."""
    both, packing, solution = _packed_with_existing(problem, columns)
    return both.take(_at_home(packing, solution))


def merged_with(problem: Problem, columns: Columns, rival: Columns) -> Columns:
    """Return the better of two answers, piece by piece. Ties go to the `rival`."""
    both, packing, solutions = _packed_with_existing(problem, columns.plus(rival))
    ours, theirs = np.split(solutions, [len(columns.alternative)])
    return both.take(merged(packing._replace(profit=problem.worths(both)), ours, theirs))


def sent_home(problem: Problem, columns: Columns) -> Columns:
    """Undo the moves that earn nothing: whole groups of them, and then single ones."""
    if not problem.must_serve.any():
        return columns
    both, packing, solution = _packed_with_existing(problem, columns)
    solution = merged(packing, solution, _at_home(packing, solution))
    chosen = packing.by_call(solution)
    _return_home(packing, packing.left_by(solution), chosen)
    return both.take(chosen[chosen >= 0])


@kernel
def _return_home(packing: Packing, free: Ints, chosen: Ints) -> None:
    """Move calls back to their homes, one at a time, wherever that fits and loses no profit."""
    returned = True
    while returned:
        returned = False
        for call in range(len(chosen)):
            home, column = packing.home[call], chosen[call]
            if 0 <= home != column and packing.profit[home] >= packing.profit[column]:
                occupy(packing, free, column, signed(-1))
                if fits(packing, free, home):
                    chosen[call], returned = home, True
                occupy(packing, free, chosen[call], signed(1))


def move_steps(problem: Problem, columns: Columns) -> list[list[int]]:
    """Return the calls that move, in steps after each of which nothing is overloaded."""
    columns = columns.where(problem.must_serve[columns.calls(problem.demand)])
    moving = columns.calls(problem.demand)[has_moved(problem, columns)]
    if not len(moving):
        return []
    _, packing, solution = _packed_with_existing(problem, columns)
    leaving = packing.take(packing.home[np.sort(moving)])
    at, members, _ = leaving.rows()
    moves = Moves(packing.by_call(solution), packing.home.copy(), at, leaving.call[members])
    order, ends = np.empty_like(moving), np.zeros(len(moving), np.bool_)
    _order_moves(packing, packing.left_by(packing.homes), moves, order, ends)
    return [step.tolist() for step in np.split(order, np.flatnonzero(ends)[:-1] + 1)]


class Moves(NamedTuple):
    """The state of ordering the moves: each call's `target` column, and its `present` one.

    The calls that are to leave slot s are `leavers[at[s]:at[s + 1]]`.
    """

    target: Ints
    present: Ints
    at: Ints
    leavers: Ints


@kernel_inline
def _move(packing: Packing, free: Ints, moves: Moves, call: int) -> None:
    """Move a call to its target column, and update `free`."""
    occupy(packing, free, moves.present[call], signed(-1))
    occupy(packing, free, moves.target[call], signed(1))
    moves.present[call] = moves.target[call]


@kernel
def _order_moves(packing: Packing, free: Ints, moves: Moves, order: Ints, ends: Flags) -> None:
    """Write the moving calls into `order`, and mark the last call of each step in `ends`.

    A move that fits is a step of its own. When none fits, the smallest is forced, in one step with
    the moves that make way for it.
    """
    target, present, done = moves.target, moves.present, 0
    while done < len(order):
        before, blocked = done, -1
        for call in range(len(target)):
            if present[call] != target[call]:
                occupy(packing, free, present[call], signed(-1))
                has_room = fits(packing, free, target[call])
                occupy(packing, free, present[call], signed(1))
                if has_room:
                    _move(packing, free, moves, call)
                    order[done], ends[done], done = call, True, done + 1
                elif (
                    blocked < 0
                    or packing.bandwidth[target[call]] < packing.bandwidth[target[blocked]]
                ):
                    blocked = call
        if done == before:
            done = _force_move(packing, free, moves, order, done, blocked)
            ends[done - 1] = True


@kernel_part
def _force_move(
    packing: Packing, free: Ints, moves: Moves, order: Ints, done: int, first: int
) -> int:
    """Move call `first` although it does not fit, and then others until nothing is overloaded.

    The calls are appended to `order` from index `done`. Return the new count.
    """
    _move(packing, free, moves, first)
    order[done], checked, done = first, done, done + 1
    while checked < done:
        slot = overloaded_slot(packing, free, moves.target[order[checked]])
        if slot < 0:
            checked += 1
            continue
        for call in moves.leavers[moves.at[slot] : moves.at[slot + 1]]:
            if moves.present[call] != moves.target[call]:
                _move(packing, free, moves, call)
                order[done], done = call, done + 1
                break
    return done
