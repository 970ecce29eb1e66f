"""The rules for the ports and VLAN tags at the ends of a call."""

from typing import NamedTuple

from msgspec.structs import replace

from cac_controller.model.calls import Alternative, Call
from cac_controller.model.checks import check_name, check_text, did_you_mean
from cac_controller.model.errors import InvalidInput, PermissionDenied, shown
from cac_controller.model.outcomes import Reservation
from cac_controller.model.resources import ResourceMap
from cac_controller.model.vlans import format_tag, parse_vlans


class End(NamedTuple):
    """One end of an alternative. Its `side` is "ingress" or "egress"."""

    side: str
    node: str
    port: str
    vlan: str


def ends_of(one: Alternative) -> tuple[End, End]:
    return (
        End("ingress", one.source, one.ingress_port, one.ingress_vlan),
        End("egress", one.destination, one.egress_port, one.egress_vlan),
    )


def check_ports(one: Alternative, tenant: str, before: Call, resources: ResourceMap) -> None:
    """Raise an error for the first fault in an alternative's ports and tags.

    A call that is being changed may go on naming the ports that it named `before`.
    """
    named = {(end.node, end.port) for old in before.alternatives for end in ends_of(old)}
    for end in ends_of(one):
        if end.port and (end.node, end.port) not in named:
            check_port(end, tenant, resources)
        if end.vlan:
            _check_vlan(end)
    if one.source == one.destination and len({one.ingress_port, one.egress_port} - {""}) < 2:
        cause = f"equals the source, {shown(one.source)}; a call within a node needs two ports"
        raise InvalidInput(cause, "destination")


def check_port(end: End, tenant: str, resources: ResourceMap) -> None:
    """Refuse a port that its node lacks, or that a tenant may not use."""
    field = f"{end.side}_port"
    check_name(end.port, field)
    if (port := resources.ports.get((end.node, end.port))) is None:
        ports = resources.network.ports
        known = (each.name for each in ports if each.node == end.node and each.is_open_to(tenant))
        cause = f"{shown(end.node)} has no port {shown(end.port)}{did_you_mean(end.port, known)}"
        raise InvalidInput(cause, field)
    if not port.is_open_to(tenant):
        whose = f"the tenant {shown(tenant)}" if tenant else "a call without a tenant"
        raise PermissionDenied(f"the port {shown(port.id)} is not open to {whose}", field)


def _check_vlan(end: End) -> None:
    field = f"{end.side}_vlan"
    check_text(end.vlan, field)
    if not end.port:
        raise InvalidInput(f"needs an {end.side}_port", field)
    try:
        if not parse_vlans(end.vlan):
            raise InvalidInput("names no tag; leave it empty to book none")
    except InvalidInput as error:
        raise error.within(field) from None


def keeping_tags(call: Call, booked: Reservation) -> Call:
    """Return a booked call as it is to be placed again: asking for just the tags that it has.

    Only an alternative that is on another port, or that asks for other tags, is left as it is.
    """
    if not booked.has_tags:
        return call
    ports = (booked.path[0], booked.ingress_port), (booked.path[-1], booked.egress_port)
    held = dict(zip(ports, booked.tags, strict=True))

    def narrowed(end: End) -> str:
        tag = held.get((end.node, end.port))
        is_kept = tag is not None and end.vlan and parse_vlans(end.vlan) >> tag & 1
        return format_tag(tag) if tag is not None and is_kept else end.vlan

    def keeping(one: Alternative) -> Alternative:
        ingress, egress = map(narrowed, ends_of(one))
        return replace(one, ingress_vlan=ingress, egress_vlan=egress)

    return replace(call, alternatives=tuple(map(keeping, call.alternatives)))
