"""Commands on one call: admit, confirm, modify and cancel."""

import math
from typing import NamedTuple

from msgspec.structs import replace

from cac_controller.capacity.placing import Ask
from cac_controller.capacity.room import Room
from cac_controller.control.commands import intake
from cac_controller.control.edit import Command, Edit
from cac_controller.control.slices import weight_of
from cac_controller.ledger.values import CallAnswer, Head
from cac_controller.model.calls import NOW, Alternative, Call
from cac_controller.model.errors import FailedPrecondition, InvalidInput
from cac_controller.model.lifecycle import CallKey, CallRecord, Kind, State
from cac_controller.model.outcomes import Outcome, Reason, Rejection, Reservation
from cac_controller.model.records import Policy

GRACE_SECONDS = 5
"""A start this recent still counts as now: requests take time to arrive and to be decided."""

WORTH_MEMORY = 1000
"""Under congestion pricing, a full resource costs what about this many recent calls offered."""

WORTH_SWAY = 10
"""An offer counts as within this factor of the mean, so no single one can move it far."""

_CONTENDING = (Reason.BOOKED_OUT, Reason.PRICED_OUT)


class Hard(NamedTuple):
    """A checked call that is too hard to place within a turn. It is to be placed in the `room`,
    and sent again with the `outcome`."""

    call: Call
    ask: Ask
    room: Room
    outcome: Outcome | None = None


def admit(call: Call, hold: float | None, planned: Hard | None) -> Command[CallAnswer | Hard]:
    def run(edit: Edit) -> CallAnswer | Hard:
        state = edit.state
        if hold is not None and not 0 < hold <= edit.limits.horizon:
            raise InvalidInput("must be above zero and within the horizon", "hold")
        checked = planned.call if planned else _checked(edit, call, edit.now)
        intake.refuse_duplicate(edit, checked, "call.id")
        intake.check_limits_for_one(edit, call, 1, len(checked.alternatives))
        priced = state.settings.policy is Policy.CONGESTION_PRICING
        earliest = planned.ask.earliest if planned else edit.now - GRACE_SECONDS
        ask = Ask(checked, edit.now, earliest, state.head.worth if priced else 0.0)
        if (outcome := _placed(edit, ask, planned)) is None:
            return Hard(checked, ask, state.room.copy())
        intake.count_outcome(edit, outcome)
        if priced and (isinstance(outcome, Reservation) or outcome.reason in _CONTENDING):
            _learn_worth(state.head, checked.alternatives[0])
        if isinstance(outcome, Rejection):
            return CallAnswer(intake.enter(edit, checked, Kind.REJECTED, rejection=outcome))
        kind, until = Kind.RESERVED, 0
        if hold is not None:
            kind, until = Kind.HELD, min(math.ceil(edit.clock + hold), outcome.end)
        return CallAnswer(intake.enter(edit, checked, kind, reservation=outcome, hold_until=until))

    return Command(run, CallAnswer, ((call.tenant, call.id),), weight_of(call))


def _placed(edit: Edit, ask: Ask, planned: Hard | None) -> Outcome | None:
    """Return the planned outcome if it still stands, or else a new one if that is quick."""
    room = edit.state.room
    if planned and planned.ask.call == ask.call:
        if not isinstance(planned.outcome, Reservation):
            return planned.outcome
        if kept := room.confirmed(ask.call, planned.outcome, edit.now):
            return kept
    return edit.state.placer.place_quickly(room.calendar, ask)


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


def modify(call: Call, planned: Hard | None) -> Command[CallAnswer | Hard]:
    def run(edit: Edit) -> CallAnswer | Hard:
        state, record = edit.state, edit.get((call.tenant, call.id))
        record.after(Kind.MODIFIED)
        old = record.reservation
        start = old.start if old else NOW
        checked = planned.call if planned else _checked(edit, call, start, resent=True)
        more = len(checked.alternatives) - len(record.call.alternatives)
        intake.check_limits_for_one(edit, call, 0, more)
        if old is None:  # a batch that is being solved knows only the old call
            intake.note_waiting(edit)
            batch = state.head.open_batch
            return CallAnswer(edit.change(record, Kind.MODIFIED, call=checked, batch=batch))
        state.book(record, -1)
        try:
            new = _placed_again(edit, record, old, checked, planned)
        finally:
            state.book(record, 1)
        if isinstance(new, Hard):
            return new
        return CallAnswer(edit.change(record, Kind.MODIFIED, call=checked, reservation=new))

    return Command(run, CallAnswer, ((call.tenant, call.id),), weight_of(call))


def _placed_again(
    edit: Edit, record: CallRecord, old: Reservation, call: Call, planned: Hard | None
) -> Reservation | Hard:
    """Place a changed call, on its old path if that still has room."""
    room, indices = edit.state.room, list(range(len(call.alternatives)))
    if record.state is State.ACTIVE:
        indices = [index for index in indices if call.alternatives[index].start <= edit.now]
        if not indices:
            raise FailedPrecondition(
                "a running call cannot be put off; cancel it and admit another"
            )
    candidates = replace(call, alternatives=tuple(call.alternatives[index] for index in indices))
    earliest = planned.ask.earliest if planned else min(old.start, edit.now - GRACE_SECONDS)
    ask = Ask(candidates, edit.now, earliest)
    if (outcome := _placed(edit, ask, planned)) is None:
        return Hard(call, ask, room.copy())
    if isinstance(outcome, Rejection):
        raise FailedPrecondition(
            f"the change does not fit, so the call stands as it was; {outcome}"
        )
    outcome = replace(outcome, alternative=indices[outcome.alternative])
    unmoved = replace(outcome, path=old.path, links=old.links)
    same_ends = (old.path[0], old.path[-1]) == (outcome.path[0], outcome.path[-1])
    same_rules = call.constraints == record.call.constraints
    return unmoved if same_ends and same_rules and room.fits(call, unmoved, edit.now) else outcome


def _checked(edit: Edit, call: Call, default_start: int, *, resent: bool = False) -> Call:
    """A call that is sent back with changes may still list alternatives that have ended."""
    try:
        lenient = resent and any(one.end > edit.now for one in call.alternatives)
        return edit.rules(may_have_ended=lenient).checked(call, default_start)
    except InvalidInput as error:
        raise error.within("call") from None


def _learn_worth(head: Head, offer: Alternative) -> None:
    """Follow the geometric mean of what calls offer for a bit-second."""
    if density := offer.profit / (offer.bandwidth * offer.duration):
        worth, head.offers = head.worth or density, min(head.offers + 1, WORTH_MEMORY)
        sway = min(max(density / worth, 1 / WORTH_SWAY), WORTH_SWAY)
        head.worth = worth * sway ** (1 / head.offers)
