"""Chooses the VLAN tags for an alternative, or says why it can have none."""

from collections.abc import Sequence

from msgspec.structs import replace

from cac_controller.capacity.calendar import HeldTags
from cac_controller.capacity.room import Room
from cac_controller.model.calls import Alternative, Call
from cac_controller.model.circuits import End, ends_of
from cac_controller.model.intervals import Interval
from cac_controller.model.network import port_id
from cac_controller.model.outcomes import Obstacle, Reason, Rejection
from cac_controller.model.reservation import Reservation
from cac_controller.model.resources import ResourceMap
from cac_controller.model.vlans import TagSet, format_tag, lowest_tag, parse_vlans

Tags = tuple[int | None, int | None]
"""The tags at the ingress and at the egress. None stands for an end that asks for no tag."""

_NEARNESS = {reason: rank for rank, reason in enumerate(Reason)}


def best_tags(ingress: TagSet | None, egress: TagSet | None) -> Tags:
    """Return the lowest tag that is in both of two sets, or else the lowest of each.

    Taking the lowest packs short calls onto few tags, and leaves the others to long ones.
    """
    if ingress and egress and (common := ingress & egress):
        ingress = egress = common
    return lowest_tag(ingress) if ingress else None, lowest_tag(egress) if egress else None


def with_tags(booked: Reservation, tags: Tags) -> Reservation:
    return replace(booked, ingress_vlan=tags[0], egress_vlan=tags[1])


def tag_interval(one: Alternative, now: int) -> Interval:
    """Return the time from `now` on for which an alternative needs its tags."""
    return max(min(one.start, one.begins), now), one.end


def asking_for(one: Alternative, tags: Tags) -> Alternative:
    """Return an alternative that asks for just some tags."""
    ingress, egress = ("" if tag is None else format_tag(tag) for tag in tags)
    return replace(one, ingress_vlan=ingress, egress_vlan=egress)


def with_free_tags(room: Room, call: Call, planned: Reservation, now: int) -> Reservation:
    """Return a planned reservation, with other tags if its own have been taken since.

    Searches that run side by side all pick the lowest tag, so all but one would have to run again.
    If no others are free it is returned as it is.
    """
    if not planned.has_tags or room.tags_are_free(call, planned, now):
        return planned
    one = call.alternatives[planned.alternative]
    tags = choose_tags(room.topology.resources, room.calendar.tags, call, one, now)
    return planned if isinstance(tags, Obstacle) else with_tags(planned, tags)


def choose_tags(
    resources: ResourceMap, held: HeldTags, call: Call, one: Alternative, now: int
) -> Tags | Obstacle:
    """Return the tags for one of a call's alternatives, or else what stops it at one of its ports.

    It needs them from its start, or from `now` if that is later, until its end.
    """
    ingress, egress = (_free_at(end, resources, held, call, one, now) for end in ends_of(one))
    if not isinstance(ingress, Obstacle) and not isinstance(egress, Obstacle):
        return best_tags(ingress, egress)
    obstacles = [each for each in (ingress, egress) if isinstance(each, Obstacle)]
    return min(obstacles, key=lambda each: _NEARNESS[each.reason])


def _free_at(
    end: End, resources: ResourceMap, held: HeldTags, call: Call, one: Alternative, now: int
) -> TagSet | Obstacle | None:
    """Return the tags that one end could have, or what stops it. None if it asks for none."""
    if not end.port:
        return None
    port, start = resources.port_at(end.node, end.port), tag_interval(one, now)[0]

    def obstacle(reason: Reason, vlan: str) -> Obstacle:
        return Obstacle(reason, f"port {port_id(end.node, end.port)}", start, one.end, 0, vlan=vlan)

    if not (port and port.is_open_to(call.tenant)):
        return obstacle(Reason.NO_PATH, "")
    if not end.vlan:
        return None
    if not (offered := parse_vlans(end.vlan) & port.offered_tags):
        return obstacle(Reason.TOO_LARGE, end.vlan)
    free = offered & ~held.taken(resources.inward[port.key], start, one.end, call)
    return free or obstacle(Reason.BOOKED_OUT, end.vlan)


def with_port_obstacles(why: Rejection, at_ports: Sequence[Tags | Obstacle]) -> Rejection:
    """Return a rejection for lack of bandwidth, amended by what stops each alternative at its
    ports. Of two obstacles the more basic one counts, and of two alike that at the port."""
    obstacles = tuple(
        own
        if isinstance(own, Obstacle) and _NEARNESS[own.reason] <= _NEARNESS[other.reason]
        else other
        for own, other in zip(at_ports, why.obstacles, strict=True)
    )
    if obstacles == why.obstacles:
        return why
    reason = max((each.reason for each in obstacles), key=_NEARNESS.__getitem__)
    is_priced = any(each.reason is why.reason and not each.vlan for each in obstacles)
    return Rejection(reason, obstacles, why.price if is_priced else None)
