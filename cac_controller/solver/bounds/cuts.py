"""Tightens the bound with mixed-integer rounding cuts, one slot at a time.

The relaxation lets a large call in by a fraction. A cut says that it is in or out. Take a slot's
row, measure each call from a reference choice, and divide by a step δ that leaves a remainder r
of the room. Then Σ G(change) ≤ G(room) holds for whole choices, where

    G(a) = ⌊a/δ⌋·(δ − r) + max(0, a mod δ − r).

G is superadditive and never falls, and everything is an exact integer, so the cut is valid.
"""

from typing import NamedTuple

import numpy as np

from cac_controller.kernels.arrays import offsets, ranges
from cac_controller.kernels.jit import (
    Floats,
    Ints,
    flag,
    kernel,
    kernel_inline,
    kernel_part,
    signed,
)
from cac_controller.solver.bounds.pricing import Priced, converge, prove_bound
from cac_controller.solver.bounds.relaxation import Cuts, Point, Relaxation
from cac_controller.solver.job import Job
from cac_controller.solver.packing import Packing
from cac_controller.solver.parameters import COSTS, CUTTING

LARGEST_CAPACITY = 2**44
"""Sums of a slot's weights must stay exact in a float."""


class Row(NamedTuple):
    """A slot's columns, with scratch: their references, and their weights in a cut."""

    columns: Ints
    reference: Ints
    weight: Floats


def cut(job: Job, priced: Priced, share: float) -> Priced:
    """Spend a share of the time on cuts. Those on a link would not bind other paths, so a mesh
    has none."""
    largest = min(CUTTING.largest_matrix, CUTTING.nonzeros_per_second * job.budget.left)
    if job.problem.is_mesh or priced.relaxation.packing.nonzeros > largest or job.finished:
        return priced
    cutter = Cutter(job, priced)
    cutter.tighten(job.budget.until(share))
    return Priced(priced.columns, cutter.relaxation)


class Cutter:
    """Runs rounds of cuts on a network where each alternative has one path."""

    def __init__(self, job: Job, priced: Priced) -> None:
        self._job, (self._columns, self.relaxation) = job, priced
        self._at, self._members = self.relaxation.packing.rows()
        job.budget.declare(COSTS.matrix_entry * len(self._members))

    def tighten(self, mark: float, rounds: int = CUTTING.most_rounds) -> None:
        """Add cuts and prove a bound, until the mark or until several rounds gain little."""
        job, packing, idle = self._job, self.relaxation.packing, 0
        for _ in range(rounds):
            if not job.budget.before(mark) or job.finished:
                return
            before, self.relaxation = job.bound, self._with_more_cuts(self.relaxation)
            converge(job, self.relaxation, mark, CUTTING.steps_per_round, 0.0)
            surcharge = np.zeros(len(job.problem.alternatives))
            surcharge[self._columns.alternative] = self.relaxation.surcharges()
            paid = float((self.relaxation.z * self.relaxation.cuts.limit).sum())
            job.tighten(prove_bound(job, packing, self.relaxation.y, surcharge, paid).bound)
            gained = before - job.bound > CUTTING.least_gain * (before - job.profit)
            idle = 0 if gained else idle + 1
            if idle == CUTTING.idle_rounds:
                return

    def _with_more_cuts(self, old: Relaxation) -> Relaxation:
        packing, kept = old.packing, np.flatnonzero(old.z > 0)
        priced = old.y + np.bincount(old.cuts.slot, old.z, len(old.y)) > 0
        slots = np.flatnonzero(priced & (packing.capacity < LARGEST_CAPACITY))
        counts = self._at[slots + 1] - self._at[slots]
        members = self._members[ranges(self._at[slots], counts)]
        rows = Row(members, np.empty_like(members), np.zeros(len(members)))
        limits = np.zeros(len(slots))
        at = offsets(counts)
        _separate(
            packing, old.x, slots, at, rows, limits, np.empty(counts.max(initial=0), np.int64)
        )
        self._job.budget.declare(COSTS.separation_entry * len(members))
        found, nonzero = np.flatnonzero(limits > 0), rows.weight > 0
        sizes = np.diff(old.cuts.at)[kept]
        entries = ranges(old.cuts.at[kept], sizes)
        cuts = Cuts(
            offsets(np.concatenate([sizes, np.diff(offsets(nonzero)[at])[found]])),
            np.concatenate([old.cuts.column[entries], members[nonzero].astype(np.int32)]),
            np.concatenate([old.cuts.weight[entries], rows.weight[nonzero]]),
            np.concatenate([old.cuts.limit[kept], limits[found]]),
            np.concatenate([old.cuts.slot[kept], slots[found]]),
        )
        return Relaxation(
            packing,
            cuts,
            Point(old.x.copy(), old.y.copy(), np.append(old.z[kept], np.zeros(len(found)))),
        )


