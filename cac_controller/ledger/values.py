"""The ledger's own stored values, and the codec for all of them."""

from enum import StrEnum
from typing import NamedTuple

from msgspec import Struct, msgpack

from cac_controller.model.calls import Call
from cac_controller.model.elements import Element
from cac_controller.model.lifecycle import CallKey, CallRecord
from cac_controller.model.outcomes import Summary
from cac_controller.model.records import Affected, Batch, Damage, Event, Settings

RequestKey = tuple[str, str]
"""A caller's tenant and a request id."""

Offers = dict[str, tuple[float, ...]]
"""What each tenant has offered for a bit-second."""


class Cause(StrEnum):
    """Which reservations a change leaves in need of repair."""

    FAILURE = "failure"
    """Those on a link that is down."""
    CHANGE = "change"
    """Any."""
    ROOM = "room"
    """None, but some may get back what they lost."""


class OwedRepair(Struct, frozen=True):
    """A change that was recorded at some `revision`, and whose reservations are not all repaired.

    If it brought links back, the first of them was last up at the revision `before_failure`.
    """

    request: RequestKey
    actor: str
    cause: Cause
    revision: int
    before_failure: int | None = None


class Freed(Struct, frozen=True):
    """Room that came free at some `revision`, and that recovery has yet to offer to waiting calls.

    It lies within [start, end), on some `elements` or with None on any.
    """

    revision: int
    start: int
    end: int
    elements: frozenset[Element] | None = None


class OwedSubmission(Struct, frozen=True):
    """A submission that is accepted, and of whose `parts` only so many are `entered` yet."""

    request: RequestKey
    actor: str
    id: str
    batch: int
    parts: int
    entered: int = 0


class Progress(Struct, frozen=True, omit_defaults=True):
    """How far the oldest closed batch has come.

    Its `summary` is set with the first call that is stored. From then on it must be finished.
    It is `disturbed` if something other than that first decision had to be stored.
    """

    batch: int = 0
    attempts: int = 0
    summary: Summary | None = None
    accepted: int = 0
    rejected: int = 0
    profit: float = 0.0
    disturbed: bool = False
    moved: int = 0


class Head(Struct, omit_defaults=True):
    """A network's counters and the work that it is owed, rewritten by every write.

    A deleted network keeps its head, so that revisions never repeat under one name. `born` is
    the revision before the present network's first, and events after `oldest` are retained.
    `time` never goes back. Of the `sequence` calls received, `purged` are no longer kept. Calls
    in the open batch have waited since `waiting_since`. Congestion pricing goes by
    `recent_offers`, or else by the `worth` of a bit-second that format 1 had learnt. `totals`
    are the metrics' counters. `erasing` are the ids under which deleted networks of this name have
    left rows.
    """

    revision: int = 0
    exists: bool = False
    born: int = 0
    oldest: int = 0
    time: int = 0
    sequence: int = 0
    purged: int = 0
    open_batch: int = 1
    waiting_since: int = 0
    worth: float = 0.0
    recent_offers: Offers = {}
    totals: dict[str, float] = {}
    repairs: tuple[OwedRepair, ...] = ()
    freed: tuple[Freed, ...] = ()
    submissions: tuple[OwedSubmission, ...] = ()
    progress: Progress = Progress()
    erasing: tuple[int, ...] = ()

    @property
    def repair_revision(self) -> int:
        """What the moves that are made now are filed under."""
        return self.repairs[-1].revision if self.repairs else self.revision

    @property
    def owed_requests(self) -> list[RequestKey]:
        return [each.request for each in self.repairs] + [each.request for each in self.submissions]


class Manifest(Struct, frozen=True):
    """A large submission's keys, and for each part each tenant's calls and alternatives."""

    keys: frozenset[CallKey]
    loads: list[dict[str, tuple[int, int]]]


class Tally(Struct, frozen=True, omit_defaults=True):
    """Damage while it adds up. Each listed call follows its rank: less profit, then arrival.

    A failure is answerable for the reservations on its `links`.
    """

    links: frozenset[str] = frozenset()
    listed: tuple[tuple[float, int, Affected], ...] = ()
    total: Damage = Damage()


class Answer(Struct, omit_defaults=True, kw_only=True):
    """What a write answered, kept for a retry with the same request id.

    One that is `owed` is not told to the client. The work that finishes it rewrites it.
    """

    revision: int = 0
    owed: bool = False


class CallAnswer(Answer):
    record: CallRecord


class BatchAnswer(Answer):
    batch: int


class ChangeAnswer(Answer):
    damage: Damage
    tally: Tally = Tally()


class Remembered(NamedTuple):
    """A request's fingerprint, and its encoded answer."""

    fingerprint: bytes
    answer: bytes


encode = msgpack.encode
decode_head = msgpack.Decoder(Head).decode
decode_record = msgpack.Decoder(CallRecord).decode
decode_batch = msgpack.Decoder(Batch).decode
decode_settings = msgpack.Decoder(Settings).decode
decode_events = msgpack.Decoder(list[Event]).decode
decode_manifest = msgpack.Decoder(Manifest).decode
decode_calls = msgpack.Decoder(list[Call]).decode
_decode_records = msgpack.Decoder(list[CallRecord]).decode


def decode_records(stored: list[bytes]) -> list[CallRecord]:
    """Decode many records at once, as the MessagePack array that they make after a header."""
    return _decode_records(b"".join([b"\xdd", len(stored).to_bytes(4), *stored]))
