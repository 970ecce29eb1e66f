"""Takes a series from one occurrence to the next, inside a transaction."""

from msgspec.structs import replace

from cac_controller.control.state.edit import Edit
from cac_controller.model.lifecycle import CallRecord, Kind, State
from cac_controller.model.reservation import Reservation


def end_occurrence(edit: Edit, record: CallRecord) -> None:
    """End a series' present occurrence, so that it waits for its next one."""
    assert record.reservation is not None
    booked = record.reservation
    advance_series(edit, record, booked.after_first(), booked.occurrences[0][1])


def advance_series(edit: Edit, record: CallRecord, rest: Reservation, time: int) -> CallRecord:
    """Store a series with only the `rest` of its occurrences, ending the one that is running."""
    recovery = edit.state.settings.recovery
    if record.state is State.ACTIVE:
        idle = replace(record, state=State.RESERVED).placed(rest, time, recovery=recovery)
        record = edit.put(Kind.ENDED, replace(idle, state=record.after(Kind.ENDED), claim=None))
        if idle.state is State.RESERVED:
            return record
    return edit.step(record, record.placed(rest, time, recovery=recovery))
