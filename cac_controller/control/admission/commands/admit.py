"""Commands that admit one call, and confirm one that is held."""

import math

from msgspec.structs import replace

from cac_controller.capacity.placing import PlacementRequest
from cac_controller.control.admission.commands.intake import (
    add_call,
    call_checker,
    check_limits_for_one,
    count_outcome,
    refuse_duplicate,
)
from cac_controller.control.admission.commands.placement import (
    must_wait_for_recovery,
    offers_if_priced,
    planned_or_quick_outcome,
    without_ended,
)
from cac_controller.control.admission.deferral import (
    GRACE_SECONDS,
    Deferred,
    NeedsExpansion,
    NeedsRecovery,
    NeedsSearch,
    Prepared,
)
from cac_controller.control.runtime.command import Command
from cac_controller.control.runtime.slices import weight_of
from cac_controller.control.state.edit import Edit
from cac_controller.ledger.values import CallAnswer
from cac_controller.model.calls import Call
from cac_controller.model.errors import InvalidInput
from cac_controller.model.lifecycle import CallKey, Kind, State
from cac_controller.model.outcomes import Reason, Rejection
from cac_controller.model.reservation import Reservation

_CONGESTION_REASONS = (Reason.BOOKED_OUT, Reason.PRICED_OUT)
"""The rejections whose offers count towards the going rate, as those of accepted calls do."""


def admit_call(
    call: Call, hold: float | None, prepared: Prepared | None
) -> Command[CallAnswer | Deferred]:
    """Return the command that accepts or rejects one new call at once.

    With `hold`, the reservation expires after that many seconds unless it is confirmed. Work that
    is too slow for the writer is deferred, and `prepared` brings its results to the next try.
    """

    def run(edit: Edit) -> CallAnswer | Deferred:
        state = edit.state
        if hold is not None and not 0 < hold <= edit.limits.horizon:
            raise InvalidInput("must be above zero and within the horizon", "hold")
        if call.tenant in state.settings.rules:
            state.settings.rules[call.tenant].check_admission(hold)
        if prepared:
            checked, earliest = prepared.call, prepared.earliest
        else:
            check, earliest = call_checker(edit, call, edit.now), edit.now - GRACE_SECONDS
            if call.recurrence:
                return NeedsExpansion(Prepared(call, earliest), check)
            checked = check()
        refuse_duplicate(edit, checked, "call.id")
        check_limits_for_one(edit, call, 1, checked.size)
        recent = offers_if_priced(edit)
        placement = PlacementRequest(
            checked, edit.now, earliest, recent.rate_of(checked) if recent else 0.0, in_legs=True
        )
        if (outcome := planned_or_quick_outcome(edit, placement, prepared)) is None:
            return NeedsSearch.placing(Prepared(checked, earliest), placement, state.room)
        if (
            state.head.freed
            and isinstance(outcome, Reservation)
            and must_wait_for_recovery(edit, checked, outcome)
        ):
            return NeedsRecovery(Prepared(checked, earliest))
        count_outcome(edit, outcome)
        if recent and (isinstance(outcome, Reservation) or outcome.reason in _CONGESTION_REASONS):
            state.head.recent_offers = recent.with_offers_of([checked]).offers
        if isinstance(outcome, Rejection):
            return CallAnswer(add_call(edit, checked, Kind.REJECTED, rejection=outcome))
        kind, until = Kind.RESERVED, 0
        if hold is not None:
            kind, until = Kind.HELD, math.ceil(edit.clock + hold)
        return CallAnswer(add_call(edit, checked, kind, reservation=outcome, hold_until=until))

    return Command(run, CallAnswer, ((call.tenant, call.id),), weight_of(call))


def confirm_call(key: CallKey) -> Command[CallAnswer]:
    """Return the command that turns a hold into a reservation. A repeat changes nothing.

    A series loses the occurrences that went by while it was held.
    """

    def run(edit: Edit) -> CallAnswer:
        record = edit.get(key)
        if record.hold_until and record.state in (State.RESERVED, State.ACTIVE):
            return CallAnswer(record)
        if record.state is State.HELD and record.hold_ends <= edit.now:  # behind a timer backlog
            record = replace(record, state=State.EXPIRED)
        record.after(Kind.CONFIRMED)
        if (booked := record.reservation) and (rest := without_ended(booked, edit.now)) != booked:
            record = edit.placed(record, rest)
        return CallAnswer(edit.change(record, Kind.CONFIRMED))

    return Command(run, CallAnswer, (key,))
