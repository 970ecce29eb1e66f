"""What was said about a network, and the network that follows from it."""

import copy
from dataclasses import dataclass, field

from msgspec.structs import replace

from cac_controller import Link, Network

UNSTATED = {"capacity": 0, "shared": False, "latency_us": 0, "risk_groups": ()}
"""The fields that an operator can set on a link, each with the value that states nothing."""


@dataclass
class Failure:
    """A failure of a link or a node. `until` is its expected end, or zero if it has none."""

    since: int
    until: int
    exempt: set[str] = field(default_factory=set)


class Facts:
    """A network's inventory, settings and outages. Links are known by their ids."""

    def __init__(self, network):
        self.inventory = {link.id: link for link in network.links}
        self.dropped = {}
        self.settings = {}
        self.link_failures, self.node_failures = {}, {}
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
        other.link_failures = copy.deepcopy(self.link_failures)
        return other

    def nodes(self):
        return sorted({end for link in self.inventory.values() for end in (link.a, link.b)})

    def links_of(self, node):
        return [id for id, link in self.inventory.items() if node in (link.a, link.b)]

    def failures_of(self, id):
        """Return the failures that cover a link."""
        link = self.inventory[id]
        of_nodes = (self.node_failures.get(node) for node in (link.a, link.b))
        found = (self.link_failures.get(id), *of_nodes)
        return [failure for failure in found if failure and id not in failure.exempt]

    def down(self):
        """Return {id: expected end} for the links that are down. Zero means no end is expected."""
        ends = {id: [failure.until for failure in self.failures_of(id)] for id in self.inventory}
        return {id: max(times) if all(times) else 0 for id, times in ends.items() if times}

    def failures(self):
        """Return {link or node: expected end} for the failures, less those of dropped links."""
        both = self.link_failures | self.node_failures
        return {name: each.until for name, each in both.items() if name not in self.dropped}

    def link(self, id):
        """Return a link with its settings, and without its failures."""
        return replace(self.inventory[id], **self.settings.get(id, {}))

    def network(self, now):
        """Return the network that is in force, with each part in the order of its names."""
        down = self.down()
        links = (
            replace(self.link(id), down=id in down, down_until=down.get(id, 0))
            for id in sorted(self.inventory)
        )
        windows = (
            window
            for window in _in_order(self.windows)
            if window.end > now and (window.node or window.link in self.inventory)
        )
        hoses, quotas = _in_order(self.hoses), _in_order(self.quotas)
        return Network(tuple(links), hoses, tuple(windows), self.classes, self.pool_model, quotas)

    def fail(self, links, nodes, now, seconds):
        """Note failures. A second report about a link or a node takes the place of the first."""
        until = now + seconds if seconds else 0
        for failures, names in ((self.link_failures, links), (self.node_failures, nodes)):
            for name in names:
                old = failures.get(name)
                failures[name] = Failure(old.since if old and old.until == until else now, until)

    def restore(self, links, nodes):
        """End failures. A link that is named is also exempt from its nodes' present ones."""
        for node in nodes:
            self.node_failures.pop(node, None)
        for id in links:
            self.link_failures.pop(id, None)
            for failure in self.failures_of(id):
                failure.exempt.add(id)

    def extend_outages(self, now):
        """Double each short outage that runs out: a tenth early, but at most two seconds."""
        for each in (*self.link_failures.values(), *self.node_failures.values()):
            while each.until and each.until - min(2, (each.until - each.since) // 10) <= now:
                each.until += each.until - each.since

    def register(self, links, reset=False):
        """Replace the inventory. A setting goes only if the registration states another value.

        A reset discards all settings, and all about the links that are or were left out.
        """
        if reset:
            self.settings = {}
            for id in self.dropped.keys() | self.inventory.keys() - {link.id for link in links}:
                self.remove_link(id)
        self.dropped |= self.inventory
        self.inventory = {link.id: link for link in links}
        for link in links:
            self.dropped.pop(link.id, None)
            for name, nothing in UNSTATED.items():
                own = self.settings.get(link.id, {})
                if getattr(link, name) not in (nothing, own.get(name)):
                    own.pop(name, None)

    def set_link(self, link, fields=()):
        """Note some fields of a link as settings, or else those that differ. Adds a new link."""
        old = self.link(link.id) if link.id in self.inventory else Link(link.a, link.b, 0)
        self.inventory.setdefault(link.id, link)
        for name in fields or UNSTATED:
            if fields or getattr(link, name) != getattr(old, name):
                self.settings.setdefault(link.id, {})[name] = getattr(link, name)

    def remove_link(self, id):
        """Remove a link by name, which discards all that was said about it."""
        for by_link in (self.inventory, self.dropped, self.settings, self.link_failures):
            by_link.pop(id, None)
        for failure in self.node_failures.values():
            failure.exempt.discard(id)
        self.windows = {name: each for name, each in self.windows.items() if each.link != id}

    def rename(self, names):
        """Give nodes and links the new names in {old: new}."""

        def new(name):
            return names.get(name, name)

        def renamed(items, *fields):
            return {
                new(key): replace(item, **{name: new(getattr(item, name)) for name in fields})
                for key, item in items.items()
            }

        self.inventory = renamed(self.inventory, "id", "a", "b")
        self.dropped = renamed(self.dropped, "id", "a", "b")
        self.windows = renamed(self.windows, "link", "node")
        self.hoses = renamed(self.hoses, "node")
        for part in ("settings", "link_failures", "node_failures"):
            setattr(self, part, {new(key): item for key, item in getattr(self, part).items()})
        for failure in self.node_failures.values():
            failure.exempt = set(map(new, failure.exempt))


def _in_order(items):
    return tuple(items[name] for name in sorted(items))


def as_facts(network, now):
    """Return a network that the service gave, in the form of `Facts.network`."""
    fields = ("a", "b", "id", "port_a", "port_b", "down", "down_until", *UNSTATED)
    links = {k.id: Link(**{name: getattr(k, name) for name in fields}) for k in network.links}
    return Network(
        _in_order(links),
        _in_order({hose.node: hose for hose in network.hoses}),
        _in_order({window.id: window for window in network.maintenance if window.end > now}),
        network.classes,
        network.pool_model,
        _in_order({quota.tenant: quota for quota in network.quotas}),
    )
