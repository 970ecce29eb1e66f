"""The one thread that changes networks. Commands that wait together share one disk sync."""

import logging
import queue
import threading
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from cac_controller.control.runtime.group_commit import QueuedCommand, run_group
from cac_controller.control.runtime.threads import sharing_gil
from cac_controller.control.runtime.writer_queue import Callback, NetworkQueue, StateRead, lane_of
from cac_controller.control.state.edit import Edit
from cac_controller.control.state.network_state import NetworkState, RoomBuilder
from cac_controller.control.state.operator_limits import OperatorLimits
from cac_controller.control.state.snapshots import Status
from cac_controller.ledger.database import Ledger, Locked
from cac_controller.ledger.engines import IDLE_SECONDS
from cac_controller.ledger.reading import NetworkRow, Reader
from cac_controller.model.errors import CacError, NotFound, Unavailable, no_network
from cac_controller.model.records import Revision

log = logging.getLogger(__name__)

STALL_SECONDS = 5.0
"""A turn takes milliseconds. One that has lasted this long is waiting for a ledger that hangs."""

LOCK_PAUSE_SECONDS = 0.3
"""A lock that is held this long is not another replica's turn, so it is tried only this often."""

LOCKED_SECONDS = 2 * IDLE_SECONDS
"""By then a frozen replica has lost its locks, so this one is somebody else's."""

CATCH_UP_BYTES = 2**18
"""The writer replays this much of other replicas' events itself. More is left to a loader."""

BUSY_GROUP, GATHER_SECONDS = 4, 0.008
"""After a turn with a crowd of orders, the writer waits this long for the next ones. Fewer and
larger groups get more done, and a lone request does not wait."""

Replies = list[tuple[Any, object]]


class _Behind(Exception):
    """Catching up with the ledger would take too long for a turn."""


