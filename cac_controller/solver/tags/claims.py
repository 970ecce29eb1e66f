"""States the contest for tags as more resources of a problem, so that every method respects it.

Each pool of tags is one resource. An end *claims* one tag's amount of it for its whole life, by
the real clock, whatever the problem's time axis. An alternative whose ends choose among atoms
becomes one *variant* for each choice.
"""

import math
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from cac_controller.capacity.calendar import Bookings, Calendar
from cac_controller.capacity.columns import Columns
from cac_controller.capacity.graph import CLAIM, Demand
from cac_controller.kernels.arrays import END_OF_TIME, offsets, owners, ranges, stamp
from cac_controller.kernels.jit import Floats, Ints
from cac_controller.model.vlans import TagSet
from cac_controller.solver.job import Findings, Prices
from cac_controller.solver.problem import Problem
from cac_controller.solver.problem.ends import NO_END, Assignment, Ends
from cac_controller.solver.problem.rivals import NO_TAG

MOST_AMOUNT = 2**48
"""The amounts of all tags of a port must add up within 64 bits."""

Pools = dict[int, list[TagSet]]
"""Some pools on its own port for each of some ends."""


class Claim(NamedTuple):
    """An alternative's need of one of some `tags` at one of its ends."""

    alternative: int
    end: int
    tags: TagSet


class Stated(NamedTuple):
    """A `problem` with variants and claims, in place of the tags of a plain one.

    Plain alternative a has the variants from `first[a]` to `first[a + 1]`: one for each pair of the
    `atoms` of its ends, with the egress changing faster.
    """

    problem: Problem
    ends: Ends
    atoms: Pools
    first: Ints

    def plain(self, columns: Columns) -> Columns:
        """Return some columns as those of the plain problem."""
        return columns._replace(alternative=owners(self.first)[columns.alternative])

    def varied(self, columns: Columns, tags: Assignment) -> Columns:
        """Return some columns of the plain problem as the variants that have their tags."""
        variants = self.first[columns.alternative]
        for place in np.flatnonzero(np.diff(self.first)[columns.alternative] > 1).tolist():
            variants[place] += next(
                number
                for number, choice in enumerate(self.choices(columns.alternative[place]))
                if all(atom >> int(tags.tag[end]) & 1 for end, atom in choice)
            )
        return columns._replace(alternative=variants)

    def choices(self, alternative: int) -> list[tuple[tuple[int, TagSet], ...]]:
        """Return, for each variant of a plain alternative, the ends that choose and their atoms."""
        ends = [end for end in self.ends.of[alternative].tolist() if end in self.atoms]
        return list(product(*([(end, atom) for atom in self.atoms[end]] for end in ends)))

    def chosen(self, columns: Columns) -> dict[int, TagSet]:
        """Return the atoms that the ends of some columns have chosen."""
        plain = self.plain(columns).alternative
        has_choice = np.diff(self.first)[plain] > 1
        numbers = (columns.alternative - self.first[plain])[has_choice].tolist()
        pairs = zip(plain[has_choice].tolist(), numbers, strict=True)
        return {end: atom for index, number in pairs for end, atom in self.choices(index)[number]}

    def plain_findings(self, found: Findings) -> Findings:
        """Return a method's findings as those for the plain problem."""
        prices = found.prices and found.prices._replace(tags=self._tag_prices(found.prices))
        return found._replace(columns=self.plain(found.columns), prices=prices)

    def _tag_prices(self, prices: Prices) -> Floats:
        """Return the least that each plain alternative pays for its tags at some prices."""
        table, claims = self.problem.alternatives, self.problem.graph.claims
        running = np.append(0.0, np.cumsum(prices.per_bps))
        low, high = (
            np.searchsorted(prices.stamps, stamp(claims["resource"], claims[edge]))
            for edge in ("start", "end")
        )
        variant = owners(offsets(table["claims_stop"] - table["claims"]))
        paid = np.bincount(variant, (running[high] - running[low]) * claims["amount"], len(table))
        return np.minimum.reduceat(paid.astype(np.float64), self.first[:-1])


def variant_counts(ends: Ends, atoms: Pools) -> Ints:
    """Return how many variants each alternative has if some ends choose among atoms."""
    counts = np.ones(len(ends.table) + 1, np.int64)
    counts[list(atoms)] = [len(each) for each in atoms.values()]
    return np.asarray(counts[ends.of].prod(axis=1))


def stated(plain: Problem, start: Columns, tags: Assignment, atoms: Pools, pools: Pools) -> Stated:
    """State a problem in which some ends choose among `atoms`, and others draw on `pools`.

    `start` is the answer to beat, and has the `tags`.
    """
    ends, first = tags.ends, offsets(variant_counts(tags.ends, atoms))
    draft, alternative = Stated(plain, ends, atoms, first), ends.table["alternative"].tolist()
    at = first.tolist()
    claims = [
        Claim(variant, end, pool)
        for end, around in pools.items()
        for variant in range(at[alternative[end]], at[alternative[end] + 1])
        for pool in around
    ]
    for index in sorted({alternative[end] for end in atoms}):
        for variant, choice in enumerate(draft.choices(index), at[index]):
            claims += [Claim(variant, end, atom) for end, atom in choice]
    problem = replace(
        _with_variants(plain, first),
        existing=plain.existing._replace(alternative=first[plain.existing.alternative]),
        start=(varied := draft.varied(start, tags)),
        first_come=plain.first_come and varied,
        tags=None,
    )
    return draft._replace(problem=_with_claims(problem, ends, claims))


