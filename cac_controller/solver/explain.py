"""Says what stops each alternative of a rejected call."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cac_controller.model.outcomes import Obstacle, Reason, Rejection
from cac_controller.solver.calendar import Calendar, Steps, tightest_step
from cac_controller.solver.graph import Demand, Graph, Topology, Wishes
from cac_controller.solver.jit import Ints, kernel_brief, kernel_part
from cac_controller.solver.routing import Scratch, find_route, list_footprint
from cac_controller.solver.tolls import NO_TOLLS, Tolls

_REASONS = list(Reason)
_NO_PATH, _TOO_LARGE, _STARTED, _BOOKED_OUT, _OUTBID = range(5)

FINDING = np.dtype(
    [(name, np.int64) for name in ("reason", "resource", "start", "end", "free")]
    + [("price", np.float64)]
)


class Stages(NamedTuple):
    """Ever less room: no limits, the bare network, before the decision, and after it."""

    boundless: Steps
    nominal: Steps
    before: Steps
    after: Steps


def explain(
    topology: Topology,
    demand: Demand,
    wishes: Ints,
    counts: Sequence[int],
    calendars: tuple[Calendar, Calendar],
    now: int,
    tolls: Tolls,
    scratch: Scratch,
    fitting: Reason = Reason.OUTBID,
) -> list[Rejection]:
    """Return a rejection for each run of `counts` wishes, given the calendars before and after.

    `fitting` is the reason for a wish that had room before.
    """
    stages = Stages(topology.boundless.steps, topology.nominal.steps, *(c.steps for c in calendars))
    findings = np.empty(len(wishes), FINDING)
    _examine(demand.graph, demand.wishes, wishes, stages, tolls, NO_TOLLS, now, scratch, findings)
    rows, names, reasons = (
        findings.tolist(),
        topology.resource_names,
        [*_REASONS[:_OUTBID], fitting],
    )
    obstacles = [Obstacle(reasons[r[0]], names[r[1]], r[2], r[3], r[4]) for r in rows]
    rejections, first = [], 0
    for count in counts:
        own = rows[first : first + count]
        closest = max(own)[0]
        price = min([row[5] for row in own]) if closest == _OUTBID and tolls.mode else None
        rejections.append(
            Rejection(reasons[closest], tuple(obstacles[first : first + count]), price)
        )
        first += count
    return rejections


@kernel_part
def _name_tightest(
    graph: Graph, steps: Steps, wish: Any, hops: int, scratch: Scratch, finding: Any
) -> None:
    for index in range(list_footprint(graph, wish, scratch.route, hops, scratch.footprint)):
        resource = scratch.footprint[index]
        place = tightest_step(steps, resource, wish.start, wish.end)
        if index == 0 or steps.free[place] < finding.free:
            finding.resource, finding.free = resource, max(0, steps.free[place])
            finding.start, finding.end = max(wish.start, steps.time[place]), wish.end
            if place + 1 < steps.first[resource] + steps.size[resource]:
                finding.end = min(wish.end, steps.time[place + 1])


@kernel_brief
def _examine(
    graph: Graph,
    wishes: Wishes,
    wanted: Ints,
    stages: Stages,
    tolls: Tolls,
    no_tolls: Tolls,
    now: int,
    scratch: Scratch,
    findings: NDArray[Any],
) -> None:
    """Find the last stage at which each wish has a route, and what blocks that at the next."""
    for index in range(len(wanted)):
        wish, finding = wishes[wanted[index]], findings[index]
        finding.reason, finding.resource, finding.free = _NO_PATH, -1, 0
        finding.start, finding.end, finding.price = wish.start, wish.end, math.inf
        for stage in range(2 if wish.start >= now else 1, -1, -1):
            charged = tolls if stage == 2 else no_tolls
            hops, price = find_route(graph, stages[stage], charged, wish, math.inf, scratch)
            if hops < 0:
                continue
            if stage == 2:
                finding.reason, finding.price = _OUTBID, price
            elif stage == 1:
                finding.reason = _BOOKED_OUT if wish.start >= now else _STARTED
            else:
                finding.reason = _TOO_LARGE
            if finding.reason != _STARTED:
                _name_tightest(graph, stages[stage + 1], wish, hops, scratch, finding)
            break
