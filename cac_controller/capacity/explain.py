"""Says what stops each alternative of a rejected call."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cac_controller.capacity.calendar import Calendar, Steps, tightest_step
from cac_controller.capacity.routing import find_route, list_footprint
from cac_controller.capacity.scratch import Scratch
from cac_controller.capacity.tolls import NO_TOLLS, Tolls
from cac_controller.capacity.topology import Alternatives, Demand, Graph, Topology
from cac_controller.kernels.jit import Ints, kernel, kernel_brief, kernel_part
from cac_controller.model.outcomes import Obstacle, Reason, Rejection

_REASONS = list(Reason)
_NO_PATH, _TOO_LARGE, _STARTED, _BOOKED_OUT, OUTBID, PRICED_OUT = range(6)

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


class Inquiry(NamedTuple):
    """Why alternatives are rejected. Those that had room before pay the `tolls`."""

    graph: Graph
    alternatives: Alternatives
    stages: Stages
    tolls: Tolls
    no_tolls: Tolls
    now: int


def inquiry(
    topology: Topology, demand: Demand, before: Calendar, after: Calendar, tolls: Tolls, now: int
) -> Inquiry:
    stages = Stages(topology.boundless.steps, topology.nominal.steps, before.steps, after.steps)
    return Inquiry(demand.graph, demand.alternatives, stages, tolls, NO_TOLLS, now)


def examined(asked: Inquiry, wanted: Ints, scratch: Scratch, *, brief: bool = False) -> list[Any]:
    """Return a FINDING for each wanted alternative. Only work that is `brief` keeps the GIL."""
    findings = np.empty(len(wanted), FINDING)
    (_examine if brief else _examine_at_length)(asked, wanted, scratch, findings)
    return list(findings.tolist())


def rejection_of(
    topology: Topology, findings: list[Any], fitting: Reason = Reason.OUTBID
) -> Rejection:
    """Sum up one call's findings. `fitting` is the reason for an alternative that had room."""
    names, reasons = topology.resource_names, (*_REASONS[:OUTBID], fitting, Reason.PRICED_OUT)
    obstacles = [Obstacle(reasons[f[0]], names[f[1]], f[2], f[3], f[4]) for f in findings]
    closest = max(findings)[0]
    price = min([f[5] for f in findings]) if closest >= OUTBID else math.inf
    return Rejection(reasons[closest], tuple(obstacles), price if price < math.inf else None)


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
def _examine(asked: Inquiry, wanted: Ints, scratch: Scratch, findings: NDArray[Any]) -> None:
    """Find the last stage at which each alternative has a route, and what blocks it next."""
    graph, alternatives, stages, tolls, no_tolls, now = asked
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
                finding.reason, finding.price = OUTBID, price if tolls.mode else math.inf
            elif stage == 1:
                finding.reason = _BOOKED_OUT if alternative.start >= now else _STARTED
            else:
                finding.reason = _TOO_LARGE
            if finding.reason != _STARTED:
                _name_tightest(graph, stages[stage + 1], alternative, hops, scratch, finding)
            break


@kernel
def _examine_at_length(
    asked: Inquiry, wanted: Ints, scratch: Scratch, findings: NDArray[Any]
) -> None:
    _examine(asked, wanted, scratch, findings)
