"""What a leg of a reservation uses: which resources, and how many bit/s of each.

Everything that books, checks or frees room goes by `usage_of`. The kernels have a compiled
counterpart, `capacity.routing.footprint`, which a property test holds to it.
"""

from cac_controller.model.calls import Call
from cac_controller.model.elements import Element
from cac_controller.model.outcomes import Reservation
from cac_controller.model.resources import Resource, ResourceMap, Route

Usage = dict[Resource, int]
"""The bit/s that are used of each resource."""


def usage_of(resources: ResourceMap, call: Call, leg: Route) -> Usage:
    """Return what one leg of a call uses while it runs.

    Each direction takes the hoses at its ends, its links, its class's pools on those, and its
    tenant's quota. The two directions add up where they meet. A backup adds only its links, since
    it never carries traffic together with its primary. A path that no longer exists uses nothing.
    """
    usage = _one_direction(resources, call, leg.path, leg.links, leg.bandwidth)
    if rate := leg.reverse_bandwidth:
        for resource in _one_direction(resources, call, leg.path[::-1], leg.links[::-1], rate):
            usage[resource] = usage.get(resource, 0) + rate
    if leg.backup_links:
        pair = leg.shown_leg if isinstance(leg, Reservation) else leg
        usage |= usage_of(resources, call, pair.backup)
    return usage


def _one_direction(
    resources: ResourceMap, call: Call, path: tuple[str, ...], links: tuple[str, ...], rate: int
) -> Usage:
    """Return what one direction of a path uses at some rate, with class pools and the quota."""
    if not path or (used := resources.along(path, links)) is None:
        return {}
    if call.traffic_class:
        layers = resources.layers.get(call.traffic_class, (0,))
        used = [resources.resources[each.number + offset] for offset in layers for each in used]
    if call.tenant in resources.quota:
        used.append(resources.resources[resources.quota[call.tenant]])
    return dict.fromkeys(used, rate)


def elements_of(resources: ResourceMap, call: Call, booked: Reservation) -> set[Element]:
    """Return the links, hose sides and quota that any path of a reservation uses."""
    routes = {leg.route: leg for leg in (booked.shown_leg, *booked.split)}
    return {each.element for leg in routes.values() for each in usage_of(resources, call, leg)}
