"""Tightens the bound with mixed-integer rounding cuts, one slot at a time.

The relaxation lets a large call in by a fraction. A cut says that it is in or out. Take a slot's
row, measure each call from a reference choice, and divide by a step δ that leaves a remainder r
of the room. Then Σ G(change) ≤ G(room) holds for whole choices, where

    G(a) = ⌊a/δ⌋·(δ − r) + max(0, a mod δ − r).

G is superadditive and never falls, and everything is an exact integer, so the cut is valid. It is
valid for every path through the slot, so on a mesh the router charges it to any that it tries.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cac_controller.capacity.graph import Alternatives
from cac_controller.capacity.routing.costs import (
    CUT,
    NO_COSTS,
    REFERENCE,
    CostModel,
    Load,
    rounded,
    weight_in,
)
from cac_controller.kernels.arrays import END_OF_TIME, TIME_BITS, offsets, ranges
from cac_controller.kernels.jit import (
    Floats,
    Ints,
    flag,
    kernel,
    kernel_part,
    signed,
)
from cac_controller.solver.bounds.pricing import (
    Extras,
    Priced,
    Proof,
    carried_over,
    converge,
    prove_bound,
    with_new_routes,
)
from cac_controller.solver.bounds.relaxation import Cuts, Point, Relaxation
from cac_controller.solver.job import Job
from cac_controller.solver.packing import Packing
from cac_controller.solver.parameters import COSTS, CUTTING

LARGEST_CAPACITY = 2**44
"""Sums of a slot's weights must stay exact in a float."""


class Row(NamedTuple):
    """The columns that cover a slot, and their amounts there. Several slots may lie end to end.

    `reference` and `weight` are filled in as a cut is made: the amount that each column's call is
    measured from, and the column's coefficient in the cut.
    """

    columns: Ints
    amount: Ints
    reference: Ints
    weight: Floats


class CutDefinitions(NamedTuple):
    """The data from which a cut's weight can be computed for any column, even a new one.

    Each cut has a `CUT` record, without a price, and its calls' reference amounts.
    """

    cuts: NDArray[Any] = NO_COSTS.cuts
    references: NDArray[Any] = NO_COSTS.references

    def take(self, chosen: Ints) -> "CutDefinitions":
        cuts = self.cuts[chosen]
        counts = cuts["stop"] - cuts["first"]
        references, at = self.references[ranges(cuts["first"], counts)], offsets(counts)
        cuts["first"], cuts["stop"] = at[:-1], at[1:]
        return CutDefinitions(cuts, references)

    def plus(self, other: "CutDefinitions") -> "CutDefinitions":
        shifted = other.cuts.copy()
        for field in ("first", "stop"):
            shifted[field] += len(self.references)
        return CutDefinitions(
            np.append(self.cuts, shifted), np.append(self.references, other.references)
        )


def cut(job: Job, priced: Priced, share: float) -> Priced:
    """Spend a share of the time on tightening the job's bound with cuts.

    Return the relaxation with its cuts. On a mesh, or if the matrix is too large, return `priced`.
    """
    largest = min(CUTTING.largest_matrix, CUTTING.nonzeros_per_second * job.budget.left)
    is_mesh, start = job.problem.is_mesh, priced
    if is_mesh:  # spare routes would only slow it down
        packing, (regret, _) = priced.relaxation.packing, priced.relaxation.regrets()
        is_close = (regret <= CUTTING.mesh_regret * packing.profit) | (priced.relaxation.x > 0)
        if np.diff(offsets(packing.high - packing.low)[packing.at])[is_close].sum() > largest:
            return priced
        start = carried_over(job, priced, priced.columns.where(is_close))
    if start.relaxation.packing.nonzeros > largest or job.finished:
        return priced
    cutter = Cutter(job, start)
    cutter.tighten(job.budget.until(share))
    return priced if is_mesh else Priced(priced.columns, cutter.relaxation)


