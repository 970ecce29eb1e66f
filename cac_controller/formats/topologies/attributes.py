"""Reads a link or a node from a graph file's free-form attributes, and notes those not used."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any

from msgspec.structs import replace

from cac_controller.formats.fields import parse_flag, parse_name, plain_key, split_title
from cac_controller.formats.networks import UNKNOWN, is_down, parse_labels, parse_latency
from cac_controller.formats.reading import Reading
from cac_controller.formats.topologies.assembling import Node
from cac_controller.formats.topologies.routing import metric_of, risk_groups_of
from cac_controller.model.errors import InvalidInput, shown
from cac_controller.model.labels import Labels
from cac_controller.model.network import Link
from cac_controller.model.units import exact_number, parse_rate

Attributes = Mapping[str, Any]

SNDLIB_UNIT = "M"
"""SNDlib gives capacities in Mbit/s, unless the META section of its file names another unit."""

_CAPACITIES = ("linkspeedraw", "capacity", "bandwidth", "speed", "pre_installed_capacity")
_STATES = ("status", "state", "linkstatus", "link_status", "oper_status", "up", "enabled", "active")
_METRICS = (
    *("te_metric", "metric", "igp_metric", "igp_weight", "igp_cost", "isis_metric"),
    *("ospf_cost", "ospf_metric", "ospf_weight"),
)
"""The first that a link has counts. A plain weight or cost may be a length, a load or a price."""

_RISK_GROUPS = ("risk_groups", "risk_group", "srlg", "srlgs", "srlg_id", "srlg_ids")
_RESPELLED = {key.replace("_", ""): key for key in (*_METRICS, *_RISK_GROUPS)}
"""GML has no underscores in its keys, so these are also written as igpMetric and the like."""

ROUTING = frozenset({*_METRICS, *_RISK_GROUPS, *_RESPELLED, "drained"})
"""The attributes that `with_routing` reads."""

_DESCRIPTIONS = ("linklabel", "linktype", "linknote", "label")
_IRRELEVANT = frozenset(
    {"id", "key", "name", "source", "target", "color", "colour", "graphics", "linkspeedunits"}
    | {"routing_cost", "setup_cost", "pre_installed_capacity_cost", *_DESCRIPTIONS}
)
_PLANNED = re.compile(r"(?i)\b(?:planned|future|proposed|under (?:construction|development))\b")
_UPGRADE = re.compile(r"(?i)upgrad|expan|migrat|maintenance")
"""What may be planned for a link that is in service."""

_RELEVANT = re.compile(
    r"capac|bandw|speed|(?<![a-z])(?:rate|bw|up|down|rtt|start|end|until)(?![a-z])|bps|throughput"
    r"|latenc|delay|status|state|enabl|disabl|activ|duplex|mainten|utili[sz]|planned"
    r"|(?<![a-z])metric|srlg|risk|drain|vlan|label.r|available_tags|te-link-template"
)


class Unread:
    """Counts the fields that were not used, and reports each once."""

    def __init__(self, what: str, reading: Reading) -> None:
        self._what, self.reading, self._counts = what, reading, Counter[tuple[str, str]]()

    def add(self, field: str, why: str = "") -> None:
        self._counts[field, why] += 1

    def add_relevant(self, item: Any, used: Collection[str] = ()) -> None:
        """Count the fields, at any depth, whose names suggest that they bear on decisions."""
        for field in dict.fromkeys(_relevant_fields(item, used)):
            self.add(field)

    def report(self) -> None:
        for (field, why), count in self._counts.items():
            self.reading.note(f"ignored {shown(field)} of {count:,} {self._what}{why}")


def report_unread(items: Iterable[Any], what: str, used: Collection[str], reading: Reading) -> None:
    """Note the unused fields of some items that might bear on what can be booked."""
    unread = Unread(what, reading)
    for item in items:
        unread.add_relevant(item, used)
    unread.report()


def report_of_graph(attributes: Any, reading: Reading) -> None:
    """Report what a graph says of all its links, such as the unit of their capacities."""
    for key, value in attributes.items() if isinstance(attributes, Mapping) else ():
        if value not in (None, "") and _RELEVANT.search(plain_key(key)):
            reading.note(f"ignored {shown(key)} of the graph")


def _relevant_fields(item: Any, used: Collection[str]) -> Iterator[str]:
    """Yield the unused keys, at any depth, that suggest that they bear on decisions."""
    waiting = [item]
    while waiting:
        if isinstance(value := waiting.pop(), list):
            waiting += value
        elif isinstance(value, Mapping):
            for key, inner in value.items():
                name = str(key).rpartition(":")[2]
                if name in used or inner in (None, "", [], {}):
                    continue
                if isinstance(inner, list | Mapping):
                    waiting.append(inner)
                if _RELEVANT.search(name.lower()):
                    yield name


def _plain(attributes: Attributes) -> dict[str, Any]:
    """Respell the keys, and move a unit from a key, as in capacity_gbps, to its value."""
    plain: dict[str, Any] = {}
    for key, value in attributes.items():
        if value not in (None, ""):
            name, unit = split_title(str(key)[:100])
            if unit and name in (*_CAPACITIES, "latency", "delay") and name not in attributes:
                plain[name] = value if exact_number(value) is None else f"{value} {unit}"
            else:
                name = plain_key(key)
                plain[_RESPELLED.get(name, name)] = value
    return plain


def _take_down(plain: dict[str, Any], unread: Unread) -> bool:
    """Remove the attributes of state, and return whether any says down."""
    down = False
    for key in (key for key in ("down", *_STATES) if key in plain):
        value = plain.pop(key)
        try:
            down |= parse_flag(value) if key == "down" else is_down(value)
        except InvalidInput:
            unread.add(key, ", which is neither up nor down")
    return down


def _take_capacity(plain: dict[str, Any], reading: Reading) -> int:
    """Remove the attribute that gives the capacity, and return that, or else UNKNOWN."""
    if "linkspeed" in plain and "linkspeedunits" in plain:
        plain.setdefault("linkspeedraw", f"{plain.pop('linkspeed')}{plain['linkspeedunits']}")
    key = next((key for key in _CAPACITIES if key in plain), None)
    if key == "pre_installed_capacity":
        return parse_rate(f"{plain.pop(key)}{SNDLIB_UNIT}") or UNKNOWN
    if key:
        return (
            parse_rate(plain.pop(key))
            if key == "linkspeedraw"
            else reading.parse_rate(plain.pop(key))
        )
    for label in (str(plain[key]) for key in ("linklabel", "linktype") if key in plain):
        with suppress(InvalidInput):  # the Topology Zoo gives some speeds only as "OC-192"
            if exact_number(label) is None:
                return parse_rate(label)
    return UNKNOWN


def _take_latency(plain: dict[str, Any], unread: Unread) -> int:
    """Remove the attribute that gives the latency, and return that in microseconds."""
    if key := next((key for key in ("latency", "delay") if key in plain), None):
        try:
            return parse_latency(plain.pop(key))
        except InvalidInput:
            unread.add(key, f', which needs a unit: write "5ms", or name it {key}_ms')
    return 0


def _take_routing(link: Link, plain: dict[str, Any], unread: Unread) -> Link:
    """Move the metric, the risk groups and `drained` from some attributes to their link."""
    if key := next((key for key in _METRICS if key in plain), None):
        link = replace(link, metric=metric_of(plain.pop(key), key, unread.reading))
    for key in (key for key in _RISK_GROUPS if key in plain):
        try:
            groups = dict.fromkeys(link.risk_groups + risk_groups_of(plain.pop(key)))
            link = replace(link, risk_groups=tuple(groups))
        except InvalidInput:
            unread.add(key, ", which is not a list of names")
    if "drained" in plain:
        try:
            link = replace(link, drained=parse_flag(plain.pop("drained")))
        except InvalidInput:
            unread.add("drained", ", which is neither true nor false")
    return link


def _take_labels(plain: dict[str, Any], unread: Unread) -> Labels:
    try:
        return parse_labels(plain.pop("labels", {}))
    except InvalidInput:
        unread.add("labels", ", which are not keys with short texts")
        return ()


def with_routing(link: Link, attributes: Any, unread: Unread) -> Link:
    """Give a link the metric, risk groups and draining in a program's free-form attributes."""
    plain = _plain(attributes) if isinstance(attributes, Mapping) else {}
    return _take_routing(link, plain, unread)


