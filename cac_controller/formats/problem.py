"""Our own form of networks and calls, from a parsed document."""

import math
from collections.abc import Sequence
from sys import intern
from typing import Any, NamedTuple, Self

from msgspec.structs import replace

from cac_controller.formats.fields import Fields, parse_flag, parse_name, parse_whole
from cac_controller.formats.reading import Reading, some
from cac_controller.model.call_rules import CallRules
from cac_controller.model.calls import (
    NOW,
    Alternative,
    Call,
    Flexible,
    FlowMatch,
    Movable,
    PathConstraints,
)
from cac_controller.model.checks import each
from cac_controller.model.errors import InvalidInput, shown
from cac_controller.model.network import (
    Hose,
    Link,
    Maintenance,
    Network,
    PoolModel,
    Quota,
    TrafficClass,
    with_ids,
)
from cac_controller.model.network_rules import check_network, check_window_target
from cac_controller.model.resources import ResourceMap
from cac_controller.model.times import widen
from cac_controller.model.units import (
    exact_number,
    parse_duration,
    parse_number,
    parse_rate,
    parse_volume,
)

ALTERNATIVE = ("source", "destination", "bandwidth", "start", "duration", "end", "profit")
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
)
LINK = ("id", "a", "b", "capacity", "shared", "latency", "down", "port_a", "port_b")
NETWORK = ("links", "hoses", "maintenance", "classes", "pool_model", "quotas")
HOSE = ("node", "ingress", "egress")
_PROTOCOLS = {"icmp": 1, "tcp": 6, "udp": 17, "sctp": 132}


class Problem(NamedTuple):
    network: Network
    calls: Sequence[Call]

    @classmethod
    def checked(cls, network: Network, calls: Sequence[Call]) -> Self:
        network = checked_network(network)
        return cls(network, CallRules(ResourceMap(network)).checked_all(calls))


def checked_network(network: Network) -> Network:
    """Return a valid network in which every link has an id."""
    network = replace(network, links=with_ids(network.links))
    try:
        check_network(network)
        resources = ResourceMap(network)
        each(
            "maintenance",
            network.maintenance,
            lambda window: check_window_target(window, resources),
        )
    except InvalidInput as error:
        raise error.within("network") from None
    return network


def parse_latency(value: Any) -> int:
    """Return microseconds. A bare number would be seconds, which nobody means, so it is refused."""
    if exact_number(value):
        raise InvalidInput(f'{shown(value)} needs a unit, such as "5ms"')
    return math.ceil(parse_duration(value) * 10**6)


def parse_pool_model(value: Any) -> PoolModel:
    if value == "russian-dolls":
        return "russian-dolls"
    if value != "maximum-allocation":
        raise InvalidInput(f"must be maximum-allocation or russian-dolls, not {shown(value)}")
    return "maximum-allocation"


def parse_movable(value: Any) -> Movable | None:
    """A plain yes would not say how far, so it is refused."""
    word = str(value).strip().lower().removeprefix("movable_")
    if word in ("no", "none", "false", "unspecified"):
        return None
    if word not in list(Movable):
        raise InvalidInput(f"must be path, alternative or no, not {shown(value)}")
    return Movable(word)


def parse_protocol(value: Any) -> int:
    return _PROTOCOLS.get(str(value).lower()) or parse_whole(value)


def network_from(document: Any, reading: Reading) -> Network:
    fields = Fields(document, NETWORK, reading)
    return Network(
        with_capacities(fields.items("links", lambda item: link_from(item, reading)), reading),
        fields.items("hoses", lambda item: hose_from(item, reading)),
        fields.items("maintenance", lambda item: _window(item, reading)),
        fields.items("classes", lambda item: _class(item, reading)),
        fields.get("pool_model", parse_pool_model, Network().pool_model),
        fields.items("quotas", lambda item: _quota(item, reading)),
    )


UNKNOWN = -(2**70)
"""The capacity of a link whose file gives none."""


