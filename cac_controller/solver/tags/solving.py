"""Runs a method on a batch with tags: states them as claims, solves, and colours the winners.

A group of ends that is not split is only relaxed, so some of its winners may find no tag. They are
dropped, and the bound stands. If time is left, those groups are split and the method runs again.
Otherwise a search on the tags themselves wins back what it can.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cac_controller.capacity.columns import Columns
from cac_controller.model.options import Method
from cac_controller.model.vlans import TagSet
from cac_controller.solver.budget import Budget
from cac_controller.solver.job import Findings
from cac_controller.solver.moving import has_moved, sent_home
from cac_controller.solver.parameters import COSTS, TAGGING
from cac_controller.solver.problem import SEARCHING, Problem
from cac_controller.solver.problem.ends import Assignment
from cac_controller.solver.problem.rivals import CONTESTED, NO_TAG
from cac_controller.solver.tags.claims import Pools, Stated, stated, variant_counts
from cac_controller.solver.tags.colouring import Colouring
from cac_controller.solver.tags.exchanging import exchanged
from cac_controller.solver.tags.pools import Group, atoms_of, groups_of, pools_of

Solver = Callable[[Problem, Budget], Findings]
Tidy = Callable[[Problem, Columns], Columns]


class Tagged(NamedTuple):
    """An answer to the plain problem, with its tags."""

    columns: Columns
    tags: Assignment


class Contest:
    """The contested ends of a problem, by group. The ends of the split groups have `atoms`.

    All groups are split from the start if the variants are affordable in some `seconds`.
    """

    def __init__(self, problem: Problem, tags: Assignment, seconds: float) -> None:
        self._problem, self._ends = problem, tags.ends
        possible = np.union1d(problem.eligible, problem.existing.alternative)
        self._rounds = tags.ends.peeled(tags.ends.among(possible), TAGGING.peeling_rounds)
        self._unsplit = groups_of(tags.ends, np.flatnonzero(self._rounds == CONTESTED))
        self._atoms = Pools()
        self._split(self._unsplit, _affordable_variants(problem, seconds))

    def _split(self, groups: list[Group], most_variants: int) -> bool:
        """Split some groups, unless that makes too many variants. Return whether any was split."""
        atoms = self._atoms.copy()
        for group in groups:
            if not group.is_plain:
                atoms |= atoms_of(self._ends, group) or {}
                if len(atoms) > most_variants:
                    return False
        added = int((variant_counts(self._ends, atoms) - 1).sum())
        if len(atoms) == len(self._atoms) or added > most_variants:
            return False
        self._atoms = atoms
        self._unsplit = [group for group in self._unsplit if group.members[0] not in atoms]
        return True

    @property
    def relaxed_share(self) -> float:
        """The share of the ends whose claims do not ensure that they find a tag."""
        relaxed = sum(len(group.members) for group in self._unsplit if not group.is_plain)
        return relaxed / len(self._ends.table)

    def split_around(self, failed: set[int]) -> bool:
        """Split the groups of some ends, if that is affordable. Return whether any was split."""
        groups = [group for group in self._unsplit if not failed.isdisjoint(group.members)]
        return self._split(groups, TAGGING.most_variants)

    def stated(self, start: Tagged) -> Stated:
        """Return the problem with claims, given the answer to beat."""
        pools = Pools()
        for group in self._unsplit:
            pools |= pools_of(self._ends, group)
        return stated(self._problem, *start, self._atoms, pools)

    def coloured(self, claims: Stated, columns: Columns, start: Tagged) -> tuple[Tagged, set[int]]:
        """Give an answer its tags. Return what is left of it, and the ends that found none.

        If it has just the alternatives of the `start`, it keeps the tags of that.
        """
        if np.array_equal(np.sort(columns.alternative), np.sort(claims.problem.start.alternative)):
            return Tagged(claims.plain(columns), start.tags), set()
        return self._coloured(claims, columns, {})

    def improved(self, claims: Stated, best: Tagged, tidy: Tidy, budget: Budget) -> Tagged:
        """Search from an answer by exchanging tags, and return the tidied result."""
        columns, tags = best
        if budget.left > 0:
            columns, tags = exchanged(self._problem, *best, self._rounds == CONTESTED, budget)
        contested = np.flatnonzero((self._rounds == CONTESTED) & (tags.tag != NO_TAG))
        planned = {end: 1 << int(tags.tag[end]) for end in contested.tolist()}
        columns = tidy(claims.problem, claims.varied(columns, tags))
        return self._coloured(claims, columns, planned)[0]

    def _coloured(
        self, claims: Stated, columns: Columns, planned: dict[int, TagSet]
    ) -> tuple[Tagged, set[int]]:
        """Do what `coloured` does, trying the `planned` tags first.

        A movable call that is dropped goes home, and all are coloured again. Each such round leaves
        fewer columns that are no homes, and the homes have their tags.
        """
        problem, failed = claims.problem, set[int]()
        while True:
            plain, is_home = claims.plain(columns), ~has_moved(problem, columns)
            worth = np.where(is_home, np.inf, problem.alternatives["profit"][columns.alternative])
            colouring = Colouring(self._ends, plain.alternative, worth)
            colouring.run(self._rounds, claims.chosen(columns) | planned)
            failed.update(colouring.failed)
            if not (colouring.failed and problem.must_serve.any()):
                return Tagged(plain.where(colouring.kept), colouring.tags), failed
            columns = sent_home(problem, _serving_all(problem, columns.where(colouring.kept)))


def _affordable_variants(problem: Problem, seconds: float) -> int:
    """Return how many variants a problem may gain from the start.

    With movable calls that is the most, since one that finds no tag undoes a chain of moves.
    """
    if seconds and problem.must_serve.any():
        return TAGGING.most_variants
    each = COSTS.variant + problem.is_mesh * COSTS.route_arc * len(problem.graph.arcs)
    affordable = int(TAGGING.splitting_share * seconds / (each * problem.mean_spans))
    return min(max(affordable, TAGGING.few_variants), TAGGING.most_variants)


def _serving_all(problem: Problem, columns: Columns) -> Columns:
    """Add the homes of the movable calls that some columns lack, and clear what is in their way."""
    both, packing = replace(problem, start=problem.existing).packed(columns)
    given = np.flatnonzero(np.isin(both.keys(), columns.keys()))
    return both.take(packing.greedy(given[np.argsort(-packing.profit[given], kind="stable")]))


def with_tags_as_claims(problem: Problem) -> Problem:
    """Return a problem whose relaxation knows of its tags, for a bound."""
    if not (tags := problem.tags):
        return problem
    return Contest(problem, tags, 0.0).stated(Tagged(problem.start, tags)).problem


def solve_with_tags(
    problem: Problem, tags: Assignment, method: Solver, tidy: Tidy, budget: Budget
) -> tuple[Problem, Findings, Columns]:
    """Run a method on a problem whose `start` has some tags, and tidy its answer.

    Return the problem with the answer's tags in place of those, the findings, and the answer.
    """
    is_searching = problem.options.method in SEARCHING
    contest = Contest(problem, tags, budget.left if is_searching else 0.0)
    best, runs = Tagged(problem.start, tags), list[Findings]()
    while True:
        began, claims = budget.used, contest.stated(best)
        with budget.limited(1 - is_searching * TAGGING.exchange_share * contest.relaxed_share):
            found = method(claims.problem, budget)
        answer, failed = contest.coloured(claims, tidy(claims.problem, found.columns), best)
        runs.append(claims.plain_findings(found))
        if not failed and len(runs) == 1:
            return replace(problem, tags=answer.tags), runs[0], answer.columns
        best = answer if problem.options.method is Method.PAPER else _better(problem, answer, best)
        if not is_searching or _is_good_enough(problem, _summed_up(problem, runs, best.columns)):
            break
        if budget.left <= budget.used - began or not contest.split_around(failed):
            best = _better(problem, contest.improved(claims, best, tidy, budget), best)
            break
    return replace(problem, tags=best.tags), _summed_up(problem, runs, best.columns), best.columns


def _summed_up(problem: Problem, runs: list[Findings], best: Columns) -> Findings:
    """Return the last run's findings with another answer, and the best bound of all runs."""
    leads = [(run, _lead(problem, run.columns, best)) for run in runs]
    return runs[-1]._replace(
        columns=best,
        gap=max(0.0, min(run.gap + lead for run, lead in leads)),
        optimal=any(run.optimal and lead <= 0 for run, lead in leads),
    )


def _is_good_enough(problem: Problem, found: Findings) -> bool:
    at_stake = found.gap + _lead(problem, found.columns, problem.existing)
    return found.optimal or found.gap <= problem.options.target_gap * at_stake


def _better(problem: Problem, new: Tagged, old: Tagged) -> Tagged:
    return new if _lead(problem, new.columns, old.columns) >= 0 else old


def _lead(problem: Problem, columns: Columns, other: Columns) -> float:
    """Return how much more some columns are worth than others, without losing small profits."""
    return math.fsum([*problem.worths(columns), *-problem.worths(other)])
