"""Everything in a network that has a capacity, numbered, and what a reservation takes of it."""

from collections.abc import Iterator
from fractions import Fraction
from itertools import pairwise
from typing import Literal, NamedTuple

from cac_controller.model.calls import Call
from cac_controller.model.network import Link, Maintenance, Network, TrafficClass
from cac_controller.model.outcomes import Reservation


class Resource(NamedTuple):
    """`subject` is the node, link id or tenant. A class pool also names its `traffic_class`.

    The resources of a link that is `down` are not shown. They only keep the numbering steady.
    """

    name: str
    kind: Literal["ingress", "egress", "link", "quota"]
    subject: str
    capacity: int
    traffic_class: str = ""
    down: bool = False


class Arc(NamedTuple):
    """One direction of a link."""

    tail: str
    head: str
    link: Link
    resource: int


class ResourceMap:
    """Numbers hose sides and link directions first, then one layer of pools for each pooled
    class, then quotas. The pool on resource `r` is `r + offset`, for an offset in `layers`."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.nodes = {node: index for index, node in enumerate(network.nodes)}
        self.links = {link.id: link for link in network.links}
        self.resources: list[Resource] = []
        self.ingress: dict[str, int] = {}
        self.egress: dict[str, int] = {}
        for node, ingress, egress in ((h.node, h.ingress, h.egress) for h in network.hoses):
            self.ingress[node] = self._add(Resource(f"ingress {node}", "ingress", node, ingress))
            self.egress[node] = self._add(Resource(f"egress {node}", "egress", node, egress))
        self._entering, self._leaving = (
            {node: [sides[node]] if node in sides else [] for node in self.nodes}
            for sides in (self.ingress, self.egress)
        )
        arcs = [arc for link in network.links for arc in self._arcs(link)]
        self.arcs = [arc for arc in arcs if not arc.link.down]
        self.failed = frozenset(link.id for link in network.links if link.down)
        self._hops = {(arc.link.id, arc.tail, arc.head): arc.resource for arc in arcs}
        self.physical = len(self.resources)
        self.dscp = {"": 0} | {each.name: each.dscp for each in network.classes}
        self.layers: dict[str, tuple[int, ...]] = {"": (0,)}
        enclosing: tuple[int, ...] = (0,)
        for each in network.classes:
            self.layers[each.name] = enclosing + self._add_pools(each)
            if network.pool_model == "russian-dolls":
                enclosing = self.layers[each.name]
        self.quota = {
            q.tenant: self._add(Resource(f"quota {q.tenant}", "quota", q.tenant, q.bandwidth))
            for q in network.quotas
        }

    def _add(self, resource: Resource) -> int:
        self.resources.append(resource)
        return len(self.resources) - 1

    def _arcs(self, link: Link) -> Iterator[Arc]:
        for tail, head in ((link.a, link.b), (link.b, link.a)):
            if tail == link.a or not link.shared:
                name = f"link {link.id}" if link.shared else f"link {link.id} from {tail}"
                resource = self._add(Resource(name, "link", link.id, link.capacity, "", link.down))
            yield Arc(tail, head, link, resource)

    def _add_pools(self, pooled: TrafficClass) -> tuple[int, ...]:
        if pooled.share is None and pooled.limit is None:
            return ()
        offset = len(self.resources)
        share = Fraction(1 if pooled.share is None else repr(pooled.share))
        for whole in self.resources[: self.physical]:
            size = min(int(whole.capacity * share), pooled.limit or whole.capacity)
            name = f"class {pooled.name} on {whole.name}"
            self._add(whole._replace(name=name, capacity=size, traffic_class=pooled.name))
        return (offset,)

    def footprint(self, call: Call, reservation: Reservation) -> list[int] | None:
        """Return the resources that a reservation takes, or None if its path no longer exists."""
        path, links = reservation.path, reservation.links
        try:
            used = self._entering[path[0]] + self._leaving[path[-1]]
            if links:
                used += [self._hops[hop] for hop in zip(links, path, path[1:], strict=False)]
            elif self.links:
                return None
        except KeyError:
            return None
        if call.traffic_class:
            layers = self.layers.get(call.traffic_class, (0,))
            used = [resource + offset for offset in layers for resource in used]
        if call.tenant in self.quota:
            used.append(self.quota[call.tenant])
        return used

    def crosses_failure(self, reservation: Reservation) -> bool:
        return not self.failed.isdisjoint(reservation.links)

    def within_latency(self, call: Call, reservation: Reservation) -> bool:
        """Whether a path that exists still keeps to the call's latency limit."""
        most = call.constraints.max_latency_us if call.constraints else 0
        return not most or sum(self.links[id].latency_us for id in reservation.links) <= most

    def outages(self) -> Iterator[tuple[int, int, int, int]]:
        """Yield (resource, start, end, bit/s lost) for maintenance. The lowest window counts."""
        windows: dict[tuple[bool, str], list[Maintenance]] = {}
        for window in self.network.maintenance:
            windows.setdefault((bool(window.link), window.link or window.node), []).append(window)
        for index, resource in enumerate(self.resources[: self.physical]):
            waiting = windows.get((resource.kind == "link", resource.subject), [])
            waiting = sorted(waiting, key=lambda window: -window.start)
            active: list[Maintenance] = []
            for start, end in pairwise(sorted({t for w in waiting for t in (w.start, w.end)})):
                while waiting and waiting[-1].start <= start:
                    active.append(waiting.pop())
                active = [window for window in active if window.end > start]
                left = min((window.capacity for window in active), default=resource.capacity)
                if left < resource.capacity:
                    yield index, start, end, resource.capacity - left
