"""What a leg of a reservation uses: which resources, and how many bit/s of each. And which
VLAN tags the reservation holds.

Everything that books, checks or frees room goes by `usage_of`. The kernels have a compiled
counterpart, `capacity.routing.footprint`, which a property test holds to it.
"""

from typing import NamedTuple

from cac_controller.model.calls import Call
from cac_controller.model.elements import Element
from cac_controller.model.reservation import Reservation
from cac_controller.model.resources import Resource, ResourceMap, Route

Usage = dict[Resource, int]
"""The bit/s that are used of each resource."""


def usage_of(resources: ResourceMap, call: Call, leg: Route) -> Usage:
    """Return what one leg of a call uses while it runs.

    Each direction takes the hoses at its ends, its links, its class's pools on those, its ports,
    and its tenant's quota. The two directions add up where they meet. A backup adds only its links,
    since it never carries traffic together with its primary. A path that no longer exists uses only
    its ports.
    """
    usage = _one_direction(resources, call, leg.path, leg.links, leg.bandwidth)
    if rate := leg.reverse_bandwidth:
        for resource in _one_direction(resources, call, leg.path[::-1], leg.links[::-1], rate):
            usage[resource] = usage.get(resource, 0) + rate
    if leg.ingress_port or leg.egress_port:
        usage |= _at_ports(resources, leg)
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


def _at_ports(resources: ResourceMap, leg: Route) -> Usage:
    """Return what a leg uses of the ports at its ends, as far as they exist."""
    usage, forth, back = Usage(), leg.bandwidth, leg.reverse_bandwidth
    for side, name, rates in (
        (0, leg.ingress_port, (forth, back)),
        (-1, leg.egress_port, (back, forth)),
    ):
        if name and (port := resources.port_at(leg.path[side], name)):
            for number, rate in enumerate(rates, resources.inward[port.key]):
                if rate:
                    usage[resources.resources[number]] = rate
    return usage


class TagHold(NamedTuple):
    """A VLAN tag that is held during [start, end), on the port with some `inward` resource."""

    inward: int
    tag: int
    start: int
    end: int

    def clashes_with(self, other: "TagHold") -> bool:
        """Whether two holds are of the same tag on the same port, at the same time."""
        is_same_tag = (self.inward, self.tag) == (other.inward, other.tag)
        return is_same_tag and self.start < other.end and other.start < self.end


def tags_held(resources: ResourceMap, call: Call, booked: Reservation) -> list[TagHold]:
    """Return the tags that a reservation holds, on the ports that exist.

    It holds them from its first start to its last end, through gaps and between occurrences.
    """
    start = call.alternatives[booked.alternative].start if call.recurrence else booked.start
    ends = (booked.path[0], booked.ingress_port), (booked.path[-1], booked.egress_port)
    return [
        TagHold(resources.inward[port.key], tag, min(start, booked.start), booked.end)
        for end, tag in zip(ends, booked.tags, strict=True)
        if tag is not None and (port := resources.port_at(*end))
    ]


def elements_of(resources: ResourceMap, call: Call, booked: Reservation) -> set[Element]:
    """Return the links, ports, hose sides and quota that any path of a reservation uses."""
    routes = {leg.route: leg for leg in (booked.shown_leg, *booked.split)}
    return {each.element for leg in routes.values() for each in usage_of(resources, call, leg)}
