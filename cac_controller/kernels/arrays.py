"""Small array idioms that the kernels' callers share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cac_controller.kernels.jit import Ints, kernel_inline, unsigned

TIME_BITS = 38
END_OF_TIME = 2**TIME_BITS - 1


def stamp(resource: NDArray[Any], time: NDArray[Any] | int) -> Ints:
    """Pack (resource, time) into one number that sorts by resource, then by time."""
    return (resource.astype(np.int64) << TIME_BITS) | time


def offsets(counts: NDArray[Any] | list[int]) -> Ints:
    """Return where each of several runs begins when they are laid end to end, then the total."""
    result = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=result[1:])
    return result


def ranges(first: NDArray[Any], counts: NDArray[Any]) -> Ints:
    """Return `counts[0]` numbers from `first[0]` up, then `counts[1]` from `first[1]`, ..."""
    at = offsets(counts)
    shifts = np.repeat(first - at[:-1], counts).astype(np.int64, copy=False)
    return np.arange(at[-1], dtype=np.int64) + shifts


def owners(first: NDArray[Any]) -> Ints:
    """Return the run that each element belongs to, given where the runs begin."""
    return np.repeat(np.arange(len(first) - 1), np.diff(first))


def distinct(values: Ints) -> Ints:
    """Return the distinct values in order. Sorting beats np.unique's hashing here."""
    values = np.sort(values)
    return values[np.append(True, values[1:] != values[:-1])] if len(values) else values


@kernel_inline
def first_above(values: Ints, low: int, high: int, limit: int) -> int:
    """Return the first index in [low, high) of a sorted array whose value is above `limit`."""
    count = high - low
    while count > 1:  # without a branch on the values, which the processor could not predict
        half = count >> 1
        low, count = low + half * (values[unsigned(low + half - 1)] <= limit), count - half
    return low + (count == 1 and values[unsigned(low)] <= limit)


@kernel_inline
def next_above(values: Ints, low: int, high: int, limit: int) -> int:
    """Return what `first_above` does, by a galloping search, which is quicker near `low`."""
    stride = 1
    while low + stride <= high and values[low + stride - 1] <= limit:
        low, stride = low + stride, 2 * stride
    return first_above(values, low, min(high, low + stride - 1), limit)
