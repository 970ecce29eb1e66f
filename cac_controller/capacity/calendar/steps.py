"""The arrays that hold a calendar's step functions, and how kernels find a step in them."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cac_controller.capacity.calendar.outages import Outages
from cac_controller.kernels.arrays import first_above, next_above, offsets
from cac_controller.kernels.jit import Ints, kernel, kernel_inline, unsigned

UNDERFLOW = -(2**63)
"""Marks a step whose overload is beyond 64 bits. Bookings cannot be taken out of it again."""


class Steps(NamedTuple):
    """The step functions of all resources, as the arrays that kernels read.

    A *place* is an index into `time` and `unreserved`. Each resource has one block of places.

    time, unreserved: from `time[i]` until the resource's next step, reservations leave
        `unreserved[i]` bit/s of its capacity. What is *free* is that, less what outages take.
    first: the place at which each resource's block begins.
    size: how many steps each resource has.
    room: how many places each resource owns. With zero it shares its block with another calendar,
        and is moved to a new one before it changes.
    used: `used[0]` places are given out. A booking that found too few needs `used[1]` more.
    layers, exposure: the `Outages`.
    """

    time: Ints
    unreserved: Ints
    first: Ints
    size: Ints
    room: Ints
    used: Ints
    layers: NDArray[Any]
    exposure: NDArray[Any]


def allocated(size: Ints, outages: Outages, spare: int = 0) -> Steps:
    """Return unwritten steps in which each resource can grow by half, and move once."""
    room = size + size // 2 + 4
    first = offsets(room)
    time, unreserved = np.empty((2, 2 * first[-1] + 64 + spare), np.int64)
    used = np.array([first[-1], 0])
    return Steps(time, unreserved, first[:-1], size.copy(), room, used, *outages)


def borrowed(time: Ints, unreserved: Ints, first: Ints, size: Ints, outages: Outages) -> Steps:
    """Return steps that read some arrays but own no place in them, so they move before a change."""
    room, used = np.zeros(len(size), np.int64), np.array([len(time), 0])
    return Steps(time, unreserved, first, size, room, used, *outages)


def moved(steps: Steps) -> Steps:
    """Return the steps in new arrays, with spare places for every resource and none abandoned."""
    target = allocated(steps.size, Outages(steps.layers, steps.exposure), steps.used[1])
    _copy_steps(steps, target)
    return target


def packed(steps: Steps) -> Steps:
    """Return the steps in new arrays, one resource after another without spare places."""
    first, outages = offsets(steps.size), Outages(steps.layers, steps.exposure)
    time, unreserved = np.empty((2, first[-1]), np.int64)
    target = borrowed(time, unreserved, first[:-1], steps.size.copy(), outages)
    _copy_steps(steps, target)
    return target


def steps_during(steps: Steps, start: int, end: int, outages: Outages) -> Steps:
    """Return only the steps that are in force from `start` to `end`, under some outages."""
    low, high = np.empty((2, len(steps.size)), np.int64)
    _list_places(steps, start, end, low, high)
    target = moved(borrowed(steps.time, steps.unreserved, low, high - low, outages))
    target.time[target.first] = 0
    return target


@kernel
def _list_places(steps: Steps, start: int, end: int, low: Ints, high: Ints) -> None:
    """Write each resource's range of places whose steps are in force from `start` to `end`."""
    for resource in range(len(low)):
        low[resource] = step_at(steps, resource, start)
        high[resource] = step_at(steps, resource, end) + 1


@kernel
def _copy_steps(source: Steps, target: Steps) -> None:
    for resource in range(len(source.size)):
        old, new = unsigned(source.first[resource]), unsigned(target.first[resource])
        for offset in range(unsigned(source.size[resource])):
            target.time[new + offset] = source.time[old + offset]
            target.unreserved[new + offset] = source.unreserved[old + offset]


@kernel_inline
def step_at(steps: Steps, resource: int, time: int) -> int:
    """Return the place of the step in force at a time."""
    first = steps.first[resource]
    return first_above(steps.time, first + 1, first + steps.size[resource], time) - 1


@kernel_inline
def step_from(steps: Steps, resource: int, time: int, earlier: int) -> int:
    """Return what `step_at` does, given the place of a step at or before that one, or else -1."""
    if earlier < 0:
        return step_at(steps, resource, time)
    stop = steps.first[resource] + steps.size[resource]
    return next_above(steps.time, earlier + 1, stop, time) - 1
