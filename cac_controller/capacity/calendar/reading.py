"""Kernels that read what a resource has free: what its reservations leave, less its outages."""

from typing import Any, NamedTuple

from cac_controller.capacity.calendar.bookings import Stretches
from cac_controller.capacity.calendar.outages import (
    first_loss,
    greatest_loss,
    layer_step_at,
    layer_time,
)
from cac_controller.capacity.calendar.spans import span_at, spans_within
from cac_controller.capacity.calendar.steps import UNDERFLOW, Steps, step_at, step_from
from cac_controller.kernels.arrays import END_OF_TIME
from cac_controller.kernels.jit import (
    Ints,
    kernel,
    kernel_brief,
    kernel_inline,
    kernel_part,
    signed,
    unsigned,
)
from cac_controller.model.limits import BANDWIDTH

SPAN_WORK, OUTAGE_WORK = 50, 50
"""The work of finding a span's first step, and its first in the layers of outages. Looking at a
step counts as 1."""

FIRST_SPANS = 16
"""`first_shortage` checks so many spans on all resources before it looks further ahead."""


class Cursor(NamedTuple):
    """A `time` on one resource, the bit/s that are `free` then, and the places of the steps in
    force: among the resource's steps, and in its three layers of outages."""

    time: int
    free: int
    place: int
    own: int
    at_a: int
    at_b: int


@kernel_inline
def _most_lost(steps: Steps, resource: int) -> int:
    """Return a bound on what outages take of a resource. It is zero if they take nothing."""
    return int(steps.exposure[unsigned(resource)].most_lost) if len(steps.exposure) else 0


@kernel_inline
def _less(unreserved: int, lost: int) -> int:
    """Subtract a loss, but go no lower than UNDERFLOW."""
    return max(unreserved, UNDERFLOW + lost) - lost


@kernel_inline
def _step_end(steps: Steps, resource: int, place: int, end: int) -> int:
    """Return when the step at a place ends, or `end` if that is sooner."""
    is_last = place + 1 == steps.first[resource] + steps.size[resource]
    return end if is_last else min(end, steps.time[unsigned(place + 1)])


@kernel_inline
def _free(steps: Steps, resource: int, place: int, own: int, at_a: int, at_b: int) -> int:
    """Return what a resource has free while the steps at some places are in force."""
    layers, capacity = steps.layers, steps.exposure[resource].capacity
    left = min(capacity, layers[own].left, layers[at_a].left, layers[at_b].left)
    return _less(steps.unreserved[unsigned(place)], capacity - left)


@kernel_inline
def cursor_at(steps: Steps, resource: int, time: int, place: int) -> Cursor:
    """Return the cursor at a time, given the place of the resource's step that is in force."""
    if not _most_lost(steps, resource):
        return Cursor(time, steps.unreserved[place], place, signed(0), signed(0), signed(0))
    exposure = steps.exposure[resource]
    own = layer_step_at(steps.layers, exposure.own, time)
    at_a = layer_step_at(steps.layers, exposure.at_a, time)
    at_b = layer_step_at(steps.layers, exposure.at_b, time)
    return Cursor(time, _free(steps, resource, place, own, at_a, at_b), place, own, at_a, at_b)


@kernel_inline
def next_change(steps: Steps, resource: int, cursor: Cursor, end: int) -> Cursor:
    """Return the cursor at the next time at which what is free changes.

    If that is not before `end`, the cursor's time is `end`, and what it has free means nothing.
    """
    time, free, place, own, at_a, at_b = cursor
    layers, is_exposed = steps.layers, _most_lost(steps, resource) > 0
    while free == cursor.free:
        time = step_end = _step_end(steps, resource, place, end)
        if is_exposed:
            for step in (own, at_a, at_b):
                time = min(time, layer_time(layers, step + 1))
        if time >= end:
            break
        place += step_end == time
        if is_exposed:
            own += layer_time(layers, own + 1) == time
            at_a += layer_time(layers, at_a + 1) == time
            at_b += layer_time(layers, at_b + 1) == time
            free = _free(steps, resource, place, own, at_a, at_b)
        else:
            free = steps.unreserved[unsigned(place)]
    return Cursor(time, free, place, own, at_a, at_b)


@kernel_inline
def shortage_on(
    steps: Steps, resource: int, amount: int, place: int, start: int, end: int
) -> tuple[int, int, int]:
    """Find the first time in [start, end) at which a resource has less than some amount free.

    `place` is that of the step in force at the start. Return the time or else `end`, the place of
    the last step that was looked at, and the work done.
    """
    first, stop = place, steps.first[resource] + steps.size[resource]
    if _most_lost(steps, resource):
        times, unreserved = steps.time[first:stop], steps.unreserved[first:stop]
        exposure = steps.exposure[resource]
        time, step, work = _shortage_under(
            steps.layers, exposure, times, unreserved, amount, start, end
        )
        return time, first + step, work
    while steps.unreserved[unsigned(place)] >= amount:
        place += 1
        if place == stop or steps.time[unsigned(place)] >= end:
            return end, place - 1, SPAN_WORK + place - first
    return max(start, steps.time[unsigned(place)]), place, SPAN_WORK + place - first


