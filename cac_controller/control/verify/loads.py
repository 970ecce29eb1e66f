"""Adds up what reservations put on each resource, by name, and finds where that is too much."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import pairwise

from cac_controller.model.calls import Call
from cac_controller.model.intervals import Interval
from cac_controller.model.legs import Leg
from cac_controller.model.network import Link, Maintenance, Network, Port
from cac_controller.model.times import format_time
from cac_controller.model.units import format_rate


def _direction(link: Link, tail: str) -> str:
    """Return the name of the resource that traffic uses when it enters a link at `tail`."""
    return f"link {link.id}" if link.shared else f"link {link.id} from {tail}"


def _ports_of(way: Leg) -> list[tuple[str, str]]:
    """Return the node and the name of each port at the ends of a path."""
    ends = (way.path[0], way.ingress_port), (way.path[-1], way.egress_port)
    return [end for end in ends if end[1]]


class Loads:
    """A network's limits, and the load on each of them over time. Only time from `now` counts."""

    def __init__(self, network: Network, now: int) -> None:
        self.now, self.nodes = now, set(network.nodes)
        self.links = {link.id: link for link in network.links}
        self._ports = {(port.node, port.name): port for port in network.ports}
        self._capacity: dict[str, int] = {}
        self._windows: dict[str, list[Maintenance]] = {}
        self._pools: dict[str, list[str]] = {}
        self._changes: defaultdict[str, Counter[int]] = defaultdict(Counter)
        self._add_links_and_hoses(network)
        self._add_pools(network)
        self._add_ports(network)
        self._capacity |= {f"quota {quota.tenant}": quota.bandwidth for quota in network.quotas}

    def _add_links_and_hoses(self, network: Network) -> None:
        """Note the capacity and the maintenance windows of each hose side and link direction."""
        on_link: defaultdict[str, list[Maintenance]] = defaultdict(list)
        at_node: defaultdict[str, list[Maintenance]] = defaultdict(list)
        for window in network.maintenance:
            if not window.port:
                (on_link[window.link] if window.link else at_node[window.node]).append(window)
        for hose in network.hoses:
            for side, capacity in (("ingress", hose.ingress), ("egress", hose.egress)):
                self._capacity[name := f"{side} {hose.node}"] = capacity
                self._windows[name] = at_node[hose.node]
        for link in network.links:
            whole = [each for each in at_node[link.a] + at_node[link.b] if each.whole_node]
            for name in (_direction(link, link.a), _direction(link, link.b)):
                self._capacity[name], self._windows[name] = link.capacity, on_link[link.id] + whole

    def _add_pools(self, network: Network) -> None:
        """Give each class its pools. With Russian dolls it also counts in those before it."""
        wholes, earlier = dict(self._capacity), list[str]()
        for each in network.classes:
            own = [] if each.share is None and each.limit is None else [f"class {each.name} on "]
            self._pools[each.name] = earlier + own
            if network.pool_model == "russian-dolls":
                earlier = self._pools[each.name]
            share = Fraction(1 if each.share is None else str(each.share))
            for name, capacity in wholes.items() if own else ():
                size = math.floor(capacity * share)
                self._capacity[own[0] + name] = min(size, each.limit or size)

    def _add_ports(self, network: Network) -> None:
        """Note the capacity and the maintenance windows of each port's two directions."""
        windows: defaultdict[tuple[str, str], list[Maintenance]] = defaultdict(list)
        for window in network.maintenance:
            if window.port or window.whole_node:
                windows[window.node, window.port].append(window)
        for (node, name), port in self._ports.items():
            own = windows[node, name] + windows[node, ""]
            for side in (f"port {node}:{name} in", f"port {node}:{name} out"):
                self._capacity[side], self._windows[side] = port.capacity, own

    def has_path(self, way: Leg) -> bool:
        """Whether a path's ports and links exist, and each link joins the nodes around it."""
        if not all(key in self._ports for key in _ports_of(way)):
            return False
        if len(way.path) == 1:
            return not way.links and len(set(_ports_of(way))) == 2
        if not way.links:
            return not self.links and self.nodes.issuperset(way.path)
        return len(way.path) == len(way.links) + 1 and all(
            id in self.links and {self.links[id].a, self.links[id].b} == set(ends)
            for id, ends in zip(way.links, pairwise(way.path), strict=True)
        )

    def down_until(self, way: Leg) -> float:
        """Return until when some link or port of a path that exists is down: zero if none is."""
        parts: list[Link | Port] = [self.links[id] for id in way.links]
        parts += [self._ports[key] for key in _ports_of(way)]
        return max((part.down_until or math.inf for part in parts if part.down), default=0)

    def add(self, call: Call, leg: Leg, spans: Sequence[Interval]) -> None:
        """Add what a leg carries at some times. A path counts for nothing while it is down."""
        for way, is_backup in ((leg, False), (leg.backup, True)):
            if way.path and self.has_path(way):
                first = int(min(max(leg.start, self.down_until(way)), leg.end))
                for name, rate in self._amounts(call, way, is_backup=is_backup):
                    for start, end in spans:
                        if (start := max(start, first)) < (end := min(end, leg.end)):
                            self._changes[name][start] += rate
                            self._changes[name][end] -= rate

    def _amounts(self, call: Call, way: Leg, *, is_backup: bool) -> Iterator[tuple[str, int]]:
        """Yield what each direction of a path takes. A backup takes only its links."""
        ends = f"port {way.path[0]}:{way.ingress_port}", f"port {way.path[-1]}:{way.egress_port}"
        for path, links, ports, rate in (
            (way.path, way.links, ends, way.bandwidth),
            (way.path[::-1], way.links[::-1], ends[::-1], way.reverse_bandwidth),
        ):
            hops = zip(links, path, strict=False)
            names = [_direction(self.links[id], tail) for id, tail in hops]
            names += [] if is_backup else [f"ingress {path[0]}", f"egress {path[-1]}"]
            pools = self._pools.get(call.traffic_class, ())
            names += [pool + name for pool in pools for name in names]
            names += [] if is_backup else [f"{ports[0]} in", f"{ports[1]} out"]
            names += [] if is_backup else [f"quota {call.tenant}"]
            yield from ((name, rate) for name in names if rate and name in self._capacity)

    def overloads(self) -> Iterator[str]:
        """Yield a sentence on the first overload of each resource that has one."""
        for name, changes in self._changes.items():
            coming = sorted(self._windows.get(name, ()), key=lambda window: -window.start)
            edges = {time for window in coming for time in (window.start, window.end)}
            load, in_force = 0, list[Maintenance]()
            for time, until in pairwise(sorted(edges.union(changes))):
                while coming and coming[-1].start <= time:
                    in_force.append(coming.pop())
                in_force = [window for window in in_force if window.end > time]
                capacity = min([self._capacity[name], *(window.capacity for window in in_force)])
                if (load := load + changes[time]) > capacity and until > self.now:
                    when = format_time(max(time, self.now))
                    yield f"{name} is overbooked by {format_rate(load - capacity)} at {when}"
                    break
