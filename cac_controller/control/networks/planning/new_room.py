"""Finds where a change of a network adds capacity, which waiting calls may then get."""

from collections.abc import Iterator

from cac_controller.model.elements import Element, ResourceKind
from cac_controller.model.network import Link
from cac_controller.model.resources import ResourceMap


def elements_with_more_room(
    old: ResourceMap, new: ResourceMap, now: int
) -> frozenset[Element] | None:
    """Return the elements on which a change of the network may make room. None stands for all."""
    before, after = old.network, new.network
    if (before.classes, before.pool_model) != (after.classes, after.pool_model):
        return None
    links = (Element(ResourceKind.LINK, k.id) for k in after.links if _is_better(k, old, new))
    return frozenset([*links, *_raised_limits(old, new), *_out_of_maintenance(old, new, now)])


def _is_better(link: Link, old: ResourceMap, new: ResourceMap) -> bool:
    """Whether a link is new, or may serve a call that it could not serve before."""
    was = old.links.get(link.id)
    return (
        was is None
        or (was.a, was.b, was.shared) != (link.a, link.b, link.shared)
        or was.capacity < link.capacity
        or was.risk_groups != link.risk_groups
        or was.latency_us > link.latency_us
        or old.down.get(link.id, 0) > new.down.get(link.id, 0)
    )


def _raised_limits(old: ResourceMap, new: ResourceMap) -> set[Element]:
    """Return the hose sides and quotas that are larger, or no longer limited at all."""

    def limits_of(resources: ResourceMap) -> dict[Element, int]:
        whole = (each for each in resources.resources if not each.traffic_class)
        return {each.element: each.capacity for each in whole if each.kind is not ResourceKind.LINK}

    before, after = limits_of(old), limits_of(new)
    return {each for each, size in before.items() if each not in after or after[each] > size}


def _out_of_maintenance(old: ResourceMap, new: ResourceMap, now: int) -> Iterator[Element]:
    """Yield the elements that were under a maintenance window which is removed or changed."""
    gone = set(old.network.maintenance) - set(new.network.maintenance)
    lifted = [window for window in gone if window.end > now]
    nodes = {window.node for window in lifted if window.whole_node}
    yield from (Element(ResourceKind.LINK, k.id) for k in new.network.links if nodes & {k.a, k.b})
    for window in lifted:
        if window.link:
            yield Element(ResourceKind.LINK, window.link)
        else:
            yield Element(ResourceKind.INGRESS, window.node)
            yield Element(ResourceKind.EGRESS, window.node)
