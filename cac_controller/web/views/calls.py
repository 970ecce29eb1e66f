"""The list of calls, one call's page, and what can be done to it."""

from typing import Any

from msgspec.structs import replace

from cac_controller.formats.facts import facts
from cac_controller.model.errors import InvalidInput
from cac_controller.web.visits import GoTo, Shown, Visit
from cac_controller.wire.calls import STATES

PAGE_SIZE = 50
FILTERS = ("search", "state", "node", "link", "tenant", "batch", "resource", "start", "end")

_PATHS = {
    "bandwidth": "alternatives.bandwidth_bps",
    "start": "alternatives.start",
    "duration": "alternatives.duration",
}


def calls(visit: Visit) -> Shown:
    """Show one page of the calls that pass the filters."""
    filters: dict[str, Any] = {name: visit.exactly(name) for name in ("node", "link", "resource")}
    filters |= {name: {"seconds": time} for name in ("start", "end") if (time := visit.time(name))}
    if state := visit.text("state"):
        filters["state"] = STATES.named(state, "State")
    page = visit.client.page_of_calls(
        visit.name,
        PAGE_SIZE,
        id_contains=visit.text("search"),
        tenant=visit.text("tenant"),
        batch=visit.count("batch"),
        page_token=visit.text("page"),
        **filters,
    )
    given = {name: visit.exactly(name) for name in FILTERS}
    return Shown("calls.html", {"page": page, "filters": given, "states": list(STATES.write)})


def _key(visit: Visit) -> dict[str, Any]:
    """Return the client's arguments that name the call which a request is about."""
    return {"network": visit.name, "id": visit.exactly("id"), "tenant": visit.exactly("tenant")}


def call(visit: Visit) -> Shown:
    """Show one call, with its history."""
    record, history = (
        visit.client.get_call(**_key(visit)),
        visit.client.get_call_history(**_key(visit)),
    )
    rejection = record.rejection and visit.labels.of_rejection(record.rejection)
    values = {"record": record, "rejection": rejection, "facts": facts(record), "history": history}
    return Shown("call.html", values)


def confirm(visit: Visit) -> GoTo:
    return GoTo(visit.url_of(visit.client.confirm_call(**_key(visit))))


def cancel(visit: Visit) -> GoTo:
    record = visit.client.cancel_call(**_key(visit), occurrence=visit.time("occurrence"))
    return GoTo(visit.url_of(record))


def change(visit: Visit) -> GoTo:
    """Change what was typed, in the alternative that is booked or else in the first."""
    typed = visit.rate("bandwidth"), visit.time("start"), visit.duration("duration")
    changes: dict[str, Any] = {
        name: value for name, value in zip(_PATHS, typed, strict=True) if value is not None
    }
    if not changes:
        raise InvalidInput("fill in what is to change")
    paths, revision = [_PATHS[name] for name in changes], visit.revision
    record = visit.client.get_call(**_key(visit))
    index, alternatives = (
        record.reservation.alternative if record.reservation else 0,
        list(record.call.alternatives),
    )
    if "duration" in changes:
        changes["open_ended"] = False
    alternatives[index] = replace(alternatives[index], **changes)
    changed = replace(record.call, alternatives=tuple(alternatives))
    visit.client.modify_call(visit.name, changed, only=paths, expected_revision=revision)
    return GoTo(visit.url_of(record))
