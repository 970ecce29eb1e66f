"""Reads networks in our own format, from a parsed document or a table's row."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

from msgspec.structs import replace

from cac_controller.formats.fields import (
    Fields,
    parse_flag,
    parse_map,
    parse_name,
    parse_tags,
    parse_whole,
)
from cac_controller.formats.reading import Reading, some
from cac_controller.formats.topologies.directions import note_opposites
from cac_controller.formats.topologies.routing import metric_of
from cac_controller.model.errors import InvalidInput, shown
from cac_controller.model.labels import Labels, check_labels
from cac_controller.model.network import (
    Hose,
    Link,
    Maintenance,
    Network,
    Place,
    PoolModel,
    Port,
    Quota,
    TrafficClass,
    stem_of,
    with_ids,
)
from cac_controller.model.units import (
    exact_number,
    parse_duration,
    parse_number,
)
from cac_controller.model.vlans import parse_vlans

LinkOrPort = TypeVar("LinkOrPort", Link, Port)

LINK = (
    "id",
    "a",
    "b",
    "capacity",
    "shared",
    "latency",
    "down",
    "status",
    "port_a",
    "port_b",
    "risk_groups",
    "metric",
    "drained",
    "labels",
)
PORT = ("node", "name", "capacity", "vlans", "tenants", "labels", "down", "status")
NETWORK = ("links", "ports", "hoses", "maintenance", "classes", "pool_model", "quotas", "places")
HOSE = ("node", "ingress", "egress")

UNKNOWN = -(2**70)
"""The capacity of a link or a port whose file gives none."""

_UP = "up ok active enabled inservice operational online live current existing true yes y on 1"
_DOWN = (
    "down inactive disabled outofservice offline failed error degraded testing unknown "
    "maintenance preparingmaintenance planned future proposed underconstruction decommissioned "
    "admindown administrativelydown lowerlayerdown shutdown errdisabled notpresent dormant "
    "notconnect notconnected false no n off 0"
)
_IS_DOWN = dict.fromkeys(_UP.split(), False) | dict.fromkeys(_DOWN.split(), True)


def is_down(status: Any) -> bool:
    """Whether a status means that a link is out of service. One that is only planned is, too."""
    word = re.sub(r"[\s_-]", "", str(status).lower()) if isinstance(status, str | int) else ""
    if word not in _IS_DOWN:
        raise InvalidInput(f"{shown(status)} is not a status such as up, down or planned")
    return _IS_DOWN[word]


def parse_latency(value: Any) -> int:
    """Return microseconds. A bare number would be seconds, which nobody means, so it is refused."""
    if exact_number(value):
        raise InvalidInput(f'{shown(value)} needs a unit, such as "5ms"')
    return math.ceil(parse_duration(value) * 10**6)


def parse_labels(value: Any) -> Labels:
    """Return the labels in an object or a list of KEY=VALUE, if they are within the limits."""
    check_labels(labels := parse_map(value))
    return labels


def _parse_offered(value: Any) -> str:
    """Return a port's tags as a text. A file may also give one tag, or a list."""
    parse_vlans(text := parse_tags(value))
    return text


def parse_pool_model(value: Any) -> PoolModel:
    if value == "russian-dolls":
        return "russian-dolls"
    if value != "maximum-allocation":
        raise InvalidInput(f"must be maximum-allocation or russian-dolls, not {shown(value)}")
    return "maximum-allocation"


def network_from(document: Any, reading: Reading) -> Network:
    fields = Fields(document, NETWORK, reading)
    links = fields.items("links", lambda item: link_from(item, reading))
    note_opposites(links, reading)
    ports = fields.items("ports", lambda item: port_from(item, reading))
    return Network(
        with_capacities(links, reading),
        fields.items("hoses", lambda item: hose_from(item, reading)),
        fields.items("maintenance", lambda item: _window(item, reading)),
        fields.items("classes", lambda item: _class(item, reading)),
        fields.get("pool_model", parse_pool_model, Network().pool_model),
        fields.items("quotas", lambda item: _quota(item, reading)),
        fields.items("places", lambda item: place_from(item, reading)),
        ports=ports_with_capacities(ports, reading),
    )


def with_capacities(links: Sequence[Link], reading: Reading) -> tuple[Link, ...]:
    """Name the links, and give the default capacity to those without one. It is never guessed."""
    given, links = {link.id for link in links}, with_ids(links)
    reading.guessed_ids |= {link.id for link in links} - given
    return _with_default(links, "links", reading)


