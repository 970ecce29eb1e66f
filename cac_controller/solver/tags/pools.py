"""Sorts the contested ends into groups, and finds the pools of tags for which each competes.

A *pool* is a set of tags on one port. No more ends can draw on it at once than it has free tags.
That is Hall's condition, and the pools of a group state it in one of two ways.

- If a group is *split*, its pools are its *atoms*: the largest sets of tags that no end tells
  apart. Each end chooses an atom. That is exact, since intervals that never outnumber an atom's
  tags can be given those in order of their starts.
- Otherwise each end draws on every pool that contains all its tags. That is exact where the ends'
  sets are equal or disjoint, and else a relaxation.
"""

from collections import Counter
from collections.abc import Iterator
from functools import reduce
from itertools import product
from operator import or_
from typing import NamedTuple

import numpy as np

from cac_controller.kernels.jit import Ints
from cac_controller.model.vlans import LAST_TAG, TagSet, lowest_tag, tag_range
from cac_controller.solver.parameters import TAGGING
from cac_controller.solver.problem.ends import Ends


class Group(NamedTuple):
    """Some contested ends on one port, whose tags no other contested end could take.

    `is_plain` says that their sets of tags are equal or disjoint, so that none has an atom to
    choose.
    """

    port: int
    members: list[int]
    is_plain: bool


def groups_of(ends: Ends, contested: Ints) -> list[Group]:
    """Sort some ends into groups, by port and by the ranges that their tags span."""
    rows = ends.table[contested]
    lowest, highest = (rows["port"] * (LAST_TAG + 1) + rows[edge] for edge in ("lowest", "highest"))
    order = np.argsort(lowest, kind="stable")
    breaks = np.flatnonzero(lowest[order][1:] > np.maximum.accumulate(highest[order])[:-1]) + 1
    groups = []
    for some in np.split(contested[order], breaks) if len(contested) else ():
        sets = {ends.free[end] for end in some.tolist()}
        is_plain = sum(map(int.bit_count, sets)) == reduce(or_, sets).bit_count()
        groups.append(Group(int(ends.table["port"][some[0]]), some.tolist(), is_plain))
    return groups


def atoms_of(ends: Ends, group: Group) -> dict[int, list[TagSet]] | None:
    """Return the atoms among which each end of a group chooses, or None if there are too many."""
    sets = sorted({ends.free[end] for end in group.members})
    atoms = [reduce(or_, sets)]
    for tags in sets:
        atoms = [part for atom in atoms for part in (atom & tags, atom & ~tags) if part]
        if len(atoms) > TAGGING.most_atoms:
            return None
    within = {tags: [atom for atom in atoms if atom & tags] for tags in sets}
    return {end: within[ends.free[end]] for end in group.members}


def pools_of(ends: Ends, group: Group) -> dict[int, list[TagSet]]:
    """Return the pools on which each end of a group draws, if that is not split."""
    if group.is_plain:
        return {end: [ends.free[end]] for end in group.members}
    sets = {ends.free[end] for end in group.members}
    union = reduce(or_, sets)
    asked = Counter(ends.offered[end] & union for end in group.members)
    common = [tags for tags, _ in asked.most_common() if tags.bit_count() > 1]
    ranges = _ranges(union, common[: TAGGING.most_pools])

    def around(tags: TagSet) -> list[TagSet]:
        pools = [tags] * (tags.bit_count() == 1) + [pool for pool in ranges if not tags & ~pool]
        if len(common) > TAGGING.most_pools:
            pools += _windows(tags, union)
        return list(dict.fromkeys(pools))

    by_set = {tags: around(tags) for tags in sets}
    return {end: by_set[ends.free[end]] for end in group.members}


def _ranges(union: TagSet, common: list[TagSet]) -> list[TagSet]:
    """Return a group's main pools: all its tags, the sets that are asked for most, and the ranges
    from the start of one of those to the end of another."""
    spans = [
        union & tag_range(lowest_tag(low), high.bit_length() - 1)
        for low, high in product(common, repeat=2)
        if lowest_tag(low) < lowest_tag(high) < low.bit_length() < high.bit_length()
    ]
    return list(dict.fromkeys([union, *common, *spans]))[: TAGGING.most_pools]


def _windows(tags: TagSet, union: TagSet) -> Iterator[TagSet]:
    """Yield the windows that contain a set of tags, for a group with too many sets to list.

    Windows are ranges of 4, 8, 16, ... tags, and each overlaps the next of its size by half.
    """
    low, high, half = lowest_tag(tags), tags.bit_length(), 2
    while 2 * half < union.bit_length() - lowest_tag(union):
        for first in (low - low % half - half, low - low % half):
            if first >= 0 and first + 2 * half >= high:
                yield union & tag_range(first, first + 2 * half - 1)
        half *= 2
