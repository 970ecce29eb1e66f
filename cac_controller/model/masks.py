"""Changes the fields of a call that an update mask names, and no others (AIP-134)."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeVar

from msgspec.structs import fields, replace

from cac_controller.model.call_fields import OUTPUT_ONLY, Kind, fields_of
from cac_controller.model.calls import (
    NOW,
    Alternative,
    Call,
    Flexible,
    FlowMatch,
    PathConstraints,
    Recurrence,
    Value,
)
from cac_controller.model.errors import InvalidInput, shown
from cac_controller.model.kept_ports import ENDS, PORT_FIELDS, port_left_behind, with_kept_ports
from cac_controller.model.stored_requests import fixed_alternatives, with_requests_of

V = TypeVar("V", Alternative, Flexible)

_IGNORED = ("id", "tenant", *OUTPUT_ONLY)
_WHOLE = {
    field.api: field.attribute
    for field in sorted(fields_of(Call), key=lambda field: field.kind is not Kind.REQUESTS)
    if field.api not in _IGNORED
}
"""The attribute for each path that names a whole field. Errors list the requests first."""

_PARTS = {
    field.api: {part.api: part.attribute for part in fields_of(field.of)}
    for field in fields_of(Call)
    if field.kind in (Kind.PART, Kind.REQUESTS)
}
"""The same for the paths inside a field."""

_NOTHING: dict[str, Value] = {
    "constraints": PathConstraints(),
    "match": FlowMatch(),
    "recurrence": Recurrence(""),
}

_RIVALS: dict[str, tuple[str, ...]] = {
    "duration": ("open_ended",),
    "open_ended": ("duration",),
    "deadline": ("latest_start",),
    "latest_start": ("deadline",),
    "volume": ("bandwidth", "duration"),
}
"""The fields that a field takes the place of, when it is given a value."""

_OF_A_VOLUME = ("volume", "min_bandwidth", "max_bandwidth")

OWN_DATA = ("description", "labels")
"""The fields of a call that bear on no decision."""


class Mask(NamedTuple):
    """What a change replaces.

    fields: for each named field of a call, the parts of it that change, or None if all do. None in
        place of them all stands for the whole call.
    named: the attributes that a path names itself, at any depth. Ports, tags, the description and
        the labels are cleared only if they are among those, since an older client cannot see them.
    """

    fields: dict[str, frozenset[str] | None] | None
    named: frozenset[str]


def mask_of(paths: Sequence[str]) -> Mask:
    """Read the API's paths."""
    mask: dict[str, frozenset[str] | None] = {}
    named: set[str] = set()
    for index, path in enumerate(paths):
        field, _, part = path.replace(".*.", ".", 1).partition(".")
        if path in _WHOLE:
            mask[_WHOLE[path]] = None
            named.add(_WHOLE[path])
        elif part in _PARTS.get(field, ()):
            named.add(_PARTS[field][part])
            if (parts := mask.get(field, frozenset())) is not None:
                mask[field] = parts | {_PARTS[field][part]}
        elif field not in _IGNORED and path != "*":
            known = ", ".join(f"{field}.{name}" for name in _PARTS.get(field, ()))
            cause = f"{shown(path)} is not one of {known or ', '.join(_WHOLE)}"
            raise InvalidInput(cause, f"update_mask.paths[{index}]")
    return Mask(None if not paths or "*" in paths else mask, frozenset(named))


