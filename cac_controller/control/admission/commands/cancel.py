"""Commands that cancel a call, or one occurrence of a series."""

from msgspec.structs import replace

from cac_controller.control.admission.commands.intake import (
    start_batch_timer,
)
from cac_controller.control.admission.commands.placement import without_ended
from cac_controller.control.admission.deferral import (
    Deferred,
)
from cac_controller.control.runtime.command import Command
from cac_controller.control.runtime.slices import SLICE_WEIGHT
from cac_controller.control.state.edit import Edit
from cac_controller.control.state.occurrences import advance_series
from cac_controller.ledger.values import CallAnswer
from cac_controller.model.calls import Call
from cac_controller.model.errors import FailedPrecondition, NotFound, shown
from cac_controller.model.intervals import Interval
from cac_controller.model.lifecycle import CallKey, CallRecord, Kind, State
from cac_controller.model.reservation import Reservation
from cac_controller.model.series import without_occurrence
from cac_controller.model.times import format_time


def cancel_occurrence(key: CallKey, start: int) -> Command[CallAnswer | Deferred]:
    """Return the command that cancels the occurrence of a series that begins at `start`.

    Cancelling the only occurrence that is left cancels the call.
    """

    def run(edit: Edit) -> CallAnswer:
        record = edit.get(key)
        if not record.call.recurrence:
            raise FailedPrecondition(f"call {shown(key[1])} does not recur", "occurrence")
        record.after(Kind.CANCELLED)
        occurrences, booked = _occurrences_containing(record, start, edit.now), record.reservation
        if booked and record.is_held:
            booked = without_ended(booked, edit.now)
        if len(booked.occurrences if booked else occurrences) == 1:
            return CallAnswer(edit.end(record, Kind.CANCELLED))
        position = [span[0] for span in occurrences].index(start)
        call = without_occurrence(record.call, position)
        if booked:
            return CallAnswer(
                _release_occurrence(edit, record, booked, call, occurrences[position])
            )
        start_batch_timer(edit)  # a batch that is being solved knows only the old call
        batch = edit.state.head.open_batch
        return CallAnswer(edit.change(record, Kind.MODIFIED, call=call, batch=batch))

    return Command(run, CallAnswer, (key,), SLICE_WEIGHT // 2)


def _occurrences_containing(record: CallRecord, start: int, now: int) -> tuple[Interval, ...]:
    """Return all occurrences of the alternative that has one beginning at `start`.

    Raises NotFound if there is no such occurrence, or if it is over.
    """
    asked, booked = record.call.alternatives, record.reservation
    if booked:
        asked = (asked[booked.alternative],)
    ahead = {
        span[0]: one
        for one in reversed(asked)
        for span in (booked or one).occurrences
        if span[1] > now
    }
    if start not in ahead:
        cause = f"call {shown(record.call.id)} has no occurrence left at {format_time(start)}"
        if ahead:
            nearest = min(ahead, key=lambda other: abs(other - start))
            cause += f"; the nearest starts at {format_time(nearest)}"
        raise NotFound(cause, "occurrence")
    return ahead[start].occurrences


def _release_occurrence(
    edit: Edit, record: CallRecord, booked: Reservation, call: Call, cancelled: Interval
) -> CallRecord:
    """Store a booked series without one occurrence, and free the capacity that it held."""
    rest = booked.only(tuple(span for span in booked.occurrences if span != cancelled), edit.now)
    changed = replace(record, call=call, previous_plans=())
    if record.state is State.ACTIVE and cancelled == booked.occurrences[0]:
        stored = advance_series(edit, changed, rest, edit.now)
    else:
        stored = edit.modified(record, edit.placed(changed, rest))
    edit.release(record)
    return stored


def cancel_call(key: CallKey) -> Command[CallAnswer | Deferred]:
    """Return the command that cancels a call and frees its capacity. A repeat changes nothing."""

    def run(edit: Edit) -> CallAnswer:
        record = edit.get(key)
        if record.state is not State.CANCELLED:
            record = edit.end(record, Kind.CANCELLED)
        return CallAnswer(record)

    return Command(run, CallAnswer, (key,))
