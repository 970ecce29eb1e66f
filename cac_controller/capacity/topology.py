"""Translates a network and its calls into the arrays that kernels read, and routes back into
legs."""

from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache
from itertools import chain
from typing import Self

import numpy as np
from msgspec import msgpack
from msgspec.structs import replace

from cac_controller.capacity.calendar import ALWAYS, Calendar, Outages
from cac_controller.capacity.graph import (
    ALTERNATIVE,
    ARC,
    BY_LINK,
    BY_NODE,
    BY_RISK,
    FOREST,
    HOSES,
    MESH,
    NO_LIMIT,
    NODE,
    PROFILE,
    UNPROTECTED,
    Demand,
    Graph,
)
from cac_controller.capacity.ranking import ranking_of
from cac_controller.kernels.arrays import offsets
from cac_controller.kernels.jit import Floats, Ints
from cac_controller.model import limits
from cac_controller.model.calls import Alternative, Call, PathConstraints, Protection
from cac_controller.model.elements import ResourceKind
from cac_controller.model.legs import Leg
from cac_controller.model.network import Network
from cac_controller.model.reservation import Reservation
from cac_controller.model.resources import ResourceMap

GRAPHS_KEPT = 256
SOURCES_SAMPLED = 16

_PROTECTIONS = {
    None: UNPROTECTED,
    Protection.LINK: BY_LINK,
    Protection.NODE: BY_NODE,
    Protection.RISK: BY_RISK,
}

ProfileKey = tuple[str, str, PathConstraints | None]


