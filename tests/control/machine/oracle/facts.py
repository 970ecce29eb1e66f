"""What was said about a network, and the network that follows from it."""

import copy
from dataclasses import dataclass, field

from msgspec.structs import replace

from cac_controller import Link, Network, Port
from tests.control.machine.oracle.tags import is_port, port_id

UNSTATED = {"capacity": 0, "shared": False, "latency_us": 0, "risk_groups": ()}
"""The fields that an operator can set on a link, each with the value that states nothing."""

UNSEEN = {"metric": 0, "drained": False, "labels": ()}
"""More such fields, which released clients cannot see. Only a mask or a reset clears them."""

UNSTATED_ON_PORTS = {"capacity": 0, "vlans": "", "tenants": (), "labels": ()}


@dataclass
class Failure:
    """A failure of a link, a port or a node. `until` is its expected end, or else zero."""

    since: int
    until: int
    exempt: set[str] = field(default_factory=set)


class Facts:
    """A network's inventory, settings and outages. Links and ports are known by their ids.

    `settings` and `own_failures` are those of both.
    """

    def __init__(self, network):
        self.inventory = {link.id: link for link in network.links}
        self.ports = {port_id(port): port for port in network.ports}
        self.dropped, self.dropped_ports = {}, {}
        self.settings = {}
        self.own_failures, self.node_failures = {}, {}
        self.windows = {}
        self.hoses = {hose.node: hose for hose in network.hoses}
        self.quotas = {quota.tenant: quota for quota in network.quotas}
        self.classes, self.pool_model = network.classes, network.pool_model

    def copy(self):
        other = copy.copy(self)
        for name, value in vars(self).items():
            setattr(other, name, copy.copy(value))
        other.settings = copy.deepcopy(self.settings)
        other.node_failures = copy.deepcopy(self.node_failures)
        other.own_failures = copy.deepcopy(self.own_failures)
        return other

    def nodes(self):
        return sorted({end for link in self.inventory.values() for end in (link.a, link.b)})

    def links_of(self, node):
        return [id for id, link in self.inventory.items() if node in (link.a, link.b)]

    def failures_of(self, id):
        """Return the failures that cover a link or a port."""
        part = self.ports[id] if is_port(id) else self.inventory[id]
        of_nodes = map(self.node_failures.get, [part.node] if is_port(id) else [part.a, part.b])
        found = (self.own_failures.get(id), *of_nodes)
        return [failure for failure in found if failure and id not in failure.exempt]

    def down(self):
        """Return {id: expected end} for the links and ports that are down. Zero means no end."""
        ids = *self.inventory, *self.ports
        ends = {id: [failure.until for failure in self.failures_of(id)] for id in ids}
        return {id: max(times) if all(times) else 0 for id, times in ends.items() if times}

    def failures(self):
        """Return {id or node: expected end} for the failures, less those of what was dropped."""
        both, gone = self.own_failures | self.node_failures, self.dropped | self.dropped_ports
        return {name: each.until for name, each in both.items() if name not in gone}

    def link(self, id):
        """Return a link with its settings, and without its failures."""
        return replace(self.inventory[id], **self.settings.get(id, {}))

    def port(self, id):
        """Return a port with its settings, and without its failures."""
        return replace(self.ports[id], **self.settings.get(id, {}))

    def network(self, now):
        """Return the network that is in force, with each part in the order of its names."""
        down = self.down()
        links, ports = (
            tuple(
                replace(of(id), down=id in down, down_until=down.get(id, 0)) for id in sorted(ids)
            )
            for of, ids in ((self.link, self.inventory), (self.port, self.ports))
        )
        windows = (
            window
            for window in _in_order(self.windows)
            if window.end > now and target_of(window) in (None, *self.inventory, *self.ports)
        )
        hoses, quotas = _in_order(self.hoses), _in_order(self.quotas)
        parts = links, hoses, tuple(windows), self.classes, self.pool_model, quotas
        return Network(*parts, ports=ports)

    def fail(self, ids, nodes, now, seconds):
        """Note failures. A second report about the same thing takes the place of the first."""
        until = now + seconds if seconds else 0
        for failures, names in ((self.own_failures, ids), (self.node_failures, nodes)):
            for name in names:
                old = failures.get(name)
                failures[name] = Failure(old.since if old and old.until == until else now, until)

    def restore(self, ids, nodes):
        """End failures. A link or a port that is named is exempt from its nodes' present ones."""
        for node in nodes:
            self.node_failures.pop(node, None)
        for id in ids:
            self.own_failures.pop(id, None)
            for failure in self.failures_of(id):
                failure.exempt.add(id)

    def extend_outages(self, now):
        """Double each short outage that runs out: a tenth early, but at most two seconds."""
        for each in (*self.own_failures.values(), *self.node_failures.values()):
            while each.until and each.until - min(2, (each.until - each.since) // 10) <= now:
                each.until += each.until - each.since

    def register(self, links, reset=False, ports=()):
        """Replace the inventory. A setting goes only if the registration states another value.

        A reset discards the settings that it does not repeat, and all about what is or was left
        out. Without any ports, the ports are left alone.
        """
        known = {} if reset else self.dropped | self.inventory
        known = {id: replace(link, **self.settings.get(id, {})) for id, link in known.items()}
        links = {k.id: with_unseen(k, known.get(k.id, k), UNSEEN) for k in links}
        self._register(self.inventory, self.dropped, links, UNSTATED | UNSEEN, reset)
        if ports := {port_id(port): port for port in ports}:
            self._register(self.ports, self.dropped_ports, ports, UNSTATED_ON_PORTS, reset)

    def _register(self, present, dropped, new, unstated, reset):
        """Replace the links or the ports that are `present` by those in {id: `new` one}."""
        for id in dropped.keys() | present.keys() - new.keys() if reset else ():
            self.remove(id)
        dropped |= present
        present.clear()
        present |= new
        for id, part in new.items():
            dropped.pop(id, None)
            for name, nothing in unstated.items():
                own = self.settings.get(id, {})
                if getattr(part, name) != own.get(name) and (
                    reset or getattr(part, name) != nothing
                ):
                    own.pop(name, None)

    def set_link(self, link, fields=()):
        """Note some fields of a link as settings, or else those that differ. Adds a new link."""
        old = self.link(link.id) if link.id in self.inventory else Link(link.a, link.b, 0)
        self.inventory.setdefault(link.id, link)
        link = link if fields else with_unseen(link, old, UNSEEN)
        for name in fields or UNSTATED | UNSEEN:
            if fields or getattr(link, name) != getattr(old, name):
                self.settings.setdefault(link.id, {})[name] = getattr(link, name)

    def set_port(self, port, fields=()):
        """Note some fields of a port as settings, or else those that differ. Adds a new port."""
        id = port_id(port)
        old = self.port(id) if id in self.ports else Port(port.node, port.name, 0)
        self.ports.setdefault(id, port)
        self.dropped_ports.pop(id, None)
        for name in fields or UNSTATED_ON_PORTS:
            if fields or getattr(port, name) != getattr(old, name):
                self.settings.setdefault(id, {})[name] = getattr(port, name)

    def remove(self, id):
        """Remove a link or a port by name, which discards all that was said about it."""
        parts = self.inventory, self.dropped, self.ports, self.dropped_ports
        for by_id in (*parts, self.settings, self.own_failures):
            by_id.pop(id, None)
        for failure in self.node_failures.values():
            failure.exempt.discard(id)
        self.windows = {name: each for name, each in self.windows.items() if target_of(each) != id}

    def rename(self, names):
        """Give nodes and links the new names in {old: new}."""

        def new(name):
            node, colon, port = name.partition(":")
            return names.get(node, node) + colon + port

        def renamed(items, *fields):
            return {
                new(key): replace(item, **{name: new(getattr(item, name)) for name in fields})
                for key, item in items.items()
            }

        self.inventory = renamed(self.inventory, "id", "a", "b")
        self.dropped = renamed(self.dropped, "id", "a", "b")
        self.ports = renamed(self.ports, "node")
        self.dropped_ports = renamed(self.dropped_ports, "node")
        self.windows = renamed(self.windows, "link", "node")
        self.hoses = renamed(self.hoses, "node")
        for part in ("settings", "own_failures", "node_failures"):
            setattr(self, part, {new(key): item for key, item in getattr(self, part).items()})
        for failure in self.node_failures.values():
            failure.exempt = set(map(new, failure.exempt))


def target_of(outage):
    """Return the id of the link or the port that a window or a failure is on, if it is on one."""
    return f"{outage.node}:{outage.port}" if outage.port else outage.link or None


def with_unseen(new, old, fields):
    """Return a value as it is written back, with those of some old fields that it leaves empty."""
    return replace(new, **{name: getattr(new, name) or getattr(old, name) for name in fields})


def _in_order(items):
    return tuple(items[name] for name in sorted(items))


def as_facts(network, now):
    """Return a network that the service gave, in the form of `Facts.network`."""
    fields = ("a", "b", "id", "port_a", "port_b", "down", "down_until", *UNSTATED, *UNSEEN)
    links = {k.id: Link(**{name: getattr(k, name) for name in fields}) for k in network.links}
    return Network(
        _in_order(links),
        _in_order({hose.node: hose for hose in network.hoses}),
        _in_order({window.id: window for window in network.maintenance if window.end > now}),
        network.classes,
        network.pool_model,
        _in_order({quota.tenant: quota for quota in network.quotas}),
        ports=_in_order({port_id(p): replace(p, set_by_operator=()) for p in network.ports}),
    )