def with_given_tags(plain: Problem, tags: Assignment) -> Problem:
    """Return the problem in which the movable calls claim just the tags that they had, at their
    homes, and those that they have been given, elsewhere."""
    ends, claims = tags.ends, []
    homes = set(plain.existing.alternative.tolist())
    movable = np.flatnonzero(plain.must_serve[plain.alternatives["call"]])
    for index, pair in zip(movable.tolist(), ends.of[movable].tolist(), strict=True):
        for end in (end for end in pair if end != NO_END):
            if index in homes:
                claims.append(Claim(index, end, ends.free[end]))
            elif tags.tag[end] != NO_TAG:
                claims.append(Claim(index, end, 1 << int(tags.tag[end])))
    return _with_claims(plain, ends, claims)


def _with_variants(problem: Problem, first: Ints) -> Problem:
    """Return the problem in which alternative a has become those from `first[a]` to `first[a + 1]`.

    Its answers, such as `start`, are left for the caller to translate.
    """
    origin, counts = owners(first), np.diff(first)
    if len(origin) == len(counts):
        return problem

    def repeated(demand: Demand) -> Demand:
        return Demand(demand.graph, demand.alternatives[origin], first[demand.first])

    routed = problem.shortest.alternative
    shortest = problem.shortest.take(owners(offsets(counts[routed])))
    return replace(
        problem,
        demand=repeated(problem.demand),
        real=problem.real._replace(demand=repeated(problem.real.demand)),
        eligible=ranges(first[problem.eligible], counts[problem.eligible]),
        shortest=shortest._replace(alternative=ranges(first[routed], counts[routed])),
        charge=problem.charge[origin],
    )


def _with_claims(problem: Problem, ends: Ends, claims: list[Claim]) -> Problem:
    """Return the problem with a resource for each pool that some claims could exhaust."""
    if not claims:
        return problem
    ports, numbers = ends.table["port"].tolist(), dict[tuple[int, TagSet], int]()
    pool = np.array([numbers.setdefault((ports[c.end], c.tags), len(numbers)) for c in claims])
    alternative, end = np.array([claim[:2] for claim in claims]).T
    start, stop, amount = ends.table["start"][end], ends.table["end"][end], _tag_amount(problem)
    asked = _calendar(ends, list(numbers), 1).less(Bookings(pool, start, stop, np.ones_like(pool)))
    is_scarce = asked.least_during(np.arange(len(numbers)), 0, END_OF_TIME) < 0
    if not is_scarce.any():
        return problem
    kept = np.flatnonzero(is_scarce[pool])
    kept = kept[np.argsort(alternative[kept], kind="stable")]
    rows = np.empty(len(kept), CLAIM)
    rows["resource"] = problem.resource_count + offsets(is_scarce)[pool[kept]]
    rows["start"], rows["end"], rows["amount"] = start[kept], stop[kept], amount
    table = problem.alternatives.copy()
    at = offsets(np.bincount(alternative[kept], minlength=len(table)))
    table["claims"], table["claims_stop"] = at[:-1], at[1:]
    scarce = _calendar(ends, [key for key, n in numbers.items() if is_scarce[n]], amount)
    return replace(
        problem,
        demand=Demand(problem.graph._replace(claims=rows), table, problem.demand.first),
        calendar=problem.calendar.followed_by(scarce),
        live=problem.live.followed_by(scarce),
        tag_amount=amount,
    )


def _calendar(ends: Ends, pools: list[tuple[int, TagSet]], amount: int) -> Calendar:
    """Return the calendar that has `amount` for each tag of a (port, tags) pool that is not held.

    An end draws on a single tag only if that is free for its whole life, so its holds are left out.
    """
    held = [np.zeros((3, 0), np.int64)]
    for number, (port, tags) in enumerate(pools):
        if tags.bit_count() > 1 and (holds := ends.firm.ports.get(port)):
            holds = holds.of_tags(tags)
            held.append(np.stack([np.full_like(holds.start, number), holds.start, holds.end]))
    resource, start, end = np.concatenate(held, axis=1)
    whole = Calendar.constant([tags.bit_count() * amount for _, tags in pools])
    return whole.less(Bookings(resource, start, end, np.full_like(start, amount)))


def _tag_amount(problem: Problem) -> int:
    """Return what stands for one tag: about a mean call's bit/s, so that prices and penalties move
    alike on all resources. It is a power of two times the bandwidths' greatest common divisor."""
    rates = np.append(problem.alternatives["bandwidth"], problem.alternatives["reverse"])
    unit, mean = int(np.gcd.reduce(rates)), min(float(rates[rates > 0].mean()), MOST_AMOUNT)
    return unit << int(math.log2(mean / unit)) if unit <= mean else MOST_AMOUNT
