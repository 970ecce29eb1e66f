"""What a network can carry in each second, and what reservations leave of that."""

import itertools
from collections import Counter, defaultdict
from fractions import Fraction

from tests.control.machine.oracle import tags
from tests.control.machine.oracle.facts import target_of
from tests.control.machine.oracle.plans import Route, seconds_in
from tests.support import circuits


class Capacities:
    """A network from one second to a horizon. It remembers its answers."""

    def __init__(self, network, now, horizon):
        self.network, self.now, self.horizon = network, now, horizon
        self.seconds = range(now, horizon)
        self.links = {link.id: link for link in network.links}
        self.hoses = {hose.node: hose for hose in network.hoses}
        self.ports = {tags.port_id(port): port for port in network.ports}
        self.drained = {link.id for link in network.links if link.drained}
        self._timelines, self._paths = {}, {}

    def suits(self, call, end):
        """Whether an end's port exists, is open to a call, and offers a tag that is asked for."""
        if not (port := self.ports.get(end.port)) or not tags.is_open(port, call.tenant):
            return False
        return not end.vlan or not tags.tags_in(end.vlan).isdisjoint(tags.offered(port))

    def paths(self, call, one):
        """Return each path that an alternative may be on, as a route without a backup."""
        if self.ports_refuse(call, one):
            return []
        key = call.constraints, one.source, one.destination
        if key not in self._paths:
            self._paths[key] = [Route(*way) for way in circuits.paths(self.network, call, one)]
        return self._paths[key]

    def ports_refuse(self, call, one):
        has_ports = one.ingress_port or one.egress_port
        return has_ports and not all(self.suits(call, end) for end in tags.ends_of(one))

    def undrained_paths(self, call, one):
        return [path for path in self.paths(call, one) if self.drained.isdisjoint(path.links)]

    def length(self, ids):
        """Return the metric of some links and their number, by which paths are compared."""
        return sum(self.links[id].metric or 1 for id in ids), len(ids)

    def routes(self, call, one):
        """Return each route that a new call may take, with the backup that it asks for."""
        if not circuits.protection_of(call):
            return self.undrained_paths(call, one)
        pairs = itertools.combinations(self.undrained_paths(call, one), 2)
        both = (Route(*first[:2], *second[:2]) for first, second in pairs)
        return [route for route in both if self.allows(call, one, route)]

    def allows(self, call, one, route):
        """Whether a route keeps to a call's constraints. It need not have a backup."""
        paths, primary, backup = self.paths(call, one), Route(*route[:2]), Route(*route[2:])
        if not backup.path:
            return primary in paths
        return (
            bool(circuits.protection_of(call))
            and primary in paths
            and backup in paths
            and circuits.are_apart(self.network, call, route[:2], route[2:])
        )

    def usage(self, call, one, route):
        """Return {resource: bit/s} for an alternative on a route."""
        used = Counter()
        for step, rate in ((1, one.bandwidth), (-1, one.reverse_bandwidth)):
            path = route.path[::step]
            sides = [("in", path[0], None), ("out", path[-1], None)]
            places = [side for side in sides if side[1] in self.hoses]
            for nodes, ids in (route[:2], route[2:]):
                for id, tail in zip(ids[::step], nodes[::step], strict=False):
                    places.append(("link", id, None if self.links[id].shared else tail))
            for place in places:
                for pool in (None, *self._pools(call)):
                    used[*place, pool] += rate
            if any(quota.tenant == call.tenant for quota in self.network.quotas):
                used["quota", call.tenant, None, None] += rate
        for end in tags.ends_of(one):
            forth, back = ("in", "out") if end.side == "ingress" else ("out", "in")
            used["port", end.port, forth, None] += one.bandwidth
            used["port", end.port, back, None] += one.reverse_bandwidth
        return +used

    def _pools(self, call):
        names = [each.name for each in self.network.classes]
        if call.traffic_class not in names:
            return []
        own = names.index(call.traffic_class)
        return names[0 if self.network.pool_model == "russian-dolls" else own : own + 1]

    def timeline(self, resource):
        """Return {second: capacity} for a resource."""
        if resource not in self._timelines:
            self._timelines[resource] = self._timeline(*resource)
        return self._timelines[resource]

    def _timeline(self, kind, name, _direction, pool):
        if kind == "quota":
            whole = next(each.bandwidth for each in self.network.quotas if each.tenant == name)
            return dict.fromkeys(self.seconds, whole)
        if kind == "link":
            whole = self.links[name].capacity
        elif kind == "port":
            whole = self.ports[name].capacity if name in self.ports else 0
        else:
            whole = self.hoses[name].ingress if kind == "in" else self.hoses[name].egress
        if pool:
            each = next(each for each in self.network.classes if each.name == pool)
            share = int(whole * Fraction(str(each.share or 1)))
            return dict.fromkeys(self.seconds, min(share, each.limit or whole))
        timeline = dict.fromkeys(self.seconds, whole)
        for start, end, capacity in self._outages(kind, name):
            for second in range(max(start, self.now), min(end, self.horizon)):
                timeline[second] = min(timeline[second], capacity)
        return timeline

    def _outages(self, kind, name):
        """Yield (start, end, capacity) for each time that a link, a port or a hose is lowered."""
        part = {"link": self.links, "port": self.ports}.get(kind, {}).get(name)
        if part and part.down:
            yield self.now, part.down_until or self.horizon, 0
        nodes = (part.a, part.b) if kind == "link" else (name.partition(":")[0],)
        for window in self.network.maintenance:
            at_its_node = window.whole_node and window.node in nodes
            if (target_of(window) or window.node) == name or at_its_node:
                yield window.start, window.end, window.capacity

    def changes(self):
        """Return the seconds at which the capacity of some link changes."""
        timelines = [self.timeline(("link", id, None, None)) for id in self.links]
        return {s for s in self.seconds[1:] if any(each[s] != each[s - 1] for each in timelines)}

    def wanted(self, call, one):
        """Return the seconds from now on that an alternative asks for."""
        return {s for s in seconds_in(circuits.spans(call, one), self.horizon) if s >= self.now}


