"""Takes the best of two solutions, piece by piece (partition crossover).

The calls on which they differ fall into groups that cannot overload a slot together, whichever
side each takes. So each group takes its more profitable side, and the result is feasible.
"""

import numpy as np

from cac_controller.kernels.jit import Ints, kernel, kernel_inline
from cac_controller.solver.packing import Packing, amount_at


def merged(packing: Packing, ours: Ints, theirs: Ints) -> Ints:
    """Return feasible columns worth at least as much as either set. Ties go to `theirs`."""
    sides = np.full((2, len(packing.first) - 1), -1)
    sides[0, packing.call[ours]], sides[1, packing.call[theirs]] = ours, theirs
    calls = np.flatnonzero(sides[0] != sides[1])
    differing, group = np.ascontiguousarray(sides[:, calls]), np.arange(len(calls))
    marked, held, owner = np.full((3, len(packing.capacity)), -1)
    _group(packing, differing, packing.left_by(ours), marked, held, owner, group)
    profit = np.where(differing >= 0, packing.profit[differing], 0.0)
    switch = calls[(np.bincount(group, profit[1] - profit[0], len(calls)) >= 0)[group]]
    sides[0, switch] = sides[1, switch]
    return np.compress(sides[0] >= 0, sides[0])


@kernel_inline
def _root(group: Ints, member: int) -> int:
    """Return the representative of a member's group (the find of union-find)."""
    while group[member] != member:
        group[member] = group[group[member]]
        member = group[member]
    return member


@kernel
def _group(
    packing: Packing, sides: Ints, free: Ints, marked: Ints, held: Ints, owner: Ints, group: Ints
) -> None:
    """Label in `group` the differing calls that must take their columns from the same side.

    It lowers `free` to the worst mix of sides, and then joins the calls that share an overloaded
    slot.
    """
    for member in range(len(group)):
        ours, theirs = sides[0, member], sides[1, member]
        if ours >= 0:
            for entry in range(packing.at[ours], packing.at[ours + 1]):
                for slot in range(packing.low[entry], packing.high[entry]):
                    marked[slot], held[slot] = member, amount_at(packing, ours, entry)
        if theirs >= 0:
            for entry in range(packing.at[theirs], packing.at[theirs + 1]):
                for slot in range(packing.low[entry], packing.high[entry]):
                    already = held[slot] if marked[slot] == member else 0
                    free[slot] -= max(0, amount_at(packing, theirs, entry) - already)
    for member in range(len(group)):
        for side in range(2):
            if sides[side, member] >= 0:
                _join(packing, sides[side, member], member, free, owner, group)
    for member in range(len(group)):
        group[member] = _root(group, member)


@kernel_inline
def _join(packing: Packing, column: int, member: int, free: Ints, owner: Ints, group: Ints) -> None:
    """Join a member's group with those of the others that cover its column's overloaded slots."""
    for entry in range(packing.at[column], packing.at[column + 1]):
        for slot in range(packing.low[entry], packing.high[entry]):
            if free[slot] < 0:
                if owner[slot] >= 0:
                    group[_root(group, owner[slot])] = _root(group, member)
                owner[slot] = member
