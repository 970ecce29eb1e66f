"""Columns: alternatives, each on one route. Every solver's answer is a set of them."""

import math
from typing import NamedTuple

import numpy as np

from cac_controller.capacity.calendar import Bookings, Calendar, Steps, book
from cac_controller.capacity.routing import find_route, list_footprint, route_cost
from cac_controller.capacity.scratch import Scratch, scratch_for
from cac_controller.capacity.tolls import NO_TOLLS, Tolls
from cac_controller.capacity.topology import Alternatives, Demand, Graph
from cac_controller.kernels.arrays import offsets, owners, ranges
from cac_controller.kernels.jit import Flags, Floats, Ints, kernel, kernel_inline, signed


class Columns(NamedTuple):
    """Column j takes `alternative[j]` along `arcs[at[j]:at[j + 1]]`."""

    alternative: Ints
    at: Ints
    arcs: Ints

    def take(self, chosen: Ints) -> "Columns":
        hops = self.at[chosen + 1] - self.at[chosen]
        taken = Columns(self.alternative[chosen], offsets(hops), np.empty(hops.sum(), np.int64))
        _copy_arcs(self, chosen.astype(np.int64), taken)
        return taken

    def plus(self, *others: "Columns") -> "Columns":
        parts = (self, *others)
        return Columns(
            np.concatenate([part.alternative for part in parts]),
            offsets(np.concatenate([np.diff(part.at) for part in parts])),
            np.concatenate([part.arcs for part in parts]),
        )

    def keys(self) -> Ints:
        """Return numbers that sort columns by alternative, and tell its routes apart by a hash."""
        keys = np.empty_like(self.alternative)
        _list_keys(self, keys)
        return keys

    def distinct(self) -> "Columns":
        """Return each column once, in order of alternative."""
        return self.take(np.unique(self.keys(), return_index=True)[1])

    def calls(self, demand: Demand) -> Ints:
        return demand.alternatives["call"][self.alternative].astype(np.int64)

    def where(self, kept: Flags) -> "Columns":
        return self if kept.all() else self.take(np.flatnonzero(kept))

    def profit(self, demand: Demand) -> float:
        return math.fsum(demand.alternatives["profit"][self.alternative].tolist())


NO_COLUMNS = Columns(np.zeros(0, np.int64), np.zeros(1, np.int64), np.zeros(0, np.int64))


def columns_of(routed: list[tuple[int, list[int]]]) -> Columns:
    """Return the columns of (alternative, arcs) pairs."""
    return Columns(
        np.array([alternative for alternative, _ in routed], np.int64),
        offsets([len(route) for _, route in routed]),
        np.array([arc for _, route in routed for arc in route], np.int64),
    )


def footprints(demand: Demand, columns: Columns) -> tuple[Ints, Ints]:
    """Return where each column's resources begin, and all those resources."""
    profiles = demand.graph.profiles
    layers = int((profiles["banned"] - profiles["layers"]).max(initial=1))
    count = len(columns.alternative)
    at = np.zeros(count + 1, np.int64)
    used = np.empty((len(columns.arcs) + 2 * count) * layers + count, np.int64)
    _list_footprints(demand.graph, demand.alternatives, columns, at, used)
    return at, used[: at[-1]]


def bookings(demand: Demand, columns: Columns) -> Bookings:
    at, used = footprints(demand, columns)
    alternative = columns.alternative[owners(at)]
    return Bookings(
        used, *(demand.alternatives[name][alternative] for name in ("start", "end", "bandwidth"))
    )


def cheapest_routes(
    demand: Demand,
    calendar: Calendar,
    wanted: Ints,
    tolls: Tolls = NO_TOLLS,
    ceiling: Floats | None = None,
) -> tuple[Columns, Floats]:
    """Route each wanted alternative as if it were alone, if that costs at most its ceiling.

    Returns the columns found, and for each wanted alternative a cost that no route is below.
    """
    return _route_all(demand, calendar, wanted, tolls, ceiling, np.zeros(0, np.bool_))


