"""What reservations take from resources, as arrays."""

from collections.abc import Iterable
from itertools import chain, islice
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from cac_controller.kernels.arrays import END_OF_TIME, TIME_BITS, offsets, ranges, stamp
from cac_controller.kernels.jit import Floats, Ints
from cac_controller.model.calls import Call
from cac_controller.model.reservation import Reservation
from cac_controller.model.resources import ResourceMap
from cac_controller.model.usage import Usage, usage_of

RESERVATIONS_PER_CHUNK = 1000
_NUMBER = attrgetter("number")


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


class Stretches(NamedTuple):
    """Intervals on resources, one row each."""

    resource: Ints
    start: Ints
    end: Ints

    @classmethod
    def of(cls, resource: Ints | int, start: Ints | int, end: Ints | int) -> "Stretches":
        """Return a row for each element of the arguments, which are broadcast together."""
        rows = np.empty((3, *np.broadcast(resource, start, end).shape), np.int64)
        rows[0], rows[1], rows[2] = resource, start, np.minimum(end, END_OF_TIME)
        return cls(*rows.reshape(3, -1))


class Bookings(NamedTuple):
    """Bandwidth taken from resources, one row each."""

    resource: Ints
    start: Ints
    end: Ints
    bandwidth: Ints

    @classmethod
    def of(
        cls, resources: ResourceMap, reserved: Iterable[tuple[Call, Reservation]], now: int
    ) -> "Bookings":
        """Return a row for each resource and span that some reservations use, from `now` on.

        It works in chunks that fit the processor's cache.
        """
        pairs, chunks = iter(reserved), [np.zeros((4, 0), np.int64)]
        while chunk := list(islice(pairs, RESERVATIONS_PER_CHUNK)):
            usages, spans = [], []
            for call, booked in chunk:
                for piece in booked.routes():
                    usages.append(usage_of(resources, call, piece))
                    spans.append(piece.spans)
            numbers = np.fromiter(map(_NUMBER, chain.from_iterable(usages)), np.int64)
            amounts = np.fromiter(chain.from_iterable(map(dict.values, usages)), np.int64)
            times = np.fromiter(chain.from_iterable(chain.from_iterable(spans)), np.int64)
            widths, lengths = (np.fromiter(map(len, each), np.int64) for each in (usages, spans))
            counts = lengths.repeat(widths)
            span = ranges(offsets(lengths)[:-1].repeat(widths), counts)
            starts, ends = (np.maximum(times[side::2], now)[span] for side in (0, 1))
            chunks.append(np.vstack([numbers.repeat(counts), starts, ends, amounts.repeat(counts)]))
        return cls(*np.concatenate(chunks, axis=1))

    def joined(self) -> tuple[Stretches, Floats]:
        """Join the rows that overlap or touch. Return the stretches in order, and the sum of the
        bandwidths in each."""
        order = np.argsort(starts := stamp(self.resource, self.start))
        starts, ends = starts[order], np.maximum.accumulate(stamp(self.resource, self.end)[order])
        first = np.flatnonzero(starts > np.append(-1, ends[:-1]))
        starts, ends = starts[first], np.maximum.reduceat(ends, first)
        total = np.add.reduceat(self.bandwidth[order].astype(np.float64), first)
        return Stretches(starts >> TIME_BITS, starts & END_OF_TIME, ends & END_OF_TIME), total
