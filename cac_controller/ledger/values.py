"""The ledger's own stored values, and the codec for all of them."""

from msgspec import Struct, msgpack

from cac_controller.model.lifecycle import CallRecord
from cac_controller.model.records import Batch, Damage, Event, Settings


class Head(Struct, omit_defaults=True):
    """A network's counters, rewritten by every write.

    A deleted network keeps its head, so that revisions never repeat under one name. `born` is
    the revision before the present network's first, and events after `oldest` are retained.
    `time` never goes back. Calls in the open batch have waited since `waiting_since`.
    Congestion pricing has learnt the `worth` of a bit-second from so many `offers`. `totals` are
    the metrics' counters.
    """

    revision: int = 0
    exists: bool = False
    born: int = 0
    oldest: int = 0
    time: int = 0
    sequence: int = 0
    open_batch: int = 1
    waiting_since: int = 0
    worth: float = 0.0
    offers: float = 0.0
    totals: dict[str, float] = {}


class Answer(Struct, omit_defaults=True, kw_only=True):
    """What a write answered, kept for a retry with the same request id."""

    revision: int = 0


class CallAnswer(Answer):
    record: CallRecord


class BatchAnswer(Answer):
    batch: int


class ChangeAnswer(Answer):
    damage: Damage


_decode_head = msgpack.Decoder(Head).decode


def decode_head(stored: bytes) -> Head:
    head = _decode_head(stored)
    if "worth" in head.totals:  # where format 1 may keep what congestion pricing has learnt
        head.worth, head.offers = head.totals.pop("worth"), head.totals.pop("offers")
    return head


encode = msgpack.encode
decode_record = msgpack.Decoder(CallRecord).decode
decode_batch = msgpack.Decoder(Batch).decode
decode_settings = msgpack.Decoder(Settings).decode
decode_events = msgpack.Decoder(list[Event]).decode
