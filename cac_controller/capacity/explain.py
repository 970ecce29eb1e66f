"""Says what stops each alternative of a rejected call."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cac_controller.capacity.calendar import Calendar, Steps, span_at, tightest_stretch
from cac_controller.capacity.graph import UNPROTECTED, Alternatives, Demand, Graph
from cac_controller.capacity.routing.costs import CONGESTION, NO_COSTS, CostModel
from cac_controller.capacity.routing.footprint import list_footprint
from cac_controller.capacity.routing.router import find_route
from cac_controller.capacity.routing.scratch import Scratch
from cac_controller.capacity.topology import Topology
from cac_controller.kernels.gil import release_gil, retake_gil
from cac_controller.kernels.jit import (
    Ints,
    kernel_brief,
    kernel_merged,
    kernel_part,
    signed,
)
from cac_controller.model.outcomes import Obstacle, Reason, Rejection

_REASONS = list(Reason)
_NO_PATH, _TOO_LARGE, _STARTED, _BOOKED_OUT, OUTBID, PRICED_OUT = range(6)

FINDING = np.dtype(
    [(name, np.int64) for name in ("reason", "resource", "start", "end", "free", "occurrence")]
    + [("no_backup", np.int64), ("price", np.float64)]
)
"""What stops one alternative, in numbers: the fields of an `Obstacle`, and the price of its route.
A resource or an occurrence of -1 is none."""


class Stages(NamedTuple):
    """Four calendars, each with less room than the last. The first in which an alternative has no
    route says why it is rejected.

    unlimited: everything fits, so only the topology and the constraints count.
    nominal: the capacities, without maintenance or reservations.
    before: what was free before the decision.
    after: what is free after it.
    """

    unlimited: Steps
    nominal: Steps
    before: Steps
    after: Steps


class Diagnosis(NamedTuple):
    """The input for finding out why alternatives were rejected.

    An alternative that had room before the decision is priced by the `cost_model`. If any call
    is protected, the graph lists all its profiles a second time, without protection.
    """

    graph: Graph
    alternatives: Alternatives
    stages: Stages
    cost_model: CostModel
    no_costs: CostModel
    now: int


def diagnosis(
    topology: Topology,
    demand: Demand,
    before: Calendar,
    after: Calendar,
    cost_model: CostModel,
    now: int,
) -> Diagnosis:
    """Gather what `examined` needs, from the calendars before and after a decision."""
    stages = Stages(topology.unlimited.steps, topology.nominal.steps, before.steps, after.steps)
    graph = demand.graph
    if np.count_nonzero(graph.profiles["protection"]):
        profiles = np.tile(graph.profiles, 2)
        profiles["protection"][len(graph.profiles) :] = UNPROTECTED
        graph = graph._replace(profiles=profiles)
    return Diagnosis(graph, demand.alternatives, stages, cost_model, NO_COSTS, now)


def examined(asked: Diagnosis, wanted: Ints, scratch: Scratch, *, brief: bool = False) -> list[Any]:
    """Return a FINDING for each wanted alternative. Only work that is `brief` keeps the GIL."""
    findings = np.empty(len(wanted), FINDING)
    _examine(asked, wanted, scratch, findings, brief)
    return list(findings.tolist())


def rejection_of(
    topology: Topology, findings: list[Any], fitting: Reason = Reason.OUTBID
) -> Rejection:
    """Return the rejection that sums up one call's findings.

    `fitting` is the reason to give for an alternative that had room.
    """
    names, reasons = topology.resource_names, (*_REASONS[:OUTBID], fitting, Reason.PRICED_OUT)
    obstacles = [
        Obstacle(
            reasons[f[0]], names[f[1]], f[2], f[3], f[4], f[5] if f[5] >= 0 else None, f[6] > 0
        )
        for f in findings
    ]
    closest = max(findings)[0]
    price = min([f[7] for f in findings]) if closest >= OUTBID else math.inf
    return Rejection(reasons[closest], tuple(obstacles), price if price < math.inf else None)


@kernel_part
def _record_bottleneck(
    graph: Graph, steps: Steps, one: Any, hops: int, scratch: Scratch, finding: Any
) -> None:
    """Record in a finding which resource on the scratch's route has least to spare, and when."""
    used, amounts, least = scratch.footprint, scratch.amounts, signed(0)
    count, finding.resource = list_footprint(graph, one, scratch.route[:hops], used, amounts), -1
    for span in range(one.first >> 1, one.stop >> 1):
        start, end = span_at(graph.times, span, one.start, one.end)
        for index in range(count if start < end else 0):
            resource = used[index]
            free, since, until = tightest_stretch(steps, resource, start, end)
            spare = max(free, -1) - amounts[index]
            if finding.resource < 0 or spare < least:
                finding.resource, finding.free, least = resource, max(0, free), spare
                finding.start, finding.end = since, until


