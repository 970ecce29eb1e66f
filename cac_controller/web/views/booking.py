"""Booking: choose the ends, see what is free, and hold it. The call's page confirms it."""

import secrets
from typing import NamedTuple

from msgspec.structs import replace

from cac_controller.model.calls import NOW, Alternative, Call, PathConstraints, Protection
from cac_controller.model.checks import check_known
from cac_controller.model.errors import AlreadyExists
from cac_controller.model.lifecycle import CallRecord, State
from cac_controller.model.network import Port
from cac_controller.model.outcomes import Reason
from cac_controller.model.vlans import ANY_TAG
from cac_controller.web.visits import GoTo, Shown, Visit, required
from cac_controller.web.windows import Window

HOLD_SECONDS = 600
MOST_ATTEMPTS = 100


class End(NamedTuple):
    """One end in the form: the ports that the tenant may use at its node, and the chosen one."""

    side: str
    ports: list[Port]
    chosen: Port | None

    @property
    def port(self) -> str:
        return self.chosen.name if self.chosen else ""

    @property
    def suggested_vlan(self) -> str:
        offered = self.chosen.offered_tags if self.chosen else 0
        return "any" if offered & ANY_TAG else "untagged" if offered else ""


def _tenant(visit: Visit) -> str:
    return visit.text("tenant") or visit.caller.tenant


def _hold_seconds(visit: Visit) -> int:
    rules = visit.settings.rules.get(_tenant(visit))
    return min(HOLD_SECONDS, (rules.max_hold if rules else 0) or HOLD_SECONDS)


def _constraints(visit: Visit) -> PathConstraints | None:
    if not (protection := visit.text("protection")):
        return None
    check_known(protection, list(Protection), "protection", "Protection")
    return PathConstraints(protection=Protection(protection))


def _end(visit: Visit, side: str, node: str) -> End:
    """Return one end. A port that was chosen for another node or tenant is dropped."""
    here = (port for port in visit.settings.network.ports if port.node == node)
    ports = [port for port in here if port.is_open_to(_tenant(visit))]
    name = visit.exactly(f"{side}_port")
    return End(side, ports, next((port for port in ports if port.name == name), None))


def _free_vlans(visit: Visit, port: Port, window: Window) -> str:
    return visit.client.get_free_vlans(visit.name, *port.key, window.start, window.end)


def book(visit: Visit) -> Shown:
    """Show the booking form, and what is free between the ends once they are chosen."""
    window, nodes = Window.of(visit), (visit.exactly("source"), visit.exactly("destination"))
    ingress, egress = ends = _end(visit, "ingress", nodes[0]), _end(visit, "egress", nodes[1])
    ports = {"ingress_port": ingress.port, "egress_port": egress.port}
    is_loop = nodes[0] == nodes[1] and len(set(ports.values()) - {""}) < 2
    free: list[int] = []
    if all(nodes) and not is_loop:
        steps = visit.client.get_availability(
            visit.name,
            *nodes,
            window.start,
            window.end,
            traffic_class=visit.exactly("class"),
            constraints=_constraints(visit),
            tenant=_tenant(visit),
            boundaries=window.edges,
            ingress_port=ingress.port,
            egress_port=egress.port,
        )
        free = [rate for _, rate in window.for_each_cell(steps)]
    values = {
        "window": window,
        "free": free,
        "asked": {
            name: visit.exactly(name)
            for name in ("source", "destination", "class", "protection", "tenant")
        }
        | ports,
        "ends": ends,
        "is_loop": is_loop,
        "free_vlans": [
            (end.chosen, _free_vlans(visit, end.chosen, window))
            for end in ends
            if free and end.chosen
        ],
        "hold": _hold_seconds(visit),
        "suggested": f"call-{secrets.token_hex(3)}",
    }
    return Shown("book.html", values)


def _start_field(visit: Visit) -> str:
    """Return the name of the field that holds the start.

    An offer or a clicked bar comes first. Its time is exact, which a typed local time is not when
    the clocks go back.
    """
    return next((field for field in ("offer", "bar") if visit.text(field)), "start")


def hold(visit: Visit) -> Shown | GoTo:
    """Admit the form's call with a hold, and go to its page.

    A rejection offers the earliest start that fits, which comes back as the field `offer`.
    """
    start, profit = visit.time_ahead(_start_field(visit)), visit.number("profit")
    wanted = Alternative(
        visit.exactly("source"),
        visit.exactly("destination"),
        required(visit.rate("bandwidth"), "bandwidth"),
        start or NOW,
        required(visit.duration("duration"), "duration"),
        1.0 if profit is None else profit,
        visit.rate("bandwidth_back") or 0,
        ingress_port=visit.exactly("ingress_port"),
        egress_port=visit.exactly("egress_port"),
        ingress_vlan=visit.text("ingress_vlan"),
        egress_vlan=visit.text("egress_vlan"),
    )
    id = required(visit.text("name"), "name")
    call = Call(id, (wanted,), _tenant(visit), visit.exactly("class"), _constraints(visit))
    call = replace(call, description=visit.text("description"))
    record = _admitted(visit, call)
    if not record.rejection:
        return GoTo(visit.url_of(record))
    offer = None
    if record.rejection.reason is not Reason.PRICED_OUT:  # which fits as it is
        offer = visit.client.find_earliest_start(
            visit.name,
            wanted,
            traffic_class=call.traffic_class,
            constraints=call.constraints,
            tenant=call.tenant,
        )
    values = {"rejection": visit.labels.of_rejection(record.rejection), "offer": offer}
    return Shown("results/rejection.html", values)


def _admitted(visit: Visit, call: Call) -> CallRecord:
    """Admit a call with a hold, adding a number to its id if a rejected call has that id."""
    attempt = 0
    while True:
        attempt += 1
        named = call if attempt == 1 else replace(call, id=f"{call.id}-{attempt}")
        try:
            return visit.client.admit_call(visit.name, named, hold=_hold_seconds(visit))
        except AlreadyExists:
            taken = visit.client.get_call(visit.name, named.id, tenant=call.tenant)
            if taken.state is not State.REJECTED or attempt == MOST_ATTEMPTS:
                raise
