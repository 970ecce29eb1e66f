"""Reads calls in our own format, from a parsed document, a table's row or a command's flags."""

import math
import re
from collections.abc import Callable
from sys import intern
from typing import Any, TypeVar

from cac_controller.formats.fields import (
    OWN_DATA,
    Fields,
    parse_flag,
    parse_map,
    parse_name,
    parse_tags,
    parse_text,
    parse_whole,
)
from cac_controller.formats.networks import parse_latency
from cac_controller.formats.reading import Reading
from cac_controller.model.call_fields import FIELDS, Field, Kind, fields_of, names_of
from cac_controller.model.calls import (
    NOW,
    Alternative,
    Call,
    Flexible,
    FlowMatch,
    Recurrence,
    Value,
)
from cac_controller.model.checks import each
from cac_controller.model.errors import InvalidInput, shown
from cac_controller.model.labels import check_description, check_labels
from cac_controller.model.times import widen
from cac_controller.model.units import (
    Exact,
    parse_duration,
    parse_number,
    parse_volume,
)

V = TypeVar("V", bound=Value)

_ALTERNATIVE = names_of(Alternative)
_MATCH = names_of(FlowMatch)
_ABOUT_TAGS = re.compile(r"vlan|dot1q|802\.?1q|qinq|(?:^|_)(?:vid|[sc]_?tag)(?:_|$)|gress_tag")
_PROTOCOLS = {"icmp": 1, "tcp": 6, "udp": 17, "sctp": 132}
_PARSERS: dict[Kind, Callable[[Any], Any]] = {
    Kind.NAME: parse_name,
    Kind.MAP: parse_map,
    Kind.WHOLE: parse_whole,
    Kind.NUMBER: parse_number,
    Kind.SWITCH: parse_flag,
    Kind.PROTOCOL: lambda value: _PROTOCOLS.get(str(value).lower()) or parse_whole(value),
    Kind.VOLUME: parse_volume,
    Kind.DURATION: lambda value: math.ceil(parse_duration(value)),
    Kind.LATENCY: parse_latency,
}
_PARSERS_BY_NAME: dict[str, Callable[[Any], Any]] = {
    "ingress_vlan": parse_tags,
    "egress_vlan": parse_tags,
    "description": parse_text,
}


def refusal_of_tag(key: str) -> str | None:
    """Say where VLAN tags belong, if an unknown key or column seems to give one."""
    if not _ABOUT_TAGS.search(key):
        return None
    return (
        "a VLAN tag belongs to a port; give the call ingress_port with ingress_vlan, and "
        "egress_port with egress_vlan"
    )


def _refusal(key: str) -> str | None:
    """Say why an unknown key cannot be skipped, if that would widen a match or drop a tag."""
    if key == "match":
        return "belongs to the call, beside its id"
    return "belongs inside the call's match" if key in _MATCH else refusal_of_tag(key)


def _refusal_in_match(key: str) -> str:
    return refusal_of_tag(key) or f"cannot be matched; a match has {', '.join(_MATCH)}"


def _parse_choice(field: Field, value: Any) -> Any:
    """Return a member of an enumeration, or None for "no". A "yes" would not say which."""
    word = str(value).strip().lower().removeprefix(f"{field.name}_")
    if word in ("no", "none", "false", "unspecified"):
        return None
    if word not in list(field.of):
        raise InvalidInput(f"must be {', '.join(field.of)} or no, not {shown(value)}")
    return field.of(word)


def _read_field(field: Field, given: Fields, reading: Reading) -> Any:
    """Return one field's value, read according to its kind."""
    name = field.name
    if parse := _PARSERS_BY_NAME.get(name) or _PARSERS.get(field.kind):
        return given.need(name, parse)
    match field.kind:
        case Kind.RATE:
            return given.need(name, reading.parse_rate)
        case Kind.START:
            return math.ceil(given.time(name))
        case Kind.END:
            return math.floor(given.time(name))
        case Kind.NAMES:
            return given.items(name, parse_name)
        case Kind.WHOLES:
            return given.items(name, parse_whole)
        case Kind.CHOICE:
            return given.need(name, lambda value: _parse_choice(field, value))
        case Kind.PART:
            return given.need(name, lambda item: _part_from(field.of, item, reading))
    return given.items(name, lambda item: _part_from(field.of, item, reading))


def _build(struct: type[V], given: Fields, reading: Reading, **values: Any) -> V:
    """Make a Struct from some `values` that are settled, and from its other fields as given."""
    required = len(struct.__struct_fields__) - len(struct.__struct_defaults__)
    for position, field in enumerate(fields_of(struct)):
        if (position < required or given.has(field.name)) and field.attribute not in values:
            values[field.attribute] = _read_field(field, given, reading)
    return struct(**values)


