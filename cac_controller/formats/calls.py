"""Our own form of calls, from a parsed document or a row."""

import math
from sys import intern
from typing import Any

from cac_controller.formats.fields import Fields, parse_flag, parse_name, parse_whole
from cac_controller.formats.networks import parse_latency
from cac_controller.formats.reading import Reading
from cac_controller.model.calls import (
    NOW,
    Alternative,
    Call,
    Flexible,
    FlowMatch,
    Movable,
    PathConstraints,
    Protection,
    Recurrence,
)
from cac_controller.model.checks import each
from cac_controller.model.errors import InvalidInput, shown
from cac_controller.model.times import widen
from cac_controller.model.units import (
    Exact,
    parse_duration,
    parse_number,
    parse_rate,
    parse_volume,
)

ALTERNATIVE = (
    "source",
    "destination",
    "bandwidth",
    "start",
    "duration",
    "end",
    "profit",
    "reverse_bandwidth",
    "open_ended",
)
CALL = (
    "id",
    "alternatives",
    "tenant",
    "traffic_class",
    "constraints",
    "match",
    "flexible",
    "movable",
    "notice",
    "recurrence",
)
CONSTRAINTS = (
    "excluded_nodes",
    "excluded_links",
    "max_hops",
    "max_latency",
    "protection",
    "via_nodes",
    "pinned_links",
)
MATCH = FlowMatch.__struct_fields__
_PROTOCOLS = {"icmp": 1, "tcp": 6, "udp": 17, "sctp": 132}


def parse_movable(value: Any) -> Movable | None:
    """A plain yes would not say how far, so it is refused."""
    word = str(value).strip().lower().removeprefix("movable_")
    if word in ("no", "none", "false", "unspecified"):
        return None
    if word not in list(Movable):
        raise InvalidInput(f"must be path, alternative or no, not {shown(value)}")
    return Movable(word)


def parse_protection(value: Any) -> Protection | None:
    word = str(value).strip().lower().removeprefix("protection_")
    if word in ("no", "none", "false", "unspecified"):
        return None
    if word not in list(Protection):
        raise InvalidInput(f"must be link, node, risk or no, not {shown(value)}")
    return Protection(word)


def parse_protocol(value: Any) -> int:
    return _PROTOCOLS.get(str(value).lower()) or parse_whole(value)


def _profit(fields: Fields, reading: Reading) -> float:
    reading.unpriced += not fields.has("profit")
    return fields.get("profit", parse_number, 1.0)


def alternative_from(item: Any, reading: Reading) -> Alternative:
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
                bandwidth,
                start,
                duration,
                float(profit),
            )
    except (KeyError, TypeError, AttributeError, OverflowError):
        pass
    fields = Fields(item, ALTERNATIVE, reading)
    begins = fields.time("start") if fields.has("start") or fields.has("end") else NOW
    if open_ended := fields.get("open_ended", parse_flag, False):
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
    ends = intern(fields.need("source", parse_name)), intern(fields.need("destination", parse_name))
    return Alternative(
        *ends,
        fields.need("bandwidth", parse_rate),
        *widen(begins, lasts),
        _profit(fields, reading),
        fields.get("reverse_bandwidth", parse_rate, 0),
        open_ended,
    )


def flexible_from(item: Any, reading: Reading) -> Flexible:
    fields = Fields(item, (*Flexible.__struct_fields__, "open_ended"), reading)
    if fields.get("open_ended", parse_flag, False):
        raise InvalidInput("is for a fixed call, and not a flexible one", "open_ended")
    return Flexible(
        fields.need("source", parse_name),
        fields.need("destination", parse_name),
        math.ceil(fields.time("earliest_start")) if fields.has("earliest_start") else NOW,
        profit=_profit(fields, reading),
        volume=fields.get("volume", parse_volume, 0),
        **{
            name: math.floor(fields.time(name))
            for name in ("latest_start", "deadline")
            if fields.has(name)
        },
        **{name: math.ceil(fields.get(name, parse_duration, 0)) for name in ("duration", "step")},
        **{
            name: fields.get(name, parse_rate, 0)
            for name in ("bandwidth", "min_bandwidth", "max_bandwidth", "reverse_bandwidth")
        },
    )


def _constraints(item: Any, reading: Reading) -> PathConstraints:
    fields = Fields(item, CONSTRAINTS, reading)
    excluded = (
        fields.items("excluded_nodes", parse_name),
        fields.items("excluded_links", parse_name),
    )
    return PathConstraints(
        *excluded,
        fields.get("max_hops", parse_whole, 0),
        fields.get("max_latency", parse_latency, 0),
        fields.get("protection", parse_protection, None),
        fields.items("via_nodes", parse_name),
        fields.items("pinned_links", parse_name),
    )


def _recurrence(item: Any, reading: Reading) -> Recurrence:
    """A rule alone stands for an object with that rule."""
    given = {"rule": item} if isinstance(item, str) else item
    fields = Fields(given, Recurrence.__struct_fields__, reading)
    zone = fields.get("time_zone", parse_name, reading.timezone.key if reading.timezone else "")
    if not zone:
        reading.note("a series without a time zone repeats in UTC, whatever the local clocks do")
    return Recurrence(fields.need("rule", parse_name), zone, fields.items("cancelled", parse_whole))


def _match(item: Any, reading: Reading) -> FlowMatch:
    fields = Fields(item, MATCH, reading)
    return FlowMatch(
        fields.get("source_prefix", parse_name, ""),
        fields.get("destination_prefix", parse_name, ""),
        fields.get("protocol", parse_protocol, 0),
        fields.get("source_port", parse_whole, 0),
        fields.get("destination_port", parse_whole, 0),
    )


def call_from(item: Any, reading: Reading) -> Call:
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
    fields = Fields(item, CALL + ALTERNATIVE, reading)
    alternatives = fields.items("alternatives", lambda one: alternative_from(one, reading))
    if own := {
        name: fields.need(name, lambda value: value) for name in ALTERNATIVE if fields.has(name)
    }:
        if alternatives or fields.has("flexible"):
            raise InvalidInput("belongs inside each alternative", next(iter(own)))
        alternatives = (alternative_from(own, reading),)
    return Call(
        fields.need("id", parse_name),
        alternatives,
        fields.get("tenant", parse_name, ""),
        fields.get("traffic_class", parse_name, ""),
        fields.get("constraints", lambda one: _constraints(one, reading), None),
        fields.get("match", lambda one: _match(one, reading), None),
        fields.items("flexible", lambda one: flexible_from(one, reading)),
        fields.get("movable", parse_movable, None),
        math.ceil(fields.get("notice", parse_duration, 0)),
        fields.get("recurrence", lambda one: _recurrence(one, reading), None),
    )