def book_in_turn(
    demand: Demand,
    calendar: Calendar,
    order: Ints,
    served: Flags,
    tolls: Tolls = NO_TOLLS,
    ceiling: Floats | None = None,
) -> Columns:
    """Book each alternative in turn that fits and whose call is not yet served.

    Under tolls it must cost at most its `ceiling`. Changes `calendar` and `served`.
    """
    return _route_all(demand, calendar, order, tolls, ceiling, served)[0]


def costs_of(demand: Demand, calendar: Calendar, columns: Columns, tolls: Tolls) -> Floats:
    """Return what each column would pay alone."""
    costs = np.empty(len(columns.alternative))
    _list_costs(demand, calendar.steps, tolls, columns, scratch_for(demand.graph), costs)
    return costs


def within_constraints(demand: Demand, columns: Columns) -> Flags:
    """Say for each column whether it keeps to its call's path constraints."""
    graph, profile = demand.graph, demand.alternatives["profile"][columns.alternative]
    rules, column = graph.profiles, owners(columns.at)
    latency = np.diff(offsets(graph.arcs["latency"][columns.arcs])[columns.at])
    kept = np.diff(columns.at) <= rules["max_hops"][profile]
    kept &= latency <= rules["max_latency"][profile]
    counts = rules["stop"] - rules["banned"]
    banned = owners(offsets(counts)) << 32 | graph.lists[ranges(rules["banned"], counts)]
    if len(banned):
        kept[column[np.isin(profile.astype(np.int64)[column] << 32 | columns.arcs, banned)]] = False
    return np.asarray(kept)


def _route_all(
    demand: Demand,
    calendar: Calendar,
    order: Ints,
    tolls: Tolls,
    ceiling: Floats | None,
    served: Flags,
) -> tuple[Columns, Floats]:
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
            tolls,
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
    tolls: Tolls,
    order: Ints,
    served: Flags,
    scratch: Scratch,
    cost: Floats,
    out: Columns,
    done: int,
    found: int,
) -> tuple[int, int]:
    """Route alternatives from position `done`, and book them unless `served` is empty.

    Stops early when `out` or `steps` must grow.
    """
    for position in range(done, len(order)):
        alternative = alternatives[order[position]]
        if len(served) and served[alternative.call]:
            continue
        if out.at[found] + len(scratch.route) > len(out.arcs):
            return position, found
        hops, price = find_route(graph, steps, tolls, alternative, cost[position], scratch)
        if hops >= 0:
            if len(served):
                used = list_footprint(graph, alternative, scratch.route, hops, scratch.footprint)
                if not book(
                    steps,
                    scratch.footprint,
                    used,
                    alternative.start,
                    alternative.end,
                    alternative.bandwidth,
                    signed(0),
                ):
                    return position, found
                served[alternative.call] = True
            append(out, found, order[position], scratch.route, hops)
            found += 1
        cost[position] = price
    return len(order), found


@kernel_inline
def append(out: Columns, column: int, alternative: int, route: Ints, hops: int) -> None:
    out.alternative[column], out.at[column + 1] = alternative, out.at[column] + hops
    for index in range(hops):
        out.arcs[out.at[column] + index] = route[index]


@kernel
def _list_footprints(
    graph: Graph, alternatives: Alternatives, columns: Columns, at: Ints, used: Ints
) -> None:
    for column in range(len(columns.alternative)):
        route = columns.arcs[columns.at[column] : columns.at[column + 1]]
        alternative = alternatives[columns.alternative[column]]
        at[column + 1] = at[column] + list_footprint(
            graph, alternative, route, len(route), used[at[column] :]
        )


@kernel
def _list_costs(
    demand: Demand, steps: Steps, tolls: Tolls, columns: Columns, scratch: Scratch, costs: Floats
) -> None:
    for column in range(len(costs)):
        route = columns.arcs[columns.at[column] : columns.at[column + 1]]
        alternative = demand.alternatives[columns.alternative[column]]
        costs[column] = route_cost(demand.graph, steps, tolls, alternative, route, scratch)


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
    for column in range(len(chosen)):
        shift = source.at[chosen[column]] - target.at[column]
        for place in range(target.at[column], target.at[column + 1]):
            target.arcs[place] = source.arcs[place + shift]
