"""Edits of a network: functions from its present description to the one that a request asks for."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, TypeVar

from msgspec.structs import replace

from cac_controller.control.networks.planning.dormant import (
    without_departed_nodes,
    without_links,
    without_outages_of,
)
from cac_controller.model import limits
from cac_controller.model.checks import check_count, check_known, check_name, check_unique, each
from cac_controller.model.errors import AlreadyExists, InvalidInput, shown
from cac_controller.model.network import (
    Dormant,
    Hose,
    Link,
    Network,
    Place,
    PoolModel,
    Port,
    Quota,
    TrafficClass,
)
from cac_controller.model.network_rules import (
    check_hose,
    check_place,
    check_quota,
)
from cac_controller.model.renaming import Renaming
from cac_controller.model.resources import ResourceMap

T = TypeVar("T")


class CurrentNetwork(NamedTuple):
    """A network as an edit sees it: its lists of windows and failures have the dormant ones too."""

    network: Network
    resources: ResourceMap
    now: int


NetworkEdit = Callable[[CurrentNetwork], Network]
"""Returns what a network becomes."""


def merged_entries(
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


def with_node_renamed(node: str, name: str) -> NetworkEdit:
    """Return the edit that gives a node a new name. Its links keep their ids, and its ports
    their names.

    What is kept of a dropped node of that name is discarded, since this is another one.
    """

    def edit(old: CurrentNetwork) -> Network:
        check_known(node, old.resources.nodes, "node", "node")
        check_name(name, "new_name")
        if name in old.resources.nodes:
            raise AlreadyExists(f"there is already a node {shown(name)}", "new_name")

        def new(any_node: str) -> str:
            return name if any_node == node else any_node

        def relinked(links: Iterable[Link]) -> tuple[Link, ...]:
            return tuple(replace(link, a=new(link.a), b=new(link.b)) for link in links)

        def moved(ports: Iterable[Port]) -> tuple[Port, ...]:
            return tuple(replace(port, node=name) if port.node == node else port for port in ports)

        namesakes = {link.id for link in old.network.dormant.links if name in (link.a, link.b)}
        network = without_outages_of(without_links(old.network, namesakes), {name})
        return replace(
            network,
            links=relinked(network.links),
            ports=moved(network.ports),
            dormant=Dormant(relinked(network.dormant.links), ports=moved(network.dormant.ports)),
            failures=tuple(replace(one, node=new(one.node)) for one in network.failures),
            hoses=tuple(replace(hose, node=new(hose.node)) for hose in network.hoses),
            maintenance=tuple(replace(one, node=new(one.node)) for one in network.maintenance),
            places=tuple(replace(place, node=new(place.node)) for place in network.places),
            renamed=Renaming(nodes={node: name}),
        )

    return edit


def with_hoses(hoses: Sequence[Hose], removed: Sequence[str]) -> NetworkEdit:
    """Return the edit that adds or replaces some hoses, and removes others by node."""

    def edit(old: CurrentNetwork) -> Network:
        each("hoses", hoses, check_hose)
        merged = merged_entries(old.network.hoses, hoses, "hoses", "node", removed, "remove_nodes")
        return without_departed_nodes(old.network, replace(old.network, hoses=merged))

    return edit


def with_places(places: Sequence[Place], removed: Sequence[str]) -> NetworkEdit:
    """Return the edit that sets where some nodes are on the map, and removes that for others."""

    def edit(old: CurrentNetwork) -> Network:
        each("places", places, check_place)
        each("places", places, lambda at: check_known(at.node, old.resources.nodes, "node", "node"))
        merged = merged_entries(
            old.network.places, places, "places", "node", removed, "remove_nodes"
        )
        return replace(old.network, places=merged)

    return edit


def with_classes(classes: Sequence[TrafficClass], model: PoolModel) -> NetworkEdit:
    """Return the edit that replaces the traffic classes and their pool model."""
    return lambda old: replace(old.network, classes=tuple(classes), pool_model=model)


def with_quotas(quotas: Sequence[Quota], removed: Sequence[str]) -> NetworkEdit:
    """Return the edit that adds or replaces some quotas, and removes others by tenant."""

    def edit(old: CurrentNetwork) -> Network:
        each("quotas", quotas, check_quota)
        merged = merged_entries(
            old.network.quotas, quotas, "quotas", "tenant", removed, "remove_tenants"
        )
        return replace(old.network, quotas=merged)

    return edit
