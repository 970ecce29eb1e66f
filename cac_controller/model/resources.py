"""Everything in a network that has a capacity, numbered, and what a reservation takes of it."""

from collections import Counter
from collections.abc import Iterator
from fractions import Fraction
from functools import cached_property
from itertools import pairwise
from typing import Literal, NamedTuple

from msgspec.structs import replace

from cac_controller.model import limits
from cac_controller.model.calls import Call, PathConstraints, Protection
from cac_controller.model.legs import Leg
from cac_controller.model.network import Link, Maintenance, Network, TrafficClass
from cac_controller.model.outcomes import Reservation

FOREVER = limits.LAST_SECOND + 1

Route = Reservation | Leg
"""One path over one interval. A reservation that is split must be taken in `pieces`."""


def ways_of(route: Route) -> tuple[Route, ...]:
    """Return a route, and its backup as a route of its own if it has one."""
    if not route.backup_links:
        return (route,)
    return route, Leg(route.start, route.end, route.backup_path, route.backup_links)


def _keeps_to(rules: PathConstraints, way: Route) -> bool:
    return (
        set(way.links).isdisjoint(rules.excluded_links)
        and (not way.links or set(way.path).isdisjoint(rules.excluded_nodes))
        and len(way.links) <= (rules.max_hops or len(way.links))
        and set(way.links) <= set(rules.pinned_links or way.links)
        and [node for node in way.path if node in rules.via_nodes] == list(rules.via_nodes)
    )


