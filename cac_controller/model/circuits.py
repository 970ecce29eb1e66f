"""The rules for the ports and VLAN tags at the ends of a call."""

from typing import NamedTuple

from msgspec.structs import replace

from cac_controller.model.calls import Alternative, Call
from cac_controller.model.checks import check_name, check_text, did_you_mean
from cac_controller.model.errors import InvalidInput, PermissionDenied, shown
from cac_controller.model.network import Port, PortKey
from cac_controller.model.reservation import Reservation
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
            checked_port((end.node, end.port), tenant, resources, f"{end.side}_port")
        if end.vlan:
            _check_vlan(end)
    if one.source == one.destination and len({one.ingress_port, one.egress_port} - {""}) < 2:
        cause = f"equals the source, {shown(one.source)}; a call within a node needs two ports"
        raise InvalidInput(cause, "destination")


def checked_port(key: PortKey, tenant: str | None, resources: ResourceMap, field: str) -> Port:
    """Return a port. Refuse one that its node lacks, or that a `tenant` may not use unless that is
    None."""
    node, name = key
    check_name(name, field)
    if (port := resources.ports.get(key)) is None:
        here = (each for each in resources.network.ports if each.node == node)
        known = (each.name for each in here if tenant is None or each.is_open_to(tenant))
        cause = f"{shown(node)} has no port {shown(name)}{did_you_mean(name, known)}"
        raise InvalidInput(cause, field)
    if tenant is not None and not port.is_open_to(tenant):
        whose = f"the tenant {shown(tenant)}" if tenant else "a call without a tenant"
        raise PermissionDenied(f"the port {shown(port.id)} is not open to {whose}", field)
    return port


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


def has_ends_of(planned: Reservation, one: Alternative) -> bool:
    """Whether a reservation joins an alternative's nodes and ports, with tags that it asks for."""
    if (planned.path[0], planned.path[-1], planned.ingress_port, planned.egress_port) != one.ends:
        return False
    return _is_among(planned.ingress_vlan, one.ingress_vlan) and _is_among(
        planned.egress_vlan, one.egress_vlan
    )


def _is_among(tag: int | None, asked: str) -> bool:
    """Whether an end has one of the tags that it asks for, or has none and asks for none."""
    return not asked if tag is None else bool(asked and parse_vlans(asked) >> tag & 1)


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
        return format_tag(tag) if tag is not None and _is_among(tag, end.vlan) else end.vlan

    def keeping(one: Alternative) -> Alternative:
        ingress, egress = map(narrowed, ends_of(one))
        return replace(one, ingress_vlan=ingress, egress_vlan=egress)

    return replace(call, alternatives=tuple(map(keeping, call.alternatives)))
