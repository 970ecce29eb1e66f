"""Numbers everything in a network that has a capacity, and checks paths against the network and a
call's constraints."""

from collections.abc import Iterator
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from cac_controller.model import limits
from cac_controller.model.calls import Call, PathConstraints, Protection
from cac_controller.model.elements import Element, ResourceKind
from cac_controller.model.legs import Leg
from cac_controller.model.network import Link, Network, Port, PortKey, TrafficClass
from cac_controller.model.reservation import Reservation

FOREVER = limits.LAST_SECOND + 1

Route = Reservation | Leg
"""One path over one interval. A reservation that is split must be taken in `pieces`."""


def paths_of(route: Route) -> tuple[Route, ...]:
    """Return a route, and its backup as a route of its own if it has one."""
    if not route.backup_links:
        return (route,)
    return route, (route if isinstance(route, Leg) else route.shown_leg).backup


def ports_of(route: Route) -> list[PortKey]:
    """Return the ports at which a route begins and ends, as far as it names any."""
    if not (route.ingress_port or route.egress_port):
        return []
    ends = (route.path[0], route.ingress_port), (route.path[-1], route.egress_port)
    return [end for end in ends if end[1]]


def _meets_path_rules(rules: PathConstraints, way: Route) -> bool:
    """Whether one path meets the exclusions, the hop limit, the pinned links and the waypoints."""
    return (
        set(way.links).isdisjoint(rules.excluded_links)
        and (not way.links or set(way.path).isdisjoint(rules.excluded_nodes))
        and len(way.links) <= (rules.max_hops or len(way.links))
        and set(way.links) <= set(rules.pinned_links or way.links)
        and [node for node in way.path if node in rules.via_nodes] == list(rules.via_nodes)
    )


class Resource(Struct, frozen=True, eq=False, gc=False):
    """Something with a capacity: a side of a hose, a direction of a link or of a port, a class
    pool or a quota.

    `number` is its place in calendars and kernels. `subject` is the node, the id of the link or
    port, or the tenant, and a pool also names its `traffic_class`. A link that is `down` for good
    has resources only to keep the numbering steady. Resources of different `ResourceMap`s are never
    equal.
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
        """The link, port, hose side or quota that it belongs to."""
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
    class, then quotas, then ports. The pool on resource `r` is `r + offset`, for an offset in
    `layers`. A port's `inward` resource is for what enters the network there, and the next one for
    what leaves. `down` says until when each failed link and port is expected to be so.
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
        self.down: dict[str | PortKey, int] = {
            k.id: k.down_until or FOREVER for k in network.links if k.down
        }
        self.down |= {port.key: port.down_until or FOREVER for port in network.ports if port.down}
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
        self.ports = {port.key: port for port in network.ports}
        self.inward = {port.key: self._add_port(port) for port in network.ports}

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

    def _add_port(self, port: Port) -> int:
        """Add a port's two directions, and return the number of the inward one."""
        inward, kind, id = len(self.resources), ResourceKind.PORT, port.id
        self.resources += (
            Resource(inward, f"port {id} in", kind, id, port.capacity),
            Resource(inward + 1, f"port {id} out", kind, id, port.capacity),
        )
        return inward

    def port_at(self, node: str, name: str) -> Port | None:
        """Return a port, if it exists. Its node may bear the name from before the last renaming."""
        if (port := self.ports.get((node, name))) is None and (renamed := self.network.renamed):
            return self.ports.get((renamed.nodes.get(node, node), name))
        return port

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
            elif self.links and len(path) > 1:
                return None
        except KeyError:
            old, renamed = Leg(0, 0, path, links), self.network.renamed
            if renamed and (new := renamed.of_route(old)) != old:
                return self.along(new.path, new.links)
            return None
        return crossed

    def has_path(self, route: Route) -> bool:
        """Whether the network still has a route's nodes, links and ports, be they up or down."""
        if (route.ingress_port or route.egress_port) and not all(self._ports_on(route)):
            return False
        return self.along(route.path, route.links) is not None

    def _ports_on(self, route: Route) -> list[Port | None]:
        return [self.port_at(*key) for key in ports_of(route)]

    def up_from(self, route: Route) -> int:
        """Return when all of a route's links and ports are expected to be up: zero if they are, and
        FOREVER if that is not known."""
        if not self.down:
            return 0
        until = 0
        for id in route.links:
            if id in self.down:
                until = max(until, self.down[id])
        for port in self._ports_on(route) if route.ingress_port or route.egress_port else ():
            if port and port.down:
                until = max(until, self.down[port.key])
        return until

    def is_cut(self, reservation: Reservation, now: int) -> bool:
        """Whether a reservation needs a link or a port from now on while that is down."""
        return any(one.spans_in([(now, self.up_from(one))]) for one in reservation.routes(now))

    def within_latency(self, call: Call, route: Route) -> bool:
        """Whether a path that exists still keeps to the call's latency limit."""
        most = call.constraints.max_latency_us if call.constraints else 0
        return not most or sum(self.links[id].latency_us for id in route.links) <= most

    def ports_allow(self, call: Call, route: Route) -> bool:
        """Whether a route's ports exist, are open to the call's tenant, and offer any tags that it
        has there."""
        tags = route.tags if isinstance(route, Reservation) else (None, None)
        for side, name, tag in zip(
            (0, -1), (route.ingress_port, route.egress_port), tags, strict=True
        ):
            if name:
                port = self.port_at(route.path[side], name)
                if not (port and port.is_open_to(call.tenant)):
                    return False
                if tag is not None and not port.offered_tags >> tag & 1:
                    return False
        return True

    def allows(self, call: Call, route: Route) -> bool:
        """Whether paths that exist keep to all the call's constraints, and their ports allow it.

        A backup may be missing.
        """
        if (route.ingress_port or route.egress_port) and not self.ports_allow(call, route):
            return False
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
