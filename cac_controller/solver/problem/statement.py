"""A batch in the form that every solving method takes.

A column is one alternative of a call on one path. An answer is a set of columns that fit together,
at most one for each call.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cac_controller.capacity.calendar import Calendar
from cac_controller.capacity.columns import (
    NO_COLUMNS,
    Columns,
    book_in_turn,
    costs_of,
)
from cac_controller.capacity.graph import MESH, PORT_FIELDS, Alternatives, Demand, Graph
from cac_controller.capacity.routing.costs import CostModel
from cac_controller.capacity.topology import Topology
from cac_controller.kernels.jit import Flags, Floats, Ints
from cac_controller.model.options import Method, SolveOptions
from cac_controller.solver.packing import Packing, pack
from cac_controller.solver.parameters import DECIDING, NEGOTIATING, PRICING
from cac_controller.solver.problem.compressing import TimeAxis
from cac_controller.solver.problem.ends import Assignment
from cac_controller.solver.problem.segments import span_counts

SEARCHING = Method.AUTO, Method.EXACT
"""The methods that search for the best answer. Only those move anything."""


class RealTime(NamedTuple):
    """A problem's `demand`, `calendar` and `live` calendar by the real clock.

    `axis` is None unless the problem's own are on a compressed time axis.
    """

    demand: Demand
    calendar: Calendar
    live: Calendar
    axis: TimeAxis | None


@dataclass(frozen=True)
class Problem:
    """A batch's calls as arrays, and the capacity left for them. `posed` builds it.

    Its times only say what overlaps. Whatever needs the clock, such as `now`, goes by `real`.
    """

    topology: Topology
    calendar: Calendar
    """What is free, as if the `existing` columns were not booked."""
    live: Calendar
    """What is free with the `existing` columns booked, but not their claims."""
    demand: Demand
    real: RealTime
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
    tags: Assignment | None = None
    """The tags of one answer, at first `start`, if any call asks for some. A method never sees
    these: it is given a problem with claims in their place."""
    tag_amount: int = 0
    """In a problem with claims, the amount that stands for one tag."""

    @property
    def alternatives(self) -> Alternatives:
        return self.demand.alternatives

    @property
    def graph(self) -> Graph:
        return self.demand.graph

    @property
    def resource_count(self) -> int:
        """How many resources there are: the network's, and then any pools of tags."""
        return len(self.calendar.steps.size)

    @property
    def first_port(self) -> int:
        """The number of the first resource of a port. From there on none lies on a route."""
        resources = self.topology.resources
        return len(resources.resources) - 2 * len(resources.ports)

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

    @cached_property
    def uses_ports(self) -> bool:
        """Whether any alternative that may be chosen begins or ends at a port."""
        possible = np.append(self.eligible, self.existing.alternative)
        return any((self.alternatives[end][possible] >= 0).any() for end in PORT_FIELDS)

    @cached_property
    def mean_spans(self) -> float:
        """How many spans an eligible alternative has on average. Routing costs that much more."""
        return float(span_counts(self.demand)[self.eligible].mean()) if len(self.eligible) else 1.0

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
        packing = pack(self.demand, self.calendar, columns)
        packing = packing._replace(profit=worths[is_worth_it], has_ports=self.uses_ports)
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

        Once time is up, a large batch on a mesh tries only the shortest paths.
        """
        if self.is_mesh and len(self.eligible) > DECIDING.full_routing_alternatives and is_late():
            return self.demand._replace(graph=self.graph._replace(shortest_only=True))
        return self.demand

    def booked_in_turn(
        self, calendar: Calendar, order: Ints, served: Flags, is_late: "OverdueCheck"
    ) -> Columns:
        """Book alternatives into the calendar in the given order, and return their columns.

        An alternative is booked if it fits, is worth its charge, and its call is not yet `served`.
        If the problem has `tags`, it must also find free ones there, and is given them.
        """

        def booked(some: Ints) -> Columns:
            demand = self.demand_for_routing(is_late)
            most = self.alternatives["profit"][some] + self.charge[some]
            return book_in_turn(demand, calendar, some, served, self.cost_model, most)

        if not self.tags:
            return NO_COLUMNS.plus(*map(booked, chunks(order)))
        found = []
        for some in chunks(order):
            for offers in self.tags.offers(some, served, self.alternatives["call"][some]):
                found.append(booked(np.fromiter(offers, np.int64)))
                for winner in found[-1].alternative.tolist():
                    self.tags.give(winner, offers[winner])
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
