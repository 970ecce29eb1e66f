"""What each request makes of a network's description."""

from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

from msgspec.structs import replace

from cac_controller.model import limits
from cac_controller.model.checks import check_count, check_known, check_unique, each
from cac_controller.model.errors import InvalidInput
from cac_controller.model.network import (
    Hose,
    Link,
    Maintenance,
    Network,
    PoolModel,
    Quota,
    TrafficClass,
    with_ids,
)
from cac_controller.model.network_rules import (
    check_hose,
    check_quota,
    check_window,
    check_window_target,
)
from cac_controller.model.resources import ResourceMap

T = TypeVar("T")

Reviser = Callable[[ResourceMap, int], Network]
"""Takes the present network's resources and the time, and returns the new network."""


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
    """A link that has failed stays down until it is reported as repaired."""

    def revise(old: ResourceMap, _: int) -> Network:
        kept = (replace(link, down=link.down or link.id in old.failed) for link in with_ids(links))
        return replace(old.network, links=tuple(kept))

    return revise


def with_hoses(hoses: Sequence[Hose], removed: Sequence[str]) -> Reviser:
    def revise(old: ResourceMap, _: int) -> Network:
        each("hoses", hoses, check_hose)
        merged = _merged(old.network.hoses, hoses, "hoses", "node", removed, "remove_nodes")
        return replace(old.network, hoses=merged)

    return revise


def with_link_state(ids: Sequence[str], *, down: bool) -> Reviser:
    def revise(old: ResourceMap, _: int) -> Network:
        if not ids:
            raise InvalidInput("must name at least one link", "links")
        named = set(ids)
        each("links", ids, lambda id: check_known(id, old.links, "link", ""))
        links = (replace(k, down=down) if k.id in named else k for k in old.network.links)
        return replace(old.network, links=tuple(links))

    return revise


def with_maintenance(windows: Sequence[Maintenance], removed: Sequence[str]) -> Reviser:
    def revise(old: ResourceMap, now: int) -> Network:
        def check(window: Maintenance) -> None:
            check_window(window)
            check_window_target(window, old)
            if window.end <= now:
                raise InvalidInput("lies in the past", "end")

        each("windows", windows, check)
        merged = _merged(old.network.maintenance, windows, "windows", "id", removed, "remove_ids")
        return replace(old.network, maintenance=merged)

    return revise


def with_classes(classes: Sequence[TrafficClass], model: PoolModel) -> Reviser:
    return lambda old, _: replace(old.network, classes=tuple(classes), pool_model=model)


def with_quotas(quotas: Sequence[Quota], removed: Sequence[str]) -> Reviser:
    def revise(old: ResourceMap, _: int) -> Network:
        each("quotas", quotas, check_quota)
        merged = _merged(old.network.quotas, quotas, "quotas", "tenant", removed, "remove_tenants")
        return replace(old.network, quotas=merged)

    return revise
