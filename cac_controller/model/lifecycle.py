"""The life of a call, as one table of transitions."""

from enum import StrEnum

from msgspec.structs import replace

from cac_controller.model.calls import Call, Value
from cac_controller.model.errors import FailedPrecondition, shown
from cac_controller.model.outcomes import Outcome, Rejection, Reservation

CallKey = tuple[str, str]
"""A call's tenant and id."""


class State(StrEnum):
    PENDING = "pending"
    HELD = "held"
    RESERVED = "reserved"
    ACTIVE = "active"
    COMPLETED = "completed"
    REJECTED = "rejected"
    CANCELLED = "cancelled"
    EXPIRED = "expired"
    DISPLACED = "displaced"


class Kind(StrEnum):
    """What an event reports."""

    SUBMITTED = "submitted"
    HELD = "held"
    RESERVED = "reserved"
    CONFIRMED = "confirmed"
    REJECTED = "rejected"
    STARTED = "started"
    ENDED = "ended"
    CANCELLED = "cancelled"
    EXPIRED = "expired"
    MODIFIED = "modified"
    MOVED = "moved"
    DISPLACED = "displaced"
    BATCH_CHANGED = "batch_changed"
    NETWORK_CHANGED = "network_changed"


TRANSITIONS: dict[State | None, dict[Kind, State]] = {
    None: {
        Kind.SUBMITTED: State.PENDING,
        Kind.HELD: State.HELD,
        Kind.RESERVED: State.RESERVED,
        Kind.REJECTED: State.REJECTED,
    },
    State.PENDING: {
        Kind.RESERVED: State.RESERVED,
        Kind.REJECTED: State.REJECTED,
        Kind.MODIFIED: State.PENDING,
        Kind.CANCELLED: State.CANCELLED,
    },
    State.HELD: {
        Kind.CONFIRMED: State.RESERVED,
        Kind.EXPIRED: State.EXPIRED,
        Kind.MODIFIED: State.HELD,
        Kind.MOVED: State.HELD,
        Kind.DISPLACED: State.DISPLACED,
        Kind.CANCELLED: State.CANCELLED,
    },
    State.RESERVED: {
        Kind.STARTED: State.ACTIVE,
        Kind.MODIFIED: State.RESERVED,
        Kind.MOVED: State.RESERVED,
        Kind.DISPLACED: State.DISPLACED,
        Kind.CANCELLED: State.CANCELLED,
    },
    State.ACTIVE: {
        Kind.ENDED: State.COMPLETED,
        Kind.MODIFIED: State.ACTIVE,
        Kind.MOVED: State.ACTIVE,
        Kind.RESERVED: State.RESERVED,  # a failure put it off to a later alternative
        Kind.DISPLACED: State.DISPLACED,
        Kind.CANCELLED: State.CANCELLED,
    },
}
"""For each state, where each kind of event leads. None is a new call; other states are final."""

LIVE = frozenset(state for state in TRANSITIONS if state)
BOOKED = LIVE - {State.PENDING}

# Looking a member up in its enumeration takes longer than the rest of `next_timer`.
_HELD, _RESERVED, _ACTIVE = State.HELD, State.RESERVED, State.ACTIVE
_EXPIRED, _STARTED, _ENDED = Kind.EXPIRED, Kind.STARTED, Kind.ENDED


class CallRecord(Value, frozen=True):
    """A call as the service knows it. `sequence` is its place in order of arrival, and `batch`
    is 0 for a call that was admitted at once."""

    call: Call
    state: State
    sequence: int = 0
    batch: int = 0
    reservation: Reservation | None = None
    rejection: Rejection | None = None
    hold_until: int = 0

    @property
    def key(self) -> CallKey:
        return self.call.tenant, self.call.id

    def after(self, kind: Kind) -> State:
        """Return the state that an event leads to, if the table allows it."""
        if (state := TRANSITIONS.get(self.state, {}).get(kind)) is None:
            cause = f"call {shown(self.call.id)} is {self.state}, so it cannot be {kind}"
            raise FailedPrecondition(cause)
        return state

    def decided(self, outcome: Outcome) -> "CallRecord":
        """Return a pending call as it reads once it has an outcome."""
        if isinstance(outcome, Reservation):
            return replace(self, state=self.after(Kind.RESERVED), reservation=outcome)
        return replace(self, state=self.after(Kind.REJECTED), rejection=outcome)

    def next_timer(self) -> tuple[int, Kind] | None:
        """Return when the clock next changes this call, and how."""
        booked, state = self.reservation, self.state
        if booked is None:
            return None
        if state is _RESERVED:
            return booked.start, _STARTED
        if state is _HELD:
            return min(self.hold_until, booked.end), _EXPIRED
        return (booked.end, _ENDED) if state is _ACTIVE else None
