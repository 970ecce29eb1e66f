"""What is still free on each resource over time, in exact integers.

Each resource has a step function, so cost depends on the number of reservations and never on
the length of the horizon.
"""

from collections.abc import Iterable, Sequence
from itertools import chain, islice
from operator import attrgetter
from typing import NamedTuple, Self

import numpy as np

from cac_controller.kernels.arrays import (
    END_OF_TIME,
    TIME_BITS,
    distinct,
    first_above,
    offsets,
    ranges,
    stamp,
)
from cac_controller.kernels.jit import (
    Ints,
    kernel,
    kernel_brief,
    kernel_inline,
    kernel_part,
    signed,
    unsigned,
)
from cac_controller.model import limits
from cac_controller.model.calls import Call
from cac_controller.model.intervals import Interval
from cac_controller.model.outcomes import Reservation
from cac_controller.model.resources import ResourceMap
from cac_controller.model.usage import Usage, usage_of

BOOKINGS_PER_CHUNK = 1000
_NUMBER = attrgetter("number")

ALWAYS = np.array([0, END_OF_TIME])
"""The `times` of a call that is no series: one span that covers all time.

An array of *times* holds the start and the end of each span in turn.
"""

UNDERFLOW = -(2**63)
"""Marks a step whose overload is beyond 64 bits. Bookings cannot be taken out of it again."""


class Steps(NamedTuple):
    """The step functions of all resources, as the arrays that kernels read.

    A *place* is an index into `time` and `free`. Each resource has one block of places.

    time, free: from `time[i]` until the resource's next step, `free[i]` bit/s are free.
    first: the place at which each resource's block begins.
    size: how many steps each resource has.
    room: how many places each resource owns. With zero it shares its block with another calendar,
        and is moved to a new one before it changes.
    used: `used[0]` places are given out. A booking that found too few needs `used[1]` more.
    """

    time: Ints
    free: Ints
    first: Ints
    size: Ints
    room: Ints
    used: Ints


class Bookings(NamedTuple):
    """Bandwidth taken from resources, one row each."""

    resource: Ints
    start: Ints
    end: Ints
    bandwidth: Ints


def _bookings(resources: ResourceMap, reserved: Iterable[tuple[Call, Reservation]]) -> Bookings:
    """Return a row for each resource and span that some reservations use.

    It works in chunks that fit the processor's cache.
    """
    pairs, chunks = iter(reserved), [np.zeros((4, 0), np.int64)]
    while chunk := list(islice(pairs, BOOKINGS_PER_CHUNK)):
        usages: list[Usage] = []
        spans: list[Interval] = []
        for call, booked in chunk:
            for piece in booked.routes():
                spans += (own := piece.spans)
                usages += [usage_of(resources, call, piece)] * len(own)
        numbers = np.fromiter(map(_NUMBER, chain.from_iterable(usages)), np.int64)
        amounts = np.fromiter(chain.from_iterable(map(dict.values, usages)), np.int64)
        times = np.fromiter(chain.from_iterable(spans), np.int64).reshape(-1, 2).T
        counts = np.fromiter(map(len, usages), np.int64)
        chunks.append(np.vstack([numbers, times.repeat(counts, axis=1), amounts]))
    return Bookings(*np.concatenate(chunks, axis=1))


class Amounts(NamedTuple):
    """A usage as kernels read it: resources by number, and the bit/s on each."""

    resource: Ints
    bandwidth: Ints

    @classmethod
    def of(cls, usage: Usage, sign: int = 1) -> "Amounts":
        """Return the amounts of a usage. A sign of -1 negates them, to give them back."""
        rates = [sign * rate for rate in usage.values()]
        return cls(np.array([each.number for each in usage], np.int64), np.array(rates, np.int64))

    @classmethod
    def on(cls, resource: int, bandwidth: int) -> "Amounts":
        """Return an amount of a single resource."""
        return cls(np.array([resource], np.int64), np.array([bandwidth], np.int64))


def times_of(occurrences: Sequence[Interval]) -> Ints:
    """Return a series' occurrences as an array of times, or ALWAYS if there are none."""
    return np.fromiter(chain.from_iterable(occurrences), np.int64) if occurrences else ALWAYS


def _allocate_steps(size: Ints, spare: int = 0) -> Steps:
    """Return empty steps in which each resource can grow by half, and move once."""
    room = size + size // 2 + 4
    first = offsets(room)
    time, free = np.zeros((2, 2 * first[-1] + 64 + spare), np.int64)
    return Steps(time, free, first[:-1], size, room, np.array([first[-1], 0]))


