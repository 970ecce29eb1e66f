"""What each request makes of a network's description."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, TypeVar

from msgspec.structs import replace

from cac_controller.control.planning.identity import registered
from cac_controller.model import limits
from cac_controller.model.checks import check_count, check_known, check_name, check_unique, each
from cac_controller.model.errors import AlreadyExists, InvalidInput, shown
from cac_controller.model.network import (
    Hose,
    Link,
    Maintenance,
    Network,
    Place,
    PoolModel,
    Quota,
    TrafficClass,
)
from cac_controller.model.network_rules import (
    check_hose,
    check_link,
    check_place,
    check_quota,
    check_window,
    check_window_target,
)
from cac_controller.model.renaming import Renaming
from cac_controller.model.resources import FOREVER, ResourceMap

T = TypeVar("T")

LEAD_SECONDS, LEAD_SHARE = 2, 10
"""An outage is extended this long before it runs out, or a tenth of its length if that is less, so
that the repair is done by then."""


class Present(NamedTuple):
    """A network at some time and revision."""

    resources: ResourceMap
    now: int
    revision: int

    @property
    def network(self) -> Network:
        return self.resources.network


Reviser = Callable[[Present], Network]
"""Returns what a network becomes."""


def _merged(
    old: Iterable[T],
    new: Sequence[T],
    field: str,
    key: str,
    removed: Sequence[str],
    removed_field: str,
) -> tuple[T, ...]:
    """Return the old items, with the new ones put in and the removed ones taken out."""
    if not new and not removed:
        raise InvalidInput(f"give {field} or {removed_field}", field)
    check_count(removed, removed_field, limits.LINKS_OR_HOSES)
    check_unique(field, key, [getattr(item, key) for item in new])
    items = {getattr(item, key): item for item in old}
    for index, name in enumerate(dict.fromkeys(removed)):
        check_known(name, items, f"entry in {field} for", f"{removed_field}[{index}]")
        del items[name]
    return tuple((items | {getattr(item, key): item for item in new}).values())


def with_links(links: Sequence[Link]) -> Reviser:
    return lambda old: registered(old.network, links, old.revision, merge=False)


def with_some_links(links: Sequence[Link], removed: Sequence[str]) -> Reviser:
    def revise(old: Present) -> Network:
        if not links and not removed:
            raise InvalidInput("give links or remove_ids", "links")
        check_count(removed, "remove_ids", limits.LINKS_OR_HOSES)
        each("remove_ids", removed, lambda id: check_known(id, old.resources.links, "link", ""))
        each("links", links, lambda link: check_link(replace(link, id=link.id or "-")))
        check_unique("links", "id", [link.id or n for n, link in enumerate(links)])
        gone = set(removed)
        kept = tuple(link for link in old.network.links if link.id not in gone)
        return registered(replace(old.network, links=kept), links, old.revision, merge=True)

    return revise


def with_node_renamed(node: str, name: str) -> Reviser:
    """Its links keep their ids."""

    def revise(old: Present) -> Network:
        check_known(node, old.resources.nodes, "node", "node")
        check_name(name, "new_name")
        if name in old.resources.nodes:
            raise AlreadyExists(f"there is already a node {shown(name)}", "new_name")

        def new(any_node: str) -> str:
            return name if any_node == node else any_node

        network = old.network
        return replace(
            network,
            links=tuple(replace(link, a=new(link.a), b=new(link.b)) for link in network.links),
            hoses=tuple(replace(hose, node=new(hose.node)) for hose in network.hoses),
            maintenance=tuple(replace(one, node=new(one.node)) for one in network.maintenance),
            places=tuple(replace(place, node=new(place.node)) for place in network.places),
            renamed=Renaming(nodes={node: name}),
        )

    return revise


def with_hoses(hoses: Sequence[Hose], removed: Sequence[str]) -> Reviser:
    def revise(old: Present) -> Network:
        each("hoses", hoses, check_hose)
        merged = _merged(old.network.hoses, hoses, "hoses", "node", removed, "remove_nodes")
        return replace(old.network, hoses=merged)

    return revise


def with_places(places: Sequence[Place], removed: Sequence[str]) -> Reviser:
    def revise(old: Present) -> Network:
        each("places", places, check_place)
        each("places", places, lambda at: check_known(at.node, old.resources.nodes, "node", "node"))
        merged = _merged(old.network.places, places, "places", "node", removed, "remove_nodes")
        return replace(old.network, places=merged)

    return revise


class LinkState(NamedTuple):
    """Some links, and all those of some nodes, are up or `down`: for `seconds`, if known."""

    links: Sequence[str]
    nodes: Sequence[str]
    down: bool
    seconds: int | None = None

    def named(self, resources: ResourceMap) -> set[str]:
        if not self.links and not self.nodes:
            raise InvalidInput("must name at least one link, unless nodes are named", "links")
        each("links", self.links, lambda id: check_known(id, resources.links, "link", ""))
        linked = {end for link in resources.links.values() for end in (link.a, link.b)}

        def check(node: str) -> None:
            check_known(node, resources.nodes, "node", "")
            if node not in linked:
                raise InvalidInput(f"{shown(node)} has no links; use maintenance on its hose")

        each("nodes", self.nodes, check)
        nodes = set(self.nodes)
        return {k.id for k in resources.links.values() if k.a in nodes or k.b in nodes}.union(
            self.links
        )

    def until(self, now: int) -> int:
        return FOREVER if self.seconds is None else min(now + self.seconds, limits.LAST_SECOND)


def with_link_state(state: LinkState, *, may_shorten: bool = True) -> Reviser:
    def revise(old: Present) -> Network:
        named, until = state.named(old.resources), state.until(old.now)

        def revised(link: Link) -> Link:
            before = old.resources.down.get(link.id, 0)
            if not state.down:
                return link.in_state_of(None)
            if before == until or (before > until and not may_shorten):
                return link
            return replace(
                link,
                down=True,
                down_until=0 if until == FOREVER else until,
                down_since=old.now,
                down_revision=link.down_revision if link.down else old.revision,
            )

        links = (revised(link) if link.id in named else link for link in old.network.links)
        return replace(old.network, links=tuple(links))

    return revise


def extension_time(link: Link) -> int:
    """Return when a short outage is to be extended, unless the link is back by then."""
    if not 0 < link.down_until < limits.LAST_SECOND:
        return FOREVER
    return link.down_until - min(LEAD_SECONDS, (link.down_until - link.down_since) // LEAD_SHARE)


def with_outages_extended(old: Present) -> Network:
    """Double each outage that is running out, as often as it takes."""

    def extended(link: Link) -> Link:
        while extension_time(link) <= old.now:
            until = min(2 * link.down_until - link.down_since, limits.LAST_SECOND)
            link = replace(link, down_until=until)
        return link

    return replace(old.network, links=tuple(map(extended, old.network.links)))


def with_maintenance(windows: Sequence[Maintenance], removed: Sequence[str]) -> Reviser:
    def revise(old: Present) -> Network:
        def check(window: Maintenance) -> None:
            check_window(window)
            check_window_target(window, old.resources)
            if window.end <= old.now:
                raise InvalidInput("lies in the past", "end")

        each("windows", windows, check)
        merged = _merged(old.network.maintenance, windows, "windows", "id", removed, "remove_ids")
        return replace(old.network, maintenance=merged)

    return revise


def with_classes(classes: Sequence[TrafficClass], model: PoolModel) -> Reviser:
    return lambda old: replace(old.network, classes=tuple(classes), pool_model=model)


def with_quotas(quotas: Sequence[Quota], removed: Sequence[str]) -> Reviser:
    def revise(old: Present) -> Network:
        each("quotas", quotas, check_quota)
        merged = _merged(old.network.quotas, quotas, "quotas", "tenant", removed, "remove_tenants")
        return replace(old.network, quotas=merged)

    return revise
