"""A network's links and hoses as arrays, and what a routing puts on them."""

from collections.abc import Collection
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cac_controller.model.errors import InvalidInput, shown
from cac_controller.model.link_metrics import Metric
from cac_controller.model.network import Network
from cac_controller.model.resources import Arc, ResourceMap

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]


class Shares(NamedTuple):
    """The share of each pair's traffic that crosses one resource. Sites are numbered by hose."""

    sources: Ints
    destinations: Ints
    shares: Floats


class Routing(NamedTuple):
    """By resource. The pairs that are `apart` have no path."""

    shares: dict[int, Shares]
    apart: list[tuple[int, int]]


class Backbone:
    """A link that is down is left out. A node without a hose only passes traffic on."""

    def __init__(self, network: Network) -> None:
        self.hoses, self.map = network.hoses, ResourceMap(network)
        self.sites = [self.map.nodes[hose.node] for hose in network.hoses]
        self.links = [link for link in network.links if not link.down]

    def arcs(self, failed: Collection[str] = ()) -> list[Arc]:
        return [arc for arc in self.map.arcs if not arc.link.down and arc.link.id not in failed]

    def costs(self, metric: Metric) -> dict[str, int]:
        """By capacity, a link costs the largest capacity over its own, rounded down as in OSPF."""
        if metric is Metric.CAPACITY:
            largest = max((link.capacity for link in self.links), default=1)
            return {link.id: largest // link.capacity for link in self.links}
        if metric is Metric.METRIC:
            return {link.id: link.metric or 1 for link in self.links}
        if metric is Metric.HOPS:
            return {link.id: 1 for link in self.links}
        if unknown := next((link for link in self.links if not link.latency_us), None):
            raise InvalidInput(f"link {shown(unknown.id)} has no latency", "--metric")
        return {link.id: link.latency_us for link in self.links}