def masked(old: Call, new: Call, mask: Mask) -> Call:
    """Return the old call with the masked fields of the new one, or without a mask all of them.

    Flexible requests stand for alternatives, so naming them as a whole replaces those. Naming a
    field of theirs changes the stored requests. Either way they are left to be expanded.
    """
    if mask.fields is None:
        left_out = (name for name in OWN_DATA if not getattr(new, name) and name not in mask.named)
        new = replace(new, **{name: getattr(old, name) for name in left_out})
        new = replace(new, alternatives=_replacing_alternatives(old, new, mask))
        if new.flexible:
            return replace(new, flexible=_replacing_requests(old, new, mask))
        return with_requests_of(old, new)
    call, replaces_requests = old, "flexible" in mask.fields and mask.fields["flexible"] is None
    if replaces_requests:
        call = replace(call, alternatives=())
    for field, parts in mask.fields.items():
        value = getattr(new, field)
        if parts is not None and field == "alternatives":
            value = _changed_alternatives(old.alternatives, new.alternatives, parts)
        elif field == "alternatives":
            value = _replacing_alternatives(old, new, mask)
        elif parts is not None and field != "flexible":
            nothing = _NOTHING[field]
            changes = {part: getattr(value or nothing, part) for part in parts}
            value = replace(getattr(old, field) or nothing, **changes)
        call = replace(call, **{field: value})
    if replaces_requests:
        return replace(call, flexible=_completed(old, new, mask), requested=())
    call = with_requests_of(old, call)
    if parts := mask.fields.get("flexible"):
        requests = _changed_requests(call.requests, new.flexible, parts)
        return replace(call, alternatives=fixed_alternatives(call), flexible=requests, requested=())
    return call


def _replacing_alternatives(old: Call, new: Call, mask: Mask) -> tuple[Alternative, ...]:
    return with_kept_ports(old.alternatives, new.alternatives, mask.named, "alternatives")


def _replacing_requests(old: Call, new: Call, mask: Mask) -> tuple[Flexible, ...]:
    return with_kept_ports(old.requests or old.alternatives, new.flexible, mask.named, "flexible")


def _paired(old: Sequence[V], new: Sequence[V], what: str, field: str) -> Iterator[tuple[V, V]]:
    """Pair each old value with its own new one, or with the one that is given for all."""
    if len(new) not in (1, len(old)):
        cause = f"must hold one {what} for all, or one for each of the call's {len(old)}"
        raise InvalidInput(cause, field)
    return zip(old, list(new) * (len(old) // len(new)), strict=True)


def _changed_alternatives(
    old: Sequence[Alternative], new: Sequence[Alternative], parts: frozenset[str]
) -> tuple[Alternative, ...]:
    pairs = _paired(old, new, "alternative", "call.alternatives")
    if "start" in parts and any(one.start == NOW for one in new):
        raise InvalidInput("is named by the mask, so it is required", "call.alternatives.start")
    return tuple(_changed(*pair, parts) for pair in pairs)


def _changed_requests(
    old: Sequence[Flexible], new: Sequence[Flexible], parts: frozenset[str]
) -> tuple[Flexible, ...]:
    if not old:
        cause = "the call has no stored flexible request to change a field of; give a whole one"
        raise InvalidInput(f'{cause}, with the path "flexible"', "update_mask")
    return tuple(_changed(*pair, parts) for pair in _paired(old, new, "request", "call.flexible"))


def _completed(old: Call, new: Call, mask: Mask) -> tuple[Flexible, ...]:
    """Return the new requests, or the stored ones with what a single one without a window states.

    A client that knows of no stored request sends that, to change only the volume.
    """
    given = new.flexible
    if not old.requested or len(given) != 1 or given[0].deadline or given[0].latest_start:
        return _replacing_requests(old, new, mask)
    stated = (f.name for f in fields(Flexible) if getattr(given[0], f.name) not in (f.default, ""))
    return _changed_requests(
        old.requests, given, mask.named.intersection(PORT_FIELDS).union(stated)
    )


def _changed(old: V, new: V, parts: frozenset[str]) -> V:
    """Copy the named parts, and clear those whose place they take. A tag goes with its port."""
    given = {part for part in parts if getattr(new, part)}
    rivals = {rival for part in given for rival in _RIVALS.get(part, ())}
    if given >= {"bandwidth", "duration"}:
        rivals.update(_OF_A_VOLUME)
    field = "alternatives" if isinstance(old, Alternative) else "flexible"
    for node, port, vlan in ENDS:
        if port in parts - given:
            rivals.add(vlan)
        is_moved = node in parts and getattr(old, node) != getattr(new, node)
        if is_moved and getattr(old, port) and port not in parts:
            raise port_left_behind(old, node, port, field).within(f"call.{field}")
    cleared = {name: type(getattr(old, name))() for name in rivals if hasattr(old, name)}
    return replace(old, **cleared | {part: getattr(new, part) for part in parts})
