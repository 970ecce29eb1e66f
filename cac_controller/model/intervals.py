"""Half-open intervals of whole seconds. *Spans* are several, in order and without overlap."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Sequence
from operator import itemgetter

from cac_controller.model.limits import LAST_SECOND

Interval = tuple[int, int]

ENDLESS_SECONDS = 30 * 86_400
"""Time without an end counts as this long in prices, and in the seconds that are lost."""

_START, _END = itemgetter(0), itemgetter(1)


def merged(intervals: Iterable[Interval]) -> list[Interval]:
    """Return intervals in order, with those that touch or overlap made into one."""
    result: list[Interval] = []
    for start, end in sorted(intervals):
        if result and start <= result[-1][1]:
            result[-1] = result[-1][0], max(end, result[-1][1])
        else:
            result.append((start, end))
    return result


def within(spans: Sequence[Interval], start: int, end: int) -> tuple[Interval, ...]:
    """Return the parts of some spans that lie within [start, end)."""
    inside = list(spans[bisect_right(spans, start, key=_END) : bisect_left(spans, end, key=_START)])
    if not inside or start >= end:
        return ()
    inside[0] = max(inside[0][0], start), inside[0][1]
    inside[-1] = inside[-1][0], min(inside[-1][1], end)
    return tuple(inside)


def overlap(spans: Sequence[Interval], others: Iterable[Interval]) -> list[Interval]:
    """Return the parts of some spans that lie within some others."""
    result: list[Interval] = []
    first, count = 0, len(spans)
    for start, end in others:
        is_same = first < count and spans[first][1] > start >= (spans[first - 1][1] if first else 0)
        place = first = first if is_same else bisect_right(spans, start, key=_END)
        while place < count and (low := max(spans[place][0], start)) < end:
            result.append((low, min(spans[place][1], end)))
            place += 1
    return result


def outside(spans: Iterable[Interval], others: Sequence[Interval]) -> Iterator[Interval]:
    """Yield the parts of some spans that lie in none of the `others`."""
    for start, end in spans:
        for opens, closes in within(others, start, end):
            if start < opens:
                yield start, opens
            start = closes
        if start < end:
            yield start, end


def length(spans: Iterable[Interval]) -> int:
    """Return the total seconds in some spans."""
    return sum(end - start for start, end in spans)


def counted_length(spans: Iterable[Interval]) -> int:
    """Return the total seconds in some spans, where one without an end counts as
    ENDLESS_SECONDS."""
    return sum(ENDLESS_SECONDS if end == LAST_SECOND else end - start for start, end in spans)


def covers(outer: Sequence[Interval], inner: Iterable[Interval]) -> bool:
    """Whether all the time in `inner` lies within `outer`."""
    return all(length(within(outer, start, end)) == end - start for start, end in inner)
