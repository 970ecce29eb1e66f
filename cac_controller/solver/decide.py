"""Decides a batch: runs the chosen method, checks its answer exactly, and explains it."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

from msgspec.structs import replace

from cac_controller.capacity.calendar import Calendar
from cac_controller.capacity.columns import Columns, bookings, within_constraints
from cac_controller.capacity.draining import naming_drained_links
from cac_controller.capacity.graph import HOSES
from cac_controller.capacity.tagging import with_tags
from cac_controller.capacity.topology import Topology
from cac_controller.model.calls import Call
from cac_controller.model.memory import collector_paused
from cac_controller.model.options import Method, SolveOptions
from cac_controller.model.outcomes import Decision, Outcome, Summary
from cac_controller.model.reservation import Reservation
from cac_controller.solver.auto import solve_auto
from cac_controller.solver.bounds.pricing import can_price, price, price_briefly
from cac_controller.solver.budget import Budget
from cac_controller.solver.exact import solve_exact
from cac_controller.solver.explaining import Explainer, bottlenecks
from cac_controller.solver.guaranteed.paper import solve_paper
from cac_controller.solver.job import Findings, Job, is_proved
from cac_controller.solver.moving import move_steps
from cac_controller.solver.parameters import DECIDING, PRICING
from cac_controller.solver.problem import SEARCHING, Asked, OverdueCheck, Problem, posed
from cac_controller.solver.tags.checking import tags_are_valid
from cac_controller.solver.tags.claims import with_given_tags
from cac_controller.solver.tags.solving import solve_with_tags, with_tags_as_claims
from cac_controller.solver.tidying import filled, repacked, tidied
from cac_controller.solver.tiers import solve_in_tiers

SHORTEST_ONLY_NOTE = "there was no time to try every path for every call; allow more"
GAVE_UP_NOTE = "the search for some protected or steered routes gave up; the bound allows for them"

Step = list[tuple[int, Reservation]]
"""New places for some of the movable calls, by their position, to be taken together."""


class Replanned(NamedTuple):
    """A decision, with the moves of existing reservations that make room for it.

    Each step fits once those before it are taken. The decision fits after the last.
    """

    decision: Decision
    steps: list[Step]


def _solve_first_come(problem: Problem, budget: Budget) -> Findings:
    """Return the answer of first come, first served, and price briefly to get a bound."""
    job = Job(problem, budget, problem.start)
    if not job.finished and can_price(job):
        price_briefly(job, PRICING.for_first_come)
    return job.findings("first come")


METHODS: dict[Method, Callable[[Problem, Budget], Findings]] = {
    Method.AUTO: partial(solve_in_tiers, solve_auto),
    Method.EXACT: partial(solve_in_tiers, solve_exact),
    Method.PAPER: solve_paper,
    Method.FIRST_COME: _solve_first_come,
}


def budget_for(topology: Topology, calls: Sequence[Call], options: SolveOptions) -> Budget:
    """Return the time budget for a batch, with its clock started.

    By default a small batch on hoses gets longer, since its optimum can usually be proved.
    """
    provable = topology.shape == HOSES and len(calls) <= DECIDING.provable_calls
    if provable and options.time_limit is None and options.work is None:
        return Budget(replace(options, time_limit=DECIDING.proving_seconds))
    return Budget(options)


def decide(
    topology: Topology,
    calendar: Calendar,
    calls: Sequence[Call],
    options: SolveOptions,
    now: int = 0,
    budget: Budget | None = None,
) -> Decision:
    """Decide valid calls against what a calendar leaves free. Nothing may start before `now`.

    A caller that passes the `budget` can follow the solve through it, and stop it.
    """
    return replan(topology, calendar, Asked(calls, now=now), options, budget).decision


def replan(
    topology: Topology,
    calendar: Calendar,
    asked: Asked,
    options: SolveOptions,
    budget: Budget | None = None,
) -> Replanned:
    """Decide calls together with movable reservations, which the calendar holds.

    With no calls, it repacks those reservations. Only the methods that search move anything.
    """
    asked = asked if options.method in SEARCHING else asked._replace(movable=())
    calls = [*asked.calls, *(call for call, _ in asked.movable)]
    budget = budget or budget_for(topology, calls, options)
    with collector_paused():
        problem = posed(topology, calendar, asked, options, budget)
    unpriced = _bound_without_prices(problem, asked, budget) if problem.is_charged else None
    is_late = OverdueCheck(lambda: budget.is_overdue)
    problem, found, best = _answer(problem, budget, is_late, is_repack=not asked.calls)
    after = _checked(problem, best, found.algorithm)
    with collector_paused():
        explainer = Explainer.of(problem, best, after, found.prices, is_late)
        why = explainer.rejections(best, calls, budget)
        named = naming_drained_links(topology, [calls[n] for n in why], list(why.values()))
        outcomes: dict[int, Outcome] = dict(zip(why, named, strict=True))
        outcomes |= (places := _reservations(problem, best, calls))
        _check_tags(problem, calls, places, found.algorithm)
    moves = move_steps(with_given_tags(problem, problem.tags) if problem.tags else problem, best)
    steps = [[(c - len(asked.calls), places[c]) for c in step] for step in moves]
    if is_late.was_late or problem.first_come is None:
        found = found._replace(notes=(*found.notes, SHORTEST_ONLY_NOTE))
    summary = _summary(problem, found, best, calls, unpriced)
    summary = replace(summary, moved=sum(map(len, steps)), seconds=budget.seconds)
    return Replanned(Decision(summary, [outcomes[n] for n in range(len(asked.calls))]), steps)


def _answer(
    problem: Problem, budget: Budget, is_late: OverdueCheck, *, is_repack: bool
) -> tuple[Problem, Findings, Columns]:
    """Run the chosen method, tidy its answer, and fill the room that is left.

    Return the problem with that answer's tags, the method's findings, and the answer.
    """

    def method(problem: Problem, budget: Budget) -> Findings:
        with budget.limited(DECIDING.repack_share if is_repack else 1.0):
            return METHODS[problem.options.method](problem, budget)

    def tidy(problem: Problem, columns: Columns) -> Columns:
        if is_repack:
            return repacked(problem, columns, budget, is_late)
        return tidied(problem, columns, is_late)

    if problem.tags:
        problem, found, best = solve_with_tags(problem, problem.tags, method, tidy, budget)
    else:
        best = tidy(problem, (found := method(problem, budget)).columns)
    if problem.options.method in SEARCHING:
        best = filled(problem, best, budget, is_late)
    return problem, found, best


def _bound_without_prices(problem: Problem, asked: Asked, budget: Budget) -> float:
    """Return an upper bound on what any decision could gain if congestion were not charged."""
    options = replace(problem.options, method=Method.AUTO)
    plain = posed(problem.topology, problem.real.live, asked._replace(rates=()), options, budget)
    plain = with_tags_as_claims(plain)
    job = Job(plain, budget, plain.start)
    with budget.limited(DECIDING.bound_share):
        if not job.finished and can_price(job):
            price(job, budget.until(1.0))
    return job.bound - plain.worth(plain.existing)


def _checked(problem: Problem, best: Columns, algorithm: str) -> Calendar:
    """Check an answer exactly and by the real clock, and return the calendar with it booked.

    An infeasible answer is a bug in the solver, and raises AssertionError.
    """
    after = problem.real.calendar.less(bookings(problem.real.demand, best))
    served = problem.served_by(best)
    if (
        after.overloads(problem.now)
        or served.sum() != len(best.alternative)
        or (problem.must_serve & ~served).any()
        or not within_constraints(problem.demand, best).all()
    ):
        raise AssertionError(f"{algorithm} gave an infeasible answer")
    return after


def _check_tags(
    problem: Problem, calls: Sequence[Call], places: dict[int, Reservation], algorithm: str
) -> None:
    """Check the reservations' tags. A wrong one is a bug, and raises AssertionError."""
    if tags := problem.tags:
        winners = ((calls[c], place) for c, place in places.items())
        if not tags_are_valid(problem.topology.resources, tags.ends.held, winners, problem.now):
            raise AssertionError(f"{algorithm} gave a tag that is not free")