def link_of(a: Any, b: Any, attributes: Attributes, unread: Unread) -> Link:
    """Make a link from an edge's attributes, and count those that are not used."""
    plain = _plain(attributes)
    descriptions = (str(plain.get(key, "")) for key in _DESCRIPTIONS)
    is_planned = any(_PLANNED.search(text) and not _UPGRADE.search(text) for text in descriptions)
    try:
        link = Link(
            parse_name(a),
            parse_name(b),
            _take_capacity(plain, unread.reading),
            shared=parse_flag(plain.pop("shared", False)),
            latency_us=_take_latency(plain, unread),
            down=_take_down(plain, unread) or is_planned,
            labels=_take_labels(plain, unread),
        )
    except InvalidInput as error:
        raise error.within(f"the link from {a} to {b}") from None
    link = _take_routing(link, plain, unread)
    for key in (key for key in plain if key not in _IRRELEVANT):
        may_be_metric = key in ("weight", "cost") and not link.metric
        unread.add(key, "; if paths should follow it, name it metric" if may_be_metric else "")
    return link


def node_of(attributes: Attributes, unread: Unread) -> Node:
    """Make a node from its attributes, and count the relevant ones that are not used."""
    plain = _plain(attributes)

    def first(*keys: str) -> Any:
        return next((plain[key] for key in keys if key in plain), None)

    node = Node(
        str(first("label", "name") or ""),
        first("latitude", "lat"),
        first("longitude", "lon", "lng", "long"),
        _take_down(plain, unread) or bool(_PLANNED.search(str(plain.get("type", "")))),
    )
    unread.add_relevant(plain)
    return node
