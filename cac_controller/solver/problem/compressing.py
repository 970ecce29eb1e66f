"""Shortens the time axis of a batch with series, without changing which answers fit.

All moments at which the same alternatives run put the same load on each resource. So one stretch of
time can stand for them all, with the least capacity that any of them has free. A thousand like days
become one.
"""

from typing import NamedTuple

import numpy as np

from cac_controller.capacity.calendar import ALWAYS, Bookings, Calendar
from cac_controller.capacity.graph import Demand
from cac_controller.kernels.arrays import END_OF_TIME, offsets
from cac_controller.kernels.jit import Ints
from cac_controller.model.intervals import Interval
from cac_controller.model.limits import LAST_SECOND
from cac_controller.solver.problem.dominance import undominated
from cac_controller.solver.problem.segments import (
    Kinds,
    Segments,
    Spans,
    kinds_of,
    least_free,
    span_counts,
)


class TimeAxis(NamedTuple):
    """A compressed time axis, whose stretch i lasts from `edges[i]` to `edges[i + 1]`.

    The real moments that it stands for lie between `earliest[i]` and `latest[i]`.
    """

    edges: Ints
    earliest: Ints
    latest: Ints

    def real_interval(self, start: int, end: int) -> Interval:
        """Return the real interval that holds all the moments that an interval here stands for."""
        low, high = np.searchsorted(self.edges, (start, end)).tolist()
        return int(self.earliest[low:high].min()), int(self.latest[low:high].max())


class Compressed(NamedTuple):
    """The same alternatives and resources, on another time axis."""

    demand: Demand
    calendar: Calendar
    axis: TimeAxis | None


def compressed(demand: Demand, calendar: Calendar, *, keep_congestion: bool) -> Compressed:
    """Return a demand and a calendar in which just the same sets of columns fit.

    With `keep_congestion`, congestion also costs the same, so only moments with equal free
    capacities are joined. Without an `axis` nothing has changed: either most spans are no
    repetitions, or an open-ended call is to pay for congestion, which it does by the real clock.
    """
    table = demand.alternatives
    if not len(table) or span_counts(demand).mean() < 2:
        return Compressed(demand, calendar, None)
    if keep_congestion and (table["end"] == LAST_SECOND).any():
        return Compressed(demand, calendar, None)
    segments = Segments.of(Spans.of(demand), calendar.moments() if keep_congestion else ALWAYS[:0])
    kinds = kinds_of(segments, calendar if keep_congestion else None)
    is_kept = kinds.size > 0 if keep_congestion else undominated(segments, kinds, calendar)
    kept = np.flatnonzero(is_kept)
    axis = _axis(segments, kinds, kept)
    times = axis.edges[segments.count_before(kinds.example[kept])]
    return Compressed(
        _with_spans(demand, segments.spans.alternative, times[segments.low], times[segments.high]),
        _calendar(segments, kinds, kept, axis, calendar),
        axis,
    )


def _axis(segments: Segments, kinds: Kinds, kept: Ints) -> TimeAxis:
    """Lay some kinds end to end, each as long as all its segments together."""
    seconds, latest = np.zeros((2, len(kinds.example)), np.int64)
    earliest = np.full_like(latest, END_OF_TIME)
    np.add.at(seconds, kinds.of, segments.end - segments.start)
    np.minimum.at(earliest, kinds.of, segments.start)
    np.maximum.at(latest, kinds.of, segments.end)
    return TimeAxis(offsets(seconds[kept]), earliest[kept], latest[kept])


def _with_spans(demand: Demand, alternative: Ints, start: Ints, end: Ints) -> Demand:
    """Return the demand with other spans. Empty ones are dropped, and those that touch are joined.

    An alternative that is left with one span is no longer a series, so it is routed more quickly.
    """
    is_first = np.diff(alternative, prepend=-1) != 0
    opens = np.flatnonzero(is_first | (start != np.roll(end, 1)))
    alternative, start, end = alternative[opens], start[opens], end[np.roll(opens, -1) - 1]
    alternative, start, end = (each[start < end] for each in (alternative, start, end))
    table = demand.alternatives.copy()
    counts = np.bincount(alternative, minlength=len(table))
    at, is_series = offsets(counts), counts > 1
    table["start"], table["end"] = np.append(start, 0)[at[:-1]], np.append(0, end)[at[1:]]
    listed = len(ALWAYS) + 2 * offsets(counts * is_series)
    table["first"] = np.where(is_series, listed[:-1], 0)
    table["stop"] = np.where(is_series, listed[1:], len(ALWAYS))
    times = np.append(ALWAYS, np.stack([start, end], 1)[is_series[alternative]])
    return Demand(demand.graph._replace(times=times), table, demand.first)


def _calendar(
    segments: Segments, kinds: Kinds, kept: Ints, axis: TimeAxis, real: Calendar
) -> Calendar:
    """Return the calendar in which each stretch has the least that its kind has free, or zero."""
    most = np.maximum(real.free_from(int(segments.start[0]))[0], 0)
    dips = [np.zeros((4, 0), np.int64)]
    for resource, least in least_free(segments, kinds, real):
        free = np.maximum(least[kept], 0)
        most[resource], changes = free.max(), np.flatnonzero(np.diff(free, prepend=-1, append=-1))
        start, end = axis.edges[changes[:-1]], axis.edges[changes[1:]]
        lacking = most[resource] - free[changes[:-1]]
        dips.append(np.stack([np.full_like(start, resource), start, end, lacking]))
    return Calendar.constant(most.tolist()).less(Bookings(*np.concatenate(dips, axis=1)))
