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
from cac_controller.model.clock import SKEW_SECONDS
from cac_controller.model.errors import CacError, NotFound, Unavailable, no_network
from cac_controller.model.records import Revision

log = logging.getLogger(__name__)

STALL_SECONDS = 5.0
"""A turn that has lasted this long is waiting for a ledger that hangs. Most take milliseconds."""

LOCK_PAUSE_SECONDS = 0.3
"""Once a network has been locked this long, its lock is tried only at this interval.

Another replica's turn would have ended by then.
"""

LOCKED_SECONDS = 2 * IDLE_SECONDS
"""Commands fail once their network has been locked this long.

By then a frozen replica has lost its locks, so some other session holds this one.
"""

CATCH_UP_BYTES = 2**18
"""The writer replays this much of other replicas' events itself. More is left to a loader."""

BUSY_GROUP, GATHER_SECONDS = 4, 0.008
"""After a turn with this many commands, the writer waits this long for the next ones.

Fewer and larger groups get more done, and a lone request does not wait.
"""

Replies = list[tuple[Any, object]]


class _Behind(Exception):
    """Raised when catching up with the ledger would take too long for a turn."""


class Writer:
    """The one thread that changes networks, in memory and in the ledger.

    Networks take turns. In a turn the writer locks the network, catches up with other replicas,
    decides in memory, stores, and only then answers.

    If storing fails, memory is rolled back. Should the write have landed after all, the next turn
    finds it in the event log like any other replica's. `deliver` gets the replies of each turn, and
    the name of the network whose status may have changed.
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
        self._was_busy = False
        self._waiting: dict[str, NetworkQueue] = {}
        self._inbox: queue.SimpleQueue[QueuedCommand | StateRead | Callback | None] = (
            queue.SimpleQueue()
        )
        self._thread = threading.Thread(target=self._work, name="writer", daemon=True)
        self.submit = self._inbox.put
        self.before_loading: Callable[[Reader], None] = lambda _: None
        """Called before a loader reads a network, which another replica may have set back."""

    def start(self) -> None:
        """Load every network, and begin to work."""
        with self._ledger.read() as reader:
            for row in reader.networks():
                self._publish(NetworkState(reader, row))
        self._thread.start()

    def stop(self) -> bool:
        """Stop the thread. Return False if it is stuck in the ledger."""
        if self._thread.is_alive():
            self._inbox.put(None)
            self._thread.join(STALL_SECONDS)
        return not self._thread.is_alive()

    @property
    def is_stalled(self) -> bool:
        """Whether the present turn has taken so long that the ledger must be hanging."""
        since = self._busy_since
        return since is not None and time.monotonic() - since > STALL_SECONDS

    @property
    def fault(self) -> str | None:
        """Why the ledger cannot be written at present, if it cannot."""
        if self.is_stalled:
            return f"the ledger has not answered for {STALL_SECONDS:g} s"
        return self._failure

    def probe(self, size: int) -> None:
        """Try a write of `size` bytes, and clear the fault if it succeeds. Runs between turns."""
        try:
            with self._ledger.write() as transaction:
                transaction.probe(size)
        except Locked:
            return
        if self._failure:
            self._failure = None
            log.info("the ledger is available again")

    def _work(self) -> None:
        """Give each network that has work a turn, round robin, until told to stop."""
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
        """Sort new items into their networks' queues, and run callbacks.

        Blocks only if there is nothing else to do. Returns False once told to stop.
        """
        if self._was_busy and not self._waiting:
            self._was_busy = False
            time.sleep(GATHER_SECONDS)
        for _ in range(self._inbox.qsize() or self._next_network() is None):
            item = self._inbox.get()
            if isinstance(item, QueuedCommand):
                self._waiting_for(item.request.network).commands.add(lane_of(item), item)
            elif isinstance(item, StateRead):
                self._waiting_for(item.network).reads.append(item)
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
        """Return a function's result, or the error that it raises."""
        try:
            return function()
        except Exception as error:
            return self._note_error(error)

    def _note_error(self, error: Exception) -> Exception:
        """Log an unexpected error, or remember that the ledger is unavailable. Return the error."""
        if not isinstance(error, CacError):
            log.error("the writer failed", exc_info=error)
        elif isinstance(error, Unavailable):
            if self._failure is None:
                log.error("the ledger is unavailable", extra={"cause": str(error)})
            self._failure = str(error)
        return error

    def _take_turn(self, name: str, waiting: NetworkQueue) -> None:
        """Answer a network's reads, and run one group of its commands.

        If its state is far behind the ledger, pause it and have a loader thread catch up.
        """
        try:
            if waiting.reads:
                self._deliver(self._answer_reads(name, waiting.reads), name)
                waiting.reads = []
            if waiting.commands:
                self._was_busy = len(group := waiting.next_group()) >= BUSY_GROUP
                self._deliver(self._run_commands(name, waiting, group), name)
        except _Behind:
            waiting.paused, known = True, self.states.pop(name, None)
            threading.Thread(
                target=sharing_gil, args=(self._load, name, known), daemon=True
            ).start()
        if not waiting.reads and not waiting.commands:
            del self._waiting[name]

    def _answer_reads(self, name: str, reads: list[StateRead]) -> Replies:
        """Catch up with the ledger without taking the lock, and run the reads on that state."""
        try:
            with self._ledger.read() as reader:
                if (row := reader.network(name)) is None:
                    raise no_network(name)
                state = self._caught_up(reader, row)
        except _Behind:
            raise
        except Exception as error:
            return [(each.reply, self._note_error(error)) for each in reads]
        self._publish(state)
        now = state.now = max(state.now, int(self._clock()))
        return [(each.reply, self._result_of(partial(each.read, state, now))) for each in reads]

    def _run_commands(
        self, name: str, waiting: NetworkQueue, group: list[QueuedCommand]
    ) -> Replies:
        """Run a group in one transaction, return its replies, and queue again what has not run."""
        try:
            results, waiting.locked_since = self._transact(name, group), None
        except _Behind:
            waiting.put_back(group)
            raise
        except Locked:
            results = self._handle_lock(name, waiting, len(group))
        except Exception as error:
            if len(group) > 1 and not isinstance(error, Unavailable | NotFound):
                # Nothing was stored. Each tries again by itself, so that only the culprit fails.
                alone = [o._replace(command=o.command._replace(alone=True)) for o in group]
                results, group = [], alone
            else:
                results = [self._note_error(error)] * len(group)
        waiting.put_back(group[len(results) :])
        return [(queued.reply, result) for queued, result in zip(group, results, strict=False)]

    def _handle_lock(self, name: str, waiting: NetworkQueue, count: int) -> list[object]:
        """Return the results of `count` commands whose network was locked.

        There are none at first, so that the commands are tried again. After `LOCKED_SECONDS` each
        gets an error.
        """
        waiting.locked_since = waiting.locked_since or time.monotonic()
        waited = time.monotonic() - waiting.locked_since
        if waited > LOCKED_SECONDS:
            log.error("a network is locked by another session", extra={"network": name})
            return [Unavailable("another database session keeps the network locked")] * count
        if waited > LOCK_PAUSE_SECONDS:
            waiting.paused = True
            resume = Callback(partial(setattr, waiting, "paused", False), None)
            threading.Timer(LOCK_PAUSE_SECONDS, self._inbox.put, [resume]).start()
        return []

    def _transact(self, name: str, group: list[QueuedCommand]) -> list[object]:
        """Lock a network, catch up, and run and commit a group. A failure rolls memory back."""
        edit = None
        try:
            with self._ledger.write() as transaction:
                row = transaction.lock(name, create=any(each.command.creates for each in group))
                if row is None:
                    raise no_network(name)
                state, clock = self._caught_up(transaction, row), self._clock()
                state.now = max(state.now, int(clock)) if row.head.exists else int(clock)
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
        self._publish(state)
        return results

    def _caught_up(self, reader: Reader, row: NetworkRow) -> NetworkState:
        """Return a network's state, brought up to its row. Raises _Behind if that is not quick."""
        state = self.states.get(row.name)
        if state is None or not self._can_catch_up(state, row):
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

    def _can_catch_up(self, state: NetworkState, row: NetworkRow) -> bool:
        """Whether replaying events will do, or the network must be loaded afresh.

        It must if its time has been set back, since a calendar drops the past.
        """
        is_ahead = state.now > max(row.head.time, self._clock()) + SKEW_SECONDS
        return state.can_reach(row) and not is_ahead

    def _publish(self, state: NetworkState) -> None:
        """Make a state the network's current one, and free the one that it replaces."""
        old = self.states.get(state.name)
        self.states[state.name], self.statuses[state.name] = state, state.status()
        if old is not None and old is not state and old.live:
            threading.Thread(target=sharing_gil, args=[old.dismantle], daemon=True).start()

    def _load(self, name: str, known: NetworkState | None) -> None:
        """Bring a network up to date on a loader thread, and hand it back to the writer."""
        state, failure = known, None
        try:
            with self._ledger.read() as reader:
                if (row := reader.network(name)) is None:
                    raise no_network(name)
                self.before_loading(reader)
                if known and self._can_catch_up(known, row):
                    known.replay(_revisions(reader, row, known.head.revision), row, self._build)
                else:
                    if known:
                        state = None
                        known.dismantle()
                    state = NetworkState(reader, row, self._build)
        except Exception as error:
            failure = error
        self._inbox.put(Callback(partial(self._finish_loading, name, state, failure), None))

    def _finish_loading(
        self, name: str, state: NetworkState | None, failure: Exception | None
    ) -> None:
        """Resume a network that a loader has handed back, or fail all that waits for it."""
        waiting, replies = self._waiting_for(name), Replies()
        waiting.paused = False
        if state:
            self._publish(state)
        if failure:
            del self._waiting[name]
            self._note_error(failure)
            replies = [(each.reply, failure) for each in waiting.reads]
            while waiting.commands:
                replies += [(queued.reply, failure) for queued in waiting.next_group()]
        self._deliver(replies, name)


def _revisions(reader: Reader, row: NetworkRow, after: int) -> Iterator[Revision]:
    """Yield the revisions that follow `after`, up to the row's, reading a few at a time."""
    while after < row.head.revision:
        yield from (revisions := reader.revisions(row.id, after, CATCH_UP_BYTES))
        after = revisions[-1].number
