"""Finds where a change of a network adds capacity, which waiting calls may then get."""

from collections.abc import Iterator

from cac_controller.model.elements import Element, ResourceKind
from cac_controller.model.network import Link, Port, port_id
from cac_controller.model.resources import ResourceMap


def elements_with_more_room(
    old: ResourceMap, new: ResourceMap, now: int
) -> frozenset[Element] | None:
    """Return the elements on which a change of the network may make room. None stands for all."""
    before, after = old.network, new.network
    if (before.classes, before.pool_model) != (after.classes, after.pool_model):
        return None
    links = (Element(ResourceKind.LINK, k.id) for k in after.links if _is_better(k, old, new))
    ports = (Element(ResourceKind.PORT, p.id) for p in after.ports if _offers_more(p, old, new))
    lifted = _out_of_maintenance(old, new, now)
    return frozenset([*links, *ports, *_raised_limits(old, new), *lifted])


def _is_better(link: Link, old: ResourceMap, new: ResourceMap) -> bool:
    """Whether a link is new, or may serve a call that it could not serve before."""
    was = old.links.get(link.id)
    return (
        was is None
        or (was.a, was.b, was.shared) != (link.a, link.b, link.shared)
        or was.capacity < link.capacity
        or was.risk_groups != link.risk_groups
        or was.latency_us > link.latency_us
        or was.drained > link.drained
        or old.down.get(link.id, 0) > new.down.get(link.id, 0)
    )


def _offers_more(port: Port, old: ResourceMap, new: ResourceMap) -> bool:
    """Whether a port is new, or may serve a call that it could not serve before."""
    was = old.ports.get(port.key)
    return (
        was is None
        or was.capacity < port.capacity
        or (was.vlans != port.vlans and bool(port.offered_tags & ~was.offered_tags))
        or (bool(was.tenants) and not (port.tenants and set(port.tenants) <= set(was.tenants)))
        or old.down.get(port.key, 0) > new.down.get(port.key, 0)
    )


def _raised_limits(old: ResourceMap, new: ResourceMap) -> set[Element]:
    """Return the hose sides and quotas that are larger, or no longer limited at all."""

    def limits_of(resources: ResourceMap) -> dict[Element, int]:
        whole = (each for each in resources.resources if not each.traffic_class)
        kinds = ResourceKind.INGRESS, ResourceKind.EGRESS, ResourceKind.QUOTA
        return {each.element: each.capacity for each in whole if each.kind in kinds}

    before, after = limits_of(old), limits_of(new)
    return {each for each, size in before.items() if each not in after or after[each] > size}


def _out_of_maintenance(old: ResourceMap, new: ResourceMap, now: int) -> Iterator[Element]:
    """Yield the elements that were under a maintenance window which is removed or changed."""
    gone = set(old.network.maintenance) - set(new.network.maintenance)
    lifted = [window for window in gone if window.end > now]
    nodes = {window.node for window in lifted if window.whole_node}
    yield from (Element(ResourceKind.LINK, k.id) for k in new.network.links if nodes & {k.a, k.b})
    yield from (Element(ResourceKind.PORT, p.id) for p in new.network.ports if p.node in nodes)
    for window in lifted:
        if window.link:
            yield Element(ResourceKind.LINK, window.link)
        elif window.port:
            yield Element(ResourceKind.PORT, port_id(window.node, window.port))
        else:
            yield Element(ResourceKind.INGRESS, window.node)
            yield Element(ResourceKind.EGRESS, window.node)