def _part_from(struct: type[Value], item: Any, reading: Reading) -> Value:
    """Read an object inside a call, with its own reader if it has rules of its own."""
    if read := _READERS.get(struct):
        return read(item, reading)
    refusal = _refusal_in_match if struct is FlowMatch else _refusal
    return _build(struct, Fields(item, names_of(struct), reading, refusal), reading)


def alternative_from(item: Any, reading: Reading) -> Alternative:
    """Read an alternative, which lasts for a duration, until an end, or without an end."""
    try:  # the plain form that programs write, at a tenth of the cost
        source, destination, profit = item["source"], item["destination"], item["profit"]
        bandwidth, start, duration = item["bandwidth"], item["start"], item["duration"]
        plain = type(bandwidth) is type(start) is type(duration) is int and type(profit) in (
            int,
            float,
        )
        if plain and len(item) == 6 and (source + destination).isascii():
            return Alternative(
                intern(source.strip()),
                intern(destination.strip()),
                bandwidth * reading.rate_unit,
                start,
                duration,
                float(profit),
            )
    except (KeyError, TypeError, AttributeError, OverflowError):
        pass
    fields = Fields(item, _ALTERNATIVE, reading, _refusal)
    begins = fields.time("start") if fields.has("start") or fields.has("end") else NOW
    if fields.get("open_ended", parse_flag, False):
        for name in filter(fields.has, ("duration", "end")):
            raise InvalidInput("cannot go with an open end", name)
        lasts: Exact = 0
    elif fields.has("end"):
        lasts = fields.time("end") - begins
        if lasts <= 0:
            raise InvalidInput("must be after the start", "end")
        if fields.get("duration", parse_duration, lasts) != lasts:
            raise InvalidInput("disagrees with the duration; give only one of them", "end")
    else:
        lasts = fields.need("duration", parse_duration)
    start, duration = widen(begins, lasts)
    ends = {end: intern(fields.need(end, parse_name)) for end in ("source", "destination")}
    reading.unpriced += not fields.has("profit")
    return _build(Alternative, fields, reading, start=start, duration=duration, **ends)


def flexible_from(item: Any, reading: Reading) -> Flexible:
    fields = Fields(item, (*names_of(Flexible), "open_ended"), reading, _refusal)
    if fields.get("open_ended", parse_flag, False):
        raise InvalidInput("is for a fixed call, and not a flexible one", "open_ended")
    reading.unpriced += not fields.has("profit")
    return _build(Flexible, fields, reading)


def _recurrence_from(item: Any, reading: Reading) -> Recurrence:
    """Read a recurrence from an object, or from its rule alone."""
    given = {"rule": item} if isinstance(item, str) else item
    fields = Fields(given, names_of(Recurrence), reading)
    zone = fields.get("time_zone", parse_name, reading.timezone.key if reading.timezone else "")
    if not zone:
        reading.note("a series without a time zone repeats in UTC, whatever the local clocks do")
    return _build(Recurrence, fields, reading, time_zone=zone)


_READERS: dict[type[Value], Callable[[Any, Reading], Value]] = {
    Alternative: alternative_from,
    Flexible: flexible_from,
    Recurrence: _recurrence_from,
}


def _usable_own_data(fields: Fields, reading: Reading) -> dict[str, Any]:
    """Return a call's description and labels. One that is not valid is left empty, with a note."""
    found: dict[str, Any] = {"description": "", "labels": ()}
    for name in filter(fields.has, OWN_DATA):
        try:
            value: Any = _read_field(FIELDS[name], fields, reading)
            (check_labels if name == "labels" else check_description)(value)
            found[name] = value
        except InvalidInput as error:
            call = shown(fields.need("id", parse_name))
            reading.note(f"ignored the {name} of the call {call}: {error.cause}")
    return found


def call_in_file(item: Any, reading: Reading) -> Call:
    """Read a call as `call_from` does, but skip a description or labels that are not valid.

    Files have long had such fields for their owners' eyes only, with anything in them.
    """
    return call_from(item, reading, is_lenient=True)


def call_from(item: Any, reading: Reading, *, is_lenient: bool = False) -> Call:
    """Read a call. One with a single alternative may hold its fields itself."""
    if (
        type(item) is dict
        and len(item) == 2
        and type(item.get("id")) is str
        and type(item.get("alternatives")) is list
    ):
        return Call(
            parse_name(item["id"]),
            each("alternatives", item["alternatives"], lambda one: alternative_from(one, reading)),
        )
    fields = Fields(item, names_of(Call) + _ALTERNATIVE, reading, _refusal)
    alternatives = fields.items("alternatives", lambda one: alternative_from(one, reading))
    if own := {
        name: fields.need(name, lambda value: value) for name in _ALTERNATIVE if fields.has(name)
    }:
        if alternatives or fields.has("flexible"):
            raise InvalidInput("belongs inside each alternative", next(iter(own)))
        alternatives = (alternative_from(own, reading),)
    settled = _usable_own_data(fields, reading) if is_lenient else {}
    return _build(Call, fields, reading, alternatives=alternatives, **settled)
