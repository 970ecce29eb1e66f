"""States a batch for the solving methods: its calls as arrays, and the capacity left for them.

A column is one alternative of a call on one path. An answer is a set of columns that fit together,
at most one for each call.
"""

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
    """The input of a solve: the calls to decide, and the reservations that may move for them."""

    calls: Sequence[Call]
    """The pending calls."""
    movable: Sequence[tuple[Call, Reservation]] = ()
    """The reservations that may move to any of their call's alternatives."""
    rates: Sequence[float] = ()
    """If given, the rate at which each pending call pays for congestion."""
    now: int = 0
    """No call may start before this time."""


@dataclass(frozen=True)
class Problem:
    """A batch in the form that every solving method takes. `posed` builds it."""

    topology: Topology
    calendar: Calendar
    """What is free, as if the `existing` columns were not booked."""
    live: Calendar
    """What is free with the `existing` columns booked."""
    demand: Demand
    now: int
    options: SolveOptions
    eligible: Ints
    """The alternatives that have not started, and that fit on their own."""
    shortest: Columns
    """One column for each eligible alternative, on its shortest or cheapest path."""
    existing: Columns
    """The columns that the movable calls have now. Those calls must be served."""
    start: Columns
    """The answer to beat, which is `first_come` or better."""
    first_come: Columns | None
    """The answer of first come, first served, or None if it had no time to try every path."""
    cost_model: CostModel
    """What calls pay for congestion, if anything."""
    charge: Floats
    """Each alternative's least congestion charge on the `live` calendar. It is already subtracted
    from the alternative's profit."""
    unrouted_profit: float = 0.0
    """The most profit that could come from the alternatives that the router gave up on."""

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
        """Whether calls pay for congestion."""
        return bool(self.cost_model.mode)

    def served_by(self, columns: Columns) -> Flags:
        """Return, for each call, whether one of the columns is its own."""
        return np.bincount(columns.calls(self.demand), minlength=len(self.demand.first) - 1) > 0

    @cached_property
    def must_serve(self) -> Flags:
        """For each call, whether it already has a reservation and so cannot be rejected."""
        return self.served_by(self.existing)

    @cached_property
    def grain(self) -> float:
        """A number of which every profit is a whole multiple, or 0 if there is none."""
        return 0.0 if self.is_charged else _grain(self.alternatives["profit"][self.eligible])

    @cached_property
    def best_profits(self) -> Floats:
        """Each call's highest profit among its eligible alternatives."""
        return self.best_surplus(self.eligible, self.alternatives["profit"][self.eligible])

    @cached_property
    def all_profit(self) -> float:
        """The profit if every call got its best alternative, which is a trivial upper bound."""
        return math.fsum(self.best_profits.tolist())

    def best_surplus(self, indices: Ints, values: Floats) -> Floats:
        """Return each call's largest value among the alternatives at `indices`.

        A call that may be rejected gets at least 0.
        """
        best = np.where(self.must_serve, -np.inf, 0.0)
        np.maximum.at(best, self.alternatives["call"][indices], values)
        return best

    def worths(self, columns: Columns) -> Floats:
        """Return each column's profit, less what its route is charged beyond the least."""
        profit = self.alternatives["profit"][columns.alternative]
        if not (self.is_charged and self.is_mesh):
            return profit
        costs = costs_of(self.demand, self.live, columns, self.cost_model)
        costs[self.must_serve[columns.calls(self.demand)]] = 0
        return np.asarray(profit - np.maximum(0, costs - self.charge[columns.alternative]))

    def worth(self, columns: Columns) -> float:
        """Return the columns' total profit, after congestion charges."""
        return math.fsum(self.worths(columns).tolist())

    def packed(self, columns: Columns) -> tuple[Columns, Packing]:
        """Build the packing problem of some columns, and return it with the columns that it has.

        Columns that earn less than their congestion charge are dropped. If any call must be served,
        the `existing` and `start` columns are added.
        """
        if self.must_serve.any():
            columns = columns.plus(self.existing, self.start).distinct()
        is_worth_it = (worths := self.worths(columns)) >= 0
        columns = columns.where(is_worth_it)
        packing = pack(self.demand, self.calendar, columns)._replace(profit=worths[is_worth_it])
        if self.must_serve.any():
            homes = np.searchsorted(columns.keys(), self.existing.keys())
            packing = packing._replace(home=packing.by_call(homes))
        return columns, packing

    def with_profits(self, profits: Floats) -> "Problem":
        table = self.alternatives.copy()
        table["profit"] = profits
        return replace(self, demand=self.demand._replace(alternatives=table))

    def only(self, kept: Flags) -> "Problem":
        """Return the problem of the `kept` alternatives, which must include the existing ones."""
        return replace(
            self,
            eligible=self.eligible[kept[self.eligible]],
            shortest=self.shortest.where(kept[self.shortest.alternative]),
            start=self.start.where(kept[self.start.alternative]),
        )

    def demand_for_routing(self, is_late: "OverdueCheck") -> Demand:
        """Return the demand to give the router.

        Once time is up, a large batch on a mesh tries only the paths with the fewest hops.
        """
        if self.is_mesh and len(self.eligible) > DECIDING.full_routing_alternatives and is_late():
            return self.demand._replace(graph=self.graph._replace(fewest_hops_only=True))
        return self.demand

    def booked_in_turn(
        self, calendar: Calendar, order: Ints, served: Flags, is_late: "OverdueCheck"
    ) -> Columns:
        """Book alternatives into the calendar in the given order, and return their columns.

        An alternative is booked if it fits, is worth its charge, and its call is not yet `served`.
        """
        found = []
        for some in chunks(order):
            demand = self.demand_for_routing(is_late)
            most = self.alternatives["profit"][some] + self.charge[some]
            found.append(book_in_turn(demand, calendar, some, served, self.cost_model, most))
        return NO_COLUMNS.plus(*found)


