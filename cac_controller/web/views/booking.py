"""Booking: choose the ends, see what is free, and hold it. The call's page confirms it."""

import secrets

from msgspec.structs import replace

from cac_controller.model.calls import NOW, Alternative, Call, PathConstraints, Protection
from cac_controller.model.checks import check_known
from cac_controller.model.errors import AlreadyExists
from cac_controller.model.lifecycle import CallRecord, State
from cac_controller.model.outcomes import Reason
from cac_controller.web.visits import GoTo, Shown, Visit, required
from cac_controller.web.windows import Window

HOLD_SECONDS = 600
MOST_ATTEMPTS = 100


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


def book(visit: Visit) -> Shown:
    """Show the booking form, and what is free between the ends once they are chosen."""
    window, ends = Window.of(visit), (visit.exactly("source"), visit.exactly("destination"))
    free: list[int] = []
    if all(ends) and ends[0] != ends[1]:
        steps = visit.client.get_availability(
            visit.name,
            *ends,
            window.start,
            window.end,
            traffic_class=visit.exactly("class"),
            constraints=_constraints(visit),
            tenant=_tenant(visit),
            boundaries=window.edges,
        )
        free = [rate for _, rate in window.for_each_cell(steps)]
    values = {
        "window": window,
        "free": free,
        "asked": {
            name: visit.exactly(name)
            for name in ("source", "destination", "class", "protection", "tenant")
        },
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
    )
    id = required(visit.text("name"), "name")
    call = Call(id, (wanted,), _tenant(visit), visit.exactly("class"), _constraints(visit))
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
