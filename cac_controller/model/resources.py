"""Numbers everything in a network that has a capacity, and checks paths against the network and a
call's constraints."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

from msgspec.structs import replace

from cac_controller.model import limits
from cac_controller.model.calls import Call, PathConstraints, Protection
from cac_controller.model.elements import Element, ResourceKind
from cac_controller.model.legs import Leg
from cac_controller.model.network import Link, Network, TrafficClass
from cac_controller.model.outcomes import Reservation

FOREVER = limits.LAST_SECOND + 1

Route = Reservation | Leg
"""One path over one interval. A reservation that is split must be taken in `pieces`."""


def paths_of(route: Route) -> tuple[Route, ...]:
    """Return a route, and its backup as a route of its own if it has one."""
    if not route.backup_links:
        return (route,)
    return route, Leg(route.start, route.end, route.backup_path, route.backup_links)


def _meets_path_rules(rules: PathConstraints, way: Route) -> bool:
    """Whether one path meets the exclusions, the hop limit, the pinned links and the waypoints."""
    return (
        set(way.links).isdisjoint(rules.excluded_links)
        and (not way.links or set(way.path).isdisjoint(rules.excluded_nodes))
        and len(way.links) <= (rules.max_hops or len(way.links))
        and set(way.links) <= set(rules.pinned_links or way.links)
        and [node for node in way.path if node in rules.via_nodes] == list(rules.via_nodes)
    )


@dataclass(frozen=True, eq=False, slots=True)
class Resource:
    """Something with a capacity: a side of a hose, a direction of a link, a class pool or a quota.

    `number` is its place in calendars and kernels. `subject` is the node, link id or tenant, and a
    pool also names its `traffic_class`. A link that is `down` for good has resources only to keep
    the numbering steady. Resources of different `ResourceMap`s are never equal.
    """

    number: int
    name: str
    kind: ResourceKind
    subject: str
    capacity: int
    traffic_class: str = ""
    down: bool = False

    @property
    def element(self) -> Element:
        """The link, hose side or quota that it belongs to."""
        return Element(self.kind, self.subject)


class Arc(NamedTuple):
    """One direction of a link."""

    tail: str
    head: str
    link: Link
    resource: int


class ResourceMap:
    """A network's resources, by number and by name.

    Hose sides and link directions are numbered first, then one layer of pools for each pooled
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
        for hose in network.hoses:
            self.ingress[hose.node] = self._add(ResourceKind.INGRESS, hose.node, hose.ingress)
            self.egress[hose.node] = self._add(ResourceKind.EGRESS, hose.node, hose.egress)
        self._entering, self._leaving = (
            {node: [self.resources[sides[node]]] if node in sides else [] for node in self.nodes}
            for sides in (self.ingress, self.egress)
        )
        arcs = [arc for link in network.links for arc in self._arcs(link)]
        self.arcs = [arc for arc in arcs if not arc.link.is_out]
        self.down = {k.id: k.down_until or FOREVER for k in network.links if k.down}
        if network.renamed:
            renamed = network.renamed.links.items()
            self.down |= {old: self.down[new] for old, new in renamed if new in self.down}
        self.first_return = min(self.down.values(), default=FOREVER)
        self._hops = {(a.link.id, a.tail, a.head): self.resources[a.resource] for a in arcs}
        self.physical = len(self.resources)
        self.dscp = {"": 0} | {each.name: each.dscp for each in network.classes}
        self.layers: dict[str, tuple[int, ...]] = {"": (0,)}
        enclosing: tuple[int, ...] = (0,)
        for each in network.classes:
            self.layers[each.name] = enclosing + self._add_pools(each)
            if network.pool_model == "russian-dolls":
                enclosing = self.layers[each.name]
        self.quota = {
            each.tenant: self._add(ResourceKind.QUOTA, each.tenant, each.bandwidth)
            for each in network.quotas
        }

    def _add(
        self, kind: ResourceKind, subject: str, capacity: int, tail: str = "", down: bool = False
    ) -> int:
        """Add a resource and return its number. A direction of a link names its `tail`."""
        name, number = f"{kind} {subject}" + (f" from {tail}" if tail else ""), len(self.resources)
        self.resources.append(Resource(number, name, kind, subject, capacity, down=down))
        return number

    def _arcs(self, link: Link) -> Iterator[Arc]:
        """Add a link's resources, and yield its two directions."""
        for tail, head in ((link.a, link.b), (link.b, link.a)):
            if tail == link.a or not link.shared:
                side = "" if link.shared else tail
                resource = self._add(ResourceKind.LINK, link.id, link.capacity, side, link.is_out)
            yield Arc(tail, head, link, resource)

    def _add_pools(self, pooled: TrafficClass) -> tuple[int, ...]:
        """Add a class's pool on every hose side and link, and return their offset if it has any."""
        if pooled.share is None and pooled.limit is None:
            return ()
        offset = len(self.resources)
        share = Fraction(1 if pooled.share is None else repr(pooled.share))
        for whole in self.resources[: self.physical]:
            size = min(int(whole.capacity * share), pooled.limit or whole.capacity)
            number, name = offset + whole.number, f"class {pooled.name} on {whole.name}"
            self.resources.append(
                Resource(number, name, whole.kind, whole.subject, size, pooled.name, whole.down)
            )
        return (offset,)

    def along(self, path: tuple[str, ...], links: tuple[str, ...]) -> list[Resource] | None:
        """Return the hose sides and link directions on a path, or None if it no longer exists.

        The path may still bear the names from before the network's latest renaming.
        """
        try:
            crossed = self._entering[path[0]] + self._leaving[path[-1]]
            if links:
                crossed += [self._hops[hop] for hop in zip(links, path, path[1:], strict=False)]
            elif self.links:
                return None
        except KeyError:
            old, renamed = Leg(0, 0, path, links), self.network.renamed
            if renamed and (new := renamed.of_route(old)) != old:
                return self.along(new.path, new.links)
            return None
        return crossed

    def has_path(self, route: Route) -> bool:
        """Whether the network still has a route's nodes and links, be they up or down."""
        return self.along(route.path, route.links) is not None

    def up_from(self, route: Route) -> int:
        """Return when all of a route's links are expected to be up: zero if they are, and FOREVER
        if that is not known."""
        until = 0
        for id in route.links if self.down else ():
            if id in self.down:
                until = max(until, self.down[id])
        return until

    def is_cut(self, reservation: Reservation, now: int) -> bool:
        """Whether a reservation needs a link from now on while that is down."""
        return any(one.spans_in([(now, self.up_from(one))]) for one in reservation.routes(now))

    def within_latency(self, call: Call, route: Route) -> bool:
        """Whether a path that exists still keeps to the call's latency limit."""
        most = call.constraints.max_latency_us if call.constraints else 0
        return not most or sum(self.links[id].latency_us for id in route.links) <= most

    def allows(self, call: Call, route: Route) -> bool:
        """Whether paths that exist keep to all the call's constraints. A backup may be missing."""
        if not (rules := call.constraints):
            return not route.backup_links
        return self.is_diverse(call, route) and all(
            _meets_path_rules(rules, way) and self.within_latency(call, way)
            for way in paths_of(route)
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
        """Return the constraints that a backup must meet to be disjoint from a route's path."""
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
