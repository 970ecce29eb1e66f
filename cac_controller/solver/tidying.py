"""Cleans up a method's answer: undoes needless moves, shortens paths and fills unused room."""

import numpy as np

from cac_controller.capacity.calendar import Calendar
from cac_controller.capacity.columns import Columns, bookings, cheapest_routes
from cac_controller.capacity.repacking import Objective, ranks, repack
from cac_controller.capacity.routing.costs import congestion_costs
from cac_controller.kernels.jit import Flags, Ints
from cac_controller.solver.budget import Budget
from cac_controller.solver.moving import has_moved, sent_home
from cac_controller.solver.parameters import DECIDING
from cac_controller.solver.problem import OverdueCheck, Problem, chunks


def _left_by(problem: Problem, columns: Columns) -> Calendar:
    """Return the calendar with these columns booked."""
    return problem.calendar.less(bookings(problem.demand, columns))


def tidied(problem: Problem, columns: Columns, is_late: OverdueCheck) -> Columns:
    """Undo the moves that earn nothing, and shorten the paths of new and moved calls.

    A call that has not moved keeps its path. Shorter paths may let more calls stay where they were,
    so the two steps repeat.
    """
    while True:
        columns = sent_home(problem, columns)
        shorter = _shortened(problem, columns, has_moved(problem, columns), is_late)
        if shorter is columns or not problem.must_serve.any():
            return shorter
        columns = shorter


def repacked(problem: Problem, columns: Columns, budget: Budget, is_late: OverdueCheck) -> Columns:
    """Move calls so as to leave room for future ones, without giving up any profit.

    Calls take shorter paths, and leave nearly full resources for places that earn as much.
    """
    calls = len(problem.demand.first) - 1
    allowed = np.isin(np.arange(len(problem.alternatives)), problem.eligible)
    objective = Objective(congestion_costs(problem.topology.capacities, np.ones(calls)), allowed)
    columns, everyone = sent_home(problem, columns), np.ones(calls, np.bool_)
    for _ in range(DECIDING.repack_rounds):
        before = columns = _shortened(problem, columns, everyone, is_late)
        if budget.left <= 0:
            return columns
        columns = repack(problem.demand, _left_by(problem, columns), columns, objective)
        if np.array_equal(columns.keys(), before.keys()):
            return columns
    return _shortened(problem, columns, everyone, is_late)


def _shortened(
    problem: Problem, columns: Columns, is_free: Flags, is_late: OverdueCheck
) -> Columns:
    """Move the columns marked `is_free` to shorter paths, by hops and then latency, where they fit.

    If none moves, the same object is returned. Calls that pay for congestion keep the paths that
    their prices chose.
    """
    if not problem.is_mesh:
        return columns
    if problem.is_charged:
        is_free = is_free & (problem.cost_model.worth[columns.calls(problem.demand)] == 0)
    least = np.zeros(len(problem.alternatives), np.int64)
    if not problem.is_charged:
        least[problem.shortest.alternative] = ranks(problem.graph, problem.shortest)
    calendar = None
    while not (problem.first_come is None and is_late()):
        is_long = is_free & (ranks(problem.graph, columns) > least[columns.alternative])
        if not is_long.any():
            break
        calendar, long = calendar or _left_by(problem, columns), columns.where(is_long)
        shorter = repack(problem.demand, calendar, long, Objective())
        if np.array_equal(ranks(problem.graph, shorter), ranks(problem.graph, long)):
            break
        columns = columns.where(~is_long).plus(shorter)
        is_free = np.append(is_free[~is_long], is_free[is_long])
    return columns


def filled(problem: Problem, columns: Columns, budget: Budget, is_late: OverdueCheck) -> Columns:
    """Add every rejected call that still fits on any path, the most profitable first.

    Few calls fit, so all threads first look for those that do.
    """
    served = problem.served_by(columns)
    table = problem.alternatives
    left = _left_by(problem, columns)
    waiting = problem.eligible[~served[table["call"][problem.eligible]]]

    def fitting(some: Ints) -> Ints:
        return cheapest_routes(problem.demand_for_routing(is_late), left, some)[0].alternative

    waiting = np.concatenate(budget.map(fitting, chunks(waiting)))
    order = waiting[np.argsort(-table["profit"][waiting], kind="stable")]
    return columns.plus(problem.booked_in_turn(left, order, served, is_late))
