"""Moves booked columns to better paths or alternatives, one at a time, while the others stay
put."""

import math
from typing import Any, NamedTuple

import numpy as np

from cac_controller.capacity.calendar import Amounts, Calendar, Steps
from cac_controller.capacity.columns import NO_COLUMNS, Columns, append, bookings
from cac_controller.capacity.graph import NO_LIMIT, Alternatives, Demand, Graph
from cac_controller.capacity.routing.costs import FREE, NO_COSTS, CostModel
from cac_controller.capacity.routing.footprint import book_route, route_cost
from cac_controller.capacity.routing.router import find_route
from cac_controller.capacity.routing.scratch import Scratch, scratch_for
from cac_controller.capacity.routing.shortest import is_banned
from cac_controller.kernels.arrays import offsets
from cac_controller.kernels.jit import (
    Flags,
    Floats,
    Ints,
    kernel,
    kernel_merged,
    kernel_part,
    signed,
)

_DONE, _NO_ROOM, _UNBOOKED = range(3)


class Objective(NamedTuple):
    """What counts as a better place for a column.

    With NO_COSTS, a path is better if it has a lower rank. With costs, it is better if it is no
    longer by metric and hops, and cheaper by its alternative's `least_saving`. Any path that the
    demand allows is better than one that it bans, which is one on a drained link.

    Unless `delay` is empty, a call may also take another `allowed` alternative. Those are compared
    by profit, then by `delay`, and then by cost with the same least saving.
    """

    cost_model: CostModel = NO_COSTS
    allowed: Flags = np.zeros(0, np.bool_)
    delay: Ints = np.zeros(0, np.int64)
    least_saving: Floats = np.zeros(0)


def ranks(graph: Graph, columns: Columns) -> Ints:
    """Return the rank of each column's route, which orders routes by metric, hops and latency."""
    return _sums(graph.arcs["rank"], columns)


def is_on_drained(graph: Graph, columns: Columns) -> Flags:
    """Say for each column whether its route crosses a drained link."""
    return _sums(graph.arcs["is_drained"], columns) > 0


def _sums(values: Ints, columns: Columns) -> Ints:
    """Sum the arcs' values along each route. The running total may wrap, which does no harm."""
    return np.diff(offsets(values[columns.arcs])[columns.at])


def repack(demand: Demand, calendar: Calendar, held: Columns, objective: Objective) -> Columns:
    """Move each column that is `held` in the calendar to a better place, if it has one.

    Return the resulting columns in the same order. The calendar is changed to match.
    """
    scratch, count = scratch_for(demand.graph), len(held.alternative)
    arcs = np.empty(len(held.arcs) + len(scratch.route), np.int64)
    out, done = Columns(np.empty(count, np.int64), np.zeros(count + 1, np.int64), arcs), 0
    while done < count:
        done, why = _repack(demand, calendar.steps, held, objective, scratch, out, done)
        if why == _UNBOOKED:
            rows = bookings(demand, out.take(np.array([done - 1])))
            for resource, start, end, amount in np.transpose(rows).tolist():
                calendar.book(Amounts.on(resource, amount), start, end, 0)
        elif why == _NO_ROOM:
            calendar.grow()
        elif done < count:
            out = out._replace(arcs=np.concatenate([out.arcs, out.arcs]))
    return out._replace(arcs=out.arcs[: out.at[-1]]) if count else NO_COLUMNS


@kernel_part
def _rank(graph: Graph, alternative: Any, route: Ints) -> int:
    """Return a route's rank, or NO_LIMIT if it has a drained link that the alternative must
    avoid."""
    total, profile = 0, graph.profiles[alternative.profile]
    for arc in route:
        if graph.arcs[arc].is_drained and is_banned(graph, profile, arc):
            return NO_LIMIT
        total += graph.arcs[arc].rank
    return total


@kernel
def _repack(
    demand: Demand,
    steps: Steps,
    held: Columns,
    objective: Objective,
    scratch: Scratch,
    out: Columns,
    done: int,
) -> tuple[int, int]:
    """Take out, improve and book again each held column from `done` on, writing it to `out`.

    Return how many are done, and why it stopped. It stops early when `out` or `steps` must grow,
    and may then leave the last column unbooked.
    """
    graph, alternatives, _ = demand
    for column in range(done, len(held.alternative)):
        index, route = held.alternative[column], held.arcs[held.at[column] : held.at[column + 1]]
        if out.at[column] + len(scratch.route) > len(out.arcs):
            return column, _DONE
        if not book_route(graph, steps, alternatives[index], route, signed(-1), scratch):
            return column, _NO_ROOM
        append(out, column, index, route, len(route))
        _improve(demand, alternatives, steps, objective, scratch, out, column)
        route = out.arcs[out.at[column] : out.at[column + 1]]
        if not book_route(
            graph, steps, alternatives[out.alternative[column]], route, signed(1), scratch
        ):
            return column + 1, _UNBOOKED
    return len(held.alternative), _DONE


@kernel_merged
def _improve(
    demand: Demand,
    alternatives: Alternatives,
    steps: Steps,
    objective: Objective,
    scratch: Scratch,
    out: Columns,
    column: int,
) -> None:
    """Overwrite the last column of `out`, which is not booked, if the objective finds a
    better one."""
    graph, own = demand.graph, out.alternative[column]
    route, present = out.arcs[out.at[column] : out.at[column + 1]], alternatives[own]
    rank, most, is_priced = (
        _rank(graph, present, route),
        math.inf,
        objective.cost_model.mode != FREE,
    )
    if is_priced and rank < NO_LIMIT:
        most = route_cost(graph, steps, objective.cost_model, present, route, scratch)
        most -= objective.least_saving[own]
    elif not is_priced:
        hops, _ = find_route(graph, steps, objective.cost_model, present, math.inf, scratch)
        if hops >= 0 and _rank(graph, present, scratch.route[:hops]) < rank:
            append(out, column, own, scratch.route, hops)
    if not len(objective.delay):
        return
    profit, delay = present.profit, objective.delay[own]
    for index in range(demand.first[present.call], demand.first[present.call + 1]):
        one = alternatives[index]
        if objective.allowed[index] and one.profit >= profit:
            is_better = one.profit > profit or objective.delay[index] < delay
            if is_better or (is_priced and objective.delay[index] == delay):
                ceiling = math.inf if is_better else most
                hops, cost = find_route(graph, steps, objective.cost_model, one, ceiling, scratch)
                length = _rank(graph, one, scratch.route[: max(hops, 0)]) // graph.hop
                if hops >= 0 and (is_better or index != own or length <= rank // graph.hop):
                    append(out, column, index, scratch.route, hops)
                    profit, delay, most = one.profit, objective.delay[index], cost