def with_capacities(links: Sequence[Link], reading: Reading) -> tuple[Link, ...]:
    """Name the links, and give the default capacity to those without one. It is never guessed."""
    given, links = {link.id for link in links}, with_ids(links)
    reading.guessed_ids |= {link.id for link in links} - given
    if missing := [link.id for link in links if link.capacity == UNKNOWN]:
        described = f"{len(missing)} of {len(links)} links have no capacity ({some(missing)})"
        if reading.default_capacity is None:
            raise InvalidInput(f"{described}; add it, or pass --default-capacity, such as 10G")
        reading.note(f"{described}, and got the default")
    return tuple(
        replace(k, capacity=reading.default_capacity) if k.capacity == UNKNOWN else k for k in links
    )


def link_from(item: Any, reading: Reading) -> Link:
    fields = Fields(item, LINK, reading)
    return Link(
        fields.need("a", parse_name),
        fields.need("b", parse_name),
        fields.get("capacity", parse_rate, UNKNOWN),
        fields.get("shared", parse_flag, False),
        fields.get("id", parse_name, ""),
        fields.get("latency", parse_latency, 0),
        fields.get("down", parse_flag, False),
        fields.get("port_a", parse_name, ""),
        fields.get("port_b", parse_name, ""),
    )


def hose_from(item: Any, reading: Reading) -> Hose:
    fields = Fields(item, HOSE, reading)
    return Hose(
        fields.need("node", parse_name),
        fields.need("ingress", parse_rate),
        fields.need("egress", parse_rate),
    )


def _window(item: Any, reading: Reading) -> Maintenance:
    fields = Fields(item, Maintenance.__struct_fields__, reading)
    return Maintenance(
        fields.need("id", parse_name),
        math.floor(fields.time("start")),
        math.ceil(fields.time("end")),
        fields.get("capacity", parse_rate, 0),
        fields.get("link", parse_name, ""),
        fields.get("node", parse_name, ""),
        fields.get("whole_node", parse_flag, False),
    )


def _class(item: Any, reading: Reading) -> TrafficClass:
    fields = Fields(item, TrafficClass.__struct_fields__, reading)
    pool = fields.get("share", parse_number, None), fields.get("limit", parse_rate, None)
    return TrafficClass(fields.need("name", parse_name), fields.get("dscp", parse_whole, 0), *pool)


def _quota(item: Any, reading: Reading) -> Quota:
    fields = Fields(item, Quota.__struct_fields__, reading)
    return Quota(fields.need("tenant", parse_name), fields.need("bandwidth", parse_rate))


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
    if fields.has("end"):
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
        fields.get("profit", parse_number, 1.0),
    )


def _flexible(item: Any, reading: Reading) -> Flexible:
    fields = Fields(item, Flexible.__struct_fields__, reading)
    return Flexible(
        fields.need("source", parse_name),
        fields.need("destination", parse_name),
        math.ceil(fields.time("earliest_start")) if fields.has("earliest_start") else NOW,
        profit=fields.get("profit", parse_number, 1.0),
        volume=fields.get("volume", parse_volume, 0),
        **{
            name: math.floor(fields.time(name))
            for name in ("latest_start", "deadline")
            if fields.has(name)
        },
        **{name: math.ceil(fields.get(name, parse_duration, 0)) for name in ("duration", "step")},
        **{
            name: fields.get(name, parse_rate, 0)
            for name in ("bandwidth", "min_bandwidth", "max_bandwidth")
        },
    )


def _constraints(item: Any, reading: Reading) -> PathConstraints:
    fields = Fields(item, ("excluded_nodes", "excluded_links", "max_hops", "max_latency"), reading)
    excluded = (
        fields.items("excluded_nodes", parse_name),
        fields.items("excluded_links", parse_name),
    )
    return PathConstraints(
        *excluded,
        fields.get("max_hops", parse_whole, 0),
        fields.get("max_latency", parse_latency, 0),
    )


def _match(item: Any, reading: Reading) -> FlowMatch:
    fields = Fields(item, FlowMatch.__struct_fields__, reading)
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
        fields.items("flexible", lambda one: _flexible(one, reading)),
        fields.get("movable", parse_movable, None),
        math.ceil(fields.get("notice", parse_duration, 0)),
    )