class Calendar:
    """The bit/s that each resource has free over time: capacity, less maintenance, less
    reservations."""

    def __init__(self, stamps: Ints, free: Ints, resources: int) -> None:
        """Make a calendar from its steps.

        `stamps` are their packed (resource, time) pairs, sorted. Each resource has a step at time
        0.
        """
        size = np.bincount(stamps >> TIME_BITS, minlength=resources).astype(np.int64)
        self.steps = steps = _allocate_steps(size)
        places = ranges(steps.first, size)
        steps.time[places], steps.free[places] = stamps & END_OF_TIME, free

    def __reduce__(self) -> tuple[object, ...]:
        return Calendar, (*self.flat(), len(self.steps.size))

    @classmethod
    def constant(cls, capacities: Sequence[int]) -> Self:
        """Return a calendar in which each resource always has its whole capacity free."""
        count = len(capacities)
        return cls(stamp(np.arange(count), 0), np.array(capacities, np.int64), count)

    @classmethod
    def of(
        cls,
        resources: ResourceMap,
        reserved: Iterable[tuple[Call, Reservation]] = (),
        now: int = 0,
    ) -> "Calendar":
        """Build the calendar from `now` on. Reservations whose path is gone are left out."""
        outages = np.array(list(resources.outages()), np.int64).reshape(-1, 4).T
        resource, start, end, bandwidth = map(
            np.concatenate, zip(outages, _bookings(resources, reserved), strict=True)
        )
        bookings = Bookings(resource, np.maximum(start, now), np.maximum(end, now), bandwidth)
        return cls.constant([each.capacity for each in resources.resources]).less(bookings)

    def flat(self) -> tuple[Ints, Ints]:
        """Return the sorted (resource, time) stamps of all steps, and what is free from each."""
        steps = self.steps
        places = ranges(steps.first, steps.size)
        resource = np.repeat(np.arange(len(steps.size)), steps.size)
        return stamp(resource, steps.time[places]), steps.free[places]

    def moments(self) -> Ints:
        """Return the times at which any resource changes, in order."""
        return distinct(self.steps.time[ranges(self.steps.first, self.steps.size)])

    def copy(self) -> "Calendar":
        """Return a calendar that shares this one's steps until either of them changes.

        That costs only as much as there are resources, and other threads may then read the copy.
        """
        steps, twin = self.steps, object.__new__(Calendar)
        steps.room[:] = 0
        own = steps.first.copy(), steps.size.copy(), steps.room.copy()
        twin.steps = Steps(steps.time, steps.free, *own, np.array([len(steps.time), 0]))
        return twin

    def during(self, start: int, end: int) -> "Calendar":
        """Return a calendar that is right only within [start, end), and as small as that allows."""
        steps = self.steps
        low, high = np.empty((2, len(steps.size)), np.int64)
        _steps_during(steps, start, end, low, high)
        places = ranges(low, high - low)
        times = np.where(np.repeat(low, high - low) == places, 0, steps.time[places])
        resource = np.repeat(np.arange(len(low)), high - low)
        return Calendar(stamp(resource, times), steps.free[places], len(low))

    def clamped(self) -> "Calendar":
        """Return a calendar in which an overloaded step has zero free, in place of a negative
        amount."""
        stamps, free = self.flat()
        return Calendar(stamps, np.maximum(free, 0), len(self.steps.size))

    def without(
        self, resources: ResourceMap, reserved: Iterable[tuple[Call, Reservation]], now: int
    ) -> "Calendar":
        """Return a calendar with many reservations taken out at once."""
        resource, start, end, bandwidth = _bookings(resources, reserved)
        return self.less(
            Bookings(resource, np.maximum(start, now), np.maximum(end, now), -bandwidth)
        )

    def less(self, bookings: Bookings) -> "Calendar":
        """Return a calendar with many bookings made at once.

        An overload reads as negative, and one that is beyond 64 bits as UNDERFLOW.
        """
        stamps, free = self.flat()
        edges = np.concatenate(
            [
                stamps,
                stamp(bookings.resource, bookings.start),
                stamp(bookings.resource, bookings.end),
            ]
        )
        order = np.argsort(edges)
        edges = edges[order]
        jumps = np.concatenate([np.diff(free, prepend=0), -bookings.bandwidth, bookings.bandwidth])
        last = np.flatnonzero(np.diff(edges, append=-1))
        left = np.cumsum(jumps[order])[last]
        if np.abs(bookings.bandwidth).sum(dtype=np.float64) > 2**62 or free.min(initial=0) < -(
            2**61
        ):
            # Sums wrap at 64 bits. The sum of the high halves cannot, so it shows where one did.
            halves = bookings.bandwidth >> 32
            high = np.concatenate([np.diff(free >> 32, prepend=0), -halves, halves])
            left[np.cumsum(high[order])[last] - (left >> 32) < -(2**31)] = UNDERFLOW
        edges = edges[last]
        keep = (np.diff(left, prepend=0) != 0) | (edges & END_OF_TIME == 0)
        return Calendar(edges[keep], left[keep], len(self.steps.size))

    def book(self, amounts: Amounts, start: int, end: int, now: int, times: Ints = ALWAYS) -> None:
        """Book some amounts during the `times` within [start, end). Negative amounts give room
        back.

        It does not check that they fit. `now` must never go back, since the steps before it may be
        dropped.
        """
        start = max(start, now)
        while start < end and not _book(self.steps, *amounts, times, start, end, now):
            self.grow()

    def fits_until(self, amounts: Amounts, start: int, end: int, times: Ints = ALWAYS) -> int:
        """Return the first moment of the `times` within [start, end) at which one of the amounts
        does not fit, or else `end`."""
        return _fits_until(self.steps, *amounts, times, start, end)

    def least_free(self, resource: int, start: int, end: int) -> int:
        """Return the least that a resource has free in [start, end)."""
        return int(self.timeline(resource, start, end)[1].min(initial=limits.BANDWIDTH))

    def grow(self) -> None:
        """Move the steps to new arrays, with spare places for every resource and none abandoned."""
        larger = _allocate_steps(self.steps.size.copy(), self.steps.used[1])
        _copy_steps(self.steps, larger)
        self.steps = larger

    def timeline(self, resource: int, start: int, end: int) -> tuple[Ints, Ints]:
        """Return when a resource's steps within [start, end) begin, and what each leaves free."""
        first = self.steps.first[resource]
        times = self.steps.time[first : first + self.steps.size[resource]]
        low, high = int(times.searchsorted(start, "right")) - 1, int(times.searchsorted(end))
        free = self.steps.free[first + low : first + high].copy()
        return np.maximum(times[low:high], start), free

    def usage(
        self, unbooked: "Calendar", resource: int, start: int, end: int
    ) -> tuple[Ints, Ints, Ints]:
        """Return one resource's steps within [start, end): their starts, the bit/s free and the
        bit/s booked.

        `unbooked` is the same calendar without reservations.
        """
        lines = [calendar.timeline(resource, start, end) for calendar in (self, unbooked)]
        times = distinct(np.concatenate([line[0] for line in lines]))
        free, whole = (values[starts.searchsorted(times, "right") - 1] for starts, values in lines)
        return times, np.maximum(free, 0), whole - free

    def peaks(
        self, unbooked: "Calendar", resource: int, starts: Ints, end: int
    ) -> tuple[Ints, Ints]:
        """Return the least that a resource has free, and the most that is booked on it, from each
        of `starts` to the next.

        `unbooked` is the same calendar without reservations.
        """
        times, free = self.timeline(resource, int(starts[0]), end)
        changes, whole = unbooked.timeline(resource, int(starts[0]), end)
        cuts = distinct(np.concatenate([starts, changes]))  # between two, the whole is constant
        in_force, following = times.searchsorted(cuts, "right") - 1, times.searchsorted(cuts[1:])
        least = np.minimum.reduceat(free, in_force)  # lacks a step that reaches past the next cut
        least[:-1] = np.minimum(least[:-1], free[following - 1])
        booked = whole[changes.searchsorted(cuts, "right") - 1] - least
        firsts = cuts.searchsorted(starts)
        return np.maximum(np.minimum.reduceat(least, firsts), 0), np.maximum.reduceat(
            booked, firsts
        )

    def free_from(self, now: int) -> tuple[Ints, Ints]:
        """Return what each resource has free now, and the least that it will have."""
        present, least = np.empty((2, len(self.steps.size)), np.int64)
        _free_from(self.steps, now, present, least)
        return present, least

    def overloads(self, now: int = 0) -> list[tuple[int, int, int]]:
        """Return (resource, start, end) for each step from `now` on that is overbooked."""
        stamps, free = self.flat()
        over, times = np.flatnonzero(free < 0), stamps & END_OF_TIME
        found = np.stack([stamps[over] >> TIME_BITS, times[over], times[over + 1]], 1).tolist()
        return [(resource, max(start, now), end) for resource, start, end in found if end > now]


