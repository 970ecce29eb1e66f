"""Cuts time into segments, in each of which one set of alternatives runs, and sorts those into
kinds by that set."""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from cac_controller.capacity.calendar import Calendar
from cac_controller.capacity.graph import Demand
from cac_controller.kernels.arrays import offsets, owners, ranges
from cac_controller.kernels.jit import Flags, Ints, kernel


class Spans(NamedTuple):
    """Every interval in which some alternative runs, in order of alternative and then of time.

    `is_series` says for each alternative whether it has several.
    """

    alternative: Ints
    start: Ints
    end: Ints
    is_series: Flags

    @classmethod
    def of(cls, demand: Demand) -> Self:
        table, times, counts = demand.alternatives, demand.graph.times, span_counts(demand)
        alternative, place = owners(offsets(counts)), 2 * ranges(table["first"] // 2, counts)
        start = np.maximum(times[place], table["start"][alternative])
        end = np.minimum(times[place + 1], table["end"][alternative])
        return cls(alternative, start, np.maximum(start, end), counts > 1)


def span_counts(demand: Demand) -> Ints:
    """Return how many spans each alternative has."""
    return np.asarray((demand.alternatives["stop"] - demand.alternatives["first"]) // 2, np.int64)


class Segments(NamedTuple):
    """Time, cut wherever a span starts or ends. Segment s begins at `start[s]`.

    Span i covers the segments from `low[i]` up to `high[i]`. Nothing runs in the last segment.
    """

    spans: Spans
    start: Ints
    low: Ints
    high: Ints

    @classmethod
    def of(cls, spans: Spans, more_cuts: Ints) -> Self:
        count, times = len(spans.start), np.concatenate([spans.start, spans.end, more_cuts])
        start, segment = np.unique(times, return_inverse=True)
        return cls(spans, start, segment[:count], segment[count : 2 * count])

    @property
    def end(self) -> Ints:
        return np.append(self.start[1:], self.start[-1])

    def summed(self, values: Ints) -> Ints:
        """Given a value for each alternative, return each segment's sum over those that run."""
        jumps, of_spans = np.zeros(len(self.start), np.int64), values[self.spans.alternative]
        np.add.at(jumps, self.low, of_spans)
        np.subtract.at(jumps, self.high, of_spans)
        return np.cumsum(jumps)

    def count_before(self, some: Ints) -> Ints:
        """Return, for each segment, how many of `some` segments come before it."""
        return offsets(np.bincount(some, minlength=len(self.start)))


class Kinds(NamedTuple):
    """The kinds of segment. The same alternatives run in all segments of one kind.

    of: each segment's kind.
    example: one segment of each kind. Kinds are numbered in the order of these.
    size: how many alternatives run in each kind.
    plain: a hash of those among them that are no series, which is zero if there are none.
    """

    of: Ints
    example: Ints
    size: Ints
    plain: Ints


def kinds_of(segments: Segments, alike_in: Calendar | None) -> Kinds:
    """Sort segments into kinds. With a calendar, those of one kind also have the same amounts free.

    A set is known by sums of random numbers, of 128 bits in all (Zobrist hashing). The result does
    not depend on those numbers, so they need no seed, and no input can be made to collide.
    """
    is_series, count = segments.spans.is_series, len(segments.start)
    first, second = _random_numbers(len(is_series)), _random_numbers(len(is_series))
    key = segments.summed(first) + (_hash_of_free(segments, alike_in) if alike_in else 0)
    series, plain = segments.summed(second * is_series), segments.summed(second * ~is_series)
    pivot, everyone = _busiest(segments), np.arange(count)
    keys, group = np.unique(key, return_inverse=True)
    soonest = np.full(len(keys), count)
    np.minimum.at(soonest, group, np.roll(everyone, pivot))
    example = ((soonest + pivot) % count)[group]
    example = np.where((series[example] == series) & (plain[example] == plain), example, everyone)
    examples, size = np.flatnonzero(example == everyone), segments.summed(np.ones_like(first))
    return Kinds(
        segments.count_before(examples)[example], examples, size[examples], plain[examples]
    )


def _random_numbers(count: int) -> Ints:
    return np.random.default_rng().integers(-(2**63), 2**63, count)


def _timelines(segments: Segments, calendar: Calendar) -> Iterator[tuple[int, Ints, Ints]]:
    """Yield each resource whose free capacity varies, its steps' times, and what each has free."""
    first, last = int(segments.start[0]), int(segments.start[-1])
    for resource in np.flatnonzero(calendar.varies(first, last)).tolist():
        yield resource, *calendar.timeline(resource, first, last)


def _hash_of_free(segments: Segments, calendar: Calendar) -> Ints:
    """Return, for each segment, a hash of what every resource has free at its start."""
    weights = _random_numbers(len(calendar.steps.size))
    jumps = np.zeros(len(segments.start), np.int64)
    for resource, times, free in _timelines(segments, calendar):
        places = np.searchsorted(segments.start, times[1:])
        np.add.at(jumps, places, np.diff(free) * weights[resource])
    return np.cumsum(jumps)


def _busiest(segments: Segments) -> int:
    """Return the first segment at which the most series have begun and not ended.

    Each kind's example is its first segment from there on. So most examples lie side by side, and
    an alternative covers few runs of them.
    """
    spans = segments.spans
    at = offsets(np.bincount(spans.alternative))
    begun, ended = segments.low[at[:-1]], segments.high[at[1:] - 1]
    before = (segments.count_before(edges[spans.is_series]) for edges in (begun, ended))
    return int(np.argmax(np.subtract(*before)[1:]))


def least_free(segments: Segments, kinds: Kinds, calendar: Calendar) -> Iterator[tuple[int, Ints]]:
    """Yield each resource whose free capacity varies, and the least that it has in each kind."""
    for resource, starts, free in _timelines(segments, calendar):
        times = np.append(starts, segments.start[-1])
        least, dips = np.full(len(kinds.example), free.max()), np.flatnonzero(free < free.max())
        low = np.searchsorted(segments.start, times[dips], "right") - 1
        _lower(kinds.of, low, np.searchsorted(segments.start, times[dips + 1]), free[dips], least)
        yield resource, least


@kernel
def _lower(kind_of: Ints, low: Ints, high: Ints, free: Ints, least: Ints) -> None:
    """Lower `least` to `free[i]` for the kinds of the segments from `low[i]` up to `high[i]`."""
    for step in range(len(free)):
        for kind in kind_of[low[step] : high[step]]:
            least[kind] = min(least[kind], free[step])