class Resource(NamedTuple):
    """`subject` is the node, link id or tenant. A class pool also names its `traffic_class`.

    A link that is `down` for good has resources only to keep the numbering steady.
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
    class, then quotas. The pool on resource `r` is `r + offset`, for an offset in `layers`.

    `down` says until when each failed link is expected to be so.
    """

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
        self.arcs = [arc for arc in arcs if not arc.link.is_out]
        self.down = {k.id: k.down_until or FOREVER for k in network.links if k.down}
        if network.renamed:
            renamed = network.renamed.links.items()
            self.down |= {old: self.down[new] for old, new in renamed if new in self.down}
        self.first_return = min(self.down.values(), default=FOREVER)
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
                out = link.is_out
                resource = self._add(Resource(name, "link", link.id, link.capacity, down=out))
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

    def footprint(self, call: Call, route: Route) -> list[int] | None:
        """Return the resources along a route's path, one way, or None if that no longer exists."""
        path, links = route.path, route.links
        try:
            used = self._entering[path[0]] + self._leaving[path[-1]]
            if links:
                used += [self._hops[hop] for hop in zip(links, path, path[1:], strict=False)]
            elif self.links:
                return None
        except KeyError:
            return self._footprint_if_renamed(call, route)
        if call.traffic_class:
            layers = self.layers.get(call.traffic_class, (0,))
            used = [resource + offset for offset in layers for resource in used]
        if call.tenant in self.quota:
            used.append(self.quota[call.tenant])
        return used

    def _footprint_if_renamed(self, call: Call, route: Route) -> list[int] | None:
        leg, renamed = Leg(route.start, route.end, route.path, route.links), self.network.renamed
        if renamed and (new := renamed.of_route(leg)) != leg:
            return self.footprint(call, new)
        return None

    def loads(self, call: Call, piece: Reservation) -> list[tuple[list[int], int]]:
        """Return all that a piece takes: some resources, and the bit/s on each of them.

        The two ways add up on a shared link and in a quota. A backup adds only its links. A path
        that no longer exists takes nothing.
        """
        if not piece.reverse_bandwidth and not piece.backup_links:
            footprint = self.footprint(call, piece)
            return [(footprint, piece.bandwidth)] if footprint else []
        taken: Counter[int] = Counter()
        for way in ways_of(piece):
            both = Counter(dict.fromkeys(self.footprint(call, way) or (), piece.bandwidth))
            back = self.footprint(call, Leg(way.start, way.end, way.path[::-1], way.links[::-1]))
            both.update(dict.fromkeys(back or (), piece.reverse_bandwidth))
            taken |= both
        by_amount: dict[int, list[int]] = {}
        for resource, amount in taken.items():
            by_amount.setdefault(amount, []).append(resource)
        return [(resources, amount) for amount, resources in by_amount.items()]

    def up_from(self, route: Route) -> int:
        """Return when all of a route's links are expected to be up: zero if they are."""
        until = 0
        for id in route.links if self.down else ():
            if id in self.down:
                until = max(until, self.down[id])
        return until

    def is_cut(self, reservation: Reservation, now: int) -> bool:
        """Whether a reservation needs a link from now on while that is down."""
        outages = (
            (max(one.start, now), min(self.up_from(one), one.end))
            for one in reservation.pieces(now)
        )
        return bool(reservation.spans_in(outages))

    def within_latency(self, call: Call, route: Route) -> bool:
        """Whether a path that exists still keeps to the call's latency limit."""
        most = call.constraints.max_latency_us if call.constraints else 0
        return not most or sum(self.links[id].latency_us for id in route.links) <= most

    def allows(self, call: Call, route: Route) -> bool:
        """Whether paths that exist keep to all the call's constraints. A backup may be missing."""
        if not (rules := call.constraints):
            return not route.backup_links
        return self.is_diverse(call, route) and all(
            _keeps_to(rules, way) and self.within_latency(call, way) for way in ways_of(route)
        )

    def is_diverse(self, call: Call, route: Route) -> bool:
        """Whether a backup, if there is one, shares as little with its primary as the call asks."""
        if not route.backup_links:
            return True
        apart = self.apart_from(call, route)
        return (
            call.protection is not None
            and set(apart.excluded_links).isdisjoint(route.backup_links)
            and set(apart.excluded_nodes).isdisjoint(route.backup_path)
        )

    def apart_from(self, call: Call, route: Route) -> PathConstraints:
        """Return the constraints on a backup for a route's path."""
        rules, links = call.constraints or PathConstraints(), set(route.links)
        nodes = route.path[1:-1] if rules.protection == Protection.NODE else ()
        if rules.protection == Protection.RISK:
            own = (self.links[id] for id in route.links if id in self.links)
            links.update(*(self.at_risk[group] for link in own for group in link.risk_groups))
        return replace(
            rules,
            protection=None,
            excluded_nodes=(*rules.excluded_nodes, *nodes),
            excluded_links=(*rules.excluded_links, *sorted(links)),
        )

    @cached_property
    def at_risk(self) -> dict[str, list[str]]:
        """The links in each risk group."""
        members: dict[str, list[str]] = {}
        for link in self.network.links:
            for group in link.risk_groups:
                members.setdefault(group, []).append(link.id)
        return members

    def _windows(self) -> dict[tuple[bool, str], list[Maintenance]]:
        """Return the windows on each link and hose. A short outage counts as one."""
        windows: dict[tuple[bool, str], list[Maintenance]] = {}
        whole: dict[str, list[Maintenance]] = {}
        for window in self.network.maintenance:
            windows.setdefault((bool(window.link), window.link or window.node), []).append(window)
            if window.whole_node:
                whole.setdefault(window.node, []).append(window)
        for link in self.network.links if whole or self.down else ():
            own = [*whole.get(link.a, ()), *whole.get(link.b, ())]
            if link.down_until:
                own.append(Maintenance("", 0, link.down_until))
            if own:
                windows.setdefault((True, link.id), []).extend(own)
        return windows

    def outages(self) -> Iterator[tuple[int, int, int, int]]:
        """Yield (resource, start, end, bit/s lost) for maintenance and for short outages.

        Where windows overlap, the lowest counts.
        """
        windows = self._windows()
        for index, resource in enumerate(self.resources[: self.physical] if windows else ()):
            if not (waiting := windows.get((resource.kind == "link", resource.subject))):
                continue
            waiting = sorted(waiting, key=lambda window: -window.start)
            active: list[Maintenance] = []
            for start, end in pairwise(sorted({t for w in waiting for t in (w.start, w.end)})):
                while waiting and waiting[-1].start <= start:
                    active.append(waiting.pop())
                active = [window for window in active if window.end > start]
                left = min((window.capacity for window in active), default=resource.capacity)
                if left < resource.capacity:
                    yield index, start, end, resource.capacity - left