def _choices(problem: Problem, columns: Columns) -> Iterator[tuple[int, int]]:
    """Return each column's call, and its alternative's place in that call."""
    owners = columns.calls(problem.demand)
    indices = columns.alternative - problem.demand.first[owners]
    return zip(owners.tolist(), indices.tolist(), strict=True)


def _reservations(problem: Problem, best: Columns, calls: Sequence[Call]) -> dict[int, Reservation]:
    """Return the reservation of each accepted call, by the call's index."""
    arcs, reservation = best.arcs.tolist(), problem.topology.reservation
    spans = zip(_choices(problem, best), pairwise(best.at.tolist()), strict=True)
    places = {c: reservation(calls[c], index, arcs[low:high]) for (c, index), (low, high) in spans}
    if not problem.tags:
        return places
    tagged = zip(places.items(), problem.tags.tags_of(best.alternative), strict=True)
    return {c: with_tags(place, tags) for (c, place), tags in tagged}


def _gain(problem: Problem, columns: Columns, calls: Sequence[Call]) -> float:
    """Return what some columns earn beyond the existing ones, before congestion charges."""

    def profits(some: Columns) -> list[float]:
        if problem.is_charged:
            return [calls[c].alternatives[index].profit for c, index in _choices(problem, some)]
        return list(problem.alternatives["profit"][some.alternative].tolist())

    return math.fsum([*profits(columns), *(-each for each in profits(problem.existing))])


def _summary(
    problem: Problem, found: Findings, best: Columns, calls: Sequence[Call], unpriced: float | None
) -> Summary:
    """Build the decision's summary from the method's findings and the tidied answer, `best`.

    `unpriced` is the bound that ignores congestion charges, if calls paid any.
    """
    profit, untidied = _gain(problem, best, calls), _gain(problem, found.columns, calls)
    bound, notes = untidied + found.gap, found.notes
    optimal = found.optimal or (found.gap > 0 and is_proved(profit - untidied, found.gap))
    if found.gap and bound == untidied:  # the gap is below the float's last digit
        bound = math.nextafter(bound, math.inf)
    if unpriced is not None:
        bound, optimal = unpriced, is_proved(profit, unpriced)
        notes += ("calls paid for congestion; the bound is for a decision that ignores it",)
    if problem.unrouted_profit:
        bound, optimal, notes = bound + problem.unrouted_profit, False, (*notes, GAVE_UP_NOTE)
    return Summary(
        profit=profit,
        upper_bound=max(bound, profit),
        optimal=optimal,
        guarantee=found.guarantee,
        algorithm=found.algorithm,
        accepted=len(best.alternative) - len(problem.existing.alternative),
        rejected=len(calls) - len(best.alternative),
        first_come_profit=problem.first_come and _gain(problem, problem.first_come, calls),
        bin_weight=found.bin_weight,
        notes=notes,
        bottlenecks=bottlenecks(problem, found.prices) if found.prices else (),
    )
