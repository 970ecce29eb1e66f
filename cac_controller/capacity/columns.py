"""Routes and books many alternatives at once, as columns.

A *column* is one alternative on one route, as in a linear program. Every solver's answer is a set
of them.
"""

import math
from typing import NamedTuple

import numpy as np

from cac_controller.capacity.calendar import ALWAYS, Bookings, Calendar, Steps
from cac_controller.capacity.graph import PORT_FIELDS, Alternatives, Demand, Graph
from cac_controller.capacity.routing.costs import NO_COSTS, CostModel
from cac_controller.capacity.routing.footprint import book_route, list_footprint, route_cost
from cac_controller.capacity.routing.router import find_route
from cac_controller.capacity.routing.scratch import Scratch, scratch_for
from cac_controller.capacity.routing.segments import meets_constraints
from cac_controller.kernels.arrays import offsets, owners, ranges
from cac_controller.kernels.jit import Flags, Floats, Ints, kernel, kernel_inline, signed


class Columns(NamedTuple):
    """A list of columns. Column j routes `alternative[j]` along `arcs[at[j]:at[j + 1]]`."""

    alternative: Ints
    at: Ints
    arcs: Ints

    def take(self, chosen: Ints) -> "Columns":
        """Return the columns at some indices, in that order."""
        hops = self.at[chosen + 1] - self.at[chosen]
        taken = Columns(self.alternative[chosen], offsets(hops), np.empty(hops.sum(), np.int64))
        _copy_arcs(self, chosen.astype(np.int64), taken)
        return taken

    def plus(self, *others: "Columns") -> "Columns":
        """Return these columns followed by others."""
        parts = (self, *others)
        return Columns(
            np.concatenate([part.alternative for part in parts]),
            offsets(np.concatenate([np.diff(part.at) for part in parts])),
            np.concatenate([part.arcs for part in parts]),
        )

    def keys(self) -> Ints:
        """Return a key for each column: its alternative in the high bits, and a hash of its route
        in the low ones."""
        keys = np.empty_like(self.alternative)
        _list_keys(self, keys)
        return keys

    def distinct(self) -> "Columns":
        """Return each column once, in order of alternative."""
        return self.take(np.unique(self.keys(), return_index=True)[1])

    def calls(self, demand: Demand) -> Ints:
        """Return the number of each column's call."""
        return demand.alternatives["call"][self.alternative].astype(np.int64)

    def where(self, kept: Flags) -> "Columns":
        """Return the columns whose flag is set."""
        return self if kept.all() else self.take(np.flatnonzero(kept))

    def profit(self, demand: Demand) -> float:
        """Return the total profit of the columns."""
        return math.fsum(demand.alternatives["profit"][self.alternative].tolist())


NO_COLUMNS = Columns(np.zeros(0, np.int64), np.zeros(1, np.int64), np.zeros(0, np.int64))


def columns_of(routed: list[tuple[int, list[int]]]) -> Columns:
    """Return the columns of (alternative, arcs) pairs."""
    return Columns(
        np.array([alternative for alternative, _ in routed], np.int64),
        offsets([len(route) for _, route in routed]),
        np.array([arc for _, route in routed for arc in route], np.int64),
    )


class Cover(NamedTuple):
    """The resources that some columns use, and when.

    An *entry* is one resource during one span. A column has one *run* of entries for each of its
    spans, and one for each of its claims.

    at: column j has the entries from `at[j]` to `at[j + 1]`.
    resource: each entry's resource.
    amount: each entry's bit/s, or empty if that is always its column's bandwidth.
    counts: how many entries each run has.
    start, end: the interval of each run.
    """

    at: Ints
    resource: Ints
    amount: Ints
    counts: Ints
    start: Ints
    end: Ints

    def where(self, kept: Flags) -> "Cover":
        """Return the cover with only the entries whose flag is set."""
        rank, amount = offsets(kept), self.amount[kept] if len(self.amount) else self.amount
        counts = np.diff(rank[offsets(self.counts)])
        return Cover(rank[self.at], self.resource[kept], amount, counts, self.start, self.end)

    def amounts(self, bandwidth: Ints) -> Ints:
        """Return each entry's bit/s, given each column's bandwidth."""
        return self.amount if len(self.amount) else np.repeat(bandwidth, np.diff(self.at))

    def bookings(self, bandwidth: Ints) -> Bookings:
        """Return the entries as bookings for a calendar, given each column's bandwidth."""
        times = np.repeat(self.start, self.counts), np.repeat(self.end, self.counts)
        return Bookings(self.resource, *times, self.amounts(bandwidth))


