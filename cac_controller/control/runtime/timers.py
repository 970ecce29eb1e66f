"""Starts, moves, ends and expires the calls whose time has come, inside a transaction."""

from msgspec.structs import replace

from cac_controller.control.state.edit import Edit
from cac_controller.control.state.occurrences import end_occurrence
from cac_controller.model.lifecycle import CallRecord, Kind, State
from cac_controller.model.reservation import Reservation

TIMERS_PER_STEP = 250
"""A backlog of timers is worked off in steps, so that requests are answered in between.

This many plain calls make a step, which takes about ten milliseconds.
"""

LEGS_PER_TIMER, OCCURRENCES_PER_TIMER = 40, 300
"""A call counts as one more timer for each so many legs, and for each so many occurrences.

That is the cost of its first event since it was loaded or planned, which has to pack those lists.
"""


def run_due_timers(edit: Edit) -> bool:
    """Start, move, end and expire some of what is due. Return whether anything was."""
    state = edit.state
    if not state.timer_due() or not state.head.exists:
        return False
    edit.begin(("", ""), "timer")
    weight = 0
    while weight < TIMERS_PER_STEP and state.timer_due():
        weight += 1
        if due := state.timers.pop():
            weight += _extra_weight(due[0])
            _fire(edit, *due)
    edit.changes.log(state.head, edit.actor, edit.events, state.encoder)
    return True


def _extra_weight(record: CallRecord) -> int:
    """Return for how many more timers a call's legs and occurrences count."""
    legs = len(record.reservation.split) if record.reservation else 0
    for previous in record.previous_plans:
        legs += len(previous.plan.split)
    return legs // LEGS_PER_TIMER + record.call.size // OCCURRENCES_PER_TIMER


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
    if record.is_held:
        _move_held(edit, record, booked)
        return
    resources, end = state.topology.resources, booked.spans[0][1]
    time = min(edit.now, end - 1)
    if resources.down and end > edit.now and resources.up_from(booked.leg_at(time)):
        state.timers.add_at(edit.now + 1, record)
    elif not (booked.split or record.next_leg or record.unprotected):
        edit.change(record, kind)
    else:
        begun = replace(record, state=State.ACTIVE) if kind is Kind.STARTED else record
        edit.step(record, begun.placed(booked, time, recovery=state.settings.recovery))


def _move_held(edit: Edit, record: CallRecord, booked: Reservation) -> None:
    """Take a held call to its present leg, or expire it if the timer is so late."""
    if record.hold_ends <= edit.now:
        edit.end(record, Kind.EXPIRED)
    else:
        edit.step(record, edit.placed(record, booked))
