"""A network as plain values: its links, hoses, ports, outages, traffic classes and quotas."""

from collections import Counter
from collections.abc import Iterable, Mapping
from operator import attrgetter
from typing import Literal, Self

from msgspec import Struct
from msgspec.structs import replace

from cac_controller.model.labels import Labels, labels_of
from cac_controller.model.renaming import Renaming
from cac_controller.model.units import Rate, parse_rate
from cac_controller.model.vlans import EVERYTHING, TagSet, parse_vlans

PoolModel = Literal["maximum-allocation", "russian-dolls"]


class Link(Struct, frozen=True, omit_defaults=True):
    """A link between the nodes `a` and `b`.

    capacity: the bit/s that each direction has to itself, or that both have together if `shared`.
    port_a, port_b: where given, they identify the link, whatever its id.
    risk_groups: links that share one of these can fail together.
    metric: among the paths with room, a call gets the least sum of these. Zero counts as 1.
    drained: it keeps its calls, and gets no more.
    labels: the operator's own keys and values.

    The service sets the rest:

    down: whether one of the network's `failures` covers the link.
    down_until: when the last of those is expected to end, or zero if that is not known.
    down_since, down_revision: always zero. They hold their places for callers who count on those.
    set_by_operator: the fields that a registration leaves alone unless it states them.
    """

    a: str
    b: str
    capacity: int
    shared: bool = False
    id: str = ""
    latency_us: int = 0
    down: bool = False
    port_a: str = ""
    port_b: str = ""
    down_until: int = 0
    down_since: int = 0
    down_revision: int = 0
    risk_groups: tuple[str, ...] = ()
    set_by_operator: tuple[str, ...] = ()
    metric: int = 0
    drained: bool = False
    labels: Labels = ()

    @classmethod
    def of(
        cls,
        a: str,
        b: str,
        capacity: Rate,
        *,
        shared: bool = False,
        id: str = "",
        port_a: int | str = "",
        port_b: int | str = "",
    ) -> Self:
        """Make a link from a rate as people write it, such as "100G". Ports may be numbers."""
        return cls(a, b, parse_rate(capacity), shared, id, port_a=str(port_a), port_b=str(port_b))

    @property
    def is_out(self) -> bool:
        """Whether it is down with no expected end, so that no route may use it."""
        return self.down and not self.down_until

    def in_state_of(self, other: "Link | None") -> "Link":
        """Return this link as down as another is, or as up if that is None."""
        if other is None:
            return self.as_up()
        return replace(self, down=other.down, down_until=other.down_until)

    def as_up(self) -> "Link":
        """Return this link as it is when no failure covers it."""
        return replace(self, down=False, down_until=0) if self.down or self.down_until else self


PortKey = tuple[str, str]
"""A port's node and name."""


class Port(Struct, frozen=True, omit_defaults=True):
    """A customer's port on a node, with `capacity` bit/s in each direction.

    vlans: the tags that calls may have here, such as "2-99,300,untagged", or "none". If it is
        empty they may have any, or be untagged.
    tenants: those who may use it. If there are none, all may.
    labels: the operator's own keys and values.

    The service sets `down`, `down_until` and `set_by_operator`, as it does for a link.
    """

    node: str
    name: str
    capacity: int
    vlans: str = ""
    tenants: tuple[str, ...] = ()
    labels: Labels = ()
    down: bool = False
    down_until: int = 0
    set_by_operator: tuple[str, ...] = ()

    @classmethod
    def of(
        cls,
        node: str,
        name: str,
        capacity: Rate,
        vlans: str = "",
        *,
        tenants: Iterable[str] = (),
        labels: Mapping[str, str] | None = None,
    ) -> Self:
        """Make a port from a rate as people write it, such as "100G"."""
        allowed = (tenants,) if isinstance(tenants, str) else tuple(tenants)
        return cls(node, name, parse_rate(capacity), vlans, allowed, labels_of(labels or {}))

    @property
    def key(self) -> PortKey:
        return self.node, self.name

    @property
    def id(self) -> str:
        """Its name in messages, such as "zrh:eth1"."""
        return port_id(self.node, self.name)

    @property
    def offered_tags(self) -> TagSet:
        return parse_vlans(self.vlans) if self.vlans else EVERYTHING

    def is_open_to(self, tenant: str) -> bool:
        return not self.tenants or tenant in self.tenants

    def as_up(self) -> "Port":
        """Return this port as it is when no failure covers it."""
        return replace(self, down=False, down_until=0) if self.down or self.down_until else self


def port_id(node: str, name: str) -> str:
    return f"{node}:{name}"


class Hose(Struct, frozen=True):
    """The most, in bit/s, that may enter (`ingress`) and leave the network at a node."""

    node: str
    ingress: int
    egress: int

    @classmethod
    def of(cls, node: str, ingress: Rate, egress: Rate) -> Self:
        """Make a hose from rates as people write them, such as "10G"."""
        return cls(node, parse_rate(ingress), parse_rate(egress))


class Maintenance(Struct, frozen=True, omit_defaults=True):
    """A window that lowers a link, or both sides of a node's hose, to `capacity` during [start,
    end).

    With `whole_node`, it lowers all the node's links and ports too. With `port`, it lowers only
    that port of the node.
    """

    id: str
    start: int
    end: int
    capacity: int = 0
    link: str = ""
    node: str = ""
    whole_node: bool = False
    port: str = ""


