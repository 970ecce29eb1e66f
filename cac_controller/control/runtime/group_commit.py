"""Runs the commands that share one transaction. Each succeeds or fails by itself."""

import logging
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

from msgspec.structs import replace

from cac_controller.control.runtime.command import Command, Request
from cac_controller.control.runtime.timers import run_due_timers
from cac_controller.control.state.edit import Edit
from cac_controller.ledger.values import Answer, CallAnswer, Remembered, RequestKey
from cac_controller.model.errors import CacError, Unavailable, no_network

log = logging.getLogger(__name__)

GROUP_SECONDS = 0.02
"""A group takes on no further command after this long."""


class QueuedCommand(NamedTuple):
    """A command that waits for the writer. `reply` gets its result, once that is durable."""

    request: Request
    command: Command[Any]
    reply: Any


def run_group(
    edit: Edit, commands: Sequence[QueuedCommand], fatal: tuple[type[Exception], ...]
) -> list[object]:
    """Run and store as many of the commands as time allows, and return their results in order.

    A command's error is its result. Only Unavailable and the `fatal` errors, which have spoilt the
    transaction, are raised.
    """
    state, transaction, began = edit.state, edit.transaction, time.perf_counter()
    before = state.head
    state.head = replace(before, time=state.now, totals=dict(before.totals))
    keys = {key for queued in commands for key in queued.command.keys if key not in state.live}
    edit.stored = transaction.find_calls(state.id, keys)
    edit.answers = transaction.find_answers(
        state.id, {o.request.key for o in commands if o.request.id}
    )
    run_due_timers(edit)
    results: list[object] = []
    for queued in commands:
        results.append(_run(edit, queued, fatal))
        if time.perf_counter() - began > GROUP_SECONDS:
            break
    if edit.changes.answers or replace(state.head, time=before.time) != before:
        transaction.store(edit.network, before.revision, state.head, edit.changes)
    else:
        state.head = before
    return results


def _run(edit: Edit, queued: QueuedCommand, fatal: tuple[type[Exception], ...]) -> object:
    """Run one command, and return its result or error. An error or a dry run is rolled back.

    A retry gets its stored answer, and does not run again.
    """
    state, (request, command, _) = edit.state, queued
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
            edit.changes.log(state.head, edit.actor, edit.events, state.encoder)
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
        for key, answer in edit.rewritten_answers.items():
            _remember(edit, key, edit.answers[key].fingerprint, answer)
        if run_due_timers(edit) and isinstance(result, CallAnswer):
            result.record = edit.get(result.record.key)
    if isinstance(result, Answer):
        result.revision = state.head.revision
        if remembers:
            _remember(edit, request.key, request.fingerprint, result)
    return result


def _remember(edit: Edit, key: RequestKey, fingerprint: bytes, answer: Answer) -> None:
    """Store an answer under its request's key, so that a retry gets it again."""
    answer.revision = edit.state.head.revision
    stored = edit.state.encoder.encode_answer(answer)
    edit.answers[key] = edit.changes.answers[key] = Remembered(fingerprint, stored)
