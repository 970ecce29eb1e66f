"""Cuts work into slices, each small enough for one transaction that keeps nobody waiting long."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from cac_controller.model.calls import Call
from cac_controller.model.reservation import Reservation

T = TypeVar("T")

CALL_WEIGHT = 4
"""Storing a call costs about as much as storing this many alternatives."""

SLICE_WEIGHT = 1200
"""The weight of one slice, which takes about ten milliseconds.

Larger slices need fewer syncs, and hold other requests up longer.
"""


def weight_of(call: Call) -> int:
    """Return how much of a slice a call takes. A series that is not yet expanded takes half."""
    is_unexpanded = call.recurrence and call.size == len(call.alternatives)
    return CALL_WEIGHT + (SLICE_WEIGHT // 2 if is_unexpanded else call.size)


def weight_of_legs(*plans: Reservation | None) -> int:
    """Return how much of a slice it takes to book and store some plans' legs, beyond their call.

    A leg costs about as much as an alternative or an occurrence.
    """
    return sum(len(plan.split) for plan in plans if plan)


def sliced(items: Iterable[T], weigh: Callable[[T], int]) -> Iterator[list[T]]:
    """Yield the items in order, in lists that each weigh at most one slice.

    An item that weighs more gets a list to itself.
    """
    part: list[T] = []
    weight = 0
    for item in items:
        if weight + (more := weigh(item)) > SLICE_WEIGHT and part:
            yield part
            part, weight = [], 0
        part.append(item)
        weight += more
    if part:
        yield part
