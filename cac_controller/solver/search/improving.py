"""Improves the answer by annealing the whole problem, and then parts of it again and again."""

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
    """Searches among the promising columns of a priced problem, and offers the job what it finds.

    Any number of threads may run its steps. They share one `best` solution, by merging. A solution
    is an array of indices into `kept`, the promising columns.
    """

    def __init__(self, job: Job, priced: Priced) -> None:
        relaxation, start = priced.relaxation, priced.rounded()
        if len(relaxation.packing.homes):
            start = merged(relaxation.packing, start, priced.warm_start(job))
        whole, (regret, surplus) = relaxation.packing, relaxation.regrets()
        at_stake = np.maximum(whole.profit, surplus[whole.call])
        promising = (
            regret <= SEARCH.regret * at_stake + SEARCH.regret_floor * whole.typical_profit()
        )
        promising[start] = promising[whole.homes] = True
        if _beam_suits_all_columns(whole, relaxation.y):  # good answers may have high regret
            promising[:] = True
        self.kept = np.flatnonzero(promising)
        self._job, self._columns, self.packing = job, priced.columns, whole.take(self.kept)
        self._prices, self._regret, self._surplus = relaxation.y.copy(), regret[self.kept], surplus
        self.best = np.searchsorted(self.kept, start)
        self._annealer = Annealer(self.packing, self._prices, job.problem.tag_amount)
        self._recent: list[Ints] = []
        self._lock = threading.Lock()

    def offer(self, solution: Ints) -> None:
        """Merge a solution into the best one, and pass the result to the job if it earns more."""
        with self._lock:
            self.best = merged(self.packing, self.best, solution)
            if self.packing.profit[self.best].sum() > self._job.profit:
                self._job.offer(self._columns.take(self.kept[self.best]))
        self._job.budget.declare(COSTS.merge + COSTS.merge_column * len(self.kept))

    def _anneal(
        self, annealer: Annealer, start: Ints, sweeps: int, deadline: float, rng: Generator
    ) -> Ints:
        """Anneal for so many sweeps, or fewer to meet the deadline, and return the result."""
        job, began = self._job, self._job.budget.used
        affordable = int(ANNEALING.optimism * (deadline - began) / annealer.sweep_seconds)
        sweeps = max(ANNEALING.least_sweeps, min(sweeps, affordable))

        def pace(done: float, swept: int) -> float:
            job.budget.declare(swept * annealer.sweep_seconds)
            if job.finished:
                return math.inf
            return max(done, (job.budget.used - began) / max(deadline - began, 1e-9))

        return annealer.run(sweeps, int(rng.integers(2**62)), pace, start)

    def anneal(self, sweeps: int, deadline: float, rng: Generator) -> None:
        """Anneal the whole problem once, and offer the result."""
        solution = self._anneal(self._annealer, self.best, sweeps, deadline, rng)
        self._recent = [*self._recent, solution][-SEARCH.recent_runs :]
        self.offer(solution)

    def sweep_time_axis(self, deadline: float) -> None:
        """If the problem is narrow, run ever wider beam searches along time until the deadline."""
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
            if narrow and budget.used + seconds < deadline and not job.finished:
                budget.declare(seconds)
                if (solution := beam.run(states, lambda: not budget.before(deadline))) is not None:
                    self.offer(solution)

    def improve(self, rng: Generator) -> None:
        """Search until the job is finished."""
        self._anneal_at_length(rng)
        self._search_neighbourhoods(rng)

    def _sweeps_fit(self, sweeps: int, share: float) -> bool:
        """Return whether so many sweeps would take less than a share of the time that is left."""
        return sweeps * self._annealer.sweep_seconds < share * self._job.budget.left

    def _anneal_at_length(self, rng: Generator) -> None:
        """Make the short annealing runs that are cheap enough, and then one long run."""
        job, budget = self._job, self._job.budget
        has_target = job.problem.options.target_gap
        early_cost = SEARCH.early_cost_with_target if has_target else SEARCH.early_cost
        for sweeps in SEARCH.early_sweeps:
            if not job.finished and self._sweeps_fit(sweeps, early_cost):
                self.anneal(sweeps, budget.until(SEARCH.early_share), rng)
        if not job.finished:
            ample = self._sweeps_fit(SEARCH.ample_sweeps, 1.0)
            share = SEARCH.long_share if ample else SEARCH.only_share
            self.anneal(SEARCH.long_sweeps, budget.until(share), rng)

    def _search_neighbourhoods(self, rng: Generator) -> None:
        """Solve parts of the best solution again until the job is finished.

        Each cycle begins by recombining the recent runs, and ends with a fresh run if there is
        time.
        """
        job, budget = self._job, self._job.budget
        neighbourhoods = Neighbourhoods(self.packing, self._regret, self._surplus)
        largest = max(2 * SEARCH.smallest_part, min(len(self.kept) / 2, SEARCH.largest_part))
        for turn in itertools.cycle(range(SEARCH.cycle)):
            if job.finished or budget.left < COSTS.turn_column * len(self.kept):
                return
            best, is_last = self.best, turn == SEARCH.cycle - 1
            if turn == 0:
                self._solve_part(best, self._differing_columns(best), rng)
            elif is_last and self._sweeps_fit(SEARCH.fresh_typical_sweeps, SEARCH.fresh_cost):
                sweeps = int(rng.integers(*SEARCH.fresh_sweeps))
                self.anneal(sweeps, budget.until(SEARCH.fresh_share), rng)
            else:
                size = np.exp(rng.uniform(np.log(SEARCH.smallest_part), np.log(largest)))
                self._solve_part(best, neighbourhoods.pick(best, int(size), rng), rng)

    def _differing_columns(self, best: Ints) -> Ints:
        """Return the columns on which the best solution and the recent runs do not all agree."""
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
            annealer = Annealer(
                part.packing, self._prices[part.slots], self._job.problem.tag_amount
            )
            sweeps = int(rng.integers(*SEARCH.part_sweeps))
            chosen = self._anneal(
                annealer, part.start, sweeps, budget.until(SEARCH.part_share), rng
            )
        self.offer(part.whole(chosen))


def _resources(packing: Packing) -> int:
    """Return how many resources have a slot."""
    return len(np.unique(packing.stamps >> TIME_BITS))


def _beam_suits_all_columns(packing: Packing, prices: Floats) -> bool:
    """Return whether the problem is on one resource, and narrow enough with no column dropped."""
    if _resources(packing) != 1 or packing.nonzeros > BEAMS.largest_matrix:
        return False
    return Beam(packing, prices).width <= BEAMS.most_open_slots


def _is_small(part: Part) -> bool:
    few = len(part.columns) < SEARCH.exact_columns
    return few and part.packing.nonzeros < SEARCH.exact_nonzeros
