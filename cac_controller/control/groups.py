"""Runs the commands that share one transaction. Each succeeds or fails by itself."""

import logging
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

from msgspec.structs import replace

from cac_controller.control.commands.series import end_occurrence
from cac_controller.control.edit import Command, Edit, Request
from cac_controller.ledger.values import Answer, CallAnswer, Remembered, RequestKey, encode
from cac_controller.model import limits
from cac_controller.model.errors import CacError, Unavailable, no_network
from cac_controller.model.lifecycle import CallRecord, Kind, State

log = logging.getLogger(__name__)

GROUP_SECONDS = 0.02
"""A group takes on no further command after this long."""

TIMERS_PER_STEP = 250
"""A backlog of timers is worked off in pieces, so that requests are answered in between."""


class Order(NamedTuple):
    """A command on its way. `reply` goes back with its result or error, once that is durable."""

    request: Request
    command: Command[Any]
    reply: Any


def run_group(
    edit: Edit, orders: Sequence[Order], fatal: tuple[type[Exception], ...]
) -> list[object]:
    """Run and store the first orders, as many as time allows, and return their results.

    A `fatal` error is one that has spoilt the transaction.
    """
    state, transaction, began = edit.state, edit.transaction, time.perf_counter()
    before = state.head
    state.head = replace(before, time=state.now, totals=dict(before.totals))
    keys = {key for order in orders for key in order.command.keys if key not in state.live}
    edit.stored = transaction.find_calls(state.id, keys)
    edit.answers = transaction.find_answers(
        state.id, {o.request.key for o in orders if o.request.id}
    )
    _run_timers(edit)
    results: list[object] = []
    for order in orders:
        results.append(_run(edit, order, fatal))
        if time.perf_counter() - began > GROUP_SECONDS:
            break
    if edit.changes.answers or replace(state.head, time=before.time) != before:
        transaction.store(edit.network, before.revision, state.head, edit.changes)
    else:
        state.head = before
    return results


def _run(edit: Edit, order: Order, fatal: tuple[type[Exception], ...]) -> object:
    state, (request, command, _) = edit.state, order
    remembers = request.id and not command.dry_run
    mark, head = state.mark(), replace(state.head, totals=dict(state.head.totals))
    edit.begin(request.key, request.caller.name)
    try:
        if remembers and command.answer and request.key in edit.answers:
            return request.recalled(edit.answers[request.key], command.answer)
        if not state.head.exists and not command.creates:
            return no_network(state.name)
        result = command.run(edit)
        if not command.dry_run:
            edit.changes.log(state.head, edit.actor, edit.events)
    except Exception as error:
        if isinstance(error, (Unavailable, *fatal)):
            raise
        if not isinstance(error, CacError):
            log.error("a command failed", extra={"network": state.name}, exc_info=error)
        result = error
    if command.dry_run or isinstance(result, Exception):
        state.roll_back(mark)
        state.head = head
    else:
        for key, answer in edit.reanswers.items():
            _remember(edit, key, edit.answers[key].fingerprint, answer)
        if _run_timers(edit) and isinstance(result, CallAnswer):
            result.record = edit.get(result.record.key)
    if isinstance(result, Answer):
        result.revision = state.head.revision
        if remembers:
            _remember(edit, request.key, request.fingerprint, result)
    return result


def _remember(edit: Edit, key: RequestKey, fingerprint: bytes, answer: Answer) -> None:
    answer.revision = edit.state.head.revision
    edit.answers[key] = edit.changes.answers[key] = Remembered(fingerprint, encode(answer))


def _run_timers(edit: Edit) -> bool:
    """Start, move, end and expire some of what is due. Return whether anything was."""
    state = edit.state
    if not state.timer_due() or not state.head.exists:
        return False
    edit.begin(("", ""), "timer")
    for _ in range(TIMERS_PER_STEP):
        if state.timer_due() and (due := state.timers.pop()):
            _ring(edit, *due)
    edit.changes.log(state.head, edit.actor, edit.events)
    return True


def _ring(edit: Edit, record: CallRecord, kind: Kind) -> None:
    """A call does not enter a leg over a link that is down. It waits for the repair that is due."""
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
        new = edit.step(record, begun.placed(booked, time, recovery=state.settings.recovery))
        if new.claim and len(booked.split) > limits.LEGS_BEHIND:  # it may have run out of legs
            edit.release(new)
