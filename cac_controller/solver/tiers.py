"""Decides calls that dwarf all the others first, so that they hide nothing from the search.

One call worth 10³⁰ would leave the rest below a float's last digit.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cac_controller.capacity.columns import Columns, bookings, costs_of
from cac_controller.capacity.routing.costs import NO_COSTS
from cac_controller.kernels.jit import Flags
from cac_controller.solver.budget import Budget
from cac_controller.solver.guaranteed.cases import recognise
from cac_controller.solver.job import Findings, is_proved
from cac_controller.solver.moving import sent_home
from cac_controller.solver.parameters import DECIDING
from cac_controller.solver.problem import OverdueCheck, Problem

Solver = Callable[[Problem, Budget], Findings]


def solve_in_tiers(method: Solver, problem: Problem, budget: Budget) -> Findings:
    """Run a method on any calls that dwarf the rest, then on the rest, and join the answers."""
    if (top := _top_tier(problem)) is None:
        return method(problem, budget)
    best, call = problem.best_profits, problem.alternatives["call"]
    with budget.limited(DECIDING.tier_share):
        upper = method(problem.only((top | problem.must_serve)[call]), budget)
    lower, pinned = _lower_tier(problem, top, sent_home(problem, upper.columns), budget)
    won = upper.columns.where(top[upper.columns.calls(problem.demand)])
    is_contested = (problem.worths(won) == best[won.calls(problem.demand)]).sum() < top.sum()
    is_visible = is_contested and best[top].max() < DECIDING.visible * best[~top].sum()
    with budget.limited(0.5 if is_visible else 1.0):
        found = solve_in_tiers(method, lower, budget)
    columns = found.columns.plus(pinned)
    if is_visible:  # the upper tier may have an answer as good that leaves more room
        return method(replace(problem, start=columns), budget)
    gap, worth = found.gap, problem.worth(columns)
    if is_contested:
        most = [upper.gap, *problem.worths(upper.columns), *best[~(top | problem.must_serve)]]
        gap = max(gap, math.fsum([*most, *-problem.worths(columns)]))
    ratio = recognise(problem).ratio
    return found._replace(
        columns=columns,
        gap=gap,
        optimal=found.optimal and is_proved(worth, worth + gap),
        guarantee=ratio if ratio and worth * ratio >= worth + gap else None,
        notes=tuple(dict.fromkeys((*upper.notes, *found.notes))),
    )


def _top_tier(problem: Problem) -> Flags | None:
    """Mark the fewest calls that are each worth far more than all the others together.

    Return None if there are no such calls.
    """
    best = problem.best_profits
    rising = np.sort(best)
    below = np.cumsum(rising)[:-1]
    cuts = np.flatnonzero((below > 0) & (rising[1:] > DECIDING.dominance * below))
    return best >= rising[cuts[-1] + 1] if len(cuts) else None


def _lower_tier(
    problem: Problem, top: Flags, chosen: Columns, budget: Budget
) -> tuple[Problem, Columns]:
    """Return the problem that is left once the top calls are decided, and the columns now fixed.

    An accepted top call that still has a choice stays in the problem. It must be served, and its
    profit is lowered to about that of the other calls.
    """
    table, best = problem.alternatives, problem.best_profits
    call, rest = table["call"], best[~top & (best > 0)]
    won = np.full(len(best), np.inf)
    won[chosen.calls(problem.demand)] = table["profit"][chosen.alternative]
    with np.errstate(invalid="ignore"):
        change = table["profit"] - won[call]
    is_close = top[call] & (np.abs(change) <= rest.sum())
    least = np.zeros(len(best))
    np.minimum.at(least, call[is_close], change[is_close])
    typical = np.sort(rest)[len(rest) // 2]
    profits = np.where(is_close, change - least[call] + typical, table["profit"])
    has_choice = (np.bincount(call[is_close], minlength=len(best)) > 1) | problem.is_mesh | ~top
    is_free = has_choice[chosen.calls(problem.demand)]
    existing, pinned = chosen.where(is_free), chosen.where(~is_free)
    calendar = problem.calendar.less(bookings(problem.demand, pinned))
    lower = replace(problem, calendar=calendar, existing=existing).with_profits(profits)
    lower = lower.only((is_close | ~top[call]) & has_choice[call])
    if len(pinned.alternative):
        fitting = costs_of(lower.demand, calendar, lower.shortest, NO_COSTS) < np.inf
        lower = lower.only(np.isin(np.arange(len(table)), lower.shortest.alternative[fitting]))
    left = calendar.less(bookings(lower.demand, existing))
    is_late = OverdueCheck(lambda: budget.interrupted)
    start = existing.plus(
        lower.booked_in_turn(left, lower.eligible, lower.must_serve.copy(), is_late)
    )
    return replace(lower, start=start), pinned
