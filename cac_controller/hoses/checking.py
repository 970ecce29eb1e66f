"""Checks a backbone whole, and with each link or risk group out."""

from collections import defaultdict
from collections.abc import Callable, Collection
from typing import NamedTuple

from cac_controller.hoses.backbone import Backbone, Routing
from cac_controller.hoses.best import best_routing
from cac_controller.hoses.shortest import shortest_routing
from cac_controller.hoses.worst import Adversary
from cac_controller.model.errors import InvalidInput
from cac_controller.model.link_metrics import Metric
from cac_controller.model.network import Network

MOST_HOSES = 500
SLACK, SLACK_OF_BEST = 1e-12, 1e-6
"""A load within this share above a capacity is rounding, and fits."""


class Load(NamedTuple):
    """The worst `load` on a link's direction, and (source, destination, bit/s) that cause it."""

    resource: str
    capacity: int
    load: float
    overflows: bool
    traffic: list[tuple[str, str, int]]

    @property
    def share(self) -> float:
        return self.load / self.capacity


class Finding(NamedTuple):
    """With the `failed` links out: the `loads`, fullest first, and the pairs that have no path.

    After a failure, only the fullest load and those that overflow are listed.
    """

    failure: str
    failed: tuple[str, ...]
    loads: list[Load]
    apart: list[tuple[str, str]]

    @property
    def carries(self) -> bool:
        return not self.apart and not any(load.overflows for load in self.loads)

    @property
    def factor(self) -> float | None:
        """By how much every hose can be multiplied, as far as pairs have a path."""
        return 1 / self.loads[0].share if self.loads else None


class Verdict(NamedTuple):
    """`routing` is that of the `intact` network: (source, destination, resource, share)."""

    intact: Finding
    failures: list[Finding]
    routing: list[tuple[str, str, str, float]]

    @property
    def carries(self) -> bool:
        return all(each.carries for each in (self.intact, *self.failures))

    @property
    def factor(self) -> float | None:
        return min(
            filter(None, (each.factor for each in (self.intact, *self.failures))), default=None
        )


def check_hoses(
    network: Network,
    metric: Metric | None = Metric.METRIC,
    *,
    failures: bool = False,
    progress: Callable[[int, int], None] = lambda *_: None,
) -> Verdict:
    """Route along shortest paths, or without a `metric` in the best fixed way.

    After a failure, traffic is routed anew. `progress` is told the steps done, and of how many.
    """
    if not network.links or len(network.hoses) < 2:
        raise InvalidInput("the check needs links, and hoses at two nodes or more")
    if len(network.hoses) > MOST_HOSES:
        raise InvalidInput(
            f"the check takes {MOST_HOSES} hoses, and this has {len(network.hoses):,}"
        )
    checker = _Checker(Backbone(network), metric)
    cases = _failures(checker.backbone) if failures else {}
    progress(0, 1 + len(cases))
    routing = checker.routed(())
    intact = checker.finding("", (), routing)
    found = []
    for done, (name, failed) in enumerate(cases.items(), 1):
        progress(done, 1 + len(cases))
        found.append(checker.finding(name, failed, checker.routed(failed)))
    return Verdict(intact, found, [] if metric else checker.listed(routing))


def _failures(backbone: Backbone) -> dict[str, tuple[str, ...]]:
    groups = defaultdict[str, tuple[str, ...]](tuple)
    for link in backbone.links:
        for group in link.risk_groups:
            groups[f"risk group {group}"] += (link.id,)
    return {f"link {link.id}": (link.id,) for link in backbone.links} | groups


class _Checker:
    def __init__(self, backbone: Backbone, metric: Metric | None) -> None:
        self.backbone, self._adversary = backbone, Adversary(backbone.hoses)
        self._costs = backbone.costs(metric) if metric else None
        self._sites, self._resources = (
            [hose.node for hose in backbone.hoses],
            backbone.map.resources,
        )

    def routed(self, failed: Collection[str]) -> Routing:
        arcs = self.backbone.arcs(failed)
        if self._costs is None:
            return best_routing(self.backbone, arcs)
        return shortest_routing(self.backbone, arcs, self._costs)

    def finding(self, name: str, failed: tuple[str, ...], routing: Routing) -> Finding:
        sites, loads, fullest = self._sites, list[Load](), 0.0
        slack = SLACK_OF_BEST if self._costs is None else SLACK
        bounds = {
            index: self._adversary.at_most(on) / self._resources[index].capacity
            for index, on in routing.shares.items()
        }
        for index in sorted(bounds, key=bounds.__getitem__, reverse=True):
            if failed and bounds[index] <= min(fullest, 1):
                break
            worst, resource = self._adversary.worst(routing.shares[index]), self._resources[index]
            traffic = [(sites[s], sites[t], rate) for (s, t), rate in worst.traffic.items()]
            overflows = worst.load > resource.capacity * (1 + slack)
            loads.append(Load(resource.name, resource.capacity, worst.load, overflows, traffic))
            fullest = max(fullest, loads[-1].share)
        loads.sort(key=lambda load: (-load.share, load.resource))
        if failed:
            loads[1:] = [load for load in loads[1:] if load.overflows]
        return Finding(name, failed, loads, sorted((sites[s], sites[t]) for s, t in routing.apart))

    def listed(self, routing: Routing) -> list[tuple[str, str, str, float]]:
        return sorted(
            (self._sites[source], self._sites[destination], self._resources[index].name, share)
            for index, on in routing.shares.items()
            for source, destination, share in zip(*(part.tolist() for part in on), strict=True)
        )