def ports_with_capacities(ports: Sequence[Port], reading: Reading) -> tuple[Port, ...]:
    """Give the default capacity to the ports without one."""
    return _with_default(ports, "ports", reading)


def _with_default(
    items: Sequence[LinkOrPort], what: str, reading: Reading
) -> tuple[LinkOrPort, ...]:
    if missing := [item.id for item in items if item.capacity == UNKNOWN]:
        described = f"{len(missing)} of {len(items)} {what} have no capacity ({some(missing)})"
        if reading.default_capacity is None:
            advice = ", or pass --default-capacity, such as 10G" if reading.has_flags else ""
            raise InvalidInput(f"{described}; add it{advice}")
        reading.note(f"{described}, and got the default")
    return tuple(
        replace(k, capacity=reading.default_capacity) if k.capacity == UNKNOWN else k for k in items
    )


def link_from(item: Any, reading: Reading) -> Link:
    fields = Fields(item, LINK, reading)
    link = Link(
        fields.need("a", parse_name),
        fields.need("b", parse_name),
        fields.get("capacity", reading.parse_rate, UNKNOWN),
        fields.get("shared", parse_flag, False),
        fields.get("id", parse_name, ""),
        fields.get("latency", parse_latency, 0),
        fields.get("down", parse_flag, False) | fields.get("status", is_down, False),
        fields.get("port_a", parse_name, ""),
        fields.get("port_b", parse_name, ""),
        risk_groups=fields.items("risk_groups", parse_name),
    )
    parsers: dict[str, Callable[[Any], Any]] = {
        "metric": lambda value: (
            0 if exact_number(value) == 0 else metric_of(value, "metric", reading)
        ),
        "drained": parse_flag,
        "labels": parse_labels,
    }
    for name in filter(fields.has, parsers):
        try:
            link = replace(link, **{name: fields.need(name, parsers[name])})
        except InvalidInput as error:  # these are SKIPPABLE
            reading.note(f"ignored {name!r} of the link {link.id or stem_of(link)}: {error.cause}")
    return link


def port_from(item: Any, reading: Reading) -> Port:
    _refuse_split_tags(item)
    fields = Fields(item, PORT, reading)
    return Port(
        fields.need("node", parse_name),
        fields.need("name", parse_name),
        fields.get("capacity", reading.parse_rate, UNKNOWN),
        fields.get("vlans", _parse_offered, ""),
        fields.items("tenants", parse_name),
        fields.get("labels", parse_map, ()),
        fields.get("down", parse_flag, False) | fields.get("status", is_down, False),
    )


def _refuse_split_tags(item: Any) -> None:
    """Refuse `{vlans: 2-99,300}`, in which YAML takes 300 for a key without a value."""
    for key, value in item.items() if isinstance(item, Mapping) else ():
        if value is None and re.fullmatch(r"[\d -]+|untagged", str(key)):
            cause = f'ends at the comma before {key}; write it in quotes, as in "2-99,300"'
            raise InvalidInput(cause, "vlans")


def hose_from(item: Any, reading: Reading) -> Hose:
    fields = Fields(item, HOSE, reading)
    return Hose(
        fields.need("node", parse_name),
        fields.need("ingress", reading.parse_rate),
        fields.need("egress", reading.parse_rate),
    )


def _window(item: Any, reading: Reading) -> Maintenance:
    fields = Fields(item, Maintenance.__struct_fields__, reading)
    return Maintenance(
        fields.need("id", parse_name),
        math.floor(fields.time("start")),
        math.ceil(fields.time("end")),
        fields.get("capacity", reading.parse_rate, 0),
        fields.get("link", parse_name, ""),
        fields.get("node", parse_name, ""),
        fields.get("whole_node", parse_flag, False),
        fields.get("port", parse_name, ""),
    )


def _class(item: Any, reading: Reading) -> TrafficClass:
    fields = Fields(item, TrafficClass.__struct_fields__, reading)
    pool = fields.get("share", parse_number, None), fields.get("limit", reading.parse_rate, None)
    return TrafficClass(fields.need("name", parse_name), fields.get("dscp", parse_whole, 0), *pool)


def _quota(item: Any, reading: Reading) -> Quota:
    fields = Fields(item, Quota.__struct_fields__, reading)
    return Quota(fields.need("tenant", parse_name), fields.need("bandwidth", reading.parse_rate))


def place_from(item: Any, reading: Reading) -> Place:
    fields = Fields(item, Place.__struct_fields__, reading)
    where = (fields.need(name, parse_number) for name in ("latitude", "longitude"))
    return Place(fields.need("node", parse_name), *where)