@kernel_part
def _shortage_under(
    layers: Any, exposure: Any, times: Ints, unreserved: Ints, amount: int, start: int, end: int
) -> tuple[int, int, int]:
    """Do what `shortage_on` does for a resource with outages, given its steps from the start on.

    It looks at the outages only during the steps that the worst of them could make too tight.
    """
    step, work = 0, SPAN_WORK
    while unreserved[step] >= amount:
        until = min(end, times[step + 1]) if step + 1 < len(times) else end
        time, spare = until, unreserved[step] - amount
        if spare < exposure.most_lost:
            time, looked_at = first_loss(layers, exposure, spare, start, until)
            work += OUTAGE_WORK + looked_at
        if time < until or until == end:
            return time, step, work + step
        start, step = until, step + 1
    return start, step, work + step


@kernel_part
def first_shortage(
    steps: Steps, footprint: Ints, amounts: Ints, times: Ints, start: int, stop: int
) -> int:
    """Return the first moment of the `times` within [start, stop) at which a resource in the
    footprint has less than its amount free, or else `stop`.

    It takes ever more spans at a time, so that an early shortage is found early.
    """
    first, last = spans_within(times, signed(0), len(times), start, stop)
    count = FIRST_SPANS
    while first < last and times[2 * first] < stop:
        for index in range(len(footprint)):
            resource, place = footprint[index], signed(-1)
            for span in range(first, min(first + count, last)):
                low, high = span_at(times, span, start, stop)
                if low < high:
                    place = step_from(steps, resource, low, place)
                    time, place, _ = shortage_on(steps, resource, amounts[index], place, low, high)
                    stop = time if time < high else stop
        first, count = first + count, 2 * count
    return stop


@kernel_part
def next_free_time(steps: Steps, resource: int, amount: int, start: int, stop: int) -> int:
    """Return the first time from `start` at which a resource has some amount free, or else
    `stop`."""
    cursor = cursor_at(steps, resource, start, step_at(steps, resource, start))
    while cursor.time < stop and cursor.free < amount:
        cursor = next_change(steps, resource, cursor, stop)
    return min(cursor.time, stop)


@kernel_part
def least_free(steps: Steps, resource: int, start: int, end: int) -> int:
    """Return the least that a resource has free during [start, end)."""
    least, lost, place = BANDWIDTH, _most_lost(steps, resource), step_at(steps, resource, start)
    while start < end:
        until, free = _step_end(steps, resource, place, end), steps.unreserved[unsigned(place)]
        if lost and _less(free, lost) < least:
            free = _less(free, greatest_loss(steps.layers, steps.exposure[resource], start, until))
        least, start, place = min(least, free), until, place + 1
    return least


@kernel_part
def tightest_stretch(steps: Steps, resource: int, start: int, end: int) -> tuple[int, int, int]:
    """Return the least that a resource has free during [start, end), and from when until when it
    first has so little."""
    cursor = cursor_at(steps, resource, start, step_at(steps, resource, start))
    tightest = cursor.free, start, end
    while cursor.time < end:
        following = next_change(steps, resource, cursor, end)
        if cursor.time == start or cursor.free < tightest[0]:
            tightest = cursor.free, cursor.time, following.time
        cursor = following
    return tightest


@kernel_brief
def fits_until(
    steps: Steps, footprint: Ints, amounts: Ints, times: Ints, start: int, stop: int
) -> int:
    """Let Python call `first_shortage`."""
    return first_shortage(steps, footprint, amounts, times, start, stop)


@kernel
def list_least_free(steps: Steps, stretches: Stretches, least: Ints) -> None:
    """Write the least that is free in each stretch into `least`."""
    resource, start, end = stretches
    for row in range(len(least)):
        least[row] = least_free(steps, resource[row], start[row], end[row])


@kernel_brief
def list_changes(steps: Steps, stretches: Stretches, counts: Ints, time: Ints, free: Ints) -> None:
    """List what is free at the start of each stretch, and at each change within it.

    It writes how many entries each stretch has into `counts`, and the entries into `time` and
    `free` as far as they fit.
    """
    total = 0
    for row in range(len(counts)):
        resource, start, end = stretches.resource[row], stretches.start[row], stretches.end[row]
        cursor, before = cursor_at(steps, resource, start, step_at(steps, resource, start)), total
        while cursor.time < end:
            if total < len(time):
                time[total], free[total] = cursor.time, cursor.free
            cursor, total = next_change(steps, resource, cursor, end), total + 1
        counts[row] = total - before


@kernel
def list_overloads(steps: Steps, now: int, rows: Ints) -> int:
    """Return how many steps from `now` on have less than nothing free. Write the resource, start,
    end and free bit/s of each into `rows`, as far as they fit."""
    count, end = 0, signed(END_OF_TIME)
    for resource in range(len(steps.size)):
        time, place = now, signed(-1)
        while time < end:
            place = step_from(steps, resource, time, place)
            time, place, _ = shortage_on(steps, resource, signed(0), place, time, end)
            if time < end:
                cursor = cursor_at(steps, resource, time, place)
                time = next_change(steps, resource, cursor, end).time
                if count < len(rows):
                    rows[count, 0], rows[count, 1] = resource, cursor.time
                    rows[count, 2], rows[count, 3] = time, cursor.free
                count += 1
    return count
