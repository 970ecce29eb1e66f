"""The states of a call, the transitions between them, and the record that the service keeps
of it."""

from msgspec.structs import replace

from cac_controller.model.calls import Call, Value
from cac_controller.model.enums import OpenEnum
from cac_controller.model.errors import FailedPrecondition, shown
from cac_controller.model.outcomes import Outcome, Rejection
from cac_controller.model.reservation import Reservation

CallKey = tuple[str, str]
"""A call's tenant and id."""


class State(OpenEnum):
    """Where a call is in its life. TRANSITIONS says how it gets from one state to another."""

    PENDING = "pending"
    HELD = "held"
    RESERVED = "reserved"
    ACTIVE = "active"
    COMPLETED = "completed"
    REJECTED = "rejected"
    CANCELLED = "cancelled"
    EXPIRED = "expired"
    DISPLACED = "displaced"


class Kind(OpenEnum):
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
    LAPSED = "lapsed"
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
    State.DISPLACED: {
        Kind.HELD: State.HELD,
        Kind.RESERVED: State.RESERVED,
        Kind.STARTED: State.ACTIVE,
        Kind.MOVED: State.ACTIVE,  # it had started before
        Kind.DISPLACED: State.DISPLACED,  # its later legs changed
        Kind.MODIFIED: State.DISPLACED,
        Kind.LAPSED: State.DISPLACED,  # for good
        Kind.EXPIRED: State.EXPIRED,
        Kind.CANCELLED: State.CANCELLED,
    },
}
"""For each state, the state that each kind of event leads to. None stands for a new call.

The states that are not listed are final. So is DISPLACED, unless the call has a `claim` to return.
A series with more to come is RESERVED again once an occurrence has ENDED.
"""

BOOKED = frozenset({State.HELD, State.RESERVED, State.ACTIVE})
LIVE = BOOKED | {State.PENDING}

# Looking a member up in its enumeration takes longer than the rest of `next_timer`.
_HELD, _RESERVED, _ACTIVE = State.HELD, State.RESERVED, State.ACTIVE
_EXPIRED, _STARTED, _ENDED = Kind.EXPIRED, Kind.STARTED, Kind.ENDED


class PreviousPlan(Value, frozen=True):
    """The `plan` that a call had until a repair moved it, at some revision and time.

    The plan of a series need not list its occurrences, which are those of its alternative.
    """

    plan: Reservation
    revision: int
    time: int


class CallRecord(Value, frozen=True, omit_defaults=True):
    """A call as the service keeps it, with its state and its outcome.

    sequence: its place in order of arrival.
    batch: the batch that decides it, or 0 if it was admitted at once.
    hold_until: when its hold expires, if it is held.
    revision: the revision at which it last changed.
    claim: for a displaced call that may return, the state that was promised, HELD or RESERVED.
    next_leg: when a call that has begun, or is held, next changes legs, or 0 if it never does.
    previous_plans: plans that repairs have replaced, to which recovery may return it.
    unprotected: it asks for protection, but a leg that is not over has a path and no backup.
    previous: the revision of its change before the last.
    """

    call: Call
    state: State
    sequence: int = 0
    batch: int = 0
    reservation: Reservation | None = None
    rejection: Rejection | None = None
    hold_until: int = 0
    revision: int = 0
    claim: State | None = None
    next_leg: int = 0
    previous_plans: tuple[PreviousPlan, ...] = ()
    unprotected: bool = False
    previous: int = 0

    @property
    def key(self) -> CallKey:
        return self.call.tenant, self.call.id

    @property
    def is_live(self) -> bool:
        """Whether it is pending, booked, or displaced with a claim to return."""
        return self.state in LIVE or self.claim is not None

    @property
    def is_held(self) -> bool:
        """Whether it is held, or was held when it was displaced and may return."""
        return _HELD in (self.state, self.claim)

    @property
    def hold_ends(self) -> int:
        """When its hold expires: at `hold_until`, or at the reservation's end if that is sooner."""
        return min(self.hold_until, self.reservation.end) if self.reservation else self.hold_until

    def after(self, kind: Kind) -> State:
        """Return the state that an event leads to, or raise FailedPrecondition if it is not
        allowed."""
        if not self.is_live or (state := TRANSITIONS[self.state].get(kind)) is None:
            cause = f"call {shown(self.call.id)} is {self.state}, so it cannot be {kind}"
            raise FailedPrecondition(cause)
        return _RESERVED if kind is _ENDED and self.recurs else state

    @property
    def recurs(self) -> bool:
        """Whether another occurrence follows the present or next one."""
        return self.reservation is not None and len(self.reservation.occurrences) > 1

    def is_running_on(self, plan: Reservation, now: int) -> bool:
        """Whether this call would be running now on a plan. A held call never runs."""
        return plan.start <= now and not self.is_held

    def has_room_on(self, plan: Reservation, now: int) -> bool:
        """Whether a plan would keep this call from being DISPLACED."""
        if not plan.split:
            return True
        if self.is_running_on(plan, now):
            return bool(plan.leg_at(now).path)
        return any(leg.path and leg.end > now for leg in plan.split)

    def placed(self, plan: Reservation, now: int, *, recovery: bool) -> "CallRecord":
        """Return this call with a new plan as its reservation, in the state that follows from that.

        A call that the plan displaces keeps a claim only with `recovery`. A RESERVED call stays so
        even if the plan has begun, since only its timer starts it.
        """
        promised, claim = _HELD if self.is_held else _RESERVED, None
        running = self.is_running_on(plan, now)
        if not self.has_room_on(plan, now):
            state, claim = State.DISPLACED, promised if recovery else None
        else:
            state = _ACTIVE if running and self.state is not _RESERVED else promised
        leg_end = plan.leg_at(now).end
        return replace(
            self,
            state=state,
            reservation=plan.as_of(now),
            rejection=self.rejection if plan.gaps(now) else None,
            claim=claim,
            next_leg=leg_end if (running or self.is_held) and leg_end < plan.end else 0,
            unprotected=bool(self.call.protection) and plan.lacks_backup(now),
        )

    def kind_of_step(self, new: "CallRecord", now: int) -> Kind:
        """Return the kind of event that leads from this record to one that `placed` returned."""
        if new.state is State.DISPLACED:
            return Kind.LAPSED if self.claim and not new.claim else Kind.DISPLACED
        if new.state is self.state:
            return Kind.MOVED
        if new.state is not _ACTIVE:
            return Kind(new.state)
        legs = new.reservation.legs if new.reservation else ()
        has_run = any(leg.path and leg.start < now for leg in legs)
        return Kind.MOVED if has_run and self.state is State.DISPLACED else Kind.STARTED

    def decided(self, outcome: Outcome) -> "CallRecord":
        """Return this pending call as reserved or rejected, according to an outcome."""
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
        if state is _HELD or self.claim is _HELD:
            ends = self.hold_ends
            return (self.next_leg, Kind.MOVED) if 0 < self.next_leg < ends else (ends, _EXPIRED)
        if state is not _ACTIVE and not self.claim:
            return None
        if self.recurs and not 0 < self.next_leg < booked.occurrences[0][1]:
            return booked.occurrences[0][1], _ENDED
        if self.next_leg:
            return self.next_leg, Kind.MOVED
        return booked.end, _ENDED if state is _ACTIVE else Kind.LAPSED
