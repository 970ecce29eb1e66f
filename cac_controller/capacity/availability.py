"""What a calendar leaves for one pair of nodes: the widest path over time, and the first gap."""

import math
from typing import Any

import numpy as np
from msgspec.structs import replace

from cac_controller.capacity.calendar import Calendar, Steps, tightest_step
from cac_controller.capacity.columns import cheapest_routes, footprints
from cac_controller.capacity.routing import Scratch, find_route, list_footprint, scratch_for
from cac_controller.capacity.tolls import NO_TOLLS, Tolls
from cac_controller.capacity.topology import MESH, Alternatives, Graph, Topology
from cac_controller.kernels.arrays import END_OF_TIME, TIME_BITS, distinct
from cac_controller.kernels.jit import Ints, kernel, kernel_part
from cac_controller.model import limits
from cac_controller.model.calls import Call
from cac_controller.model.outcomes import Reservation

STARTS_PER_TRY = 1000


class Outlook:
    """Answers for a call's first alternative, on a calendar that nobody else changes."""

    def __init__(self, topology: Topology, calendar: Calendar, call: Call) -> None:
        self._topology, self._calendar, self._call = topology, calendar, call
        self._demand = topology.demand([call])
        self._alternative = call.alternatives[0]

    def _changes(self, last: int) -> Ints:
        """Return the start, and the times up to `last` at which a resource that matters changes."""
        stamps, _ = self._calendar.flat()
        if self._topology.shape != MESH:
            route, _ = cheapest_routes(
                self._demand, self._topology.boundless, np.zeros(1, np.int64)
            )
            stamps = stamps[np.isin(stamps >> TIME_BITS, footprints(self._demand, route)[1])]
        times = stamps & END_OF_TIME
        return distinct(
            np.append(
                times[(times > self._alternative.start) & (times <= last)], self._alternative.start
            )
        )

    def widest(self) -> list[tuple[int, int]]:
        """Return (start, bit/s) steps of the most that one path could carry at each moment."""
        times = self._changes(self._alternative.end - 1)
        alternatives = np.repeat(self._demand.alternatives, len(times))
        alternatives["start"], alternatives["end"] = times, times + 1
        graph, widths = self._demand.graph, np.zeros(len(times), np.int64)
        _widen_all(graph, alternatives, self._calendar.steps, NO_TOLLS, scratch_for(graph), widths)
        keep = np.diff(widths, prepend=-1) != 0
        return list(zip(times[keep].tolist(), widths[keep].tolist(), strict=True))

    def earliest(self, latest_start: int) -> Reservation | None:
        """Return the first reservation that fits. It can only begin when something changes."""
        times = self._changes(min(latest_start, limits.LAST_SECOND - self._alternative.duration))
        for first in range(0, len(times), STARTS_PER_TRY):
            starts = times[first : first + STARTS_PER_TRY]
            alternatives = np.repeat(self._demand.alternatives, len(starts))
            alternatives["start"], alternatives["end"] = starts, starts + self._alternative.duration
            found, _ = cheapest_routes(
                self._demand._replace(alternatives=alternatives),
                self._calendar,
                np.arange(len(starts)),
            )
            if len(found.alternative):
                shifted = replace(self._alternative, start=int(starts[found.alternative[0]]))
                route = found.arcs[: found.at[1]].tolist()
                return self._topology.reservation(
                    replace(self._call, alternatives=(shifted,)), 0, route
                )
        return None


@kernel_part
def _width(graph: Graph, steps: Steps, alternative: Any, hops: int, scratch: Scratch) -> int:
    width = limits.BANDWIDTH
    for index in range(list_footprint(graph, alternative, scratch.route, hops, scratch.footprint)):
        width = min(
            width,
            steps.free[
                tightest_step(steps, scratch.footprint[index], alternative.start, alternative.end)
            ],
        )
    return width


@kernel
def _widen_all(
    graph: Graph,
    alternatives: Alternatives,
    steps: Steps,
    tolls: Tolls,
    scratch: Scratch,
    widths: Ints,
) -> None:
    """Ask for one bit/s more than the last route could carry, until no route is left."""
    for index in range(len(alternatives)):
        alternative = alternatives[index]
        while widths[index] < limits.BANDWIDTH:
            alternative.bandwidth = widths[index] + 1
            hops, _ = find_route(graph, steps, tolls, alternative, math.inf, scratch)
            if hops < 0:
                break
            widths[index] = _width(graph, steps, alternative, hops, scratch)
