"""Cleans up a method's answer: undoes needless moves, shortens paths and fills unused room.

No move may make a call finish later, unless that is needed for more profit.
"""

import numpy as np

from cac_controller.capacity.calendar import Calendar
from cac_controller.capacity.columns import Columns, bookings, cheapest_routes
from cac_controller.capacity.draining import off_drained_links
from cac_controller.capacity.repacking import Objective, is_on_drained, ranks, repack
from cac_controller.capacity.routing.costs import NO_COSTS, congestion_costs
from cac_controller.kernels.arrays import END_OF_TIME
from cac_controller.kernels.jit import Flags, Ints
from cac_controller.solver.budget import Budget
from cac_controller.solver.moving import has_moved, merged_with, sent_home, without_moves
from cac_controller.solver.parameters import DECIDING
from cac_controller.solver.problem import OverdueCheck, Problem, chunks


def _left_by(problem: Problem, columns: Columns) -> Calendar:
    """Return the calendar with these columns booked."""
    return problem.calendar.less(bookings(problem.demand, columns))


def tidied(problem: Problem, columns: Columns, is_late: OverdueCheck) -> Columns:
    """Undo the moves that earn nothing, and shorten the paths of new and moved calls.

    A call that has not moved keeps its path. Shorter paths may let more calls stay where they were,
    or finish sooner, so the steps repeat.
    """
    columns = _with_fewer_delays(problem, columns, is_late)
    while True:
        columns = sent_home(problem, columns)
        shorter = _shortened(problem, columns, has_moved(problem, columns), is_late)
        if not problem.must_serve.any():
            return shorter
        if (sooner := _hastened(problem, shorter)) is columns:
            return columns
        columns = sooner


def _with_fewer_delays(problem: Problem, columns: Columns, is_late: OverdueCheck) -> Columns:
    """Undo the delays without which as much can be earned in another way.

    The answer is merged with two in which no call makes way for another. One is first come. The
    other has the answer's new calls as far as they fit, and gives the rest of the room away
    greedily.
    """
    if not problem.must_serve.any() or not (delays := _delays(problem))[columns.alternative].any():
        return columns
    rival, profit = without_moves(problem, columns), problem.alternatives["profit"]
    left = _left_by(problem, rival)
    order = problem.eligible[np.argsort(-profit[problem.eligible], kind="stable")]
    rival = rival.plus(problem.booked_in_turn(left, order, problem.served_by(rival), is_late))
    calls = rival.calls(problem.demand)
    can_gain = problem.must_serve[calls] & (problem.best_profits[calls] > profit[rival.alternative])
    objective = Objective(NO_COSTS, _allowed(problem), delays)
    richer = repack(problem.demand, left, rival.where(can_gain), objective)
    columns = merged_with(problem, columns, rival.where(~can_gain).plus(richer))
    return merged_with(problem, columns, problem.start)


def _delays(problem: Problem) -> Ints:
    """Return by how many seconds each alternative would finish later than its call does now."""
    table, homes = problem.real.demand.alternatives, problem.existing.alternative
    end = np.full(len(problem.must_serve), END_OF_TIME)
    end[table["call"][homes]] = table["end"][homes]
    return np.asarray(np.maximum(0, table["end"] - end[table["call"]]))


def _hastened(problem: Problem, columns: Columns) -> Columns:
    """Move each delayed call to the alternative that delays it least, on any path, at no loss.

    If none moves, the same object is returned.
    """
    delays = _delays(problem)
    if not (is_delayed := delays[columns.alternative] > 0).any():
        return columns
    delays[problem.existing.alternative] = -1  # among those that are in time, its own comes first
    delayed, objective = columns.where(is_delayed), Objective(NO_COSTS, _allowed(problem), delays)
    sooner = repack(problem.demand, _left_by(problem, columns), delayed, objective)
    if np.array_equal(sooner.alternative, delayed.alternative):
        return columns
    return columns.where(~is_delayed).plus(sooner)


def _allowed(problem: Problem) -> Flags:
    """Say for each alternative whether it is eligible."""
    return np.isin(np.arange(len(problem.alternatives)), problem.eligible)


def repacked(problem: Problem, columns: Columns, budget: Budget, is_late: OverdueCheck) -> Columns:
    """Move calls so as to leave room for future ones, without giving up any profit.

    Calls take shorter paths, and leave drained links and nearly full resources for places that earn
    as much and finish no later.
    """
    calls, table = len(problem.must_serve), problem.real.demand.alternatives
    costs = congestion_costs(problem.topology.capacities, np.ones(calls))
    saving = DECIDING.least_saving * table["bandwidth"] * (table["end"] - table["start"])
    objective = Objective(costs, _allowed(problem), _delays(problem), saving)
    columns = sent_home(problem, _with_fewer_delays(problem, columns, is_late))
    everyone, demand = np.ones(calls, np.bool_), off_drained_links(problem.demand)
    for _ in range(DECIDING.repack_rounds):
        before = columns = _shortened(problem, columns, everyone, is_late)
        if budget.left <= 0:
            break
        columns = repack(demand, _left_by(problem, columns), columns, objective)
        if np.array_equal(columns.keys(), before.keys()):
            return columns
    columns = _shortened(problem, columns, everyone, is_late)
    while (sooner := _hastened(problem, columns)) is not columns:
        columns = sooner
    return columns


def _shortened(
    problem: Problem, columns: Columns, is_free: Flags, is_late: OverdueCheck
) -> Columns:
    """Move the columns marked `is_free` to shorter paths, and off drained links, where they fit.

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
    graph, demand, calendar = problem.graph, off_drained_links(problem.demand), None
    while not (problem.first_come is None and is_late()):
        is_long = ranks(graph, columns) > least[columns.alternative]
        is_long = is_free & (is_long | is_on_drained(graph, columns))
        if not is_long.any():
            break
        calendar, long = calendar or _left_by(problem, columns), columns.where(is_long)
        shorter = repack(demand, calendar, long, Objective())
        if np.array_equal(shorter.arcs, long.arcs):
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
