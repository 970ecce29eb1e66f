"""Kernels that book bandwidth: one call in place, or many rows into new steps."""

from cac_controller.capacity.calendar.spans import span_at, spans_within
from cac_controller.capacity.calendar.steps import UNDERFLOW, Steps, step_at
from cac_controller.kernels.arrays import END_OF_TIME, TIME_BITS
from cac_controller.kernels.jit import (
    Ints,
    kernel,
    kernel_brief,
    kernel_inline,
    kernel_part,
    signed,
    unsigned,
)


@kernel_inline
def _move(steps: Steps, source: int, target: int, count: int) -> None:
    """Copy `count` steps from one place to another. The two ranges may overlap."""
    for index in range(count):
        offset = unsigned(index if target < source else count - 1 - index)
        old, new = unsigned(source) + offset, unsigned(target) + offset
        steps.time[new], steps.unreserved[new] = steps.time[old], steps.unreserved[old]


@kernel_inline
def _make_room(steps: Steps, resource: int, more: int, now: int) -> bool:
    """Ensure that a resource has places for `more` steps, by dropping past ones or by moving it to
    a larger block. Return False if the arrays are full."""
    if steps.size[resource] + more <= steps.room[resource]:
        return True
    first = target = steps.first[resource]
    current = step_at(steps, resource, now)
    size = steps.size[resource] - (current - first)
    if 4 * (size + more) > 3 * steps.room[resource]:
        target, room = steps.used[0], size + size // 2 + more + 2
        if target + room > len(steps.time):
            return False
        steps.room[resource] = room
        steps.used[0] += steps.room[resource]
    _move(steps, current, target, size)
    steps.time[target] = 0
    steps.first[resource], steps.size[resource] = target, size
    return True


@kernel_part
def make_room(steps: Steps, footprint: Ints, spans: int, now: int) -> bool:
    """Ensure that some resources have the places to book so many spans. Return False if `steps`
    must grow first."""
    for resource in footprint:
        if not _make_room(steps, resource, 2 * spans, now):
            steps.used[1] = 2 * spans * len(footprint)
            return False
    return True


@kernel_inline
def _split(steps: Steps, resource: int, time: int) -> int:
    """Ensure that a step begins at `time`, and return its place."""
    place = step_at(steps, resource, time)
    if steps.time[place] < time:
        _move(steps, place, place + 1, steps.first[resource] + steps.size[resource] - place)
        place += 1
        steps.time[place] = time
        steps.size[resource] += 1
    return place


@kernel_inline
def _merge(steps: Steps, resource: int, place: int) -> None:
    """Remove the step at a place if it leaves as much as the step before it."""
    if place > steps.first[resource] and steps.unreserved[place] == steps.unreserved[place - 1]:
        steps.size[resource] -= 1
        _move(steps, place + 1, place, steps.first[resource] + steps.size[resource] - place)


@kernel_inline
def _append(steps: Steps, first: int, stop: int, time: int, unreserved: int) -> int:
    """Add a step to those in the places [first, stop), and return their new `stop`.

    It replaces a step of the same time, and is left out if it changes nothing.
    """
    if stop > first and steps.time[unsigned(stop - 1)] == time:
        stop -= 1
    if stop > first and steps.unreserved[unsigned(stop - 1)] == unreserved:
        return stop
    steps.time[unsigned(stop)], steps.unreserved[unsigned(stop)] = time, unreserved
    return stop + 1


@kernel_part
def _take_spans(
    steps: Steps, resource: int, times: Ints, start: int, end: int, bandwidth: int
) -> None:
    """Subtract bandwidth during several spans, in one pass over a resource's steps.

    The steps are first shifted up, so that what is written never overtakes what is still to be
    read.
    """
    first = steps.first[resource]
    written = step_at(steps, resource, max(times[0], start)) + 1
    read, stop = written + len(times), first + steps.size[resource] + len(times)
    _move(steps, written, read, stop - read)
    unreserved, taken = steps.unreserved[written - 1], 0
    for edge in range(len(times)):
        time = min(max(times[edge], start), end)
        while read < stop and steps.time[unsigned(read)] <= time:
            begins, unreserved = steps.time[unsigned(read)], steps.unreserved[unsigned(read)]
            written, read = _append(steps, first, written, begins, unreserved - taken), read + 1
        taken = 0 if edge & 1 else bandwidth
        written = _append(steps, first, written, time, unreserved - taken)
    _move(steps, read, written, stop - read)
    steps.size[resource] = written + stop - read - first


@kernel_part
def take(steps: Steps, resource: int, times: Ints, start: int, end: int, bandwidth: int) -> None:
    """Subtract bandwidth from one resource during the `times` within [start, end).

    The caller must have called `make_room`. It costs as much as there are steps and spans.
    """
    span, stop = spans_within(times, signed(0), len(times), start, end)
    if stop - span > 1:
        _take_spans(steps, resource, times[2 * span : 2 * stop], start, end, bandwidth)
    elif span < stop:
        begins, ends = span_at(times, span, start, end)
        if begins < ends:
            low = _split(steps, resource, begins)
            high = _split(steps, resource, ends)
            for place in range(unsigned(low), unsigned(high)):
                steps.unreserved[place] -= bandwidth
            _merge(steps, resource, high)
            _merge(steps, resource, low)


@kernel_brief
def book(
    steps: Steps, footprint: Ints, amounts: Ints, times: Ints, start: int, end: int, now: int
) -> bool:
    """Book each amount on its resource. Return False, with nothing booked, if `steps` must grow."""
    if not make_room(steps, footprint, len(times) // 2, now):
        return False
    for index in range(len(footprint)):
        take(steps, footprint[index], times, start, end, amounts[index])
    return True


@kernel
def merge_jumps(source: Steps, stamps: Ints, jumps: Ints, target: Steps) -> None:
    """Write into `target` the steps of `source`, changed by each jump from its stamp on.

    The (resource, time) stamps are in order. Sums wrap at 64 bits, but the sum of their high halves
    cannot, so it shows where one did.
    """
    edge = 0
    for resource in range(len(source.size)):
        read, first, own = source.first[resource], target.first[resource], resource << TIME_BITS
        stop, written, unreserved, change, high = read + source.size[resource], first, 0, 0, 0
        while True:
            step = source.time[unsigned(read)] if read < stop else END_OF_TIME + 1
            time = min(step, stamps[edge] - own) if edge < len(stamps) else step
            if time > END_OF_TIME:
                break
            if step == time:
                unreserved, read = source.unreserved[unsigned(read)], read + 1
            while edge < len(stamps) and stamps[edge] == own + time:
                change, high, edge = change + jumps[edge], high + (jumps[edge] >> 32), edge + 1
            left = unreserved + change
            if (unreserved >> 32) + high - (left >> 32) < -(2**31):
                left = UNDERFLOW
            written = _append(target, first, written, time, left)
        target.size[resource] = written - first
