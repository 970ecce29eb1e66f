"""Maintenance windows and short outages, as step functions that resources share.

The windows on one link, port, hose or whole node make one *layer*: a step function of the
capacity that they leave. A resource lies under at most three layers, and the lowest counts. So each
window is stored once, and a reservation never has to copy any.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cac_controller.kernels.arrays import END_OF_TIME, TIME_BITS, distinct, first_above, stamp
from cac_controller.kernels.jit import Ints, kernel_inline, kernel_part, signed
from cac_controller.model.elements import ResourceKind
from cac_controller.model.limits import BANDWIDTH
from cac_controller.model.network import Maintenance, port_id
from cac_controller.model.resources import Resource, ResourceMap

LAYER_STEP = np.dtype([("stamp", np.int64), ("left", np.int64)])
"""From the (layer, time) `stamp` on, at most `left` bit/s of a resource under that layer work."""
EXPOSURE = np.dtype([(name, np.int64) for name in ("capacity", "most_lost", "own", "at_a", "at_b")])
"""A resource's capacity, a bound on what outages take of it, and the numbers of its layers: its
`own`, and those of the nodes at its ends. Layer 0 takes nothing."""


class Outages(NamedTuple):
    """A network's outages. The arrays never change, and are empty if there are none.

    layers: the LAYER_STEPs in order. Each layer has one at time 0, and one at END_OF_TIME.
    exposure: each resource's EXPOSURE.
    """

    layers: NDArray[Any] = np.zeros(0, LAYER_STEP)
    exposure: NDArray[Any] = np.zeros(0, EXPOSURE)

    @classmethod
    def of(cls, resources: ResourceMap) -> "Outages":
        """Return a network's maintenance, its ports that are down, and its links that are down
        until a known time."""
        numbers: dict[tuple[str, str], int] = {}

        def layer(kind: str, name: str) -> int:
            return numbers.setdefault((kind, name), len(numbers) + 1)

        windows: list[int] = []
        for each in resources.network.maintenance:
            windows += layer(*_target_of(each)), each.start, each.end, each.capacity
        for port in resources.network.ports if resources.down else ():
            if port.down:
                windows += layer("port", port.id), 0, resources.down[port.key], 0
        for link in resources.network.links if resources.down else ():
            if link.down_until:
                windows += layer("link", link.id), 0, link.down_until, 0
        if not windows:
            return cls()
        layers = _layers(len(numbers) + 1, *np.array(windows, np.int64).reshape(-1, 4).T)
        return cls(layers, _exposure(resources, numbers, layers))

    def same_as(self, other: "Outages") -> bool:
        """Whether two sets of outages are made of the same steps."""
        return all(map(np.array_equal, self, other))

    def during(self, start: int, end: int) -> "Outages":
        """Return outages with only the steps that are in force from `start` to `end`."""
        times = self.layers["stamp"] & END_OF_TIME
        kept = self.layers[((times <= end) & (np.roll(times, -1) > start)) | (times == END_OF_TIME)]
        kept["stamp"][kept["stamp"] & END_OF_TIME <= start] &= ~END_OF_TIME
        return Outages(kept, self.exposure)

    def moments(self) -> Ints:
        """Return the time of each step, in no order."""
        times: Ints = self.layers["stamp"] & END_OF_TIME
        return times.compress(times < END_OF_TIME)

    def boundaries(self, resources: Sequence[int]) -> list[int]:
        """Return the times at which a window that lowers one of some resources begins or ends."""
        if not len(self.layers):
            return []
        layer, left = self.layers["stamp"] >> TIME_BITS, self.layers["left"]
        exposed, largest = self.exposure[np.array(resources, np.int64)], np.zeros_like(layer)
        for name in ("own", "at_a", "at_b"):
            np.maximum.at(largest, exposed[name], exposed["capacity"])
        lowers = left < largest[layer]
        edges = self.layers["stamp"][lowers | np.roll(lowers, 1)]
        times: list[int] = distinct(edges & END_OF_TIME).tolist()
        return times


def _target_of(window: Maintenance) -> tuple[str, str]:
    """Return the kind and the name of what a window lowers."""
    if window.link:
        return "link", window.link
    if window.port:
        return "port", port_id(window.node, window.port)
    return "node" if window.whole_node else "hose", window.node


def _layers(count: int, layer: Ints, start: Ints, end: Ints, left: Ints) -> NDArray[Any]:
    """Return the steps of so many layers, given each window's layer, times and capacity."""
    starts, ends, each = stamp(layer, start), stamp(layer, end), np.arange(count)
    stamps = distinct(np.concatenate([starts, ends, stamp(each, 0), stamp(each, END_OF_TIME)]))
    layers = np.empty(len(stamps), LAYER_STEP)
    layers["stamp"] = stamps
    layers["left"] = _lowest(
        len(stamps), stamps.searchsorted(starts), stamps.searchsorted(ends), left
    )
    return layers