def cover(demand: Demand, columns: Columns) -> Cover:
    """Return the resources that some columns use or claim, and when."""
    graph, table, chosen = demand.graph, demand.alternatives, columns.alternative
    layers = int((graph.profiles["banned"] - graph.profiles["layers"]).max(initial=1))
    count, is_two_way = len(chosen), bool(table["reverse"][chosen].any())
    most = (len(columns.arcs) + 2 * count) * layers * (1 + is_two_way) + count
    most += (1 + is_two_way) * sum(int((table[end][chosen] >= 0).sum()) for end in PORT_FIELDS)
    at, used = np.zeros(count + 1, np.int64), np.empty(most, np.int64)
    amount = np.empty(most if is_two_way else 0, np.int64)
    _list_footprints(demand, columns, at, used, amount, scratch_for(graph))
    times = table["start"][chosen], table["end"][chosen]
    whole = Cover(at, used[: at[-1]], amount[: at[-1]], np.diff(at), *times)
    whole = _by_occurrence(demand, chosen, whole) if len(graph.times) > len(ALWAYS) else whole
    return _with_claims(demand, chosen, whole) if len(graph.claims) else whole


def _with_claims(demand: Demand, chosen: Ints, taken: Cover) -> Cover:
    """Add each column's claims to a cover, as runs of one entry after the column's other runs."""
    table = demand.alternatives
    counts = (table["claims_stop"] - table["claims"])[chosen]
    claims = demand.graph.claims[ranges(table["claims"][chosen], counts)]
    entry = np.repeat(taken.at[1:], counts)
    run = np.searchsorted(offsets(taken.counts), entry)
    return Cover(
        taken.at + offsets(counts),
        np.insert(taken.resource, entry, claims["resource"]),
        np.insert(taken.amounts(table["bandwidth"][chosen]), entry, claims["amount"]),
        np.insert(taken.counts, run, 1),
        np.insert(taken.start, run, claims["start"]),
        np.insert(taken.end, run, claims["end"]),
    )


def _by_occurrence(demand: Demand, chosen: Ints, whole: Cover) -> Cover:
    """Turn a cover with one run for each column into one with a run for each occurrence."""
    first, stop = (
        demand.alternatives[edge][chosen].astype(np.int64) // 2 for edge in ("first", "stop")
    )
    column, span = owners(offsets(stop - first)), ranges(first, stop - first)
    start = np.maximum(demand.graph.times[2 * span], whole.start[column])
    end = np.minimum(demand.graph.times[2 * span + 1], whole.end[column])
    column, start, end = (each[start < end] for each in (column, start, end))
    counts = whole.counts[column]
    entries = ranges(whole.at[column], counts)
    at = offsets(counts)[np.searchsorted(column, np.arange(len(chosen) + 1))]
    amount = whole.amount[entries] if len(whole.amount) else whole.amount
    return Cover(at, whole.resource[entries], amount, counts, start, end)


def bookings(demand: Demand, columns: Columns) -> Bookings:
    """Return what some columns use, as bookings for a calendar."""
    return cover(demand, columns).bookings(demand.alternatives["bandwidth"][columns.alternative])


def cheapest_routes(
    demand: Demand,
    calendar: Calendar,
    wanted: Ints,
    cost_model: CostModel = NO_COSTS,
    ceiling: Floats | None = None,
) -> tuple[Columns, Floats]:
    """Route each wanted alternative as if it were alone, if that costs at most its ceiling.

    Returns the columns found, and for each wanted alternative a cost that no route is below.
    """
    return _route_all(demand, calendar, wanted, cost_model, ceiling, np.zeros(0, np.bool_))


def book_in_turn(
    demand: Demand,
    calendar: Calendar,
    order: Ints,
    served: Flags,
    cost_model: CostModel = NO_COSTS,
    ceiling: Floats | None = None,
) -> Columns:
    """Route and book the alternatives in `order`, and return the columns that were booked.

    One is skipped if its call is `served`, if it does not fit, or if it costs more than its
    `ceiling`. Changes `calendar` and `served`.
    """
    return _route_all(demand, calendar, order, cost_model, ceiling, served)[0]


def costs_of(demand: Demand, calendar: Calendar, columns: Columns, cost_model: CostModel) -> Floats:
    """Return what each column would pay alone."""
    costs = np.empty(len(columns.alternative))
    _list_costs(demand, calendar.steps, cost_model, columns, scratch_for(demand.graph), costs)
    return costs


def within_constraints(demand: Demand, columns: Columns) -> Flags:
    """Say for each column whether it keeps to its call's path constraints."""
    kept = np.empty(len(columns.alternative), np.bool_)
    _list_compliance(demand, columns, scratch_for(demand.graph), kept)
    return kept


