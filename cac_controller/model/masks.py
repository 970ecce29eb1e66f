"""Changes the fields of a call that an update mask names, and no others (AIP-134)."""

from collections.abc import Sequence

from msgspec.structs import replace

from cac_controller.model.call_fields import OUTPUT_ONLY, Kind, fields_of
from cac_controller.model.calls import (
    NOW,
    Alternative,
    Call,
    FlowMatch,
    PathConstraints,
    Recurrence,
    Value,
)
from cac_controller.model.errors import InvalidInput, shown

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
    if field.kind is Kind.PART or field.of is Alternative
}
"""The same for the paths inside a field. Flexible requests are not stored, so they have none."""

_NOTHING: dict[str, Value] = {
    "constraints": PathConstraints(),
    "match": FlowMatch(),
    "recurrence": Recurrence(""),
}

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


def masked(old: Call, new: Call, mask: Mask) -> Call:
    """Return the old call with the masked fields of the new one.

    Flexible requests stand for alternatives, so naming them alone replaces those.
    """
    call = old
    if "flexible" in mask:
        call = replace(call, alternatives=(), flexible=new.flexible)
    for field, parts in mask.items():
        value = getattr(new, field)
        if parts is not None and field == "alternatives":
            value = _each_changed(old.alternatives, new.alternatives, parts)
        elif parts is not None:
            nothing = _NOTHING[field]
            changes = {part: getattr(value or nothing, part) for part in parts}
            value = replace(getattr(old, field) or nothing, **changes)
        call = replace(call, **{field: value})
    return call


def _each_changed(
    old: Sequence[Alternative], new: Sequence[Alternative], parts: frozenset[str]
) -> tuple[Alternative, ...]:
    if len(new) not in (1, len(old)):
        cause = f"must hold one alternative for all, or one for each of the call's {len(old)}"
        raise InvalidInput(cause, "call.alternatives")
    if "start" in parts and any(one.start == NOW for one in new):
        raise InvalidInput("is named by the mask, so it is required", "call.alternatives.start")
    given = list(new) * (len(old) // len(new))
    return tuple(_changed(*pair, parts) for pair in zip(old, given, strict=True))


def _changed(old: Alternative, new: Alternative, parts: frozenset[str]) -> Alternative:
    """Copy the named parts. A duration and an open end each take the other's place."""
    if ("duration" in parts and new.duration) or ("open_ended" in parts and new.open_ended):
        parts |= {"duration", "open_ended"}
    return replace(old, **{part: getattr(new, part) for part in parts})
