"""Kernels that look at the ends which overlap one end on its port.

Two ends are *rivals* if they belong to different calls, overlap in time on one port, and could
take the same tag.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cac_controller.kernels.jit import Ints, kernel, kernel_brief

NO_TAG = -1
CONTESTED = 2**62
"""The round of an end that `peel` never takes away."""

END = np.dtype(
    [(name, np.int64) for name in ("call", "alternative", "side", "port", "start", "end")]
    + [(name, np.int64) for name in ("size", "lowest", "highest", "first", "stop")]
)
"""An end that needs a tag on a `port` during [start, end). Its `side` is 0 at the ingress and 1 at
the egress. It could have `size` tags, from `lowest` to `highest`. All ends that overlap it on that
port are among those from `first` to `stop`."""


@kernel
def peel(table: NDArray[Any], rounds: Ints, number: int) -> int:
    """Give this round's `number` to each contested end that has more tags than rivals among those
    that were contested before the round. Return how many there are."""
    count = 0
    for index in range(len(table)):
        if rounds[index] != CONTESTED:
            continue
        own, rivals = table[index], 0
        for place in range(own.first, own.stop):
            other = table[place]
            is_near = other.end > own.start and other.call != own.call and rounds[place] >= number
            if is_near and other.lowest <= own.highest and own.lowest <= other.highest:
                rivals += 1
                if rivals == own.size:
                    break
        if rivals < own.size:
            rounds[index], count = number, count + 1
    return count


@kernel_brief
def mark_taken(rows: Ints, tag: Ints, end: int, words: NDArray[np.uint64]) -> bool:
    """Set a bit in `words` for the tag of each other end that overlaps one end on its port.
    Return whether any is set. `rows` has each end's `start`, `end`, `first` and `stop`."""
    is_any = False
    for word in range(len(words)):
        words[word] = 0
    for other in range(rows[end, 2], rows[end, 3]):
        if tag[other] != NO_TAG and rows[other, 1] > rows[end, 0] and other != end:
            words[tag[other] >> 6] |= np.uint64(1) << np.uint64(tag[other] & 63)
            is_any = True
    return is_any