class Topology:
    """Translates between a network's names and the kernels' numbers."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.resources = resources = ResourceMap(network)
        self.resource_names = [each.name for each in resources.resources] + [""]  # -1 is none
        index = resources.nodes
        self.arcs = sorted(resources.arcs, key=lambda arc: index[arc.tail])
        number = {(arc.link.id, arc.tail): n for n, arc in enumerate(self.arcs)}
        ranks, self._hop = ranking_of(network.links, len(index))
        self._arcs = np.array(
            [
                (
                    *(index[tail], index[head], resource, link.latency_us, number[link.id, head]),
                    *(ranks[link.id], link.drained),
                )
                for tail, head, link, resource in self.arcs
            ],
            ARC,
        )
        self._nodes = nodes = np.zeros(len(index), NODE)
        nodes["ingress"] = [resources.ingress.get(node, -1) for node in index]
        nodes["egress"] = [resources.egress.get(node, -1) for node in index]
        first = offsets(np.bincount(self._arcs["tail"], minlength=len(index)))
        nodes["first"], nodes["stop"] = first[:-1], first[1:]
        is_forest = len(self.arcs) == 2 * (len(index) - self._span_forest())
        self.shape = HOSES if not network.links else FOREST if is_forest else MESH
        self._risks = self._list_risks()
        self.drained_links = frozenset(link.id for link in network.links if link.drained)
        self.drained_arcs = frozenset(n for n, arc in enumerate(self.arcs) if arc.link.drained)
        self._graphs: dict[tuple[ProfileKey, ...], Graph] = {}

    def __reduce__(self) -> tuple[object, ...]:
        return _unpickled, (msgpack.encode(self.network),)

    def prepared(self) -> Self:
        """Fill the cached properties now, so that their first user need not wait. Return self."""
        _ = (
            self.capacities,
            self.nominal,
            self.unlimited,
            self._arcs_touching,
            self.unbooked,
            self.outage_boundaries,
            self.undrained.unlimited,
        )
        return self

    @property
    def undrained(self) -> "Topology":
        """This topology with no link drained. It has the same numbering, so it suits the same
        calendars. It is this very object if no link is drained."""
        return self._undrained if self.drained_links else self

    @cached_property
    def _undrained(self) -> "Topology":
        links = tuple(replace(link, drained=False) for link in self.network.links)
        return Topology(replace(self.network, links=links))

    def crosses_drained(self, leg: Leg) -> bool:
        """Whether a leg's path has a drained link, which may bear its name from before the last
        renaming."""
        if self.drained_links and self.network.renamed:
            leg = self.network.renamed.of_route(leg)
        return not self.drained_links.isdisjoint(leg.links)

    def _list_risks(self) -> tuple[Ints, int]:
        """Return the graph's `risks` and `risk_count`."""
        nodes, links = self.resources.nodes, self.resources.links
        link = {id: n for n, id in enumerate(links, len(nodes))}
        group = {name: n for n, name in enumerate(self.resources.at_risk, len(nodes) + len(links))}
        own = [
            (nodes[arc.head], link[arc.link.id], *map(group.get, arc.link.risk_groups))
            for arc in self.arcs
        ]
        at = len(own) + 1 + offsets(list(map(len, own)))
        listed = np.fromiter(chain.from_iterable(own), np.int64)
        return np.append(at, listed), len(nodes) + len(links) + len(group)

    def _span_forest(self) -> int:
        """Give each node its depth and its arc towards a root. Return the number of roots."""
        heads, reverse = self._arcs["head"].tolist(), self._arcs["reverse"].tolist()
        first, stop = self._nodes["first"].tolist(), self._nodes["stop"].tolist()
        depth, up, roots = [-1] * len(first), [-1] * len(first), 0
        for root in range(len(first)):
            if depth[root] < 0:
                roots, depth[root], queue = roots + 1, 0, [root]
                for node in queue:
                    for arc in range(first[node], stop[node]):
                        if depth[head := heads[arc]] < 0:
                            depth[head], up[head] = depth[node] + 1, reverse[arc]
                            queue.append(head)
        self._nodes["depth"], self._nodes["up"] = depth, up
        return roots

    @cached_property
    def capacities(self) -> Floats:
        return np.array([each.capacity for each in self.resources.resources], np.float64)

    @cached_property
    def typical_capacity(self) -> float:
        """The median capacity of the hose sides and link directions."""
        return float(np.median(self.capacities[: self.resources.physical]))

    @cached_property
    def typical_span(self) -> float:
        """How many hose sides and links a call crosses on average, by the fewest hops."""
        heads, nodes = self._arcs["head"].tolist(), self._nodes[["first", "stop"]].tolist()
        distances: list[int] = []
        for source in range(0, len(nodes), 1 + len(nodes) // SOURCES_SAMPLED):
            hops, queue = {source: 0}, [source]
            for node in queue:
                for head in heads[slice(*nodes[node])]:
                    if head not in hops:
                        hops[head] = hops[node] + 1
                        queue.append(head)
            distances += [hops[node] for node in queue[1:]]
        sides = 2 if self.network.hoses else 0
        return sides + sum(distances) / max(1, len(distances))

    @cached_property
    def nominal(self) -> Calendar:
        """The calendar with no maintenance and no reservations."""
        return Calendar.constant([each.capacity for each in self.resources.resources])

    @cached_property
    def outages(self) -> Outages:
        """All maintenance and short outages."""
        return Outages.of(self.resources)

    @cached_property
    def outage_boundaries(self) -> list[int]:
        """The times at which a new call may change its path: when some link's outage begins or
        ends. Only a mesh has any."""
        links = [each.number for each in self.resources.resources if each.kind is ResourceKind.LINK]
        return self.outages.boundaries(links) if self.shape == MESH else []

    @cached_property
    def unbooked(self) -> Calendar:
        """The calendar with maintenance but no reservations."""
        return self.nominal.under(self.outages)

    @cached_property
    def unlimited(self) -> Calendar:
        """A calendar in which everything fits."""
        return Calendar.constant([limits.BANDWIDTH] * len(self.resources.resources))

    @cached_property
    def _arcs_touching(self) -> dict[tuple[str, str], list[int]]:
        """The arcs of each ("link", id), and those into or out of each ("node", name)."""
        touching: dict[tuple[str, str], list[int]] = {}
        for number, arc in enumerate(self.arcs):
            for key in (("link", arc.link.id), ("node", arc.tail), ("node", arc.head)):
                touching.setdefault(key, []).append(number)
        return touching

    def graph_for(self, *keys: ProfileKey) -> Graph:
        """Return the graph for some profiles, remembering those that single calls ask for."""
        if (graph := self._graphs.get(keys)) is None:
            if len(self._graphs) >= GRAPHS_KEPT:
                self._graphs.clear()
            graph = self._graphs[keys] = self._graph_for(*keys)
        return graph

    def _graph_for(self, *keys: ProfileKey) -> Graph:
        """Build the graph with one profile for each (tenant, class, constraints)."""
        profiles: list[tuple[int, ...]] = []
        lists: list[int] = []
        for tenant, traffic_class, constraints in keys:
            rules = constraints or PathConstraints()
            layers = len(lists)
            lists += self.resources.layers.get(traffic_class, (0,))
            banned = len(lists)
            avoided = self._arcs_of("link", rules.excluded_links) | self.drained_arcs
            avoided |= self._arcs_of("node", rules.excluded_nodes)
            pinned = self._arcs_of("link", rules.pinned_links)
            lists += sorted(pinned - avoided if rules.pinned_links else avoided)
            stop = len(lists)
            lists += [self.resources.nodes.get(node, -1) for node in rules.via_nodes]
            quota = self.resources.quota.get(tenant, -1)
            most = (rules.max_hops or NO_LIMIT, rules.max_latency_us or NO_LIMIT)
            kinds = _PROTECTIONS[rules.protection], bool(rules.pinned_links)
            profiles.append((quota, *most, *kinds, len(profiles), layers, banned, stop, len(lists)))
        tables = np.array(profiles, PROFILE), np.array(lists, np.int64)
        return Graph(self.shape, self._nodes, self._arcs, *tables, *self._risks, self._hop)

    def _arcs_of(self, kind: str, names: Sequence[str]) -> set[int]:
        """Return the arcs of some links, or those that touch some nodes."""
        return {arc for name in names for arc in self._arcs_touching.get((kind, name), ())}

    def demand(self, calls: Sequence[Call]) -> Demand:
        """Return the calls as arrays."""
        keys: dict[ProfileKey, int] = {}
        node, quota, times = self.resources.nodes.get, self.resources.quota, ALWAYS.tolist()

        def rows() -> Iterator[tuple[float, ...]]:
            for number, call in enumerate(calls):
                tenant = call.tenant if call.tenant in quota else ""
                profile = keys.setdefault((tenant, call.traffic_class, call.constraints), len(keys))
                for one in call.alternatives:
                    start, end, first, stop = one.start, one.start + one.duration, 0, len(ALWAYS)
                    if one.occurrences:
                        first = len(times)
                        times.extend(chain.from_iterable(one.occurrences))
                        start, end, stop = one.begins, one.end, len(times)
                    elif one.open_ended:
                        end = one.end
                    source, ingress, egress = node(one.source, -1), -1, -1
                    if one.ingress_port or one.egress_port:
                        source, ingress, egress = self._source_and_ports(one, call.tenant)
                    yield (
                        number,
                        profile,
                        source,
                        node(one.destination, -1),
                        one.bandwidth,
                        start,
                        end,
                        one.profit,
                        one.reverse_bandwidth,
                        first,
                        stop,
                        ingress,
                        egress,
                        0,
                        0,
                    )

        if len(calls) == 1:  # single admissions: no generator set-up, and a cached graph
            alternatives = np.array(list(rows()), ALTERNATIVE)
            graph, first = self.graph_for(*keys), np.array((0, len(alternatives)))
        else:
            first = offsets([len(call.alternatives) for call in calls])
            alternatives = np.fromiter(rows(), ALTERNATIVE, first[-1])
            graph = self._graph_for(*keys)
        if len(times) > len(ALWAYS):
            graph = graph._replace(times=np.array(times, np.int64))
        return Demand(graph, alternatives, first)

    def _source_and_ports(self, one: Alternative, tenant: str) -> tuple[int, int, int]:
        """Return the numbers of an alternative's source and ports, as ALTERNATIVE has them."""
        resources, ports = self.resources, []
        for key in ((one.source, one.ingress_port), (one.destination, one.egress_port)):
            port = resources.ports.get(key)
            if key[1] and not (port and port.is_open_to(tenant)):
                return -1, -1, -1
            ports.append(resources.inward.get(key, -1))
        return resources.nodes.get(one.source, -1), ports[0], ports[1]

    def leg(self, one: Alternative, route: Sequence[int], start: int, end: int) -> Leg:
        """Return the leg along a list of arcs. Those after the destination are the backup's."""
        arcs = [self.arcs[arc] for arc in route]
        heads, links = [arc.head for arc in arcs], tuple([arc.link.id for arc in arcs])
        hops = heads.index(one.destination) + 1 if heads else 0
        path = (one.source, *heads[:hops]) if heads else _without_links(one)
        backup = (one.source, *heads[hops:]) if hops < len(heads) else ()
        rates = one.bandwidth, one.reverse_bandwidth
        return Leg(
            start,
            end,
            path,
            links[:hops],
            backup,
            links[hops:],
            *rates,
            one.ingress_port,
            one.egress_port,
        )

    def reservation(self, call: Call, index: int, route: Sequence[int]) -> Reservation:
        """Return the reservation of an alternative along a list of arcs. It has no tags yet."""
        one, dscp = call.alternatives[index], self.resources.dscp.get(call.traffic_class, 0)
        leg = self.leg(one, route, 0, 0) if route else None
        booked = Reservation(
            index,
            leg.path if leg else _without_links(one),
            leg.links if leg else (),
            one.bandwidth,
            one.start,
            one.start + one.duration,
            one.profit,
            dscp,
            (),
            one.reverse_bandwidth,
            leg.backup_path if leg else (),
            leg.backup_links if leg else (),
            (),
            one.ingress_port,
            one.egress_port,
        )
        if one.occurrences or one.open_ended:
            return replace(booked, start=one.begins, end=one.end, occurrences=one.occurrences)
        return booked


def _without_links(one: Alternative) -> tuple[str, ...]:
    """Return the path of an alternative that crosses no link: its two ends, or its one node."""
    return (one.source,) if one.source == one.destination else (one.source, one.destination)


@lru_cache(maxsize=2)
def _unpickled(network: bytes) -> Topology:
    """Rebuild a pickled topology. It is cached, since a planner is often sent the same network
    several times in a row."""
    return Topology(msgpack.decode(network, type=Network))
