"""The times at which a call runs, as kernels read them.

An array of *times* holds the start and the end of each span in turn. The spans are in order, and do
not overlap.
"""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from cac_controller.kernels.arrays import END_OF_TIME, first_above
from cac_controller.kernels.jit import Ints, kernel_inline, signed, unsigned
from cac_controller.model.intervals import Interval

ALWAYS = np.array([0, END_OF_TIME])
"""The times of a call that is no series: one span that covers all time."""


def times_of(occurrences: Sequence[Interval]) -> Ints:
    """Return a series' occurrences as an array of times, or ALWAYS if there are none."""
    return np.fromiter(chain.from_iterable(occurrences), np.int64) if occurrences else ALWAYS


@kernel_inline
def span_at(times: Ints, span: int, start: int, end: int) -> tuple[int, int]:
    """Return the part of one span within [start, end). It may be empty."""
    return max(times[unsigned(2 * span)], start), min(times[unsigned(2 * span + 1)], end)


@kernel_inline
def spans_within(times: Ints, first: int, stop: int, start: int, end: int) -> tuple[int, int]:
    """Return the range of the spans in `times[first:stop]` that may reach into [start, end)."""
    low, high = signed(first), signed(stop)
    if high - low > 2:
        low = first_above(times, low, high, start)
        high = first_above(times, low, high, end - 1) + 1
    return low >> 1, high >> 1
