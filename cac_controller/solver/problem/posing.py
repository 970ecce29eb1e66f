"""Builds the `Problem` of a batch, with the answer of first come as its start."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cac_controller.capacity.calendar import Calendar
from cac_controller.capacity.columns import (
    NO_COLUMNS,
    Columns,
    bookings,
    cheapest_routes,
    columns_of,
)
from cac_controller.capacity.draining import with_homes_allowed
from cac_controller.capacity.graph import Demand
from cac_controller.capacity.routing.costs import NO_COSTS, CostModel, congestion_costs
from cac_controller.capacity.routing.heuristics import with_distance_trees
from cac_controller.capacity.topology import Topology
from cac_controller.kernels.jit import Floats, Ints
from cac_controller.model.calls import Call
from cac_controller.model.options import Method, SolveOptions
from cac_controller.model.reservation import Reservation
from cac_controller.model.resources import paths_of
from cac_controller.solver.budget import Budget
from cac_controller.solver.parameters import COMPRESSING, DECIDING, TAGGING
from cac_controller.solver.problem.compressing import compressed
from cac_controller.solver.problem.ends import Assignment, tagged_ends
from cac_controller.solver.problem.segments import span_counts
from cac_controller.solver.problem.statement import OverdueCheck, Problem, RealTime, chunks


class Asked(NamedTuple):
    """The input of a solve: the calls to decide, and the reservations that may move for them."""

    calls: Sequence[Call]
    """The pending calls."""
    movable: Sequence[tuple[Call, Reservation]] = ()
    """The reservations that may move to any of their call's alternatives."""
    rates: Sequence[float] = ()
    """If given, the rate at which each pending call pays for congestion."""
    now: int = 0
    """No call may start before this time."""


def posed(
    topology: Topology, live: Calendar, asked: Asked, options: SolveOptions, budget: Budget
) -> Problem:
    """Build the `Problem` for a batch, with the answer of first come as its start.

    The time that this takes shows how long tidying, explaining and writing the decision will take,
    so that much is reserved in the budget.
    """
    began = budget.seconds
    calls = [*asked.calls, *(call for call, _ in asked.movable)]
    demand = topology.demand(calls)
    writing = DECIDING.writing_factor * (budget.seconds - began)
    demand = with_distance_trees(demand)
    existing = _existing_columns(topology, demand, asked)
    demand = with_homes_allowed(topology, demand, existing)
    tags = _tags_at_home(topology, live, demand, calls, existing, asked)
    is_timely = demand.alternatives["start"] >= asked.now
    timely = np.flatnonzero(is_timely & tags.ends.can_be_tagged() if tags else is_timely)
    demand, calendar, live, real = _on_short_time_axis(demand, live, existing, asked)
    shortest, costs = _routes(demand, calendar, timely, NO_COSTS, budget)
    problem = Problem(
        *(topology, calendar, live, demand, real, asked.now, options),
        *(shortest.alternative, shortest, existing, existing, None),
        *(NO_COSTS, np.zeros(len(demand.alternatives))),
        _unrouted_profit(demand, timely[costs < np.inf], shortest),
        tags,
    )
    if any(asked.rates):
        problem = _with_congestion_charges(
            problem, np.append(asked.rates, np.zeros(len(asked.movable))), budget
        )
    writing += DECIDING.writing_per_arc * len(shortest.arcs)
    writing += TAGGING.closing_per_end * len(tags.tag) if tags else 0.0
    budget.reserve(0.0, writing)
    share = 1.0 if options.method == Method.FIRST_COME else DECIDING.first_come_share
    began, last = budget.seconds, budget.seconds + share * (budget.limit - budget.seconds - writing)
    is_late = OverdueCheck(lambda: budget.seconds > last)
    booked = problem.booked_in_turn(
        live.copy(), problem.eligible, problem.must_serve.copy(), is_late
    )
    factor = DECIDING.mesh_closing_factor if problem.is_mesh else DECIDING.closing_factor
    closing = factor * (budget.seconds - began)
    if real.axis:
        closing += COMPRESSING.closing_per_span * int(span_counts(real.demand).sum())
    budget.reserve(min(closing, DECIDING.most_closing_share * budget.limit), writing)
    start = existing.plus(booked)
    return replace(problem, start=start, first_come=None if is_late.was_late else start)