def _lowest(count: int, low: Ints, high: Ints, values: Ints) -> Ints:
    """Return, for each of so many places, the lowest value whose range [low, high) holds it.

    This is a sparse table run backwards. A range is two runs whose length is a power of two, and
    each round hands the runs of one length down to their halves.
    """
    lowest, power = np.full(count, BANDWIDTH), np.frexp(high - low)[1] - 1
    for level in range(power.max(), -1, -1):
        length, chosen = 1 << level, power == level
        lowest[length:] = np.minimum(lowest[length:], lowest[:-length])
        for first in (low[chosen], high[chosen] - length):
            np.minimum.at(lowest, first, values[chosen])
    return lowest


def _exposure(
    resources: ResourceMap, numbers: dict[tuple[str, str], int], layers: NDArray[Any]
) -> NDArray[Any]:
    """Return each resource's exposure, given the layers' numbers. Pools and quotas have none."""

    def over(resource: Resource) -> tuple[int, int, int]:
        number, name = numbers.get, resource.subject
        if resource.kind is not ResourceKind.LINK:
            return number(("hose", name), 0), number(("node", name), 0), 0
        link = resources.links[name]
        return number(("link", name), 0), number(("node", link.a), 0), number(("node", link.b), 0)

    layer = np.zeros((len(resources.resources), 3), np.int64)
    physical = resources.resources[: resources.physical]
    layer[: len(physical)] = np.array(list(map(over, physical)), np.int64).reshape(-1, 3)
    for (node, name), inward in resources.inward.items():
        own = numbers.get(("port", port_id(node, name)), 0)
        layer[inward : inward + 2] = own, numbers.get(("node", node), 0), 0
    lowest = np.minimum.reduceat(layers["left"], np.flatnonzero(layers["stamp"] & END_OF_TIME == 0))
    exposure = np.empty(len(layer), EXPOSURE)
    exposure["own"], exposure["at_a"], exposure["at_b"] = layer.T
    exposure["capacity"] = [each.capacity for each in resources.resources]
    exposure["most_lost"] = np.maximum(exposure["capacity"] - lowest[layer].min(axis=1), 0)
    return exposure


@kernel_inline
def layer_step_at(layers: Any, layer: int, time: int) -> int:
    """Return the place of a layer's step that is in force at a time."""
    wanted = layer << TIME_BITS | time
    return first_above(layers.stamp, signed(0), len(layers), wanted) - 1 if layer else 0


@kernel_inline
def layer_time(layers: Any, place: int) -> int:
    """Return when the step at a place begins."""
    return int(layers[place].stamp & END_OF_TIME)


@kernel_part
def first_loss(layers: Any, exposure: Any, spare: int, start: int, end: int) -> tuple[int, int]:
    """Return the first time in [start, end) at which outages take more than `spare` bit/s of a
    resource, or else `end`; and how many steps were looked at."""
    looked_at = 0
    for layer in (exposure.own, exposure.at_a, exposure.at_b):
        first = place = layer_step_at(layers, layer, start)
        while layer_time(layers, place) < end:
            if exposure.capacity - layers[place].left > spare:
                end = max(start, layer_time(layers, place))
                break
            place += 1
        looked_at += place - first
    return end, looked_at


@kernel_part
def greatest_loss(layers: Any, exposure: Any, start: int, end: int) -> int:
    """Return the most bit/s that outages take of a resource during [start, end)."""
    lost = 0
    for layer in (exposure.own, exposure.at_a, exposure.at_b):
        place = layer_step_at(layers, layer, start)
        while lost < exposure.most_lost and layer_time(layers, place) < end:
            lost, place = max(lost, exposure.capacity - layers[place].left), place + 1
    return lost
