"""A batch as the methods see it: its calls as arrays, and the room that is left for them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cac_controller.capacity.calendar import Calendar
from cac_controller.capacity.columns import (
    NO_COLUMNS,
    Columns,
    book_in_turn,
    bookings,
    cheapest_routes,
    columns_of,
    costs_of,
)
from cac_controller.capacity.routing.costs import NO_COSTS, CostModel, congestion_costs
from cac_controller.capacity.routing.heuristics import with_distance_trees
from cac_controller.capacity.topology import MESH, Alternatives, Demand, Graph, Topology
from cac_controller.kernels.jit import Flags, Floats, Ints
from cac_controller.model.calls import Call
from cac_controller.model.options import Method, SolveOptions
from cac_controller.model.outcomes import Reservation
from cac_controller.model.resources import paths_of
from cac_controller.solver.budget import Budget
from cac_controller.solver.packing import Packing, pack
from cac_controller.solver.parameters import DECIDING, NEGOTIATING, PRICING


class Asked(NamedTuple):
    """The pending `calls`, none of which may start before `now`, and the reservations that may
    move to any of their call's alternatives. With `rates`, each call pays for congestion."""

    calls: Sequence[Call]
    movable: Sequence[tuple[Call, Reservation]] = ()
    rates: Sequence[float] = ()
    now: int = 0


@dataclass(frozen=True)
class Problem:
    """The `eligible` alternatives have not started and fit alone, and `shortest` has one column
    for each. The calls of the `standing` columns must be served, and the calendar leaves them out.

    Under `cost_model`, each alternative's profit is less its least `charge` on the `live` calendar,
    which holds the standing columns. `start` is the answer to beat: `first_come`, or better.
    The router gave up on some alternatives, which could add at most the profit in `doubt`.
    """

    topology: Topology
    calendar: Calendar
    live: Calendar
    demand: Demand
    now: int
    options: SolveOptions
    eligible: Ints
    shortest: Columns
    standing: Columns
    start: Columns
    first_come: Columns | None
    cost_model: CostModel
    charge: Floats
    doubt: float = 0.0

    @property
    def alternatives(self) -> Alternatives:
        return self.demand.alternatives

    @property
    def graph(self) -> Graph:
        return self.demand.graph

    @property
    def is_mesh(self) -> bool:
        return self.topology.shape == MESH

    @property
    def is_large_mesh(self) -> bool:
        return self.is_mesh and len(self.eligible) * len(self.graph.arcs) > NEGOTIATING.least_work

    @property
    def is_charged(self) -> bool:
        return bool(self.cost_model.mode)

    def served_by(self, columns: Columns) -> Flags:
        return np.bincount(columns.calls(self.demand), minlength=len(self.demand.first) - 1) > 0

    @cached_property
    def must(self) -> Flags:
        return self.served_by(self.standing)

    @cached_property
    def grain(self) -> float:
        """Every profit is a whole multiple of this, unless it is 0."""
        return 0.0 if self.is_charged else _grain(self.alternatives["profit"][self.eligible])

    @cached_property
    def best_profits(self) -> Floats:
        return self.best_surplus(self.eligible, self.alternatives["profit"][self.eligible])

    @cached_property
    def all_profit(self) -> float:
        return math.fsum(self.best_profits.tolist())

    def best_surplus(self, indices: Ints, values: Floats) -> Floats:
        """Return each call's largest value among some alternatives, or 0 if it may be rejected."""
        best = np.where(self.must, -np.inf, 0.0)
        np.maximum.at(best, self.alternatives["call"][indices], values)
        return best

    def worths(self, columns: Columns) -> Floats:
        """Return each column's profit, less what its route is charged beyond the least."""
        profit = self.alternatives["profit"][columns.alternative]
        if not (self.is_charged and self.is_mesh):
            return profit
        costs = costs_of(self.demand, self.live, columns, self.cost_model)
        costs[self.must[columns.calls(self.demand)]] = 0
        return np.asarray(profit - np.maximum(0, costs - self.charge[columns.alternative]))

    def worth(self, columns: Columns) -> float:
        return math.fsum(self.worths(columns).tolist())

    def packed(self, columns: Columns) -> tuple[Columns, Packing]:
        """Pose the problem of the columns that are worth their charge, and of those that stand."""
        if self.must.any():
            columns = columns.plus(self.standing, self.start).distinct()
        is_worth_it = (worths := self.worths(columns)) >= 0
        columns = columns.where(is_worth_it)
        packing = pack(self.demand, self.calendar, columns)._replace(profit=worths[is_worth_it])
        if self.must.any():
            homes = np.searchsorted(columns.keys(), self.standing.keys())
            packing = packing._replace(home=packing.by_call(homes))
        return columns, packing

    def with_profits(self, profits: Floats) -> "Problem":
        table = self.alternatives.copy()
        table["profit"] = profits
        return replace(self, demand=self.demand._replace(alternatives=table))

    def only(self, kept: Flags) -> "Problem":
        """Return the problem of some alternatives, which must include those that stand."""
        return replace(
            self,
            eligible=self.eligible[kept[self.eligible]],
            shortest=self.shortest.where(kept[self.shortest.alternative]),
            start=self.start.where(kept[self.start.alternative]),
        )

    def demand_if(self, is_late: "Lateness") -> Demand:
        """Once late, only the paths with the fewest hops are tried."""
        if self.is_mesh and len(self.eligible) > DECIDING.unhurried_routes and is_late():
            return self.demand._replace(graph=self.graph._replace(fewest_hops_only=True))
        return self.demand

    def booked_in_turn(
        self, calendar: Calendar, order: Ints, served: Flags, is_late: "Lateness"
    ) -> Columns:
        """Book each alternative that fits, is worth its charge, and whose call is not `served`."""
        found = []
        for some in chunks(order):
            demand, most = (
                self.demand_if(is_late),
                self.alternatives["profit"][some] + self.charge[some],
            )
            found.append(book_in_turn(demand, calendar, some, served, self.cost_model, most))
        return NO_COLUMNS.plus(*found)


