"""Decides a batch: runs the chosen method, checks its answer exactly, and explains it."""

import threading
from collections.abc import Callable, Sequence

import numpy as np
from msgspec.structs import replace

from cac_controller.model.calls import Call
from cac_controller.model.memory import collector_paused
from cac_controller.model.options import Method, SolveOptions
from cac_controller.model.outcomes import Bottleneck, Decision, Outcome, Summary
from cac_controller.solver.arrays import END_OF_TIME, TIME_BITS, ranges
from cac_controller.solver.auto import solve_auto, solve_exact
from cac_controller.solver.budget import Budget
from cac_controller.solver.calendar import Calendar
from cac_controller.solver.columns import bookings
from cac_controller.solver.explain import explain
from cac_controller.solver.graph import HOSES, MESH, Topology
from cac_controller.solver.guaranteed.paper import solve_paper
from cac_controller.solver.job import Job
from cac_controller.solver.pricing import price
from cac_controller.solver.routing import scratch_for

BOTTLENECKS = 20
PROVABLE_CALLS, PROVING_SECONDS = 200, 60.0
"""Batches this small on hoses are usually proved in seconds, so by default they get longer."""


def _solve_first_come(job: Job) -> None:
    job.algorithm = "first come"
    if not job.finished:
        price(job, min(job.budget.until(0.5), job.budget.used + 1 + 1e-5 * len(job.wishes)))


METHODS: dict[Method, Callable[[Job], None]] = {
    Method.AUTO: solve_auto,
    Method.EXACT: solve_exact,
    Method.PAPER: solve_paper,
    Method.FIRST_COME: _solve_first_come,
}


def decide(
    topology: Topology,
    calendar: Calendar,
    calls: Sequence[Call],
    options: SolveOptions,
    now: int = 0,
    stop: threading.Event | None = None,
    watch: Callable[[Job], None] = lambda _: None,
) -> Decision:
    """Decide valid calls against what a calendar leaves free. Nothing may start before `now`.

    Setting `stop` returns the best decision so far. `watch` is handed the job, to show progress.
    """
    provable = topology.shape == HOSES and len(calls) <= PROVABLE_CALLS
    if provable and options.time_limit is None and options.work is None:
        options = replace(options, time_limit=PROVING_SECONDS)
    budget = Budget(options, stop)
    with collector_paused():
        job = Job(topology, calendar, calls, now, options, budget)
        first_come = job.first_come()
    watch(job)
    # Filling and explaining walk the same alternatives again, and take about as long.
    budget.reserve((2.5 if topology.shape == MESH else 1.2) * budget.seconds)
    if options.method != Method.PAPER:
        job.best, job.profit = first_come, first_come.profit(job.demand)
    METHODS[options.method](job)
    if options.method in (Method.AUTO, Method.EXACT):
        job.best = job.filled(job.best)
        job.profit = job.best.profit(job.demand)
    with collector_paused():
        outcomes = _outcomes(job, calls)
    summary = Summary(
        profit=job.profit,
        upper_bound=max(job.bound, job.profit),
        optimal=job.proved,
        guarantee=job.guarantee,
        algorithm=job.algorithm,
        accepted=len(job.best.wish),
        rejected=len(calls) - len(job.best.wish),
        first_come_profit=first_come.profit(job.demand),
        bin_weight=job.bin_weight,
        notes=tuple(job.notes),
        bottlenecks=_bottlenecks(job),
        seconds=budget.seconds,
    )
    return Decision(summary, outcomes)


def _outcomes(job: Job, calls: Sequence[Call]) -> list[Outcome]:
    best, first = job.best, job.demand.first
    after = job.calendar.less(bookings(job.demand, best))
    accepted = job.wishes["call"][best.wish]
    rejected = np.flatnonzero(np.bincount(accepted, minlength=len(calls)) == 0)
    if after.overloads(job.now) or len(accepted) + len(rejected) != len(calls):
        raise AssertionError(f"{job.algorithm} gave an infeasible answer")
    outcomes: dict[int, Outcome] = {}
    at, arcs = best.at.tolist(), best.arcs.tolist()
    alternatives = (best.wish - first[accepted]).tolist()
    for column, call in enumerate(accepted.tolist()):
        route = arcs[at[column] : at[column + 1]]
        outcomes[call] = job.topology.reservation(calls[call], alternatives[column], route)
    counts = np.diff(first)[rejected]
    rejections = explain(
        job.topology,
        job.demand,
        ranges(first[rejected], counts),
        counts.tolist(),
        (job.calendar, after),
        job.now,
        job.tolls,
        scratch_for(job.demand.graph),
    )
    outcomes.update(zip(rejected.tolist(), rejections, strict=True))
    return [outcomes[call] for call in range(len(calls))]


def _bottlenecks(job: Job) -> tuple[Bottleneck, ...]:
    """Return the dearest resources, each with the shortest stretch that holds 90% of its price."""
    if job.slot_prices is None:
        return ()
    stamps, until, prices = job.slot_prices
    resource = stamps >> TIME_BITS
    totals = np.bincount(resource, prices)
    found = []
    for dearest in np.argsort(-totals, kind="stable")[:BOTTLENECKS]:
        if totals[dearest] > 0:
            slots = np.flatnonzero(resource == dearest)
            running = np.append(0.0, np.cumsum(prices[slots]))
            stops = np.searchsorted(running, running[:-1] + 0.9 * running[-1])
            starts = np.flatnonzero(stops <= len(slots))
            begins, ends = stamps[slots[starts]] & END_OF_TIME, until[slots[stops[starts] - 1]]
            best = int(np.argmin(ends - begins))
            worth = float(running[stops[best]] - running[best]) * 1e9
            found.append(
                Bottleneck(
                    job.topology.resource_names[dearest], int(begins[best]), int(ends[best]), worth
                )
            )
    return tuple(sorted(found, key=lambda each: -each.worth_per_gbps))