Target = tuple[str, str, str]
"""The `link`, `node` and `port` of a failure."""


class Failure(Struct, frozen=True, omit_defaults=True):
    """The failure of a `link`, of a `node` with its links and ports, or of one `port` of
    a node. Each has at most one.

    until: when it is expected to end, or zero if that is not known.
    since: when it was reported with that expectation, or zero if that is not known.
    exempt_links, exempt_ports: the node's links and ports that were restored by name since.
    legacy: the link was only marked as down, by a registration or in ledger format 2. That may have
        been for one of its nodes, so restoring either of them ends the failure too.
    doublings: how often the service has extended it. The API does not show this.
    """

    link: str = ""
    node: str = ""
    until: int = 0
    since: int = 0
    exempt_links: tuple[str, ...] = ()
    legacy: bool = False
    doublings: int = 0
    port: str = ""
    exempt_ports: tuple[str, ...] = ()

    @property
    def target(self) -> Target:
        return self.link, self.node, self.port

    @property
    def name(self) -> str:
        """The id of the link or the port that has failed, or the name of the node."""
        return port_id(self.node, self.port) if self.port else self.link or self.node


class Dormant(Struct, frozen=True, omit_defaults=True):
    """Links and ports that a registration dropped, and the windows and failures of all it dropped.

    They apply again if the link, port or node returns. None has the name of one in the network.
    """

    links: tuple[Link, ...] = ()
    maintenance: tuple[Maintenance, ...] = ()
    failures: tuple[Failure, ...] = ()
    ports: tuple[Port, ...] = ()


class TrafficClass(Struct, frozen=True, omit_defaults=True):
    """A DiffServ class. Its pool on each link and hose side is at most `share` of the
    capacity there, and at most `limit` bit/s. With neither, it has no pool."""

    name: str
    dscp: int = 0
    share: float | None = None
    limit: int | None = None


class Quota(Struct, frozen=True):
    """The most bandwidth that one tenant's reservations may add up to at any moment."""

    tenant: str
    bandwidth: int


class Place(Struct, frozen=True):
    """Where a node is, in degrees north and east. It is for maps, and bears on no decision."""

    node: str
    latitude: float
    longitude: float


class Network(Struct, frozen=True, omit_defaults=True):
    """A network of hoses, links or both, and any ports.

    With Russian dolls, `classes` run from outermost to innermost. The service sets the rest:

    renamed: what its latest change renamed, since the calls take the new names only afterwards.
    failures: those that have not ended. The `down` of each link and port follows from them.
    dormant: what it keeps of links, ports and nodes that a registration dropped.
    """

    links: tuple[Link, ...] = ()
    hoses: tuple[Hose, ...] = ()
    maintenance: tuple[Maintenance, ...] = ()
    classes: tuple[TrafficClass, ...] = ()
    pool_model: PoolModel = "maximum-allocation"
    quotas: tuple[Quota, ...] = ()
    places: tuple[Place, ...] = ()
    renamed: Renaming | None = None
    failures: tuple[Failure, ...] = ()
    dormant: Dormant = Dormant()
    ports: tuple[Port, ...] = ()

    @property
    def nodes(self) -> list[str]:
        """Every node, in order of first mention."""
        ends = [end for link in self.links for end in (link.a, link.b)]
        hoses, ports = [hose.node for hose in self.hoses], [port.node for port in self.ports]
        return list(dict.fromkeys(hoses + ends + ports))


def capacities_of(network: Network, now: int) -> Network:
    """Return only what bears on which calls fit from now on, if no link or port is down.

    Metrics and draining do not: they bear on where a call is put, and a booked one stays.
    """
    links = (
        replace(k, set_by_operator=(), metric=0, drained=False, labels=())
        if k.set_by_operator or k.metric or k.drained or k.labels
        else k
        for k in network.links
    )
    windows = (window for window in network.maintenance if window.end > now)
    return Network(
        tuple(map(Link.as_up, links)),
        network.hoses,
        tuple(sorted(windows, key=attrgetter("id"))),
        network.classes,
        network.pool_model,
        network.quotas,
        ports=tuple(Port(*p.key, p.capacity, p.vlans, p.tenants) for p in network.ports),
    )


def same_capacities(old: Network, new: Network, now: int) -> bool:
    """Whether two networks differ only in what `capacities_of` leaves out."""
    return capacities_of(old, now) == capacities_of(new, now)


def stem_of(link: Link) -> str:
    """Return the id that a link gets if it has none, and is the first between its ends."""
    return "-".join(sorted((link.a[:120], link.b[:120])))


def with_ids(links: Iterable[Link], reserved: Iterable[str] = ()) -> tuple[Link, ...]:
    """Name each link that has no id after its ends in order: a-b, then a-b#2 and so on."""
    named = list(links)
    taken = {link.id for link in named}.union(reserved)
    uses: Counter[str] = Counter()
    for index, link in enumerate(named):
        if not link.id:
            name = stem = stem_of(link)
            while name in taken:
                uses[stem] += 1
                name = f"{stem}#{uses[stem] + 1}"
            taken.add(name)
            named[index] = replace(link, id=name)
    return tuple(named)