@kernel_merged
def _record_blocked_occurrence(
    graph: Graph, steps: Steps, no_costs: CostModel, one: Any, scratch: Scratch, finding: Any
) -> None:
    """Record in a finding the first occurrence of a series that no route carries along with the
    earlier ones, if there is one.

    Its bottleneck is taken on a route that carries the earlier ones.
    """
    start, end, low, high = one.start, one.end, signed(one.first >> 1), signed(one.stop >> 1)
    while low < high:
        middle = (low + high) >> 1
        one.end = graph.times[2 * middle + 1]
        if find_route(graph, steps, no_costs, one, math.inf, scratch)[0] >= 0:
            low = middle + 1
        else:
            high = middle
    if 2 * low < one.stop:
        one.end = finding.occurrence = graph.times[2 * low]
        hops, _ = find_route(graph, steps, no_costs, one, math.inf, scratch)
        one.start, one.end = max(start, one.end), graph.times[2 * low + 1]
        if hops >= 0:
            _record_bottleneck(graph, steps, one, hops, scratch, finding)
    one.start, one.end = start, end


@kernel_merged
def _lacks_only_a_backup(
    graph: Graph, steps: Steps, cost_model: CostModel, one: Any, scratch: Scratch
) -> bool:
    """Whether a protected alternative can have and pay for one path in some steps, but no pair."""
    profile, has_pair = one.profile, True
    one.profile = profile + len(graph.profiles) // 2
    has_path = find_route(graph, steps, cost_model, one, one.profit, scratch)[0] >= 0
    one.profile = profile
    if has_path:
        has_pair = find_route(graph, steps, cost_model, one, one.profit, scratch)[0] >= 0
    return not has_pair


@kernel_brief
def _examine(
    asked: Diagnosis, wanted: Ints, scratch: Scratch, findings: NDArray[Any], brief: bool
) -> None:
    """Fill in a finding for each wanted alternative: find the last stage at which it has a route,
    and what blocks that route in the next stage.

    A protected alternative that has room on no path at all is examined without its protection.
    """
    graph, alternatives, stages, cost_model, no_costs, now = asked
    released = release_gil(not brief)
    for index in range(len(wanted)):
        alternative, finding = alternatives[wanted[index]], findings[index]
        finding.reason, finding.resource, finding.free, finding.occurrence = _NO_PATH, -1, 0, -1
        finding.start, finding.end, finding.price = alternative.start, alternative.end, math.inf
        finding.no_backup, stopped_at = 0, signed(0)
        profile, last = alternative.profile, 2 if alternative.start >= now else 1
        if graph.profiles[profile].protection:
            alternative.profile = profile + len(graph.profiles) // 2
            if find_route(graph, stages[last], no_costs, alternative, math.inf, scratch)[0] >= 0:
                alternative.profile = profile
        for stage in range(last, -1, -1):
            charged = cost_model if stage == 2 else no_costs
            hops, price = find_route(graph, stages[stage], charged, alternative, math.inf, scratch)
            if hops < 0:
                continue
            stopped_at = stage + 1
            if stage == 2:
                finding.reason, finding.price = OUTBID, price if cost_model.mode else math.inf
            elif stage == 1:
                finding.reason = _BOOKED_OUT if alternative.start >= now else _STARTED
            else:
                finding.reason = _TOO_LARGE
            if finding.reason != _STARTED:
                _record_bottleneck(graph, stages[stage + 1], alternative, hops, scratch, finding)
                if alternative.first > 0 and stage > 0:
                    steps = stages[stage + 1]
                    _record_blocked_occurrence(
                        graph, steps, no_costs, alternative, scratch, finding
                    )
            break
        if graph.profiles[alternative.profile].protection and finding.reason != _STARTED:
            charged = cost_model if stopped_at == 3 and cost_model.mode == CONGESTION else no_costs
            if _lacks_only_a_backup(graph, stages[stopped_at], charged, alternative, scratch):
                finding.no_backup = 1
        alternative.profile = profile
    retake_gil(released)