class Writer:
    """Networks take turns. In each: lock the network, catch up, decide in memory, store, and
    only then answer.

    If storing fails, memory is rolled back. Should the write have landed after all, the next
    turn finds it in the event log like any other replica's. `deliver` gets the replies of each
    turn, and the name of the network whose status may have changed.
    """

    def __init__(
        self,
        ledger: Ledger,
        clock: Callable[[], float],
        limits: OperatorLimits,
        build: RoomBuilder,
        deliver: Callable[[Replies, str], None],
    ) -> None:
        self._ledger, self._clock, self._limits = ledger, clock, limits
        self._build, self._deliver = build, deliver
        self.states: dict[str, NetworkState] = {}
        self.statuses: dict[str, Status] = {}
        self._failure: str | None = None
        self._busy_since: float | None = None
        self._crowded = False
        self._waiting: dict[str, NetworkQueue] = {}
        self._inbox: queue.SimpleQueue[QueuedCommand | StateRead | Callback | None] = (
            queue.SimpleQueue()
        )
        self._thread = threading.Thread(target=self._work, name="writer", daemon=True)
        self.submit = self._inbox.put

    def start(self) -> None:
        """Load every network, and begin to work."""
        with self._ledger.read() as reader:
            for row in reader.networks():
                self._adopt(NetworkState(reader, row))
        self._thread.start()

    def stop(self) -> bool:
        """Return False if the thread is stuck in the ledger."""
        if self._thread.is_alive():
            self._inbox.put(None)
            self._thread.join(STALL_SECONDS)
        return not self._thread.is_alive()

    @property
    def is_stalled(self) -> bool:
        since = self._busy_since
        return since is not None and time.monotonic() - since > STALL_SECONDS

    @property
    def fault(self) -> str | None:
        """Why the ledger cannot be written at present, if it cannot."""
        if self.is_stalled:
            return f"the ledger has not answered for {STALL_SECONDS:g} s"
        return self._failure

    def probe(self, size: int) -> None:
        """A chore: learn whether the ledger takes a write of so many bytes."""
        try:
            with self._ledger.write() as transaction:
                transaction.probe(size)
        except Locked:
            return
        if self._failure:
            self._failure = None
            log.info("the ledger is available again")

    def _work(self) -> None:
        name: str | None = None
        while self._read_inbox():
            if name and name in self._waiting:  # behind those that began to wait meanwhile
                self._waiting[name] = self._waiting.pop(name)
            if (name := self._next_network()) is not None:
                self._busy_since = time.monotonic()
                self._take_turn(name, self._waiting[name])
                self._busy_since = None

    def _next_network(self) -> str | None:
        return next((name for name, each in self._waiting.items() if not each.paused), None)

    def _read_inbox(self) -> bool:
        """Wait only if there is nothing else to do. Return False once told to stop."""
        if self._crowded and not self._waiting:
            self._crowded = False
            time.sleep(GATHER_SECONDS)
        for _ in range(self._inbox.qsize() or self._next_network() is None):
            item = self._inbox.get()
            if isinstance(item, QueuedCommand):
                self._waiting_for(item.request.network).orders.add(lane_of(item), item)
            elif isinstance(item, StateRead):
                self._waiting_for(item.network).looks.append(item)
            elif isinstance(item, Callback):
                self._busy_since = time.monotonic()
                self._deliver([(item.reply, self._result_of(item.run))], "")
                self._busy_since = None
            else:
                return False
        return True

    def _waiting_for(self, name: str) -> NetworkQueue:
        if name not in self._waiting:
            self._waiting[name] = NetworkQueue()
        return self._waiting[name]

    def _result_of(self, function: Callable[[], object]) -> object:
        try:
            return function()
        except Exception as error:
            return self._noted(error)

    def _noted(self, error: Exception) -> Exception:
        if not isinstance(error, CacError):
            log.error("the writer failed", exc_info=error)
        elif isinstance(error, Unavailable):
            if self._failure is None:
                log.error("the ledger is unavailable", extra={"cause": str(error)})
            self._failure = str(error)
        return error

    def _take_turn(self, name: str, waiting: NetworkQueue) -> None:
        try:
            if waiting.looks:
                self._deliver(self._answer_looks(name, waiting.looks), name)
                waiting.looks = []
            if waiting.orders:
                self._crowded = len(group := waiting.next_group()) >= BUSY_GROUP
                self._deliver(self._carry_out(name, waiting, group), name)
        except _Behind:
            waiting.paused, known = True, self.states.pop(name, None)
            threading.Thread(
                target=sharing_gil, args=(self._load, name, known), daemon=True
            ).start()
        if not waiting.looks and not waiting.orders:
            del self._waiting[name]

    def _answer_looks(self, name: str, looks: list[StateRead]) -> Replies:
        try:
            with self._ledger.read() as reader:
                if (row := reader.network(name)) is None:
                    raise no_network(name)
                state = self._caught_up(reader, row)
        except _Behind:
            raise
        except Exception as error:
            return [(look.reply, self._noted(error)) for look in looks]
        self._adopt(state)
        now = state.now = max(state.now, int(self._clock()))
        return [(look.reply, self._result_of(partial(look.read, state, now))) for look in looks]

    def _carry_out(self, name: str, waiting: NetworkQueue, group: list[QueuedCommand]) -> Replies:
        try:
            results, waiting.locked_since = self._transact(name, group), None
        except _Behind:
            waiting.put_back(group)
            raise
        except Locked:
            results = self._after_a_lock(name, waiting, len(group))
        except Exception as error:
            if len(group) > 1 and not isinstance(error, Unavailable | NotFound):
                # Nothing was stored. Each tries again by itself, so that only the culprit fails.
                alone = [o._replace(command=o.command._replace(alone=True)) for o in group]
                results, group = [], alone
            else:
                results = [self._noted(error)] * len(group)
        waiting.put_back(group[len(results) :])
        return [(order.reply, result) for order, result in zip(group, results, strict=False)]

    def _after_a_lock(self, name: str, waiting: NetworkQueue, orders: int) -> list[object]:
        """Return no results, so that the orders are tried again, until that seems hopeless."""
        waiting.locked_since = waiting.locked_since or time.monotonic()
        waited = time.monotonic() - waiting.locked_since
        if waited > LOCKED_SECONDS:
            log.error("a network is locked by another session", extra={"network": name})
            return [Unavailable("another database session keeps the network locked")] * orders
        if waited > LOCK_PAUSE_SECONDS:
            waiting.paused, resume = (
                True,
                Callback(partial(setattr, waiting, "paused", False), None),
            )
            threading.Timer(LOCK_PAUSE_SECONDS, self._inbox.put, [resume]).start()
        return []

    def _transact(self, name: str, group: list[QueuedCommand]) -> list[object]:
        edit = None
        try:
            with self._ledger.write() as transaction:
                row = transaction.lock(name, create=any(each.command.creates for each in group))
                if row is None:
                    raise no_network(name)
                state, clock = self._caught_up(transaction, row), self._clock()
                state.now = max(state.now, int(clock))
                edit = Edit(state, transaction, clock, self._limits)
                results = run_group(edit, group, self._ledger.errors)
                if edit.network != state.id:  # deleted, so it starts afresh
                    state = NetworkState(transaction, NetworkRow(edit.network, name, state.head))
        except BaseException:
            if edit is not None and row is not None:
                edit.state.roll_back()
                edit.state.head = row.head
            raise
        state.settle()
        self._adopt(state)
        return results

    def _caught_up(self, reader: Reader, row: NetworkRow) -> NetworkState:
        """Return the state as of a row, if that is quick."""
        state = self.states.get(row.name)
        if state is None or not state.can_reach(row):
            if row.head.exists:
                raise _Behind
            return NetworkState(reader, row)
        revisions = []
        if state.head.revision < row.head.revision:
            revisions = reader.revisions(row.id, state.head.revision, CATCH_UP_BYTES)
            rebuilds = any(event.settings for each in revisions for event in each.events)
            if rebuilds or revisions[-1].number < row.head.revision:
                raise _Behind
        state.replay(revisions, row, self._build)
        return state

    def _adopt(self, state: NetworkState) -> None:
        old = self.states.get(state.name)
        self.states[state.name], self.statuses[state.name] = state, state.status()
        if old is not None and old is not state and old.live:
            threading.Thread(target=sharing_gil, args=[old.dismantle], daemon=True).start()

    def _load(self, name: str, known: NetworkState | None) -> None:
        """On a thread of its own: bring a network up to date, and hand it back."""
        state, failure = known, None
        try:
            with self._ledger.read() as reader:
                if (row := reader.network(name)) is None:
                    raise no_network(name)
                if known and known.can_reach(row):
                    known.replay(_revisions(reader, row, known.head.revision), row, self._build)
                else:
                    if known:
                        state = None
                        known.dismantle()
                    state = NetworkState(reader, row, self._build)
        except Exception as error:
            failure = error
        self._inbox.put(Callback(partial(self._take_back, name, state, failure), None))

    def _take_back(self, name: str, state: NetworkState | None, failure: Exception | None) -> None:
        waiting, replies = self._waiting_for(name), Replies()
        waiting.paused = False
        if state:
            self._adopt(state)
        if failure:
            del self._waiting[name]
            self._noted(failure)
            replies = [(look.reply, failure) for look in waiting.looks]
            while waiting.orders:
                replies += [(order.reply, failure) for order in waiting.next_group()]
        self._deliver(replies, name)


def _revisions(reader: Reader, row: NetworkRow, after: int) -> Iterator[Revision]:
    while after < row.head.revision:
        yield from (revisions := reader.revisions(row.id, after, CATCH_UP_BYTES))
        after = revisions[-1].number
