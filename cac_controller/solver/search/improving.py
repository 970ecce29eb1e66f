"""The search for profit: whole runs first, then parts of the best solution again and again."""

import itertools
import math
import threading

import numpy as np
from numpy.random import Generator

from cac_controller.kernels.arrays import TIME_BITS
from cac_controller.kernels.jit import Floats, Ints
from cac_controller.solver.bounds.pricing import Priced
from cac_controller.solver.job import Job
from cac_controller.solver.packing import Packing
from cac_controller.solver.parameters import ANNEALING, BEAMS, COSTS, SEARCH
from cac_controller.solver.programs.formulation import solve_packing
from cac_controller.solver.search.annealing import Annealer
from cac_controller.solver.search.beam import Beam
from cac_controller.solver.search.merging import merged
from cac_controller.solver.search.neighbourhoods import Neighbourhoods, Part, restrict


class Search:
    """Any number of threads may run its steps. They share one best solution, by merging."""

    def __init__(self, job: Job, priced: Priced) -> None:
        relaxation, start = priced.relaxation, priced.rounded()
        if len(relaxation.packing.homes):
            start = merged(relaxation.packing, start, priced.warm_start(job))
        whole, (regret, surplus) = relaxation.packing, relaxation.regrets()
        at_stake = np.maximum(whole.profit, surplus[whole.call])
        hopeful = regret <= SEARCH.regret * at_stake + SEARCH.regret_floor * whole.typical_profit()
        hopeful[start] = hopeful[whole.homes] = True
        if _suits_the_beam_whole(whole, relaxation.y):  # its best answers defy the prices
            hopeful[:] = True
        self.kept = np.flatnonzero(hopeful)
        self._job, self._columns, self.packing = job, priced.columns, whole.take(self.kept)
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
        self._job.budget.declare(COSTS.merge + COSTS.merge_column * len(self.kept))

    def _anneal(
        self, annealer: Annealer, start: Ints, sweeps: int, mark: float, rng: Generator
    ) -> Ints:
        """Run so many sweeps, or fewer if that is what ends the run by the mark."""
        job, began = self._job, self._job.budget.used
        affordable = int(ANNEALING.optimism * (mark - began) / annealer.sweep_seconds)
        sweeps = max(ANNEALING.least_sweeps, min(sweeps, affordable))

        def hurry(done: float, swept: int) -> float:
            job.budget.declare(swept * annealer.sweep_seconds)
            if job.finished:
                return math.inf
            return max(done, (job.budget.used - began) / max(mark - began, 1e-9))

        return annealer.run(sweeps, int(rng.integers(2**62)), hurry, start)

    def anneal(self, sweeps: int, mark: float, rng: Generator) -> None:
        solution = self._anneal(self._annealer, self.best, sweeps, mark, rng)
        self._recent = [*self._recent, solution][-SEARCH.recent_runs :]
        self.offer(solution)

    def sweep_time_axis(self, mark: float) -> None:
        """If the problem is narrow, widen a beam for as long as that pays."""
        job, budget, packing = self._job, self._job.budget, self.packing
        is_wide = (
            packing.nonzeros > BEAMS.largest_matrix or _resources(packing) > BEAMS.most_resources
        )
        if is_wide or len(packing.homes) or len(packing.amount):
            return
        beams = [Beam(packing, self._prices, backward=backward) for backward in (False, True)]
        for states, beam in itertools.product(BEAMS.states, beams):
            seconds = states * beam.state_seconds
            narrow = beam.width <= BEAMS.most_open_slots and states <= beam.most_states
            if narrow and budget.used + seconds < mark and not job.finished:
                budget.declare(seconds)
                if (solution := beam.run(states, lambda: not budget.before(mark))) is not None:
                    self.offer(solution)

    def improve(self, rng: Generator) -> None:
        """Search until the job is finished."""
        self._anneal_at_length(rng)
        self._take_turns(rng)

    def _costs_less(self, sweeps: int, share: float) -> bool:
        return sweeps * self._annealer.sweep_seconds < share * self._job.budget.left

    def _anneal_at_length(self, rng: Generator) -> None:
        job, budget = self._job, self._job.budget
        has_target = job.problem.options.target_gap
        early_cost = SEARCH.early_cost_with_target if has_target else SEARCH.early_cost
        for sweeps in SEARCH.early_sweeps:
            if not job.finished and self._costs_less(sweeps, early_cost):
                self.anneal(sweeps, budget.until(SEARCH.early_share), rng)
        if not job.finished:
            ample = self._costs_less(SEARCH.ample_sweeps, 1.0)
            share = SEARCH.long_share if ample else SEARCH.only_share
            self.anneal(SEARCH.long_sweeps, budget.until(share), rng)

    def _take_turns(self, rng: Generator) -> None:
        job, budget = self._job, self._job.budget
        neighbourhoods = Neighbourhoods(self.packing, self._regret, self._surplus)
        largest = max(2 * SEARCH.smallest_part, min(len(self.kept) / 2, SEARCH.largest_part))
        for turn in itertools.cycle(range(SEARCH.cycle)):
            if job.finished or budget.left < COSTS.turn_column * len(self.kept):
                return
            best, is_last = self.best, turn == SEARCH.cycle - 1
            if turn == 0:
                self._solve_part(best, self._disputed(best), rng)
            elif is_last and self._costs_less(SEARCH.fresh_typical_sweeps, SEARCH.fresh_cost):
                sweeps = int(rng.integers(*SEARCH.fresh_sweeps))
                self.anneal(sweeps, budget.until(SEARCH.fresh_share), rng)
            else:
                size = np.exp(rng.uniform(np.log(SEARCH.smallest_part), np.log(largest)))
                self._solve_part(best, neighbourhoods.pick(best, int(size), rng), rng)

    def _disputed(self, best: Ints) -> Ints:
        """Return the columns that some of the best solution and the recent runs use, not all."""
        uses = np.bincount(np.concatenate([best, *self._recent]), minlength=len(self.kept))
        return np.flatnonzero((uses > 0) & (uses <= len(self._recent)))

    def _solve_part(self, solution: Ints, columns: Ints, rng: Generator) -> None:
        """Anneal a part, or if it is small sometimes hand it to HiGHS."""
        budget, part = self._job.budget, restrict(self.packing, solution, columns)
        budget.declare(COSTS.part + COSTS.part_column * len(self.kept))
        if not len(part.columns):
            return
        has_time = budget.left > SEARCH.exact_seconds
        if _is_small(part) and has_time and rng.random() < SEARCH.exact_chance:
            seconds = min(SEARCH.exact_seconds, SEARCH.exact_share * budget.left)
            chosen, _ = solve_packing(part.packing, part.start, seconds, budget)
            budget.declare(COSTS.exact_part)
        else:
            annealer = Annealer(part.packing, self._prices[part.slots])
            sweeps = int(rng.integers(*SEARCH.part_sweeps))
            chosen = self._anneal(
                annealer, part.start, sweeps, budget.until(SEARCH.part_share), rng
            )
        self.offer(part.whole(chosen))


def _resources(packing: Packing) -> int:
    return len(np.unique(packing.stamps >> TIME_BITS))


def _suits_the_beam_whole(packing: Packing, prices: Floats) -> bool:
    if _resources(packing) != 1 or packing.nonzeros > BEAMS.largest_matrix:
        return False
    return Beam(packing, prices).width <= BEAMS.most_open_slots


def _is_small(part: Part) -> bool:
    few = len(part.columns) < SEARCH.exact_columns
    return few and part.packing.nonzeros < SEARCH.exact_nonzeros
