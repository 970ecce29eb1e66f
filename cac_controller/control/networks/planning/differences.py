"""Lists what differs between two states of a network, in words, for a dry run."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from msgspec.structs import replace

from cac_controller.model.labels import Labels
from cac_controller.model.network import Dormant, Network
from cac_controller.model.records import Difference
from cac_controller.model.times import format_time
from cac_controller.model.units import format_rate

Key = tuple[str, ...]


def _latency(microseconds: int) -> str:
    return f"{microseconds / 1000:.10g} ms"


def _yes(_: bool) -> str:
    return "yes"


def _labels(labels: Labels) -> str:
    return ", ".join(f"{key}={value}" for key, value in labels)


_WHEN_EMPTY = {"vlans": "all", "tenants": "all", "metric": "1"}
"""What an empty field means, where that is not "none"."""


class _Part(NamedTuple):
    """A list in a network: what one entry is called, the fields that name it, and the others."""

    noun: str
    keys: tuple[str, ...]
    fields: Mapping[str, Callable[[Any], str]]
    """How each field's value is written, unless it is empty."""


_PARTS = {
    "links": _Part(
        "link",
        ("id",),
        {
            "id": str,
            "a": str,
            "b": str,
            "capacity": format_rate,
            "shared": _yes,
            "latency_us": _latency,
            "port_a": str,
            "port_b": str,
            "risk_groups": ", ".join,
            "metric": str,
            "drained": _yes,
            "labels": _labels,
            "down": _yes,
        },
    ),
    "ports": _Part(
        "port",
        ("node", "name"),
        {
            "capacity": format_rate,
            "vlans": str,
            "tenants": ", ".join,
            "labels": _labels,
            "down": _yes,
        },
    ),
    "hoses": _Part("hose", ("node",), {"ingress": format_rate, "egress": format_rate}),
    "classes": _Part("class", ("name",), {"dscp": str, "share": str, "limit": format_rate}),
    "quotas": _Part("quota", ("tenant",), {"bandwidth": format_rate}),
    "maintenance": _Part(
        "window",
        ("id",),
        {
            "link": str,
            "node": str,
            "port": str,
            "whole_node": _yes,
            "start": format_time,
            "end": format_time,
            "capacity": format_rate,
        },
    ),
    "failures": _Part(
        "failure",
        ("link", "node", "port"),
        {
            "link": str,
            "node": str,
            "port": str,
            "until": format_time,
            "exempt_links": ", ".join,
            "exempt_ports": ", ".join,
        },
    ),
    "places": _Part("place", ("node",), {"latitude": str, "longitude": str}),
}


def differences(old: Network, new: Network, now: int) -> list[Difference]:
    """Return what a change removes, then what it alters, and then what it adds."""
    old = _without_past_windows(old, now)
    found = [each for name in _PARTS for each in _in_part(old, new, name)]
    if old.pool_model != new.pool_model:
        found.append(Difference("classes", "", "pool model", old.pool_model, new.pool_model))
    orders = [[each.name for each in network.classes] for network in (old, new)]
    if orders[0] != orders[1] and sorted(orders[0]) == sorted(orders[1]):
        found.append(Difference("classes", "", "order", *map(", ".join, orders)))
    return sorted(found, key=lambda each: (bool(each.after), not each.before))


def _without_past_windows(network: Network, now: int) -> Network:
    """Drop the windows that are over, as any change does."""
    windows, dormant = (
        tuple(window for window in holder.maintenance if window.end > now)
        for holder in (network, network.dormant)
    )
    return replace(
        network, maintenance=windows, dormant=replace(network.dormant, maintenance=dormant)
    )


def _new_ids(old: Network, new: Network) -> Mapping[str, str]:
    """Return the new id of each link that this change renames."""
    return new.renamed.links if new.renamed and new.renamed is not old.renamed else {}


def _in_part(old: Network, new: Network, name: str) -> Iterator[Difference]:
    """Yield the differences in one of a network's lists, and in its dormant entries."""
    part, ids = _PARTS[name], _new_ids(old, new) if name in ("links", "failures") else {}

    def by_key(holder: Network | Dormant, renamed: Mapping[str, str]) -> dict[Key, Any]:
        keyed = (([getattr(e, key) for key in part.keys], e) for e in getattr(holder, name, ()))
        return {(renamed.get(first, first), *rest): entry for (first, *rest), entry in keyed}

    is_inventory = name in ("links", "ports")
    before, after = by_key(old, ids), by_key(new, {})
    was_dormant, is_dormant = by_key(old.dormant, ids), by_key(new.dormant, {})
    for key in before | after:
        if not is_inventory and key in is_dormant:
            yield Difference(part.noun, _name(key), "dormant", "no", "yes")
        else:
            yield from _in_entry(before.get(key), after.get(key), key, part)
    dormant = part._replace(noun=f"dormant {part.noun}")
    for key, entry in (was_dormant | is_dormant).items():
        moves_across = (key in after and key not in before) or (key in before and key in is_dormant)
        if moves_across or (is_inventory and not entry.set_by_operator):
            continue  # It is listed above, or all that is kept of it is in the other lists.
        found = _in_entry(was_dormant.get(key), is_dormant.get(key), key, dormant)
        yield from (each for each in found if each.field != "until")  # which only time extends


def _in_entry(was: object, now: object, key: Key, part: _Part) -> Iterator[Difference]:
    """Yield the differences between two states of an entry. None stands for its absence."""
    label = _name(key)
    if was is None or now is None:
        yield Difference(part.noun, label, "", _described(was, part), _described(now, part))
    elif was != now:
        for field in part.fields:
            if getattr(was, field) != getattr(now, field):
                values = (_value(entry, field, part) for entry in (was, now))
                yield Difference(part.noun, label, _label(field), *values)


def _name(key: Key) -> str:
    return ":".join(filter(None, key))


def _label(field: str) -> str:
    if field in ("a", "b"):
        return f"end {field.upper()}"
    return field.removesuffix("_us").replace("_", " ")


def _value(entry: object, field: str, part: _Part) -> str:
    if value := getattr(entry, field):
        return part.fields[field](value)
    return "no" if value is False else _WHEN_EMPTY.get(field, "none")


def _described(entry: object | None, part: _Part) -> str:
    """Return an entry's fields that are set, or nothing if there is no entry."""
    if entry is None:
        return ""
    shown = [field for field in part.fields if field != "id" and getattr(entry, field)]
    return ", ".join(f"{_label(each)} {_value(entry, each, part)}" for each in shown) or "defaults"
