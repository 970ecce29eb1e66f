"""Calls that stand and may move: none moves without need, and the moves get an order."""

from typing import NamedTuple

import numpy as np

from cac_controller.capacity.columns import Columns
from cac_controller.kernels.jit import Flags, Ints, kernel, kernel_inline, kernel_part, signed
from cac_controller.solver.packing import Packing, fits, occupy, overloaded_slot, pack
from cac_controller.solver.problem import Problem
from cac_controller.solver.search.merging import merged


def has_moved(problem: Problem, columns: Columns) -> Flags:
    """Say for each column whether it is not one of the standing ones."""
    return ~np.isin(columns.keys(), problem.standing.keys())


def _packed(problem: Problem, columns: Columns) -> tuple[Columns, Packing, Ints]:
    """Return the columns with the standing ones, their packing, and the places of the given."""
    both = columns.plus(problem.standing).distinct()
    keys, packing = both.keys(), pack(problem.demand, problem.calendar, both)
    home = packing.by_call(np.searchsorted(keys, problem.standing.keys()))
    return both, packing._replace(home=home), np.searchsorted(keys, columns.keys())


def sent_home(problem: Problem, columns: Columns) -> Columns:
    """Undo the moves that earn nothing: whole groups of them, and then single ones."""
    if not problem.must.any():
        return columns
    both, packing, solution = _packed(problem, columns)
    newcomers = solution[packing.home[packing.call[solution]] < 0]
    solution = merged(packing, solution, packing.greedy(np.append(packing.homes, newcomers)))
    chosen = packing.by_call(solution)
    _return_home(packing, packing.left_by(solution), chosen)
    return both.take(chosen[chosen >= 0])


@kernel
def _return_home(packing: Packing, free: Ints, chosen: Ints) -> None:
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


def in_steps(problem: Problem, columns: Columns) -> list[list[int]]:
    """Return the calls that move, in steps after each of which nothing is overloaded."""
    columns = columns.where(problem.must[columns.calls(problem.demand)])
    moving = columns.calls(problem.demand)[has_moved(problem, columns)]
    if not len(moving):
        return []
    _, packing, solution = _packed(problem, columns)
    leaving = packing.take(packing.home[np.sort(moving)])
    at, members, _ = leaving.rows()
    moves = Moves(packing.by_call(solution), packing.home.copy(), at, leaving.call[members])
    order, ends = np.empty_like(moving), np.zeros(len(moving), np.bool_)
    _order(packing, packing.left_by(packing.homes), moves, order, ends)
    return [step.tolist() for step in np.split(order, np.flatnonzero(ends)[:-1] + 1)]


class Moves(NamedTuple):
    """Each call's `target` and `present` column. The calls that are to leave slot s are
    `leavers[at[s]:at[s + 1]]`."""

    target: Ints
    present: Ints
    at: Ints
    leavers: Ints


@kernel_inline
def _move(packing: Packing, free: Ints, moves: Moves, call: int) -> None:
    occupy(packing, free, moves.present[call], signed(-1))
    occupy(packing, free, moves.target[call], signed(1))
    moves.present[call] = moves.target[call]


@kernel
def _order(packing: Packing, free: Ints, moves: Moves, order: Ints, ends: Flags) -> None:
    """Make the single moves that fit. Where none does, force one, with all that make way for it."""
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
            done = _force(packing, free, moves, order, done, blocked)
            ends[done - 1] = True


@kernel_part
def _force(packing: Packing, free: Ints, moves: Moves, order: Ints, done: int, first: int) -> int:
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
