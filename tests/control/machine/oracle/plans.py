"""What a reservation has in each second, and how two of its plans compare."""

from typing import NamedTuple

from msgspec.structs import replace

from tests.control.machine.oracle.tags import ends_of, keeping, tags_given
from tests.support import circuits, oracle


class Route(NamedTuple):
    path: tuple[str, ...]
    links: tuple[str, ...]
    backup_path: tuple[str, ...] = ()
    backup_links: tuple[str, ...] = ()


def seconds_in(spans, horizon):
    return {second for start, end in spans for second in range(start, min(end, horizon))}


class Plan:
    """A reservation up to a horizon.

    `routes` has the route of each second, and None in a gap. `rates` has its rate each way,
    and `ports` the names of its ports. `tags` has the tag on each port, and `promised` is the
    alternative as if it had asked for just those.
    """

    def __init__(self, call, booked, horizon):
        self.call, self.index = call, booked.alternative
        self.asked = call.alternatives[self.index]
        self.tags = tags_given(call, booked)
        self.promised = keeping(self.asked, self.tags)
        self.spans = list(booked.occurrences or [(booked.start, booked.end)])
        self.seconds = seconds_in(self.spans, horizon)
        self.routes, self.rates, self.ports = {}, {}, {}
        for leg in oracle.legs(booked):
            route = Route(leg.path, leg.links, leg.backup_path, leg.backup_links)
            for second in self.seconds & seconds_in([(leg.start, leg.end)], horizon):
                self.routes[second] = route if leg.path else None
                self.rates[second] = leg.bandwidth, leg.reverse_bandwidth
                self.ports[second] = leg.ingress_port, leg.egress_port

    def ahead(self, now):
        """Return {second: route} for the seconds from now on that have a path."""
        return {second: route for second, route in self.routes.items() if route and second >= now}

    def past(self, now):
        """Return {second: (route, rates, ports)} for the seconds before now that had a path."""
        had = ((second, route) for second, route in self.routes.items() if route and second < now)
        return {second: (route, self.rates[second], self.ports[second]) for second, route in had}

    def uses(self, now):
        """Return (id, second) for each link and port that it uses from now on, also as a backup."""
        ports = tuple(end.port for end in ends_of(self.asked))
        ahead = self.ahead(now).items()
        return {(id, s) for s, route in ahead for id in route.links + route.backup_links + ports}

    def carried(self, now):
        return set(self.ahead(now))

    def gaps(self, now):
        return {second for second, route in self.routes.items() if not route and second >= now}

    def backed(self, now):
        return {second for second, route in self.ahead(now).items() if route.backup_path}

    def unprotected(self, now):
        """Return the seconds from now on that have a path, and lack a backup that was asked for."""
        return self.carried(now) - self.backed(now) if circuits.protection_of(self.call) else set()

    def is_waiting(self, now):
        return bool(self.gaps(now) or self.unprotected(now))

    def by_route(self, now):
        """Return {route: seconds} from now on."""
        found = {}
        for second, route in self.ahead(now).items():
            found.setdefault(route, set()).add(second)
        return found


def shortfall(old, new, now):
    """Say what a call had on an old plan and lacks on a new one, or return None."""
    if new is None:
        return "its reservation"
    if old.index != new.index:
        return f"its alternative {old.index}, for {new.index}"
    if old.carried(now) - new.carried(now):
        return f"the seconds {_from(now, old.carried(now) - new.carried(now))}"
    if old.backed(now) - new.backed(now):
        return f"its backup in the seconds {_from(now, old.backed(now) - new.backed(now))}"
    return None


def is_harmed(old, new, now):
    """Whether a call loses time or a backup. Another alternative, whole, is only a move."""
    if new is None or old.index == new.index:
        return bool(shortfall(old, new, now))
    is_exposed = new.unprotected(now) and old.backed(now) and not old.unprotected(now)
    return len(new.gaps(now)) > len(old.gaps(now)) or bool(is_exposed)


def _from(now, seconds):
    return f"now + {sorted(second - now for second in seconds)}"


def renamed(value, names):
    """Return a call, a reservation or a part of one with the new names in {old: new}."""
    if isinstance(value, str):
        return names.get(value, value)
    if isinstance(value, tuple):
        return tuple(renamed(each, names) for each in value)
    fields = getattr(value, "__struct_fields__", ())
    changes = {name: renamed(getattr(value, name), names) for name in fields}
    return replace(value, **changes) if fields else value