class Cutter:
    """Adds cuts to a relaxation in rounds.

    On a mesh, each round also adds the routes that avoid the cuts.
    """

    def __init__(self, job: Job, priced: Priced) -> None:
        self._job, self._definitions = job, CutDefinitions()
        self._work_on(priced)

    def _work_on(self, priced: Priced) -> None:
        """Switch to another relaxation, and build its matrix."""
        self._columns, self.relaxation = priced
        self._at, self._members, self._amounts = self.relaxation.packing.rows()
        self._job.budget.declare(COSTS.matrix_entry * len(self._members))

    def tighten(self, deadline: float, rounds: int = CUTTING.most_rounds) -> None:
        """Add cuts and prove a bound, until the deadline or until several rounds gain little."""
        job, idle = self._job, 0
        for _ in range(rounds):
            if not job.budget.before(deadline) or job.finished:
                return
            before, self.relaxation = job.bound, self._with_more_cuts(self.relaxation, deadline)
            converge(job, self.relaxation, deadline, CUTTING.steps_per_round, 0.0)
            proof = self._proof()
            job.tighten(proof.bound)
            gained = before - job.bound > CUTTING.least_gain * (before - job.profit)
            idle = 0 if gained else idle + 1
            if idle == CUTTING.idle_rounds * (1 + job.problem.is_mesh):
                return
            if job.problem.is_mesh and job.budget.before(deadline):
                self._restate(with_new_routes(job, Priced(self._columns, self.relaxation), proof))

    def _proof(self) -> Proof:
        """Prove a bound from the present prices of the slots and the cuts."""
        job, relaxation = self._job, self.relaxation
        extras = Extras(float((relaxation.z * relaxation.cuts.limit).sum()))
        if job.problem.is_mesh:
            cuts = self._definitions.cuts.copy()
            cuts["price"] = relaxation.z
            cuts = np.sort(cuts[relaxation.z > 0], order="stamp")
            extras = extras._replace(
                cuts=CostModel(cuts=cuts, references=self._definitions.references)
            )
        else:
            surcharge = np.zeros(len(job.problem.alternatives))
            surcharge[self._columns.alternative] = relaxation.surcharges()
            extras = extras._replace(surcharge=surcharge)
        return prove_bound(job, relaxation.packing, relaxation.y, relaxation.regrets()[1], extras)

    def _restate(self, priced: Priced) -> None:
        """Switch to other columns, and carry over the cuts that have a price."""
        old, packing = self.relaxation, priced.relaxation.packing
        kept = np.flatnonzero((old.z > 0) & bool(priced.slots))
        self._definitions = definitions = self._definitions.take(kept)
        self._work_on(priced)
        stamps = definitions.cuts["stamp"]
        slots = np.searchsorted(packing.stamps, stamps).clip(max=max(0, priced.slots - 1))
        counts = self._at[slots + 1] - self._at[slots]
        counts[packing.stamps[slots] >> TIME_BITS != stamps >> TIME_BITS] = 0
        rows, at, table = self._rows(slots, counts), offsets(counts), self._job.problem.alternatives
        _write_weights(definitions, table, self._columns.alternative, at, rows)
        members, weights = rows.columns, rows.weight
        nonzero = weights > 0
        matrix = offsets(nonzero)[at], members[nonzero].astype(np.int32), weights[nonzero]
        point = priced.relaxation.point._replace(cuts=old.z[kept])
        self.relaxation = Relaxation(packing, Cuts(*matrix, old.cuts.limit[kept], slots), point)

    def _rows(self, slots: Ints, counts: Ints) -> Row:
        entries = ranges(self._at[slots], counts)
        scratch = np.zeros(len(entries), np.int64), np.zeros(len(entries))
        return Row(self._members[entries], self._amounts[entries], *scratch)

    def _with_more_cuts(self, old: Relaxation, deadline: float) -> Relaxation:
        """Return a relaxation with the old cuts that have a price, and new ones on priced slots."""
        packing, kept, budget = old.packing, np.flatnonzero(old.z > 0), self._job.budget
        priced = old.y + np.bincount(old.cuts.slot, old.z, len(old.y)) > 0
        slots = np.flatnonzero(priced & (packing.capacity < LARGEST_CAPACITY))
        counts = self._at[slots + 1] - self._at[slots]
        affordable = np.cumsum(counts) * COSTS.separation_entry * 2 < deadline - budget.used
        slots, counts = slots[affordable], counts[affordable]
        rows = self._rows(slots, counts)
        members = rows.columns
        limits, at, made = np.zeros(len(slots)), offsets(counts), np.zeros(len(slots), CUT)
        _separate(
            packing, old.x, slots, at, rows, limits, made, np.empty(CUTTING.divisors + 1, np.int64)
        )
        budget.declare(COSTS.separation_entry * len(members))
        found, nonzero = np.flatnonzero(limits > 0), rows.weight > 0
        if self._job.problem.is_mesh:
            self._definitions = self._definitions.take(kept).plus(
                _definitions(packing, made, at, rows).take(found)
            )
        sizes = np.diff(old.cuts.at)[kept]
        entries = ranges(old.cuts.at[kept], sizes)
        nonzero &= np.repeat(limits > 0, counts)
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


