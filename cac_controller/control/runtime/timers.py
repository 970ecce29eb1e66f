"""Starts, moves, ends and expires the calls whose time has come, inside a transaction."""

from msgspec.structs import replace

from cac_controller.control.state.edit import Edit
from cac_controller.control.state.occurrences import end_occurrence
from cac_controller.model.lifecycle import CallRecord, Kind, State

TIMERS_PER_STEP = 250
"""A backlog of timers is worked off in pieces, so that requests are answered in between."""


def run_due_timers(edit: Edit) -> bool:
    """Start, move, end and expire some of what is due. Return whether anything was."""
    state = edit.state
    if not state.timer_due() or not state.head.exists:
        return False
    edit.begin(("", ""), "timer")
    for _ in range(TIMERS_PER_STEP):
        if state.timer_due() and (due := state.timers.pop()):
            _fire(edit, *due)
    edit.changes.log(state.head, edit.actor, edit.events)
    return True


def _fire(edit: Edit, record: CallRecord, kind: Kind) -> None:
    """Make the change that a call's timer is due for: a start, a new leg, an end or an expiry.

    A call does not enter a leg over a link that is down. Its timer is put off by a second, to wait
    for the repair.
    """
    state, booked = edit.state, record.reservation
    if kind is Kind.ENDED and record.recurs:
        end_occurrence(edit, record)
        return
    if booked is None or kind not in (Kind.STARTED, Kind.MOVED):
        edit.end(record, kind)
        return
    resources, end = state.topology.resources, booked.spans[0][1]
    time = min(edit.now, end - 1)
    if resources.down and end > edit.now and resources.up_from(booked.leg_at(time)):
        state.timers.add_at(edit.now + 1, record)
    elif not booked.split:
        edit.change(record, kind)
    else:
        begun = replace(record, state=State.ACTIVE) if kind is Kind.STARTED else record
        edit.step(record, begun.placed(booked, time, recovery=state.settings.recovery))
