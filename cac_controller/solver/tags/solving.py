"""Runs a method on a batch with tags: states them as claims, solves, and colours the winners.

A group of ends that is not split is only relaxed, so some of its winners may find no tag. They are
dropped, and the bound stands. If time is left, those groups are split and the method runs again.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cac_controller.capacity.columns import Columns
from cac_controller.model.options import Method
from cac_controller.solver.budget import Budget
from cac_controller.solver.job import Findings
from cac_controller.solver.moving import sent_home, without_moves
from cac_controller.solver.parameters import TAGGING
from cac_controller.solver.problem import SEARCHING, Problem
from cac_controller.solver.problem.ends import Assignment
from cac_controller.solver.problem.rivals import CONTESTED
from cac_controller.solver.tags.claims import Pools, Stated, stated, variant_counts
from cac_controller.solver.tags.colouring import Colouring
from cac_controller.solver.tags.pools import Group, atoms_of, groups_of, pools_of

Solve = Callable[[Problem], tuple[Findings, Columns]]
"""Runs a method, and returns its findings and its tidied answer."""


class Tagged(NamedTuple):
    """An answer to the plain problem, with its tags."""

    columns: Columns
    tags: Assignment


class Contest:
    """The contested ends of a problem, by group. The ends of the split groups have `atoms`.

    All groups are split from the start if that adds few variants.
    """

    def __init__(self, problem: Problem, tags: Assignment) -> None:
        self._problem, self._ends = problem, tags.ends
        possible = np.union1d(problem.eligible, problem.existing.alternative)
        self._rounds = tags.ends.peeled(tags.ends.among(possible), TAGGING.peeling_rounds)
        self._unsplit = groups_of(tags.ends, np.flatnonzero(self._rounds == CONTESTED))
        self._atoms = Pools()
        self._split(self._unsplit, TAGGING.few_variants)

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

    def coloured(self, claims: Stated, columns: Columns) -> tuple[Tagged, set[int]]:
        """Give an answer its tags. Return what is left of it, and the ends that found none.

        Moves that were made for a call that is dropped are undone.
        """
        problem, failed = claims.problem, set[int]()
        while True:
            plain, is_firm = (
                claims.plain(columns),
                problem.must_serve[columns.calls(problem.demand)],
            )
            worth = np.where(is_firm, np.inf, problem.alternatives["profit"][columns.alternative])
            colouring = Colouring(self._ends, plain.alternative, worth)
            is_coloured = colouring.run(self._rounds, claims.chosen(columns))
            failed.update(colouring.failed)
            if not is_coloured:
                columns = without_moves(problem, columns)
            elif colouring.failed and is_firm.any():
                columns = sent_home(problem, columns.where(colouring.kept))
            else:
                return Tagged(plain.where(colouring.kept), colouring.tags), failed


def with_tags_as_claims(problem: Problem) -> Problem:
    """Return a problem whose relaxation knows of its tags, for a bound."""
    if not (tags := problem.tags):
        return problem
    return Contest(problem, tags).stated(Tagged(problem.start, tags)).problem


def solve_with_tags(
    problem: Problem, tags: Assignment, solve: Solve, budget: Budget
) -> tuple[Problem, Findings, Columns]:
    """Solve a problem whose `start` has some tags.

    Return the problem with the answer's tags in place of those, the findings, and the answer.
    """
    contest, best, bounds = Contest(problem, tags), Tagged(problem.start, tags), list[Findings]()
    while True:
        began, claims = budget.used, contest.stated(best)
        found, tidy = solve(claims.problem)
        found = found._replace(
            columns=claims.plain(found.columns),
            prices=found.prices and found.prices._replace(tags=claims.tag_prices(found.prices)),
        )
        if np.array_equal(np.sort(tidy.alternative), np.sort(claims.problem.start.alternative)):
            answer, failed = Tagged(claims.plain(tidy), best.tags), set[int]()
        else:
            answer, failed = contest.coloured(claims, tidy)
        if not failed and not bounds:
            return replace(problem, tags=answer.tags), found, answer.columns
        bounds.append(found)
        if problem.options.method is Method.PAPER or _lead(problem, answer[0], best[0]) >= 0:
            best = answer
        gap = max(0.0, min(f.gap + _lead(problem, f.columns, best.columns) for f in bounds))
        is_optimal = any(f.optimal and _lead(problem, f.columns, best[0]) <= 0 for f in bounds)
        at_stake = gap + _lead(problem, best.columns, problem.existing)
        is_good_enough = is_optimal or gap <= problem.options.target_gap * at_stake
        has_time = problem.options.method in SEARCHING and budget.left > budget.used - began
        if is_good_enough or not has_time or not contest.split_around(failed):
            found = found._replace(columns=best.columns, gap=gap, optimal=is_optimal)
            return replace(problem, tags=best.tags), found, best.columns


def _lead(problem: Problem, columns: Columns, other: Columns) -> float:
    """Return how much more some columns are worth than others, without losing small profits."""
    return math.fsum([*problem.worths(columns), *-problem.worths(other)])