class Room:
    """What some plans leave of a network's capacities and tags.

    For a booked call that is to be placed again, `own_tags` has the tag that it keeps on each port.
    """

    def __init__(self, capacities, plans, own_tags=None):
        self.capacities, self._load = capacities, defaultdict(Counter)
        self.tags = tags.HeldTags(capacities.ports, capacities.now, plans)
        self.own_tags = own_tags or {}
        for plan in plans:
            self.book(plan)

    def book(self, plan, sign=1):
        for route, seconds in plan.by_route(self.capacities.now).items():
            self._add(self.capacities.usage(plan.call, plan.asked, route), seconds, sign)

    def _add(self, usage, seconds, sign):
        for resource, rate in usage.items():
            load = self._load[resource]
            for second in seconds:
                load[second] += sign * rate

    def overbooked(self):
        """Return (resource, second) wherever more is booked than there is."""
        return [
            (resource, second)
            for resource, load in self._load.items()
            for timeline in [self.capacities.timeline(resource)]
            for second, booked in load.items()
            if booked > timeline[second]
        ]

    def free(self, usage, seconds):
        """Return those of some seconds in which there is room for a usage."""
        for resource, rate in usage.items():
            load, timeline = self._load[resource], self.capacities.timeline(resource)
            seconds = {s for s in seconds if load.get(s, 0) + rate <= timeline[s]}
        return seconds

    def free_on(self, call, one, routes, seconds):
        """Return, for each of some routes, those of some seconds in which it has room."""
        return [self.free(self.capacities.usage(call, one, route), seconds) for route in routes]

    def fits(self, call, one, seconds=None):
        """Whether an alternative can have its tags, and has room."""
        is_tagged = self.tags.can_serve([(call, tags.keeping(one, self.own_tags))])
        return is_tagged and self.has_room(call, one, seconds)

    def has_room(self, call, one, seconds=None):
        """Whether an alternative has room, changing its route only where a link's capacity does."""
        capacities = self.capacities
        seconds = capacities.wanted(call, one) if seconds is None else seconds
        free = self.free_on(call, one, capacities.routes(call, one), seconds)
        edges = [capacities.now, *sorted(capacities.changes()), capacities.horizon]
        stretches = (seconds & set(range(*pair)) for pair in itertools.pairwise(edges))
        return all(any(stretch <= each for each in free) for stretch in stretches if stretch)

    def optimum(self, calls, chosen=()):
        """Return the most that calls can earn, each on one route and with a start still to come.

        The pairs of a call and an alternative that are `chosen` already must get their tags too.
        """
        if not calls:
            return 0.0
        capacities, call = self.capacities, calls[0]
        best = self.optimum(calls[1:], chosen)
        most = sum(max(one.profit for one in other.alternatives) for other in calls[1:])
        for one in call.alternatives:
            seconds = capacities.wanted(call, one)
            is_timely = circuits.spans(call, one)[0][0] >= capacities.now
            is_tagged = self.tags.can_serve(more := [*chosen, (call, one)])
            for route in capacities.routes(call, one) if is_timely and is_tagged else ():
                usage = capacities.usage(call, one, route)
                if one.profit + most > best and self.free(usage, seconds) == seconds:
                    self._add(usage, seconds, 1)
                    best = max(best, one.profit + self.optimum(calls[1:], more))
                    self._add(usage, seconds, -1)
        return best


def all_fit(capacities, plans):
    """Whether some plans may all stay as they are on a network."""
    return (
        all(
            capacities.allows(plan.call, plan.promised, route)
            for plan in plans
            for route in plan.by_route(capacities.now)
        )
        and not Room(capacities, plans).overbooked()
    )
