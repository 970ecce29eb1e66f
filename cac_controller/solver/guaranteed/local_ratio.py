"""Chooses calls on one resource over time, or on a line, within a ratio of 5 (Table 1).

This is the local ratio algorithm of Bar-Noy, Bar-Yehuda, Freund, Naor and Schieber (2001), which
the paper cites. It needs no LP, and takes O(n²) time at worst.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cac_controller.kernels.jit import Floats, Ints


class Intervals(NamedTuple):
    """The alternatives on one resource, which the paper calls instances.

    Each takes the share `width` of the resource during [start, end).
    """

    call: Ints
    start: Ints
    end: Ints
    width: Floats
    profit: Floats


def stack(
    intervals: Intervals, members: Ints, charge: Floats, go_on: Callable[[], bool]
) -> list[int]:
    """Run the first phase of local ratio on `members`, and return the instances that it pushes.

    It repeatedly pushes the instance that ends first and still has profit. That profit is
    subtracted from its call's other instances, and `charge` times it from the instances of other
    calls that it overlaps.
    """
    order = members[np.argsort(intervals.end[members], kind="stable")]
    call, start, end, _, profit = (values[order] for values in intervals)
    charge, pushed = charge[order], []
    paid_by_call = np.zeros(call.max(initial=0) + 1)
    for place in range(len(order)):
        if (left := profit[place] - paid_by_call[call[place]]) > 0 and go_on():
            later = slice(place + 1, None)
            overlapped = (start[later] < end[place]) & (call[later] != call[place])
            profit[later] -= left * charge[later] * overlapped
            paid_by_call[call[place]] += left
            pushed.append(int(order[place]))
    return pushed


def local_ratio(
    intervals: Intervals,
    wide: Ints,
    greedy: Callable[[Ints], Ints],
    go_on: Callable[[], bool] = lambda: True,
) -> Ints:
    """Return the better of a 2-approximation for the instances wider than a half, and a
    3-approximation for the others. `greedy` takes each instance in turn that still fits."""
    narrow = np.setdiff1d(np.arange(len(intervals.call)), wide)
    stacks = (
        stack(intervals, wide, np.ones(len(intervals.call)), go_on),
        stack(intervals, narrow, 2 * intervals.width, go_on),
    )
    answers = [greedy(np.array(pushed[::-1], np.int64)) for pushed in stacks]
    return max(answers, key=lambda chosen: float(intervals.profit[chosen].sum()))