def _definitions(packing: Packing, made: NDArray[Any], at: Ints, rows: Row) -> CutDefinitions:
    """Return the definitions of the cuts just `made`, with their nonzero references."""
    referring = rows.reference > 0
    references = np.zeros(referring.sum(), REFERENCE)
    references["call"] = packing.call[rows.columns[referring]]
    references["amount"] = rows.reference[referring]
    made["first"], made["stop"] = offsets(referring)[at[:-1]], offsets(referring)[at[1:]]
    return CutDefinitions(made, references)


@kernel
def _write_weights(
    definitions: CutDefinitions,
    table: Alternatives,
    alternative: Ints,
    at: Ints,
    rows: Row,
) -> None:
    """Write into `rows.weight` each column's weight in each of the defined cuts."""
    for index in range(len(definitions.cuts)):
        cut = definitions.cuts[index]
        for entry in range(at[index], at[index + 1]):
            one = table[alternative[rows.columns[entry]]]
            if one.start <= cut.stamp & END_OF_TIME < one.end:
                load = Load(signed(one.call), one.start, one.end, rows.amount[entry])
                rows.weight[entry] = weight_in(cut, definitions.references, load)


@kernel_part
def _set_references(packing: Packing, x: Floats, row: Row, smallest: int) -> int:
    """Set each call's reference amount in a row, and return minus the sum of those amounts.

    The reference is the amount of the call's likeliest choice if that is at least `smallest`, or
    else 0. Adding the slot's capacity to the result gives the room that the references leave.
    """
    taken, first = 0, 0
    while first < len(row.columns):
        stop, outside, most, reference = first, 1.0, 0.0, 0
        while (
            stop < len(row.columns)
            and packing.call[row.columns[stop]] == packing.call[row.columns[first]]
        ):
            outside -= x[row.columns[stop]]
            if x[row.columns[stop]] > most:
                most, reference = x[row.columns[stop]], row.amount[stop]
            stop += 1
        if most <= outside or reference < smallest:
            reference = 0
        for member in range(first, stop):
            row.reference[member] = reference
        taken, first = taken + reference, stop
    return -taken


@kernel_part
def _evaluate_cut(
    packing: Packing, x: Floats, row: Row, room: int, step: int, keep: bool
) -> tuple[float, float]:
    """Return a cut's violation per unit of length, and its limit. With `keep`, write its
    weights."""
    remainder = room % step
    limit, load, length, call = room // step * (step - remainder), 0.0, 1e-9, -1
    for member in range(len(row.columns)):
        column, reference = row.columns[member], row.reference[member]
        if keep or x[column] > 0 or reference:
            leaving = rounded(-reference, step, remainder)
            weight = float(rounded(row.amount[member] - reference, step, remainder) - leaving)
            if packing.call[column] != call:
                limit, call = limit - leaving, packing.call[column]
            load, length = load + weight * x[column], length + weight * weight * (x[column] > 0)
            if keep:
                row.weight[member] = weight
    return (load - limit) / np.sqrt(length), float(limit)


@kernel
def _separate(
    packing: Packing,
    x: Floats,
    slots: Ints,
    at: Ints,
    rows: Row,
    limits: Floats,
    made: Any,
    steps: Ints,
) -> None:
    """Find each slot's most violated cut, and write it into `rows`, `limits` and `made`.

    The steps δ that it tries come from the amounts of the slot's largest fractional calls.
    """
    for index in range(len(slots)):
        first, stop = at[index], at[index + 1]
        row = Row(
            rows.columns[first:stop],
            rows.amount[first:stop],
            rows.reference[first:stop],
            rows.weight[first:stop],
        )
        count = 0
        for member in range(len(row.columns)):
            if CUTTING.fractional[0] < x[row.columns[member]] < CUTTING.fractional[1]:
                place, count = count, min(count + 1, CUTTING.divisors)
                while place and steps[place - 1] < row.amount[member]:
                    steps[place], place = steps[place - 1], place - 1
                steps[place] = row.amount[member]
        best, best_step, best_smallest = CUTTING.least_violation, 0, 0
        for choice in range(count):
            for smallest in (signed(0), steps[choice] // 2, signed(LARGEST_CAPACITY)):
                room = packing.capacity[slots[index]] + _set_references(packing, x, row, smallest)
                for step in (
                    steps[choice],
                    steps[choice] // 2 + 1,
                    steps[choice] + steps[choice] // 4,
                ):
                    violation, _ = _evaluate_cut(packing, x, row, room, step, flag(False))
                    if violation > best:
                        best, best_step, best_smallest = violation, step, smallest
        if best_step:
            room = packing.capacity[slots[index]] + _set_references(packing, x, row, best_smallest)
            limits[index] = _evaluate_cut(packing, x, row, room, best_step, flag(True))[1]
            made[index].stamp = packing.stamps[slots[index]]
            made[index].step, made[index].remainder = best_step, room % best_step
