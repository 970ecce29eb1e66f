"""Translates the damage of a change, and its preview, to and from the API's messages."""

from typing import Any

from msgspec.structs import asdict

from cac_controller.model.records import (
    Affected,
    Damage,
    Difference,
    Effect,
    Preview,
)
from cac_controller.model.tokens import token_bytes, token_text
from cac_controller.v1 import network_pb2 as pb
from cac_controller.wire.scalars import (
    Codes,
)

EFFECTS = Codes(Effect, pb.Effect, "EFFECT")


def _read_affected(m: pb.AffectedCall) -> Affected:
    alternative = m.alternative if m.HasField("alternative") else None
    effect = EFFECTS.received(m.effect) if m.effect else None
    return Affected(m.id, m.tenant, tuple(m.path), alternative, effect, m.seconds_lost)


def _write_affected(call: Affected) -> pb.AffectedCall:
    return pb.AffectedCall(
        id=call.id,
        tenant=call.tenant,
        path=call.path,
        alternative=call.alternative,
        effect=EFFECTS.write[call.effect] if call.effect else pb.EFFECT_UNSPECIFIED,
        seconds_lost=call.seconds_lost,
    )


_SUMS = Damage.__struct_fields__[1:]


def read_damage(message: pb.Damage) -> Damage:
    calls = tuple(map(_read_affected, message.calls))
    return Damage(calls, *(getattr(message, name) for name in _SUMS))


def write_damage(damage: Damage) -> pb.Damage:
    sums = {name: getattr(damage, name) for name in _SUMS}
    return pb.Damage(calls=map(_write_affected, damage.calls), **sums)


def read_preview(response: Any) -> Preview:
    """Read the answer to a dry run of any change."""
    changes = (Difference(m.part, m.name, m.field, m.before, m.after) for m in response.changes)
    token = token_text(response.preview_token)
    return Preview.of(read_damage(response.damage), token, changes, response.change_count)


def write_preview(preview: Preview) -> dict[str, Any]:
    """Return the fields that the answer to a change has only after a dry run."""
    return {
        "preview_token": token_bytes(preview.preview_token),
        "changes": [pb.Difference(**asdict(each)) for each in preview.changes],
        "change_count": preview.change_count,
    }
