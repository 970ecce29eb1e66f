"""Describes a call's settings in words, for a terminal or a page."""

from collections.abc import Iterator
from typing import Any

from cac_controller.model.call_fields import Field, Kind, fields_of
from cac_controller.model.calls import Call, Flexible, Value
from cac_controller.model.lifecycle import CallRecord
from cac_controller.model.times import format_time
from cac_controller.model.units import format_duration, format_rate
from cac_controller.model.vlans import format_tag

_SHOWN_FIRST = ("protection", "via_nodes", "pinned_links")
"""The constraints that shape a path come before those that only limit it."""


def field_text(field: Field, value: Any) -> str:
    """Return the value of a call's field as people read it, or "" if it is not set."""
    if not value:
        return ""
    match field.kind:
        case Kind.NAMES | Kind.WHOLES:
            return ", ".join(map(str, value))
        case Kind.MAP:
            return ", ".join(f"{key}={text}" for key, text in value)
        case Kind.SWITCH:
            return "yes"
        case Kind.RATE:
            return format_rate(value)
        case Kind.DURATION:
            return format_duration(value)
        case Kind.LATENCY:
            return f"{value / 1000:g} ms"
    return str(value)


def facts(record: CallRecord) -> list[tuple[str, object]]:
    """Return the heading and the value of each setting that applies to a call."""
    return [fact for fact in _facts(record) if fact[1]]


def _facts(record: CallRecord) -> Iterator[tuple[str, object]]:
    call, booked = record.call, record.reservation
    yield "Tenant", call.tenant or "none"
    yield "Batch", record.batch or "none; decided at once"
    yield from _labelled_fields(call)
    yield from _labelled_fields(call.alternatives[booked.alternative if booked else 0])
    yield from (("Asked for", _request_text(request)) for request in call.requests)
    if booked:
        for heading, tag in zip(("Ingress VLAN", "Egress VLAN"), booked.tags, strict=True):
            yield heading, "" if tag is None else format_tag(tag)
        yield "DSCP", booked.dscp
        yield "Links", ", ".join(booked.links)
        yield "Backup links", ", ".join(booked.backup_links)
    if again := call.recurrence:
        yield "Repeats", f"{again.rule} in {again.time_zone or 'UTC'}"
        yield from _labelled_fields(again)
    yield "Movable", _movability(call)
    for part in filter(None, (call.constraints, call.match)):
        yield from _labelled_fields(part)


def _labelled_fields(part: Value) -> Iterator[tuple[str, str]]:
    """Yield the label and the text of each field whose row in the table has a label."""
    for field in sorted(fields_of(type(part)), key=lambda field: field.name not in _SHOWN_FIRST):
        if field.label:
            yield field.label, field_text(field, getattr(part, field.attribute))


def _request_text(request: Flexible) -> str:
    """Return a flexible request's size and window in words."""
    size = f"{format_rate(request.bandwidth)} for {format_duration(request.duration)}"
    if request.volume:
        size = f"{-(-request.volume // 8):,} bytes at up to {format_rate(request.max_bandwidth)}"
    closes = "ending" if request.deadline else "starting"
    opens, last = request.earliest_start, request.deadline or request.latest_start
    return f"{size}, from {format_time(opens)}, {closes} by {format_time(last)}"


def _movability(call: Call) -> str:
    if not call.movable:
        return "no"
    until = f"{format_duration(call.notice)} before its start" if call.notice else "it starts"
    return f"its {call.movable}, until {until}"
