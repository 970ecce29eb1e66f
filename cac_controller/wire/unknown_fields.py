"""Carries the fields of a call that only a newer server knows from an answer into a request.

Without that, reading a call, changing it and sending it back would clear them.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from google.protobuf.message import Message

from cac_controller.model.call_fields import OUTPUT_ONLY
from cac_controller.model.errors import InvalidInput
from cac_controller.v1 import call_pb2 as pb


def keep_unknown(message: pb.Call) -> str:
    """Return what a client may set of a call, serialised, if that has unknown fields. Else "".

    It is in hexadecimal, so that a program can still write a call's attributes as JSON.
    """
    if not _has_unknown(message):
        return ""
    kept: Any = _copy(message)
    for name in OUTPUT_ONLY:
        kept.ClearField(name)
    kept.flexible.extend(stored.flexible for stored in message.requested)
    return bytes(kept.SerializeToString()).hex() if _has_unknown(kept) else ""


def restore_unknown(kept: str, message: pb.Call) -> None:
    """Add the unknown fields that `keep_unknown` kept to a call's message, each in its place.

    Those of a part that the call no longer has go with that part.
    """
    _restore(pb.Call.FromString(bytes.fromhex(kept)), message)


def _restore(old: Any, new: Any) -> None:
    new.MergeFromString(_unknown_of(old))
    for field, value in new.ListFields():
        before = getattr(old, field.name)
        if isinstance(value, Message):
            _restore(before, value)
        elif field.message_type and before and not isinstance(value, Mapping):
            for source, entry in zip(_sources(before, value, field.name), value, strict=True):
                _restore(source, entry)


def _sources(old: Sequence[Any], new: Sequence[Any], field: str) -> list[Any]:
    """Return the old entry of a list from which each new one takes its unknown fields.

    An entry that is as it was takes its own. A changed or added one takes those of the entries that
    are gone, or else of all, provided that these agree.
    """
    unused: dict[bytes, list[Any]] = {}
    for entry in reversed(old):
        unused.setdefault(_known_of(entry), []).append(entry)
    found = [same.pop() if (same := unused.get(_known_of(entry))) else None for entry in new]
    others = [entry for same in unused.values() for entry in same] or old
    if None in found and len(set(map(_unknown_of, others))) > 1:
        raise InvalidInput(
            f"the call's {field} differ in fields that this client is too old to know; upgrade it, "
            "or make a new Call with just the changes and name those in `only`"
        )
    return [others[0] if entry is None else entry for entry in found]


def _copy(message: Any) -> Any:
    copy = type(message)()
    copy.CopyFrom(message)
    return copy


def _known_of(message: Any) -> bytes:
    """Return a message serialised without its unknown fields, at any depth."""
    known = _copy(message)
    known.DiscardUnknownFields()
    return bytes(known.SerializeToString(deterministic=True))


def _has_unknown(message: Any) -> bool:
    return bool(len(_known_of(message)) != message.ByteSize())


def _unknown_of(message: Any) -> bytes:
    """Return a message's own unknown fields, serialised."""
    rest = _copy(message)
    for field, _ in message.ListFields():
        rest.ClearField(field.name)
    return bytes(rest.SerializeToString())