@kernel_inline
def step_at(steps: Steps, resource: int, time: int) -> int:
    """Return the place of the step in force at a time."""
    first = steps.first[resource]
    return first_above(steps.time, first + 1, first + steps.size[resource], time) - 1


@kernel_part
def tightest_step(steps: Steps, resource: int, start: int, end: int) -> int:
    """Return the place of the step that leaves least free during [start, end)."""
    best = step_at(steps, resource, start)
    for place in range(best + 1, steps.first[resource] + steps.size[resource]):
        if steps.time[place] >= end:
            break
        if steps.free[place] < steps.free[best]:
            best = place
    return best


@kernel_inline
def span_at(times: Ints, span: int, start: int, end: int) -> tuple[int, int]:
    """Return the part of one span within [start, end). It may be empty."""
    return max(times[unsigned(2 * span)], start), min(times[unsigned(2 * span + 1)], end)


@kernel_part
def first_shortage(
    steps: Steps, footprint: Ints, amounts: Ints, times: Ints, start: int, stop: int
) -> int:
    """Return the first moment of the `times` within [start, stop) at which a resource in the
    footprint has less than its amount free, or else `stop`."""
    for span in range(len(times) // 2):
        for index in range(len(footprint)):
            low, high = span_at(times, span, start, stop)
            resource = footprint[index]
            last = steps.first[resource] + steps.size[resource]
            place = step_at(steps, resource, low) if low < high else last
            while place < last and steps.time[place] < high:
                if steps.free[place] < amounts[index]:
                    stop = max(low, steps.time[place])
                    break
                place += 1
    return stop


@kernel_brief
def _fits_until(
    steps: Steps, footprint: Ints, amounts: Ints, times: Ints, start: int, stop: int
) -> int:
    """Let Python call `first_shortage`."""
    return first_shortage(steps, footprint, amounts, times, start, stop)


@kernel
def _free_from(steps: Steps, now: int, present: Ints, least: Ints) -> None:
    """Write what each resource has free now into `present`, and its minimum from now on into
    `least`."""
    for resource in range(len(present)):
        present[resource] = steps.free[step_at(steps, resource, now)]
        least[resource] = steps.free[tightest_step(steps, resource, now, signed(END_OF_TIME))]


@kernel
def _steps_during(steps: Steps, start: int, end: int, low: Ints, high: Ints) -> None:
    """Write, for each resource, the range of places whose steps are in force from `start` to
    `end`."""
    for resource in range(len(low)):
        low[resource] = step_at(steps, resource, start)
        high[resource] = step_at(steps, resource, max(start, end)) + 1


@kernel
def _copy_steps(source: Steps, target: Steps) -> None:
    for resource in range(len(source.size)):
        old, new = unsigned(source.first[resource]), unsigned(target.first[resource])
        for offset in range(unsigned(source.size[resource])):
            target.time[new + offset] = source.time[old + offset]
            target.free[new + offset] = source.free[old + offset]


@kernel_inline
def _move(steps: Steps, source: int, target: int, count: int) -> None:
    """Copy `count` steps from one place to another. The two ranges may overlap."""
    for index in range(count):
        offset = unsigned(index if target < source else count - 1 - index)
        steps.time[unsigned(target) + offset] = steps.time[unsigned(source) + offset]
        steps.free[unsigned(target) + offset] = steps.free[unsigned(source) + offset]


@kernel_part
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
def _split(steps: Steps, resource: int, time: int) -> int:
    """Ensure that a step begins at `time`, and return its place."""
    place = step_at(steps, resource, time)
    if steps.time[place] < time:
        _move(steps, place, place + 1, steps.first[resource] + steps.size[resource] - place)
        place += 1
        steps.time[place] = time
        steps.size[resource] += 1
    return place


@kernel_part
def _merge(steps: Steps, resource: int, place: int) -> None:
    """Remove the step at a place if it leaves as much free as the step before it."""
    if place > steps.first[resource] and steps.free[place] == steps.free[place - 1]:
        steps.size[resource] -= 1
        _move(steps, place + 1, place, steps.first[resource] + steps.size[resource] - place)


@kernel_part
def make_room(steps: Steps, footprint: Ints, spans: int, now: int) -> bool:
    """Ensure that some resources have the places to book so many spans. Return False if `steps`
    must grow first."""
    for resource in footprint:
        if not _make_room(steps, resource, 2 * spans, now):
            steps.used[1] = 2 * spans * len(footprint)
            return False
    return True


@kernel_part
def take(steps: Steps, resource: int, times: Ints, start: int, end: int, bandwidth: int) -> None:
    """Subtract bandwidth from one resource during the `times` within [start, end).

    The caller must have called `make_room`.
    """
    for span in range(len(times) // 2):
        begins, ends = span_at(times, span, start, end)
        if begins < ends:
            low = _split(steps, resource, begins)
            high = _split(steps, resource, ends)
            for place in range(unsigned(low), unsigned(high)):
                steps.free[place] -= bandwidth
            _merge(steps, resource, high)
            _merge(steps, resource, low)


@kernel_brief
def _book(
    steps: Steps, footprint: Ints, amounts: Ints, times: Ints, start: int, end: int, now: int
) -> bool:
    """Book each amount on its resource. Return False, with nothing booked, if `steps` must grow."""
    if not make_room(steps, footprint, len(times) // 2, now):
        return False
    for index in range(len(footprint)):
        take(steps, footprint[index], times, start, end, amounts[index])
    return True
