"""Changes the fields of a call that an update mask names, and no others (AIP-134)."""

from collections.abc import Iterator, Sequence
from typing import TypeVar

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

Mask = dict[str, frozenset[str] | None]
"""For each named field of a call, the parts of it that change, or None if all do."""


def mask_of(paths: Sequence[str]) -> Mask | None:
    """Read the API's paths. None stands for the whole call."""
    mask: Mask = {}
    for index, path in enumerate(paths):
        field, _, part = path.replace(".*.", ".", 1).partition(".")
        if path in _WHOLE:
            mask[_WHOLE[path]] = None
        elif part in _PARTS.get(field, ()):
            if (parts := mask.get(field, frozenset())) is not None:
                mask[field] = parts | {_PARTS[field][part]}
        elif field not in _IGNORED and path != "*":
            known = ", ".join(f"{field}.{name}" for name in _PARTS.get(field, ()))
            cause = f"{shown(path)} is not one of {known or ', '.join(_WHOLE)}"
            raise InvalidInput(cause, f"update_mask.paths[{index}]")
    return None if not paths or "*" in paths else mask


def masked(old: Call, new: Call, mask: Mask | None) -> Call:
    """Return the old call with the masked fields of the new one, or without a mask all of them.

    Flexible requests stand for alternatives, so naming them as a whole replaces those. Naming a
    field of theirs changes the stored requests. Either way they are left to be expanded.
    """
    if mask is None:
        return new if new.flexible else with_requests_of(old, new)
    call, replaces_requests = old, "flexible" in mask and mask["flexible"] is None
    if replaces_requests:
        call = replace(call, alternatives=())
    for field, parts in mask.items():
        value = getattr(new, field)
        if parts is not None and field == "alternatives":
            value = _changed_alternatives(old.alternatives, new.alternatives, parts)
        elif parts is not None and field != "flexible":
            nothing = _NOTHING[field]
            changes = {part: getattr(value or nothing, part) for part in parts}
            value = replace(getattr(old, field) or nothing, **changes)
        call = replace(call, **{field: value})
    if replaces_requests:
        return replace(call, flexible=_completed(old.requests, new.flexible), requested=())
    call = with_requests_of(old, call)
    if parts := mask.get("flexible"):
        requests = _changed_requests(call.requests, new.flexible, parts)
        return replace(call, alternatives=fixed_alternatives(call), flexible=requests, requested=())
    return call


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


def _completed(old: Sequence[Flexible], new: Sequence[Flexible]) -> tuple[Flexible, ...]:
    """Return the new requests, or the stored ones with what a single one without a window states.

    A client that knows of no stored request sends that, to change only the volume.
    """
    if not old or len(new) != 1 or new[0].deadline or new[0].latest_start:
        return tuple(new)
    stated = (f.name for f in fields(Flexible) if getattr(new[0], f.name) not in (f.default, ""))
    return _changed_requests(old, new, frozenset(stated))


def _changed(old: V, new: V, parts: frozenset[str]) -> V:
    """Copy the named parts, and clear those whose place they take."""
    given = {part for part in parts if getattr(new, part)}
    rivals = {rival for part in given for rival in _RIVALS.get(part, ())}
    if given >= {"bandwidth", "duration"}:
        rivals.update(_OF_A_VOLUME)
    cleared = {name: type(getattr(old, name))() for name in rivals if hasattr(old, name)}
    return replace(old, **cleared | {part: getattr(new, part) for part in parts})
