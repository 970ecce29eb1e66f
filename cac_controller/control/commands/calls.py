"""Commands on calls: submit, admit, confirm, modify and cancel."""

import math
from collections.abc import Sequence

from msgspec.structs import replace

from cac_controller.control.edit import Command, Edit
from cac_controller.ledger.values import BatchAnswer, CallAnswer, Head
from cac_controller.model import limits
from cac_controller.model.calls import NOW, Alternative, Call
from cac_controller.model.checks import check_count
from cac_controller.model.errors import (
    AlreadyExists,
    Exhausted,
    FailedPrecondition,
    InvalidInput,
    shown,
)
from cac_controller.model.lifecycle import TRANSITIONS, CallKey, CallRecord, Kind, State
from cac_controller.model.outcomes import Outcome, Reason, Rejection, Reservation
from cac_controller.model.records import Event, Policy

GRACE_SECONDS = 5
"""A start this recent still counts as now: requests take time to arrive and to be decided."""

WORTH_MEMORY = 1000
"""Under congestion pricing, a full resource costs what about this many recent calls offered."""

WORTH_SWAY = 10
"""An offer counts as within this factor of the mean, so no single one can move it far."""

_CONTENDING = (Reason.BOOKED_OUT, Reason.PRICED_OUT)


def submit(calls: Sequence[Call]) -> Command[BatchAnswer]:
    def run(edit: Edit) -> BatchAnswer:
        if not calls:
            raise InvalidInput("must hold at least one call", "calls")
        check_count(calls, "calls", limits.CALLS_PER_REQUEST)
        checked = edit.rules().checked_all(calls)
        for index, call in enumerate(checked):
            _refuse_duplicate(edit, call, f"calls[{index}].id")
        state, most = edit.state, edit.limits
        _note_waiting(edit)
        for call in checked:
            _enter(edit, call, Kind.SUBMITTED, batch=state.head.open_batch)
        if state.by_state[State.PENDING] > most.pending:
            raise Exhausted(
                f"a network may have {most.pending:,} pending calls; commit first", "calls"
            )
        for tenant in {call.tenant for call in checked if call.tenant}:
            if state.pending_by_tenant[tenant] > most.pending_per_tenant:
                raise Exhausted(
                    f"a tenant may have {most.pending_per_tenant:,} pending calls", "calls"
                )
        return BatchAnswer(state.head.open_batch)

    return Command(run, BatchAnswer, tuple([(call.tenant, call.id) for call in calls]))


def admit(call: Call, hold: float | None = None) -> Command[CallAnswer]:
    def run(edit: Edit) -> CallAnswer:
        if hold is not None and not 0 < hold <= edit.limits.horizon:
            raise InvalidInput("must be above zero and within the horizon", "hold")
        checked = _checked(edit, call, edit.now)
        _refuse_duplicate(edit, checked, "call.id")
        state = edit.state
        priced = state.settings.policy is Policy.CONGESTION_PRICING
        worth = state.head.worth if priced else 0.0
        outcome = state.placer.place(
            state.room.calendar, checked, edit.now, edit.now - GRACE_SECONDS, worth
        )
        count_outcome(edit, outcome)
        if priced and (isinstance(outcome, Reservation) or outcome.reason in _CONTENDING):
            _learn_worth(state.head, checked.alternatives[0])
        if isinstance(outcome, Rejection):
            return CallAnswer(_enter(edit, checked, Kind.REJECTED, rejection=outcome))
        if hold is None:
            return CallAnswer(_enter(edit, checked, Kind.RESERVED, reservation=outcome))
        until = min(math.ceil(edit.clock + hold), outcome.end)
        return CallAnswer(_enter(edit, checked, Kind.HELD, reservation=outcome, hold_until=until))

    return Command(run, CallAnswer, ((call.tenant, call.id),))


def confirm(key: CallKey) -> Command[CallAnswer]:
    def run(edit: Edit) -> CallAnswer:
        record = edit.get(key)
        if record.hold_until and record.state in (State.RESERVED, State.ACTIVE):
            return CallAnswer(record)
        if record.state is State.HELD and record.hold_until <= edit.now:  # behind a timer backlog
            record = replace(record, state=State.EXPIRED)
        return CallAnswer(edit.change(record, Kind.CONFIRMED))

    return Command(run, CallAnswer, (key,))