def _route_all(
    demand: Demand,
    calendar: Calendar,
    order: Ints,
    cost_model: CostModel,
    ceiling: Floats | None,
    served: Flags,
) -> tuple[Columns, Floats]:
    """Run `_route` over all of `order`, growing its arrays whenever it asks. Return the columns,
    and each alternative's cost or a lower bound on it."""
    count, scratch = len(order), scratch_for(demand.graph)
    cost = np.full(count, np.inf) if ceiling is None else ceiling.copy()
    room = len(scratch.route) + (4 * count if len(demand.graph.arcs) else 0)
    out = Columns(
        np.empty(count, np.int64), np.zeros(count + 1, np.int64), np.empty(room, np.int64)
    )
    done = found = 0
    while True:
        done, found = _route(
            demand.graph,
            demand.alternatives,
            calendar.steps,
            cost_model,
            order,
            served,
            scratch,
            cost,
            out,
            done,
            found,
        )
        if done == count:
            return Columns(
                out.alternative[:found], out.at[: found + 1], out.arcs[: out.at[found]]
            ), cost
        if out.at[found] + len(scratch.route) > len(out.arcs):
            out = out._replace(arcs=np.concatenate([out.arcs, out.arcs]))
        else:
            calendar.grow()


@kernel
def _route(
    graph: Graph,
    alternatives: Alternatives,
    steps: Steps,
    cost_model: CostModel,
    order: Ints,
    served: Flags,
    scratch: Scratch,
    cost: Floats,
    out: Columns,
    done: int,
    found: int,
) -> tuple[int, int]:
    """Route alternatives from position `done` into `out`, and book them unless `served` is empty.

    Return the position reached and the number of columns found. It stops early when `out` or
    `steps` must grow. `cost` holds each ceiling, and is overwritten with the cost found.
    """
    for position in range(done, len(order)):
        alternative = alternatives[order[position]]
        if len(served) and served[alternative.call]:
            continue
        if out.at[found] + len(scratch.route) > len(out.arcs):
            return position, found
        hops, price = find_route(graph, steps, cost_model, alternative, cost[position], scratch)
        if hops >= 0:
            if len(served):
                route = scratch.route[:hops]
                if not book_route(graph, steps, alternative, route, signed(1), scratch):
                    return position, found
                served[alternative.call] = True
            append(out, found, order[position], scratch.route, hops)
            found += 1
        cost[position] = price
    return len(order), found


@kernel_inline
def append(out: Columns, column: int, alternative: int, route: Ints, hops: int) -> None:
    """Write an alternative and the first `hops` arcs of a route as the last column of `out`."""
    out.alternative[column], out.at[column + 1] = alternative, out.at[column] + hops
    for index in range(hops):
        out.arcs[out.at[column] + index] = route[index]


@kernel
def _list_footprints(
    demand: Demand, columns: Columns, at: Ints, used: Ints, amount: Ints, scratch: Scratch
) -> None:
    """Write each column's resources into `used`, their bit/s into `amount` unless that is empty,
    and where each column's entries begin into `at`."""
    for column in range(len(columns.alternative)):
        route, first = columns.arcs[columns.at[column] : columns.at[column + 1]], at[column]
        alternative = demand.alternatives[columns.alternative[column]]
        amounts = amount[first:] if len(amount) else scratch.amounts
        at[column + 1] = first + list_footprint(
            demand.graph, alternative, route, used[first:], amounts
        )


@kernel
def _list_compliance(demand: Demand, columns: Columns, scratch: Scratch, kept: Flags) -> None:
    """Write into `kept` whether each column meets its call's path constraints."""
    for column in range(len(kept)):
        route = columns.arcs[columns.at[column] : columns.at[column + 1]]
        alternative = demand.alternatives[columns.alternative[column]]
        kept[column] = meets_constraints(demand.graph, alternative, route, scratch.risks)


@kernel
def _list_costs(
    demand: Demand,
    steps: Steps,
    cost_model: CostModel,
    columns: Columns,
    scratch: Scratch,
    costs: Floats,
) -> None:
    for column in range(len(costs)):
        route = columns.arcs[columns.at[column] : columns.at[column + 1]]
        alternative = demand.alternatives[columns.alternative[column]]
        costs[column] = route_cost(demand.graph, steps, cost_model, alternative, route, scratch)


@kernel
def _list_keys(columns: Columns, keys: Ints) -> None:
    for column in range(len(keys)):
        total = 0
        for arc in columns.arcs[columns.at[column] : columns.at[column + 1]]:
            mixed = (arc + 1) * 0x1E3779B97F4A7C15
            total += (mixed ^ (mixed >> 29)) * 0x3F58476D1CE4E5B9
        keys[column] = columns.alternative[column] << 34 | (total >> 20) & (2**34 - 1)


@kernel
def _copy_arcs(source: Columns, chosen: Ints, target: Columns) -> None:
    """Copy the routes of the chosen columns into a target whose offsets are already set."""
    for column in range(len(chosen)):
        shift = source.at[chosen[column]] - target.at[column]
        for place in range(target.at[column], target.at[column + 1]):
            target.arcs[place] = source.arcs[place + shift]