@kernel_inline
def _rounded(amount: int, step: int, remainder: int) -> int:
    return amount // step * (step - remainder) + max(0, amount % step - remainder)


@kernel_part
def _refer(packing: Packing, x: Floats, row: Row, smallest: int) -> int:
    """Measure each call from its likeliest choice if that is at least `smallest`, else from
    nothing. Return the room that those references leave, less the capacity."""
    taken, first = 0, 0
    while first < len(row.columns):
        stop, outside, most, reference = first, 1.0, 0.0, 0
        while (
            stop < len(row.columns)
            and packing.call[row.columns[stop]] == packing.call[row.columns[first]]
        ):
            outside -= x[row.columns[stop]]
            if x[row.columns[stop]] > most:
                most, reference = x[row.columns[stop]], packing.bandwidth[row.columns[stop]]
            stop += 1
        if most <= outside or reference < smallest:
            reference = 0
        for member in range(first, stop):
            row.reference[member] = reference
        taken, first = taken + reference, stop
    return -taken


@kernel_part
def _cut(
    packing: Packing, x: Floats, row: Row, room: int, step: int, keep: bool
) -> tuple[float, float]:
    """Return a cut's violation per unit of length, and its limit. With `keep`, write its
    weights."""
    remainder = room % step
    limit, load, length, call = room // step * (step - remainder), 0.0, 1e-9, -1
    for member in range(len(row.columns)):
        column, reference = row.columns[member], row.reference[member]
        if keep or x[column] > 0 or reference:
            leaving = _rounded(-reference, step, remainder)
            weight = float(
                _rounded(packing.bandwidth[column] - reference, step, remainder) - leaving
            )
            if packing.call[column] != call:
                limit, call = limit - leaving, packing.call[column]
            load, length = load + weight * x[column], length + weight * weight * (x[column] > 0)
            if keep:
                row.weight[member] = weight
    return (load - limit) / np.sqrt(length), float(limit)


@kernel
def _separate(
    packing: Packing, x: Floats, slots: Ints, at: Ints, rows: Row, limits: Floats, steps: Ints
) -> None:
    """Write each slot's most violated cut. The steps tried are its largest fractional calls."""
    for index in range(len(slots)):
        first, stop = at[index], at[index + 1]
        row = Row(rows.columns[first:stop], rows.reference[first:stop], rows.weight[first:stop])
        count = 0
        for column in row.columns:
            if CUTTING.fractional[0] < x[column] < CUTTING.fractional[1]:
                place, count = count, count + 1
                while place and steps[place - 1] < packing.bandwidth[column]:
                    steps[place], place = steps[place - 1], place - 1
                steps[place] = packing.bandwidth[column]
        best, best_step, best_smallest = CUTTING.least_violation, 0, 0
        for choice in range(min(count, CUTTING.divisors)):
            for smallest in (signed(0), steps[choice] // 2, signed(LARGEST_CAPACITY)):
                room = packing.capacity[slots[index]] + _refer(packing, x, row, smallest)
                for step in (
                    steps[choice],
                    steps[choice] // 2 + 1,
                    steps[choice] + steps[choice] // 4,
                ):
                    violation, _ = _cut(packing, x, row, room, step, flag(False))
                    if violation > best:
                        best, best_step, best_smallest = violation, step, smallest
        if best_step:
            room = packing.capacity[slots[index]] + _refer(packing, x, row, best_smallest)
            limits[index] = _cut(packing, x, row, room, best_step, flag(True))[1]
