"""The search for profit: whole runs first, then parts of the best solution again and again."""

import itertools
import math
import threading

import numpy as np

from cac_controller.solver.annealing import Annealer
from cac_controller.solver.arrays import TIME_BITS
from cac_controller.solver.beam import WIDEST, Beam
from cac_controller.solver.columns import Columns
from cac_controller.solver.formulation import solve_packing
from cac_controller.solver.jit import Floats, Ints
from cac_controller.solver.job import Job
from cac_controller.solver.merging import merged
from cac_controller.solver.neighbourhoods import Neighbourhoods, restrict
from cac_controller.solver.packing import Packing
from cac_controller.solver.relaxation import Relaxation

FIRST_SWEEPS = 100
MOST_SWEEPS = 20_000
"""Longer runs gain nothing more; several runs, recombined, do."""

REGRET = 0.5
"""Columns that fall short of their call's best by more than this share of profit are left out."""


class Search:
    """Any number of threads may run its steps. They share one best solution, by merging."""

    def __init__(self, job: Job, columns: Columns, relaxation: Relaxation, start: Ints) -> None:
        whole, (regret, surplus) = relaxation.packing, relaxation.regrets()
        hopeful = (
            regret
            <= REGRET * np.maximum(whole.profit, surplus[whole.call]) + 0.05 * whole.profit.mean()
        )
        hopeful[start] = True
        self.kept = np.flatnonzero(hopeful)
        self._job, self._columns, self.packing = job, columns, whole.take(self.kept)
        self._prices, self._regret, self._surplus = relaxation.y.copy(), regret[self.kept], surplus
        self.best = np.searchsorted(self.kept, start)
        self._annealer = Annealer(self.packing, self._prices)
        self._recent: list[Ints] = []
        self._lock = threading.Lock()

    def offer(self, solution: Ints) -> None:
        with self._lock:
            self.best = merged(self.packing, self.best, solution)
            if self.packing.profit[self.best].sum() > self._job.profit:
                self._job.offer(self._columns.take(self.kept[self.best]))
        self._job.budget.declare(1e-4 + 3e-8 * len(self.kept))

    def _anneal(
        self, annealer: Annealer, sweeps: int, mark: float, rng: np.random.Generator
    ) -> Ints:
        """Run so many sweeps, or fewer if that is what ends the run by the mark."""
        job, began = self._job, self._job.budget.used
        sweeps = max(10, min(sweeps, int(2 * (mark - began) / annealer.sweep_seconds)))

        def hurry(done: float, swept: int) -> float:
            job.budget.declare(swept * annealer.sweep_seconds)
            return (
                math.inf
                if job.finished
                else max(done, (job.budget.used - began) / max(mark - began, 1e-9))
            )

        return annealer.run(sweeps, int(rng.integers(2**62)), hurry)

    def anneal(self, sweeps: int, mark: float, rng: np.random.Generator) -> None:
        solution = self._anneal(self._annealer, sweeps, mark, rng)
        self._recent = [*self._recent[-3:], solution]
        self.offer(solution)

    def sweep_time_axis(self, mark: float) -> None:
        """If the problem is narrow, widen a beam for as long as that pays."""
        job, packing = self._job, self.packing
        resources = len(np.unique(packing.stamps >> TIME_BITS))
        if packing.nonzeros > 10**7 or resources > 16:
            return
        beams = [Beam(packing, self._prices, backward=backward) for backward in (False, True)]
        for states, beam in itertools.product((64, 512, 4096), beams):
            affordable = job.budget.used + states * beam.state_seconds < mark
            if (
                beam.width <= WIDEST
                and states <= beam.most_states
                and affordable
                and not job.finished
            ):
                job.budget.declare(states * beam.state_seconds)
                if (solution := beam.run(states, lambda: not job.budget.before(mark))) is not None:
                    self.offer(solution)

    def improve(self, rng: np.random.Generator) -> None:
        """Search until the job is finished."""
        job, budget = self._job, self._job.budget
        for sweeps in (4 * FIRST_SWEEPS, 16 * FIRST_SWEEPS):  # a target gap may be met early
            if (
                not job.finished
                and sweeps * self._annealer.sweep_seconds
                < (0.3 if job.options.target_gap else 0.03) * budget.left
            ):
                self.anneal(sweeps, budget.until(0.4), rng)
        if not job.finished:
            self.anneal(
                MOST_SWEEPS,
                budget.until(0.6 if budget.left > 2000 * self._annealer.sweep_seconds else 0.9),
                rng,
            )
        neighbourhoods = Neighbourhoods(self.packing, self._regret, self._surplus)
        for turn in itertools.count():
            if job.finished or budget.left < 2e-7 * len(self.kept):
                return
            if turn % 8 == 7 and 1500 * self._annealer.sweep_seconds < 0.1 * budget.left:
                self.anneal(int(rng.integers(500, 5000)), budget.until(0.2), rng)
                continue
            best = self.best
            if turn % 8 == 0:
                uses = np.bincount(np.concatenate([best, *self._recent]), minlength=len(self.kept))
                columns = np.flatnonzero((uses > 0) & (uses <= len(self._recent)))
            else:
                size = np.exp(
                    rng.uniform(np.log(100), np.log(max(200, min(len(self.kept) / 2, 20_000))))
                )
                columns = neighbourhoods.pick(best, int(size), rng)
            self._solve_part(best, columns, rng)

    def _solve_part(self, solution: Ints, columns: Ints, rng: np.random.Generator) -> None:
        """Anneal a part, or if it is small sometimes hand it to HiGHS."""
        budget, part = self._job.budget, restrict(self.packing, solution, columns)
        budget.declare(5e-4 + 5e-8 * len(self.kept))
        if not len(part.columns):
            return
        if (
            len(part.columns) < 250
            and part.packing.nonzeros < 5000
            and budget.left > 1
            and rng.random() < 0.3
        ):
            chosen, _ = solve_packing(part.packing, part.start, min(1.0, budget.left / 4), budget)
            budget.declare(0.1)
        else:
            annealer = Annealer(part.packing, self._prices[part.slots])
            chosen = self._anneal(annealer, int(rng.integers(300, 2000)), budget.until(0.7), rng)
        self.offer(part.whole(chosen))


def exercise(packing: Packing, prices: Floats) -> None:
    """Run the search's kernels once."""
    annealed = Annealer(packing, prices).run(2, 0, lambda done, _: done)
    Beam(packing, prices).run(2, lambda: False)
    restrict(packing, merged(packing, annealed, annealed), annealed)
