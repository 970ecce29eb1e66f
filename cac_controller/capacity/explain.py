"""Says what stops each alternative of a rejected call."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cac_controller.capacity.calendar import Calendar, Steps, tightest_step
from cac_controller.capacity.routing import Scratch, find_route, list_footprint
from cac_controller.capacity.tolls import NO_TOLLS, Tolls
from cac_controller.capacity.topology import Alternatives, Demand, Graph, Topology
from cac_controller.kernels.jit import Ints, kernel_brief, kernel_part
from cac_controller.model.outcomes import Obstacle, Reason, Rejection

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
    alternatives: Ints,
    counts: Sequence[int],
    calendars: tuple[Calendar, Calendar],
    now: int,
    tolls: Tolls,
    scratch: Scratch,
    fitting: Reason = Reason.OUTBID,
) -> list[Rejection]:
    """Return a rejection for each run of `counts` alternatives, from a calendar before and after.

    `fitting` is the reason for an alternative that had room before.
    """
    stages = Stages(topology.boundless.steps, topology.nominal.steps, *(c.steps for c in calendars))
    findings = np.empty(len(alternatives), FINDING)
    _examine(
        demand.graph,
        demand.alternatives,
        alternatives,
        stages,
        tolls,
        NO_TOLLS,
        now,
        scratch,
        findings,
    )
    rows, names = findings.tolist(), topology.resource_names
    reasons = [*_REASONS[:_OUTBID], fitting]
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
    graph: Graph, steps: Steps, alternative: Any, hops: int, scratch: Scratch, finding: Any
) -> None:
    for index in range(list_footprint(graph, alternative, scratch.route, hops, scratch.footprint)):
        resource = scratch.footprint[index]
        place = tightest_step(steps, resource, alternative.start, alternative.end)
        if index == 0 or steps.free[place] < finding.free:
            finding.resource, finding.free = resource, max(0, steps.free[place])
            finding.start, finding.end = max(alternative.start, steps.time[place]), alternative.end
            if place + 1 < steps.first[resource] + steps.size[resource]:
                finding.end = min(alternative.end, steps.time[place + 1])


@kernel_brief
def _examine(
    graph: Graph,
    alternatives: Alternatives,
    wanted: Ints,
    stages: Stages,
    tolls: Tolls,
    no_tolls: Tolls,
    now: int,
    scratch: Scratch,
    findings: NDArray[Any],
) -> None:
    """Find the last stage at which each alternative has a route, and what blocks it next."""
    for index in range(len(wanted)):
        alternative, finding = alternatives[wanted[index]], findings[index]
        finding.reason, finding.resource, finding.free = _NO_PATH, -1, 0
        finding.start, finding.end, finding.price = alternative.start, alternative.end, math.inf
        for stage in range(2 if alternative.start >= now else 1, -1, -1):
            charged = tolls if stage == 2 else no_tolls
            hops, price = find_route(graph, stages[stage], charged, alternative, math.inf, scratch)
            if hops < 0:
                continue
            if stage == 2:
                finding.reason, finding.price = _OUTBID, price
            elif stage == 1:
                finding.reason = _BOOKED_OUT if alternative.start >= now else _STARTED
            else:
                finding.reason = _TOO_LARGE
            if finding.reason != _STARTED:
                _name_tightest(graph, stages[stage + 1], alternative, hops, scratch, finding)
            break
