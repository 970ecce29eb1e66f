"""The ledger's own stored values, and the codec for all that hold no call's record."""

from enum import StrEnum
from typing import NamedTuple

from msgspec import Struct, msgpack

from cac_controller.model.calls import Call
from cac_controller.model.elements import Element
from cac_controller.model.lifecycle import CallKey, CallRecord
from cac_controller.model.outcomes import Summary
from cac_controller.model.records import Affected, Batch, Damage, Settings

RequestKey = tuple[str, str]
"""A caller's tenant and a request id."""

Offers = dict[str, tuple[float, ...]]
"""What each tenant has offered for a bit-second."""


class Cause(StrEnum):
    """Why a repair is owed, which tells it what reservations to look at."""

    FAILURE = "failure"
    """Links went down. Only the reservations on them need repair."""
    CHANGE = "change"
    """The network changed in another way. Any reservation may need repair."""
    ROOM = "room"
    """Capacity grew. No reservation needs repair, but some may get back what they lost."""


class OwedRepair(Struct, frozen=True):
    """A change that was recorded at some `revision`, and whose reservations are not all repaired.

    If it brought links back, none was down at the revision `before_failure`. If it made the network
    as it was a short while ago, that was at the revision `checkpoint`. If it `keeps_gains`, no call
    may lose by going back to either.
    """

    request: RequestKey
    actor: str
    cause: Cause
    revision: int
    before_failure: int | None = None
    checkpoint: int | None = None
    keeps_gains: bool = False


class Freed(Struct, frozen=True):
    """Room that came free at some `revision`, and that recovery has yet to offer to waiting calls.

    It lies within [start, end), on some `elements` or with None on any.
    """

    revision: int
    start: int
    end: int
    elements: frozenset[Element] | None = None


class OwedSubmission(Struct, frozen=True):
    """A large submission that is accepted. Of its `parts`, the first `entered` are in the batch."""

    request: RequestKey
    actor: str
    id: str
    batch: int
    parts: int
    entered: int = 0


class Progress(Struct, frozen=True, omit_defaults=True):
    """How much of the oldest closed batch's decision is stored."""

    batch: int = 0
    attempts: int = 0
    """How often its solve has begun, leaving out clean stops."""
    summary: Summary | None = None
    """The solver's summary, set when the first slice is stored. The batch must then be finished."""
    accepted: int = 0
    rejected: int = 0
    profit: float = 0.0
    disturbed: bool = False
    """Whether something other than that first decision had to be stored."""
    moved: int = 0


class Head(Struct, omit_defaults=True):
    """A network's counters and the work that it is owed, rewritten by every write.

    A deleted network keeps its head, so that revisions never repeat under one name.
    """

    revision: int = 0
    exists: bool = False
    born: int = 0
    """The revision before the present network's first."""
    oldest: int = 0
    """The events after this revision are retained."""
    time: int = 0
    """The time of the last write. It goes back only when an admin sets it back."""
    sequence: int = 0
    """How many calls were received."""
    purged: int = 0
    """How many of those are no longer kept."""
    open_batch: int = 1
    waiting_since: int = 0
    """Since when the calls in the open batch have waited."""
    worth: float = 0.0
    """The going rate that ledger format 1 stored. It is used while there are no recent offers."""
    recent_offers: Offers = {}
    """The offers from which congestion pricing works out the going rate."""
    totals: dict[str, float] = {}
    """The metrics' counters."""
    repairs: tuple[OwedRepair, ...] = ()
    freed: tuple[Freed, ...] = ()
    submissions: tuple[OwedSubmission, ...] = ()
    progress: Progress = Progress()
    erasing: tuple[int, ...] = ()
    """The ids under which deleted networks of this name have left rows."""
    retry_at: int = 0
    """When recovery is to be tried again after a repair was abandoned, or 0."""
    set_backs: int = 0
    """How often the time was set back."""
    set_backs_finished: int = 0

    @property
    def repair_revision(self) -> int:
        """The revision under which a repair files the plans that it replaces now."""
        return self.repairs[-1].revision if self.repairs else self.revision

    @property
    def owed_requests(self) -> list[RequestKey]:
        """The requests whose answers wait for a repair or a submission to finish."""
        return [each.request for each in self.repairs] + [each.request for each in self.submissions]


class Manifest(Struct, frozen=True):
    """The index of a submission: its calls' keys, and the size of each part.

    `loads` has, for each part, each tenant's count of calls and of alternatives.
    """

    keys: frozenset[CallKey]
    loads: list[dict[str, tuple[int, int]]]


class Tally(Struct, frozen=True, omit_defaults=True):
    """The running total of the damage that one change's repair does."""

    links: frozenset[str] = frozenset()
    """The links that the change took down. Moves of the calls on them are charged to it."""
    listed: tuple[tuple[float, int, Affected], ...] = ()
    """The richest affected calls, each after its sort key: negated profit and sequence number."""
    total: Damage = Damage()


class Answer(Struct, omit_defaults=True, kw_only=True):
    """A write's answer, which is stored for a retry with the same request id.

    An answer that is `owed` is not final, and is not sent to the client. The work that finishes the
    request rewrites it.
    """

    revision: int = 0
    owed: bool = False


class CallAnswer(Answer):
    """The answer to a write on one call: the call as it then stood."""

    record: CallRecord


class BatchAnswer(Answer):
    """The answer to a write on a batch: the batch's id."""

    batch: int


class ChangeAnswer(Answer):
    """The answer to a change of a network: its `damage`, or while it is owed a running `tally`."""

    damage: Damage
    tally: Tally = Tally()


class Remembered(NamedTuple):
    """A stored request: the fingerprint of its content, and its encoded answer."""

    fingerprint: bytes
    answer: bytes


encode = msgpack.encode
decode_head = msgpack.Decoder(Head).decode
decode_batch = msgpack.Decoder(Batch).decode
decode_settings = msgpack.Decoder(Settings).decode
decode_manifest = msgpack.Decoder(Manifest).decode
decode_calls = msgpack.Decoder(list[Call]).decode
