"""A call's settings in words, for a terminal or a page."""

from collections.abc import Iterator

from cac_controller.model.calls import Call, FlowMatch, PathConstraints
from cac_controller.model.lifecycle import CallRecord
from cac_controller.model.units import format_duration


def facts(record: CallRecord) -> list[tuple[str, object]]:
    """Return those that apply, each with its heading."""
    return [fact for fact in _facts(record) if fact[1]]


def _facts(record: CallRecord) -> Iterator[tuple[str, object]]:
    call, booked = record.call, record.reservation
    yield "Tenant", call.tenant or "none"
    yield "Batch", record.batch or "none; decided at once"
    yield "Class", call.traffic_class
    if booked:
        yield "DSCP", booked.dscp
        yield "Links", ", ".join(booked.links)
        yield "Backup links", ", ".join(booked.backup_links)
    if again := call.recurrence:
        yield "Repeats", f"{again.rule} in {again.time_zone or 'UTC'}"
        yield "Cancelled occurrences", ", ".join(map(str, again.cancelled))
    yield "Movable", _movability(call)
    rules = call.constraints or PathConstraints()
    yield "Protection", rules.protection
    yield "Waypoints", ", ".join(rules.via_nodes)
    yield "Pinned to", ", ".join(rules.pinned_links)
    yield "Avoids nodes", ", ".join(rules.excluded_nodes)
    yield "Avoids links", ", ".join(rules.excluded_links)
    yield "Most hops", rules.max_hops
    yield "Most latency", rules.max_latency_us and f"{rules.max_latency_us / 1000:g} ms"
    for field in FlowMatch.__struct_fields__:
        yield field.replace("_", " ").capitalize(), getattr(call.match or FlowMatch(), field)


def _movability(call: Call) -> str:
    if not call.movable:
        return "no"
    until = f"{format_duration(call.notice)} before its start" if call.notice else "it starts"
    return f"its {call.movable}, until {until}"
