"""The calendar as Python sees it: building, copying, booking and reading."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from cac_controller.capacity.calendar import reading, writing
from cac_controller.capacity.calendar.bookings import Amounts, Bookings, Stretches
from cac_controller.capacity.calendar.outages import Outages
from cac_controller.capacity.calendar.spans import ALWAYS
from cac_controller.capacity.calendar.steps import (
    Steps,
    allocated,
    borrowed,
    moved,
    packed,
    steps_during,
)
from cac_controller.capacity.calendar.tags import HeldTags
from cac_controller.kernels.arrays import END_OF_TIME, TIME_BITS, distinct, offsets, stamp
from cac_controller.kernels.jit import Flags, Ints
from cac_controller.model.calls import Call
from cac_controller.model.reservation import Reservation
from cac_controller.model.resources import ResourceMap

NO_OUTAGES = Outages()
SUM_MARGIN = 1 + 1e-6
"""Covers the rounding in a sum of bandwidths as floats."""

_NOTHING = np.zeros(0, np.int64)


class Calendar:
    """The bit/s that each resource has free over time: capacity, less maintenance, less
    reservations. And the VLAN `tags` that are held."""

    def __init__(self, steps: Steps, tags: HeldTags | None = None) -> None:
        self.steps, self.tags = steps, tags or HeldTags()

    def __reduce__(self) -> tuple[object, ...]:
        steps = packed(self.steps)
        return _unpickled, (steps.time, steps.unreserved, steps.size, self.outages, self.tags)

    @classmethod
    def constant(cls, capacities: Sequence[int], outages: Outages = NO_OUTAGES) -> "Calendar":
        """Return a calendar in which nothing is reserved."""
        steps = allocated(np.ones(len(capacities), np.int64), outages)
        steps.time[steps.first], steps.unreserved[steps.first] = 0, capacities
        return cls(steps)

    @classmethod
    def of(
        cls,
        resources: ResourceMap,
        reserved: Iterable[tuple[Call, Reservation]] = (),
        now: int = 0,
    ) -> "Calendar":
        """Build the calendar from `now` on. Reservations whose path is gone are left out."""
        capacities = [each.capacity for each in resources.resources]
        unbooked = cls.constant(capacities, Outages.of(resources))
        return unbooked.holding(resources, reserved, now)

    def holding(
        self, resources: ResourceMap, reserved: Iterable[tuple[Call, Reservation]], now: int
    ) -> "Calendar":
        """Return this calendar, which must be unbooked, with many reservations and their tags."""
        tagged: list[tuple[Call, Reservation]] = []

        def noting_tags() -> Iterator[tuple[Call, Reservation]]:
            for pair in reserved:
                if pair[1].has_tags:
                    tagged.append(pair)
                yield pair

        steps = self.less(Bookings.of(resources, noting_tags(), now)).steps
        return Calendar(steps, HeldTags.of(resources, tagged))

    @property
    def outages(self) -> Outages:
        return Outages(self.steps.layers, self.steps.exposure)

    @property
    def _resources(self) -> Ints:
        return np.arange(len(self.steps.size))

    def copy(self) -> "Calendar":
        """Return a calendar that shares this one's steps until either of them changes.

        That costs only as much as there are resources, and other threads may then read the copy.
        """
        return self.under(self.outages)

    def under(self, outages: Outages) -> "Calendar":
        """Return a `copy` with other outages, which must be those of the same resources."""
        steps = self.steps
        steps.room[:] = 0
        first, size = steps.first.copy(), steps.size.copy()
        return Calendar(
            borrowed(steps.time, steps.unreserved, first, size, outages), self.tags.copy()
        )

    def during(self, start: int, end: int) -> "Calendar":
        """Return a calendar that is right only within [start, end), and as small as that allows."""
        end = max(start, end)
        steps = steps_during(self.steps, start, end, self.outages.during(start, end))
        return Calendar(steps, self.tags.during(start, end))

    def followed_by(self, more: "Calendar") -> "Calendar":
        """Return a calendar with this one's resources and then those of another, which must have
        no outages."""
        parts, (layers, exposure) = (packed(self.steps), packed(more.steps)), self.outages
        if len(exposure):
            exposure = np.append(exposure, np.zeros(len(more.steps.size), exposure.dtype))
        time, unreserved, size = (
            np.concatenate([getattr(part, field) for part in parts])
            for field in ("time", "unreserved", "size")
        )
        return _unpickled(time, unreserved, size, Outages(layers, exposure), self.tags.copy())

    def clamped(self) -> "Calendar":
        """Return a calendar in which an overloaded step has zero free, in place of a negative
        amount."""
        calendar = Calendar(packed(self.steps), self.tags)
        np.maximum(calendar.steps.unreserved, 0, out=calendar.steps.unreserved)
        return calendar.less(Bookings(*calendar._overloads(0).T))

    def without(
        self, resources: ResourceMap, reserved: Iterable[tuple[Call, Reservation]], now: int
    ) -> "Calendar":
        """Return a calendar with the bandwidth of many reservations taken out at once."""
        bookings = Bookings.of(resources, reserved, now)
        return self.less(bookings._replace(bandwidth=-bookings.bandwidth))

    def less(self, bookings: Bookings) -> "Calendar":
        """Return a calendar with many bookings made at once.

        An overload reads as negative, and one that is beyond 64 bits as UNDERFLOW.
        """
        resource, start, end, bandwidth = bookings
        stamps = np.concatenate([stamp(resource, start), stamp(resource, end)])
        order = np.argsort(stamps)
        stamps, jumps = stamps[order], np.concatenate([-bandwidth, bandwidth])[order]
        new = stamps[np.diff(stamps, prepend=-1) != 0] >> TIME_BITS
        most = self.steps.size + np.bincount(new, minlength=len(self.steps.size))
        writing.merge_jumps(self.steps, stamps, jumps, steps := allocated(most, self.outages))
        return Calendar(steps, self.tags.copy())

    def book(self, amounts: Amounts, start: int, end: int, now: int, times: Ints = ALWAYS) -> None:
        """Book some amounts during the `times` within [start, end). Negative amounts give room
        back.

        It does not check that they fit. `now` must never go back, since the steps before it may be
        dropped.
        """
        start = max(start, now)
        while start < end and not writing.book(self.steps, *amounts, times, start, end, now):
            self.grow()

    def grow(self) -> None:
        """Move the steps to new arrays, with spare places for every resource and none abandoned."""
        self.steps = moved(self.steps)

    def fits_until(self, amounts: Amounts, start: int, end: int, times: Ints = ALWAYS) -> int:
        """Return the first moment of the `times` within [start, end) at which one of the amounts
        does not fit, or else `end`."""
        return reading.fits_until(self.steps, *amounts, times, start, end)

    def least_free(self, resource: int, start: int, end: int) -> int:
        """Return the least that a resource has free in [start, end)."""
        return int(self.least_during(resource, start, end))

    def least_during(self, resource: Ints | int, start: Ints | int, end: Ints | int) -> Ints:
        """Return `least_free` for each element of the arguments, which are broadcast together."""
        least = np.empty(np.broadcast(resource, start, end).shape, np.int64)
        reading.list_least_free(self.steps, Stretches.of(resource, start, end), least.reshape(-1))
        return least

    def free_from(self, now: int) -> tuple[Ints, Ints]:
        """Return what each resource has free now, and the least that it will have."""
        present, least = self.least_during(self._resources, now, np.c_[[now + 1, END_OF_TIME]])
        return present, least

    def varies(self, start: int, end: int) -> Flags:
        """Say for each resource whether what it has free changes during [start, end)."""
        return self._counts(Stretches.of(self._resources, start, end)) > 1

    def timeline(self, resource: int, start: int, end: int) -> tuple[Ints, Ints]:
        """Return when a resource's steps within [start, end) begin, and what each leaves free."""
        return self._changes(Stretches.of(resource, start, end))[1:]

    def flat(self) -> tuple[Ints, Ints]:
        """Return the sorted (resource, time) stamps of all steps, and what is free from each.

        A window appears once for each resource that it lowers, so that may be a great many.
        """
        return self._flat(Stretches.of(self._resources, 0, END_OF_TIME))

    def flat_where(self, asked: Bookings) -> tuple[Ints, Ints]:
        """Return what `flat` does, less steps that cannot stand in the way of some bookings.

        A resource keeps a step at time 0, and one wherever a run of overlapping bookings begins. It
        keeps those within such a run unless there is room for all of the run at once.
        """
        resources = self._resources
        origins = resources, *np.repeat([[0], [1], [0]], len(resources), axis=1)
        runs, total = Bookings(*map(np.concatenate, zip(asked, origins, strict=True))).joined()
        has_room = total * SUM_MARGIN <= self.least_during(*runs)
        return self._flat(runs._replace(end=np.where(has_room, runs.start + 1, runs.end)))

    def moments(self) -> Ints:
        """Return the times at which any resource may change, in order."""
        return distinct(np.concatenate([packed(self.steps).time, self.outages.moments()]))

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
        stretches = resource, starts, np.append(starts[1:], end)
        capacity = unbooked.steps.unreserved[unbooked.steps.first[resource]]
        intact = Calendar(self.steps._replace(**NO_OUTAGES._asdict()))
        free, unreserved = self.least_during(*stretches), intact.least_during(*stretches)
        return np.maximum(free, 0), capacity - unreserved

    def overloads(self, now: int = 0) -> list[tuple[int, int, int]]:
        """Return (resource, start, end) for each step from `now` on that is overbooked."""
        return list(zip(*self._overloads(now).T[:3].tolist(), strict=True))

    def _overloads(self, now: int) -> Ints:
        """Return a row for each of the `overloads`, with what is free in a fourth column."""
        count = reading.list_overloads(self.steps, now, rows := _NOTHING.reshape(0, 4))
        if count:
            reading.list_overloads(self.steps, now, rows := np.empty((count, 4), np.int64))
        return rows

    def _counts(self, stretches: Stretches) -> Ints:
        """Return how many steps are in force in each stretch."""
        counts = np.empty(len(stretches.start), np.int64)
        reading.list_changes(self.steps, stretches, counts, _NOTHING, _NOTHING)
        return counts

    def _changes(self, stretches: Stretches) -> tuple[Ints, Ints, Ints]:
        """Return the `_counts`, and then each step's time and what it leaves free."""
        counts = self._counts(stretches)
        time, free = np.empty((2, counts.sum()), np.int64)
        reading.list_changes(self.steps, stretches, counts, time, free)
        return counts, time, free

    def _flat(self, stretches: Stretches) -> tuple[Ints, Ints]:
        """Return the stamps of the steps in some stretches, and what is free from each."""
        counts, stamps, free = self._changes(stretches)
        stamps |= stamp(stretches.resource, 0).repeat(counts)
        return stamps, free


def _unpickled(
    time: Ints, unreserved: Ints, size: Ints, outages: Outages, tags: HeldTags
) -> Calendar:
    """Rebuild a pickled calendar."""
    return Calendar(moved(borrowed(time, unreserved, offsets(size)[:-1], size, outages)), tags)