class Lateness:
    """Asks whether time is up, and remembers if it ever `was`."""

    def __init__(self, is_up: Callable[[], bool]) -> None:
        self._is_up, self.was = is_up, False

    def __call__(self) -> bool:
        self.was = self.was or self._is_up()
        return self.was


def chunks(indices: Ints) -> list[Ints]:
    return np.array_split(indices, 1 + len(indices) // PRICING.routes_per_chunk)


def posed(
    topology: Topology, live: Calendar, asked: Asked, options: SolveOptions, budget: Budget
) -> Problem:
    """Read a batch in and find first come's answer. That also shows how long closing will take."""
    began = budget.seconds
    demand = topology.demand([*asked.calls, *(call for call, _ in asked.movable)])
    writing = DECIDING.writing_factor * (budget.seconds - began)
    demand = with_distance_trees(demand)
    standing, calendar = _standing(topology, demand, asked), live
    if asked.movable:
        held = bookings(demand, standing)
        calendar = live.less(held._replace(bandwidth=-held.bandwidth))
    timely = np.flatnonzero(demand.alternatives["start"] >= asked.now)
    shortest, costs = _routes(demand, calendar, timely, NO_COSTS, budget)
    problem = Problem(
        *(topology, calendar, live, demand, asked.now, options),
        *(shortest.alternative, shortest, standing, standing, None),
        *(NO_COSTS, np.zeros(len(demand.alternatives))),
        _doubt(demand, timely[costs < np.inf], shortest),
    )
    if any(asked.rates):
        problem = _charged(problem, np.append(asked.rates, np.zeros(len(asked.movable))), budget)
    writing += DECIDING.writing_per_arc * len(shortest.arcs)
    budget.reserve(0.0, writing)
    share = 1.0 if options.method == Method.FIRST_COME else DECIDING.first_come_share
    began, last = budget.seconds, budget.seconds + share * (budget.limit - budget.seconds - writing)
    is_late = Lateness(lambda: budget.seconds > last)
    booked = problem.booked_in_turn(live.copy(), problem.eligible, problem.must.copy(), is_late)
    factor = DECIDING.mesh_closing_factor if problem.is_mesh else DECIDING.closing_factor
    closing = factor * (budget.seconds - began)
    budget.reserve(min(closing, DECIDING.most_closing_share * budget.limit), writing)
    start = standing.plus(booked)
    return replace(problem, start=start, first_come=None if is_late.was else start)


def _doubt(demand: Demand, possible: Ints, found: Columns) -> float:
    if len(possible) == len(found.alternative):
        return 0.0
    doubtful, best = (
        demand.alternatives[np.setdiff1d(possible, found.alternative)],
        np.zeros(len(demand.first)),
    )
    np.maximum.at(best, doubtful["call"], doubtful["profit"])
    return math.fsum(best.tolist())


def _routes(
    demand: Demand, calendar: Calendar, wanted: Ints, cost_model: CostModel, budget: Budget
) -> tuple[Columns, Floats]:
    routed = budget.map(
        lambda some: cheapest_routes(demand, calendar, some, cost_model), chunks(wanted)
    )
    return NO_COLUMNS.plus(*(found for found, _ in routed)), np.concatenate([c for _, c in routed])


def _standing(topology: Topology, demand: Demand, asked: Asked) -> Columns:
    number = {
        (arc.link.id, arc.tail): n for n, arc in enumerate(topology.arcs if asked.movable else ())
    }
    firsts = demand.first[len(asked.calls) : -1].tolist()
    routed = []
    for first, (_, place) in zip(firsts, asked.movable, strict=True):
        hops = (hop for way in paths_of(place) for hop in zip(way.links, way.path, strict=False))
        routed.append((first + place.alternative, [number[hop] for hop in hops]))
    return columns_of(routed)


def _charged(problem: Problem, rates: Floats, budget: Budget) -> Problem:
    """The price is that on the calendar before the batch, so pending calls must fit there."""
    cost_model, table = congestion_costs(problem.topology.capacities, rates), problem.alternatives
    is_pending = ~problem.must[table["call"]]
    wanted = problem.eligible[is_pending[problem.eligible]]
    cheapest, costs = _routes(problem.demand, problem.live, wanted, cost_model, budget)
    charge = problem.charge.copy()
    charge[wanted] = costs
    shortest = cheapest.plus(problem.shortest.where(~is_pending[problem.shortest.alternative]))
    problem = replace(problem, shortest=shortest, cost_model=cost_model, charge=charge)
    return problem.with_profits(table["profit"] - charge).only(table["profit"] >= charge)


def _grain(profits: Floats) -> float:
    """Return a decimal number of which every profit is a whole multiple, or 0 if there is none."""
    profits = np.unique(profits[profits > 0])
    if not len(profits):
        return 0.0
    for exponent in range(math.floor(math.log10(profits[0])), -13, -1):
        scaled = profits / 10.0**exponent
        if scaled[-1] > 2**46:
            break
        whole = np.rint(scaled)
        if (np.abs(scaled - whole) <= 1e-15 * scaled).all():
            grain = float(np.gcd.reduce(whole.astype(np.int64))) * 10.0**exponent
            if grain < 1 or (profits % grain == 0).all() or profits[-1] > 2**53:
                return grain
    return 0.0