def cancel(key: CallKey) -> Command[CallAnswer]:
    def run(edit: Edit) -> CallAnswer:
        record = edit.get(key)
        if record.state is not State.CANCELLED:
            record = edit.change(record, Kind.CANCELLED)
        return CallAnswer(record)

    return Command(run, CallAnswer, (key,))


def modify(call: Call) -> Command[CallAnswer]:
    def run(edit: Edit) -> CallAnswer:
        record = edit.get((call.tenant, call.id))
        record.after(Kind.MODIFIED)
        if record.reservation is None:  # a batch that is being solved knows only the old call
            checked, batch = _checked(edit, call, NOW, resent=True), edit.state.head.open_batch
            _note_waiting(edit)
            return CallAnswer(edit.change(record, Kind.MODIFIED, call=checked, batch=batch))
        checked = _checked(edit, call, record.reservation.start, resent=True)
        edit.state.book(record, -1)
        try:
            reservation = _place_again(edit, record, record.reservation, checked)
        finally:
            edit.state.book(record, 1)
        return CallAnswer(edit.change(record, Kind.MODIFIED, call=checked, reservation=reservation))

    return Command(run, CallAnswer, ((call.tenant, call.id),))


def _place_again(edit: Edit, record: CallRecord, old: Reservation, call: Call) -> Reservation:
    """Place a changed call, on its old path if that still has room."""
    state, indices = edit.state, list(range(len(call.alternatives)))
    earliest = min(old.start, edit.now - GRACE_SECONDS)
    if record.state is State.ACTIVE:
        indices = [index for index in indices if call.alternatives[index].start <= edit.now]
        if not indices:
            raise FailedPrecondition(
                "a running call cannot be put off; cancel it and admit another"
            )
    candidates = replace(call, alternatives=tuple(call.alternatives[index] for index in indices))
    outcome = state.placer.place(state.room.calendar, candidates, edit.now, earliest)
    if isinstance(outcome, Rejection):
        raise FailedPrecondition(
            f"the change does not fit, so the call stands as it was; {outcome}"
        )
    outcome = replace(outcome, alternative=indices[outcome.alternative])
    unmoved = replace(outcome, path=old.path, links=old.links)
    same_ends = (old.path[0], old.path[-1]) == (outcome.path[0], outcome.path[-1])
    same_rules = call.constraints == record.call.constraints
    if same_ends and same_rules and state.room.fits(call, unmoved, edit.now):
        return unmoved
    return outcome


def _checked(edit: Edit, call: Call, default_start: int, *, resent: bool = False) -> Call:
    """A call that is sent back with changes may still list alternatives that have ended."""
    try:
        lenient = resent and any(alternative.end > edit.now for alternative in call.alternatives)
        return edit.rules(may_have_ended=lenient).checked(call, default_start)
    except InvalidInput as error:
        raise error.within("call") from None


def _refuse_duplicate(edit: Edit, call: Call, field: str) -> None:
    if edit.find((call.tenant, call.id)) is not None:
        raise AlreadyExists(f"there is already a call {shown(call.id)}", field)


def _note_waiting(edit: Edit) -> None:
    if not edit.state.pending_by_batch[edit.state.head.open_batch]:
        edit.state.head.waiting_since = edit.now


def _enter(
    edit: Edit,
    call: Call,
    kind: Kind,
    batch: int = 0,
    reservation: Reservation | None = None,
    rejection: Rejection | None = None,
    hold_until: int = 0,
) -> CallRecord:
    head = edit.state.head
    head.sequence += 1
    record = CallRecord(
        call, TRANSITIONS[None][kind], head.sequence, batch, reservation, rejection, hold_until
    )
    edit.emit(Event(kind, record))
    edit.count("submitted")
    edit.count("profit_offered", call.best_profit)
    return record


def count_outcome(edit: Edit, outcome: Outcome) -> None:
    if isinstance(outcome, Rejection):
        edit.count(f"rejected:{outcome.reason}")
    else:
        edit.count("accepted")
        edit.count("profit_accepted", outcome.profit)


def _learn_worth(head: Head, offer: Alternative) -> None:
    """Follow the geometric mean of what calls offer for a bit-second."""
    if density := offer.profit / (offer.bandwidth * offer.duration):
        worth, head.offers = head.worth or density, min(head.offers + 1, WORTH_MEMORY)
        head.worth = worth * min(max(density / worth, 1 / WORTH_SWAY), WORTH_SWAY) ** (
            1 / head.offers
        )
