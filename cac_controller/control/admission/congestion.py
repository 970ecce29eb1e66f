"""Prices a given usage for congestion, as the router prices the routes that it tries."""

from collections.abc import Sequence

import numpy as np

from cac_controller.capacity.calendar import Calendar
from cac_controller.capacity.routing.costs import CONGESTION_BASE
from cac_controller.model.intervals import ENDLESS_SECONDS, Interval
from cac_controller.model.limits import LAST_SECOND
from cac_controller.model.usage import Usage


def congestion_cost(calendar: Calendar, usage: Usage, spans: Sequence[Interval]) -> float:
    """Return what a usage that fits costs during some spans, at a going rate of 1."""
    edges, cost = np.array(spans, np.int64), 0.0
    if edges[-1, 1] == LAST_SECOND:
        edges[-1, 1] = edges[-1, 0] + ENDLESS_SECONDS
    start, end = int(edges[0, 0]), int(edges[-1, 1])
    for resource, rate in usage.items():
        times, free = calendar.timeline(resource.number, start, end)
        load = np.minimum(1.0 - (free - rate / 2) / resource.capacity, 1.0)
        per_second = (CONGESTION_BASE**load - 1.0) / (CONGESTION_BASE - 1.0)
        times = np.append(times, end)
        running = np.append(0.0, np.cumsum(per_second * np.diff(times)))
        cost += rate * float(np.diff(np.interp(edges, times, running)).sum())
    return cost