def _tags_at_home(
    topology: Topology,
    live: Calendar,
    demand: Demand,
    calls: Sequence[Call],
    existing: Columns,
    asked: Asked,
) -> Assignment | None:
    """Return the assignment in which only the movable calls have tags, or None if no call asks
    for one."""
    if not topology.network.ports:
        return None
    places = zip(existing.alternative.tolist(), asked.movable, strict=True)
    homes = {index: place.tags for index, (_, place) in places if place.has_tags}
    held = live.tags.without(call for call, _ in asked.movable) if homes else live.tags
    ends = tagged_ends(topology.resources, demand, calls, held, homes, asked.now)
    return ends and Assignment.of(ends, homes)


def _on_short_time_axis(
    demand: Demand, live: Calendar, existing: Columns, asked: Asked
) -> tuple[Demand, Calendar, Calendar, RealTime]:
    """Return a problem's `demand`, `calendar` and `live` calendar, and the same by the real clock.

    Congestion matters to a batch that is priced, and to one that only repacks.
    """
    calendar = live
    if asked.movable:
        held = bookings(demand, existing)
        calendar = live.less(held._replace(bandwidth=-held.bandwidth))
    short = compressed(demand, calendar, keep_congestion=any(asked.rates) or not asked.calls)
    real = RealTime(demand, calendar, live, short.axis)
    if short.axis:
        live = short.calendar.less(bookings(short.demand, existing))
    return short.demand, short.calendar, live, real


def _unrouted_profit(demand: Demand, possible: Ints, found: Columns) -> float:
    """Return the most that calls could earn from `possible` alternatives with no route `found`."""
    if len(possible) == len(found.alternative):
        return 0.0
    unrouted = demand.alternatives[np.setdiff1d(possible, found.alternative)]
    best = np.zeros(len(demand.first))
    np.maximum.at(best, unrouted["call"], unrouted["profit"])
    return math.fsum(best.tolist())


def _routes(
    demand: Demand, calendar: Calendar, wanted: Ints, cost_model: CostModel, budget: Budget
) -> tuple[Columns, Floats]:
    """Find the cheapest route and its cost for each wanted alternative, on all threads."""
    routed = budget.map(
        lambda some: cheapest_routes(demand, calendar, some, cost_model), chunks(wanted)
    )
    return NO_COLUMNS.plus(*(found for found, _ in routed)), np.concatenate([c for _, c in routed])


def _existing_columns(topology: Topology, demand: Demand, asked: Asked) -> Columns:
    """Return the movable calls' present reservations as columns."""
    number = {
        (arc.link.id, arc.tail): n for n, arc in enumerate(topology.arcs if asked.movable else ())
    }
    firsts = demand.first[len(asked.calls) : -1].tolist()
    routed = []
    for first, (_, place) in zip(firsts, asked.movable, strict=True):
        hops = (hop for way in paths_of(place) for hop in zip(way.links, way.path, strict=False))
        routed.append((first + place.alternative, [number[hop] for hop in hops]))
    return columns_of(routed)


def _with_congestion_charges(problem: Problem, rates: Floats, budget: Budget) -> Problem:
    """Subtract each pending alternative's least congestion charge from its profit.

    Alternatives that cannot pay are dropped. The charge is taken on the calendar before the batch,
    so pending calls must fit there.
    """
    cost_model, table = congestion_costs(problem.topology.capacities, rates), problem.alternatives
    is_pending = ~problem.must_serve[table["call"]]
    wanted = problem.eligible[is_pending[problem.eligible]]
    cheapest, costs = _routes(problem.demand, problem.live, wanted, cost_model, budget)
    charge = problem.charge.copy()
    charge[wanted] = costs
    shortest = cheapest.plus(problem.shortest.where(~is_pending[problem.shortest.alternative]))
    problem = replace(problem, shortest=shortest, cost_model=cost_model, charge=charge)
    return problem.with_profits(table["profit"] - charge).only(table["profit"] >= charge)