class OverdueCheck:
    """A callable that says whether time is up. `was_late` records whether it ever said so."""

    def __init__(self, is_up: Callable[[], bool]) -> None:
        self._is_up, self.was_late = is_up, False

    def __call__(self) -> bool:
        self.was_late = self.was_late or self._is_up()
        return self.was_late


def chunks(indices: Ints) -> list[Ints]:
    """Split indices into pieces of a size that suits one routing task on a thread."""
    return np.array_split(indices, 1 + len(indices) // PRICING.routes_per_chunk)


def posed(
    topology: Topology, live: Calendar, asked: Asked, options: SolveOptions, budget: Budget
) -> Problem:
    """Build the `Problem` for a batch, with the answer of first come as its start.

    The time that this takes shows how long tidying, explaining and writing the decision will take,
    so that much is reserved in the budget.
    """
    began = budget.seconds
    demand = topology.demand([*asked.calls, *(call for call, _ in asked.movable)])
    writing = DECIDING.writing_factor * (budget.seconds - began)
    demand = with_distance_trees(demand)
    existing, calendar = _existing_columns(topology, demand, asked), live
    if asked.movable:
        held = bookings(demand, existing)
        calendar = live.less(held._replace(bandwidth=-held.bandwidth))
    timely = np.flatnonzero(demand.alternatives["start"] >= asked.now)
    shortest, costs = _routes(demand, calendar, timely, NO_COSTS, budget)
    problem = Problem(
        *(topology, calendar, live, demand, asked.now, options),
        *(shortest.alternative, shortest, existing, existing, None),
        *(NO_COSTS, np.zeros(len(demand.alternatives))),
        _unrouted_profit(demand, timely[costs < np.inf], shortest),
    )
    if any(asked.rates):
        problem = _with_congestion_charges(
            problem, np.append(asked.rates, np.zeros(len(asked.movable))), budget
        )
    writing += DECIDING.writing_per_arc * len(shortest.arcs)
    budget.reserve(0.0, writing)
    share = 1.0 if options.method == Method.FIRST_COME else DECIDING.first_come_share
    began, last = budget.seconds, budget.seconds + share * (budget.limit - budget.seconds - writing)
    is_late = OverdueCheck(lambda: budget.seconds > last)
    booked = problem.booked_in_turn(
        live.copy(), problem.eligible, problem.must_serve.copy(), is_late
    )
    factor = DECIDING.mesh_closing_factor if problem.is_mesh else DECIDING.closing_factor
    closing = factor * (budget.seconds - began)
    budget.reserve(min(closing, DECIDING.most_closing_share * budget.limit), writing)
    start = existing.plus(booked)
    return replace(problem, start=start, first_come=None if is_late.was_late else start)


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
