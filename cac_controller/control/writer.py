"""The one thread that changes networks. Commands that wait together share one disk sync."""

import logging
import queue
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

from msgspec import msgpack
from msgspec.structs import replace

from cac_controller.control.edit import Command, Edit, OperatorLimits
from cac_controller.control.state import NetworkState
from cac_controller.ledger.database import Ledger
from cac_controller.ledger.values import Answer, CallAnswer, Head, encode
from cac_controller.ledger.writing import Remembered, Transaction
from cac_controller.model.callers import Caller
from cac_controller.model.errors import CacError, InvalidInput, NotFound, Unavailable, shown

log = logging.getLogger(__name__)

GROUP = 500
TIMERS_PER_GROUP = 2000
"""A backlog of timers is worked off in pieces, so that requests are answered in between."""


class Order(NamedTuple):
    """A command on its way. `done` gets its result or its error, once that is durable."""

    network: str
    command: Command[Any]
    caller: Caller
    done: Callable[[Any], None]
    request_id: str = ""
    fingerprint: bytes = b""


def no_network(name: str) -> NotFound:
    return NotFound(f"there is no network {shown(name)}", "network")


def _recalled(order: Order, remembered: Remembered) -> object:
    if remembered.fingerprint != order.fingerprint:
        return InvalidInput("was already used for a different request", "request_id")
    return msgpack.decode(remembered.answer, type=order.command.answer)


class Writer:
    """For each group: lock the network, catch up, decide in memory, store, and only then answer.

    If storing fails, memory is rolled back. Should the write have landed after all, the next
    group finds it in the event log like any other replica's.
    """

    def __init__(self, ledger: Ledger, clock: Callable[[], float], limits: OperatorLimits) -> None:
        self.ledger, self.clock, self.limits = ledger, clock, limits
        self.states: dict[str, NetworkState] = {}
        self.listeners: list[Callable[[NetworkState], None]] = []
        self.fault: str | None = None
        self._queue: queue.SimpleQueue[Order | Callable[[], None] | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._work, name="writer", daemon=True)
        self.submit = self._queue.put

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        if self._thread.is_alive():
            self._queue.put(None)
            self._thread.join()

    def _work(self) -> None:
        while True:
            items = [self._queue.get()]
            while len(items) < GROUP and not self._queue.empty():
                items.append(self._queue.get())
            groups: dict[str, list[Order]] = {}
            for item in items:
                if isinstance(item, Order) and not item.command.alone:
                    groups.setdefault(item.network, []).append(item)
                    continue
                while groups:
                    self.run_group(*groups.popitem())
                if item is None:
                    return
                if isinstance(item, Order):
                    self.run_group(item.network, [item])
                else:
                    item()
            for name, orders in groups.items():
                self.run_group(name, orders)

    def run_group(self, name: str, orders: list[Order]) -> None:
        try:
            results = self._transact(name, orders)
        except Exception as error:
            self.note_failure(error)
            results = [error] * len(orders)
        for order, result in zip(orders, results, strict=True):
            order.done(result)

    def note_failure(self, error: Exception) -> None:
        if not isinstance(error, CacError):
            log.error("a write failed", exc_info=error)
        elif isinstance(error, Unavailable):
            if self.fault is None:
                log.error("the ledger is unavailable", extra={"cause": str(error)})
            self.fault = str(error)

    def refresh(self) -> None:
        """Load new networks, and catch up with other replicas without taking their locks."""
        with self.ledger.read() as reader:
            for row in reader.networks():
                known = self.states.get(row.name)
                if known is None or known.head.revision != row.head.revision:
                    self._publish(
                        known.catch_up(reader, row) if known else NetworkState(reader, row)
                    )

    def _publish(self, state: NetworkState) -> None:
        self.states[state.name] = state
        for listener in self.listeners:
            listener(state)

    def _transact(self, name: str, orders: list[Order]) -> list[Any]:
        state, before = None, Head()
        try:
            with self.ledger.write() as transaction:
                row = transaction.lock(name, create=any(order.command.creates for order in orders))
                if row is None:
                    raise no_network(name)
                known = self.states.get(name)
                if known is None or known.head.revision + 1000 < row.head.revision:
                    transaction.allow(60)
                before = row.head
                state = (
                    known.catch_up(transaction, row) if known else NetworkState(transaction, row)
                )
                self.states[name] = state
                results = self._decide(state, transaction, orders)
        except BaseException:
            if state is not None:
                state.roll_back()
                state.head = before
            raise
        state.settle()
        if state.head.born != before.born:  # deleted: start afresh from what is left
            del self.states[name]
            self.refresh()
        else:
            self._publish(state)
        return results

    def _decide(
        self, state: NetworkState, transaction: Transaction, orders: list[Order]
    ) -> list[Any]:
        clock, before = self.clock(), state.head
        state.now = max(state.now, before.time, int(clock))
        state.head = replace(before, time=state.now, totals=dict(before.totals))
        keys = {key for order in orders for key in order.command.keys if key not in state.live}
        retried = {(order.caller.tenant, order.request_id) for order in orders if order.request_id}
        answers = transaction.find_answers(state.id, retried)
        edit = Edit(state, transaction, transaction.find_calls(state.id, keys), clock, self.limits)
        self._run_timers(edit)
        results: list[Any] = []
        for order in orders:
            key = order.caller.tenant, order.request_id
            remembers = order.request_id and order.command.answer and not order.command.dry_run
            if remembers and key in answers:
                results.append(_recalled(order, answers[key]))
                continue
            results.append(result := self._run(edit, order))
            if remembers and isinstance(result, Answer):
                remembered = Remembered(order.fingerprint, encode(result))
                answers[key] = edit.changes.answers[key] = remembered
        if edit.changes.answers or replace(state.head, time=before.time) != before:
            transaction.store(state.id, before.revision, state.head, edit.changes)
        return results

    def _run(self, edit: Edit, order: Order) -> Any:
        state, command = edit.state, order.command
        if not state.head.exists and not command.creates:
            return no_network(state.name)
        mark, head = state.mark(), replace(state.head, totals=dict(state.head.totals))
        edit.actor, edit.events = order.caller.name, []
        try:
            result = command.run(edit)
        except Unavailable:
            raise
        except CacError as error:
            result = error
        if command.dry_run or isinstance(result, CacError):
            state.roll_back(mark)
            state.head = head
        else:
            edit.changes.log(state.head, edit.actor, edit.events)
            if state.timer_due(edit.now):
                self._run_timers(edit)
                if isinstance(result, CallAnswer):
                    result.record = edit.get(result.record.key)
        if isinstance(result, Answer):
            result.revision = state.head.revision
        return result

    def _run_timers(self, edit: Edit) -> None:
        if edit.state.head.exists:
            edit.events = []
            edit.run_timers(TIMERS_PER_GROUP)
            edit.changes.log(edit.state.head, "timer", edit.events)
