"""Translates the optional parts of a call to and from messages, by the table of fields.

These are its constraints, match, recurrence and flexible requests. A field that is unset in a
message has its default in the Struct, and the other way round.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

import msgspec

from cac_controller.model.call_fields import Field, Kind, fields_of
from cac_controller.model.calls import Movable, Protection, Value
from cac_controller.v1 import call_pb2 as pb
from cac_controller.wire.scalars import Codes, duration, microseconds, timestamp, whole_seconds

V = TypeVar("V", bound=Value)
Convert = Callable[[Any], Any] | None
"""Turns a value from one form into the other. None leaves it as it is."""

CODES: dict[type, Codes[Any]] = {
    Movable: Codes(Movable, pb.Movable, "MOVABLE"),
    Protection: Codes(Protection, pb.Protection, "PROTECTION"),
}


def _conversions(field: Field, is_answer: bool = False) -> tuple[Convert, Convert]:
    """Return how a field's value is read from a message, and how it is written to one."""
    name = field.api
    match field.kind:
        case Kind.NAMES | Kind.WHOLES:
            return tuple, None
        case Kind.MAP:
            return lambda entries: tuple(sorted(entries.items())), dict
        case Kind.VOLUME:
            return lambda size: 8 * size, lambda bits: -(-bits // 8)
        case Kind.START:
            return lambda time: whole_seconds(time, name, up=True), timestamp
        case Kind.END:
            return lambda time: whole_seconds(time, name), timestamp
        case Kind.DURATION:
            return lambda span: whole_seconds(span, name, up=True), duration
        case Kind.LATENCY:
            return lambda span: microseconds(span, name), lambda us: duration(us / 1e6)
        case Kind.CHOICE:
            codes = CODES[field.of]
            return (
                codes.received if is_answer else lambda code: codes.read(code, name),
                lambda member: codes.named(member, name) if member else None,
            )
    return None, None


@cache
def _readers(
    struct: type[Value], is_answer: bool
) -> tuple[dict[str, str], dict[str, tuple[str, Convert]]]:
    """Return the required texts as empty, and each field's attribute and reader by its API name."""
    required = {each.name: "" for each in msgspec.structs.fields(struct) if each.required}
    return required, {
        row.api: (row.attribute, _conversions(row, is_answer)[0]) for row in fields_of(struct)
    }


@cache
def _writers(struct: type[Value]) -> list[tuple[str, Any, Convert]]:
    """Return each field's API name, default and writer, in the order of the attributes."""
    rows = zip(fields_of(struct), msgspec.structs.fields(struct), strict=True)
    return [(row.api, each.default, _conversions(row)[1]) for row, each in rows]


def read_part(struct: type[V], message: Any, is_answer: bool = False) -> V:
    """Return the Struct for a part's message. Only an answer may hold unknown values."""
    required, readers = _readers(struct, is_answer)
    values: dict[str, Any] = required.copy()
    for descriptor, value in message.ListFields():
        attribute, read = readers[descriptor.name]
        values[attribute] = read(value) if read else value
    return struct(**values)


def message_fields(part: Value) -> dict[str, Any]:
    """Return the keyword arguments from which a part's message is made."""
    fields = {}
    for (name, default, write), value in zip(
        _writers(type(part)), msgspec.structs.astuple(part), strict=True
    ):
        if value != default:
            fields[name] = write(value) if write else value
    return fields
