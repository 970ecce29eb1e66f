"""Decides a batch: runs the chosen method, checks its answer exactly, and explains it."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
from msgspec.structs import replace

from cac_controller.capacity.calendar import Calendar
from cac_controller.capacity.columns import bookings
from cac_controller.capacity.explain import examined, inquiry, rejection_of
from cac_controller.capacity.routing import scratch_for
from cac_controller.capacity.tolls import NO_TOLLS
from cac_controller.capacity.topology import HOSES, Topology
from cac_controller.kernels.arrays import END_OF_TIME, TIME_BITS, offsets, ranges
from cac_controller.model.calls import Call
from cac_controller.model.memory import collector_paused
from cac_controller.model.options import Method, SolveOptions
from cac_controller.model.outcomes import Bottleneck, Decision, Outcome, Summary
from cac_controller.solver.auto import solve_auto
from cac_controller.solver.bounds.pricing import price_briefly
from cac_controller.solver.budget import Budget
from cac_controller.solver.exact import solve_exact
from cac_controller.solver.guaranteed.paper import solve_paper
from cac_controller.solver.job import Findings, Job, Prices, is_proved
from cac_controller.solver.parameters import DECIDING, PRICING
from cac_controller.solver.problem import Problem


def _solve_first_come(problem: Problem, budget: Budget) -> Findings:
    job = Job(problem, budget, problem.first_come)
    if not job.finished:
        price_briefly(job, PRICING.for_first_come)
    return job.findings("first come")


METHODS: dict[Method, Callable[[Problem, Budget], Findings]] = {
    Method.AUTO: solve_auto,
    Method.EXACT: solve_exact,
    Method.PAPER: solve_paper,
    Method.FIRST_COME: _solve_first_come,
}


def budget_for(topology: Topology, calls: Sequence[Call], options: SolveOptions) -> Budget:
    """Start the clock for a batch."""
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
    budget = budget or budget_for(topology, calls, options)
    with collector_paused():
        problem = Problem(topology, calendar, calls, now, options)
    factor = DECIDING.mesh_closing_factor if problem.is_mesh else DECIDING.closing_factor
    budget.reserve(factor * budget.seconds)
    found = METHODS[options.method](problem, budget)
    with collector_paused():
        outcomes = _outcomes(problem, found, calls)
    profit, accepted = found.columns.profit(problem.demand), len(found.columns.alternative)
    summary = Summary(
        profit=profit,
        upper_bound=max(found.bound, profit),
        optimal=is_proved(profit, found.bound),
        guarantee=found.guarantee,
        algorithm=found.algorithm,
        accepted=accepted,
        rejected=len(calls) - accepted,
        first_come_profit=problem.first_come.profit(problem.demand),
        bin_weight=found.bin_weight,
        notes=found.notes,
        bottlenecks=_bottlenecks(topology, found.prices) if found.prices else (),
        seconds=budget.seconds,
    )
    return Decision(summary, outcomes)


def _outcomes(problem: Problem, found: Findings, calls: Sequence[Call]) -> list[Outcome]:
    best, first = found.columns, problem.demand.first
    after = problem.calendar.less(bookings(problem.demand, best))
    accepted = problem.alternatives["call"][best.alternative]
    rejected = np.flatnonzero(np.bincount(accepted, minlength=len(calls)) == 0)
    if after.overloads(problem.now) or len(accepted) + len(rejected) != len(calls):
        raise AssertionError(f"{found.algorithm} gave an infeasible answer")
    outcomes: dict[int, Outcome] = {}
    at, arcs = best.at.tolist(), best.arcs.tolist()
    indices = (best.alternative - first[accepted]).tolist()
    for column, call in enumerate(accepted.tolist()):
        route = arcs[at[column] : at[column + 1]]
        outcomes[call] = problem.topology.reservation(calls[call], indices[column], route)
    counts = np.diff(first)[rejected]
    tolls = found.prices.tolls if found.prices else NO_TOLLS
    asked = inquiry(problem.topology, problem.demand, problem.calendar, after, tolls, problem.now)
    findings = examined(asked, ranges(first[rejected], counts), scratch_for(problem.graph))
    for call, (low, high) in zip(
        rejected.tolist(), pairwise(offsets(counts).tolist()), strict=True
    ):
        outcomes[call] = rejection_of(problem.topology, asked, findings[low:high])
    return [outcomes[call] for call in range(len(calls))]


def _bottlenecks(topology: Topology, prices: Prices) -> tuple[Bottleneck, ...]:
    """Return the dearest resources, each with the shortest stretch that holds most of its price."""
    resource = prices.stamps >> TIME_BITS
    totals = np.bincount(resource, prices.per_bps)
    found = []
    for dearest in np.argsort(-totals, kind="stable")[: DECIDING.bottlenecks]:
        if totals[dearest] > 0:
            slots = np.flatnonzero(resource == dearest)
            running = np.append(0.0, np.cumsum(prices.per_bps[slots]))
            stops = np.searchsorted(running, running[:-1] + DECIDING.bottleneck_share * running[-1])
            starts = np.flatnonzero(stops <= len(slots))
            begins = prices.stamps[slots[starts]] & END_OF_TIME
            ends = prices.until[slots[stops[starts] - 1]]
            best = int(np.argmin(ends - begins))
            worth = float(running[stops[best]] - running[best]) * 1e9
            name = topology.resource_names[dearest]
            found.append(Bottleneck(name, int(begins[best]), int(ends[best]), worth))
    return tuple(sorted(found, key=lambda each: -each.worth_per_gbps))
