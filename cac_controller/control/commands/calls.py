"""Commands on one call: admit, confirm and cancel."""

import math
from collections.abc import Callable

from msgspec.structs import replace

from cac_controller.capacity.placing import Ask
from cac_controller.control.commands import intake
from cac_controller.control.commands.placing import (
    GRACE_SECONDS,
    Deferred,
    market_of,
    must_wait,
    placed,
)
from cac_controller.control.edit import Command, Edit
from cac_controller.control.slices import weight_of
from cac_controller.ledger.values import CallAnswer
from cac_controller.model.calls import Call
from cac_controller.model.errors import CacError, InvalidInput
from cac_controller.model.lifecycle import CallKey, Kind, State
from cac_controller.model.outcomes import Reason, Rejection, Reservation

_CONTENDING = (Reason.BOOKED_OUT, Reason.PRICED_OUT)


def admit(
    call: Call, hold: float | None, planned: Deferred | None
) -> Command[CallAnswer | Deferred]:
    def run(edit: Edit) -> CallAnswer | Deferred:
        state = edit.state
        if hold is not None and not 0 < hold <= edit.limits.horizon:
            raise InvalidInput("must be above zero and within the horizon", "hold")
        if call.tenant in state.settings.rules:
            state.settings.rules[call.tenant].check_admission(hold)
        earliest = planned.ask.earliest if planned else edit.now - GRACE_SECONDS
        if call.recurrence and not planned:
            check = checker(edit, call, edit.now)
            return Deferred(call, Ask(call, edit.now, earliest), check=check)
        checked = planned.call if planned else checker(edit, call, edit.now)()
        intake.refuse_duplicate(edit, checked, "call.id")
        intake.check_limits_for_one(edit, call, 1, checked.size)
        market = market_of(edit)
        ask = Ask(
            checked, edit.now, earliest, market.rate_of(checked) if market else 0.0, in_legs=True
        )
        if (outcome := placed(edit, ask, planned)) is None:
            return Deferred(checked, ask, state.room.copy())
        if (
            state.head.freed
            and isinstance(outcome, Reservation)
            and must_wait(edit, checked, outcome)
        ):
            return Deferred(checked, ask)
        intake.count_outcome(edit, outcome)
        if market and (isinstance(outcome, Reservation) or outcome.reason in _CONTENDING):
            state.head.recent_offers = market.hearing([checked]).offers
        if isinstance(outcome, Rejection):
            return CallAnswer(intake.enter(edit, checked, Kind.REJECTED, rejection=outcome))
        kind, until = Kind.RESERVED, 0
        if hold is not None:
            kind, until = Kind.HELD, math.ceil(edit.clock + hold)
        return CallAnswer(intake.enter(edit, checked, kind, reservation=outcome, hold_until=until))

    return Command(run, CallAnswer, ((call.tenant, call.id),), weight_of(call))


def confirm(key: CallKey) -> Command[CallAnswer]:
    def run(edit: Edit) -> CallAnswer:
        record = edit.get(key)
        if record.hold_until and record.state in (State.RESERVED, State.ACTIVE):
            return CallAnswer(record)
        if record.state is State.HELD and record.hold_ends <= edit.now:  # behind a timer backlog
            record = replace(record, state=State.EXPIRED)
        return CallAnswer(edit.change(record, Kind.CONFIRMED))

    return Command(run, CallAnswer, (key,))


def cancel(key: CallKey) -> Command[CallAnswer | Deferred]:
    def run(edit: Edit) -> CallAnswer:
        record = edit.get(key)
        if record.state is not State.CANCELLED:
            record = edit.end(record, Kind.CANCELLED)
        return CallAnswer(record)

    return Command(run, CallAnswer, (key,))


def checker(
    edit: Edit, call: Call, default_start: int, before: Call | None = None
) -> Callable[[], Call]:
    """Return what checks a call, on any thread.

    A call that is sent back with changes may still list alternatives that have ended.
    """
    lenient = before is not None and (
        call.recurrence is not None or any(one.end > edit.now for one in call.alternatives)
    )
    rules = edit.rules(may_have_ended=lenient, before=before)

    def check() -> Call:
        try:
            return rules.checked(call, default_start)
        except CacError as error:
            raise error.within("call") from None

    return check
