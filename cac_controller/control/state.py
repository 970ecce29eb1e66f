"""One network in memory: its live calls and its calendar, rebuilt from the ledger's events."""

import heapq
from collections import Counter
from typing import NamedTuple

from cac_controller.capacity.placing import Placer
from cac_controller.capacity.room import Room
from cac_controller.capacity.topology import Topology
from cac_controller.ledger.reading import NetworkRow, Reader
from cac_controller.model.lifecycle import LIVE, CallKey, CallRecord, Kind, State
from cac_controller.model.memory import collector_paused
from cac_controller.model.records import Batch, BatchState, Event, Settings


class Layout(NamedTuple):
    """A network's settings, and what is built from them."""

    settings: Settings
    room: Room
    placer: Placer


class Batches(NamedTuple):
    """The batches that are closed and not yet decided, and the last one that was committed."""

    solving: dict[int, Batch]
    last: Batch | None

    def after(self, batch: Batch) -> "Batches":
        solving = {id: other for id, other in self.solving.items() if id != batch.id}
        if batch.state is BatchState.SOLVING:
            solving[batch.id] = batch
        return Batches(solving, batch if batch.state is BatchState.COMMITTED else self.last)


class CallWas(NamedTuple):
    key: CallKey
    record: CallRecord | None


Undo = CallWas | Batches | Layout
"""The value that a change replaced."""


class NetworkState:
    """Only the writer's thread touches this. Every change can be undone until `settle`."""

    def __init__(self, reader: Reader, row: NetworkRow) -> None:
        self.id, self.name, self.head = row
        self.now = row.head.time
        self.batches = Batches(
            {batch.id: batch for batch in reader.latest_batches(row.id, BatchState.SOLVING)},
            next(iter(reader.latest_batches(row.id, BatchState.COMMITTED, 1)), None),
        )
        self.live: dict[CallKey, CallRecord] = {}
        self.by_state: Counter[State] = Counter()
        self.pending_by_tenant: Counter[str] = Counter()
        self.pending_by_batch: Counter[int] = Counter()
        self._undo: list[Undo] = []
        with collector_paused():
            for record, _ in reader.calls(row.id, states=LIVE):
                self.live[record.key] = record
                self._count(record, 1)
            self._rebuild_timers()
            self._build(reader.settings(row.id))

    def _build(self, settings: Settings) -> None:
        self.freed_after = self.head.revision  # the last revision after which room may have grown
        reserved = ((r.call, r.reservation) for r in self.live.values() if r.reservation)
        room = Room.of(Topology(settings.network), reserved, self.now)
        self.settings, self.room, self.placer = Layout(settings, room, Placer(room.topology))

    @property
    def topology(self) -> Topology:
        return self.room.topology

    def apply(self, event: Event) -> None:
        if event.record is not None:
            key = event.record.key
            self._undo.append(CallWas(key, self.live.get(key)))
            self._put(key, event.record)
        elif event.batch is not None:
            self._undo.append(self.batches)
            self.batches = self.batches.after(event.batch)
        elif event.settings is not None:
            self._undo.append(Layout(self.settings, self.room, self.placer))
            if event.settings.network == self.settings.network:
                self.settings = event.settings
            else:
                self._build(event.settings)

    def _put(self, key: CallKey, record: CallRecord | None) -> None:
        old = self.live.get(key)
        new = record if record is not None and record.state in LIVE else None
        if not (old and new and old.reservation is new.reservation and old.call is new.call):
            if old:
                self.book(old, -1)
                if old.reservation and old.reservation.end > self.now:
                    self.freed_after = self.head.revision
            if new:
                self.book(new, 1)
        if old:
            self._count(old, -1)
        if new is None:
            self.live.pop(key, None)
            return
        self.live[key] = new
        self._count(new, 1)
        if timer := new.next_timer():
            heapq.heappush(self._timers, (timer[0], timer[1] is Kind.STARTED, new.sequence, key))

    def book(self, record: CallRecord, sign: int) -> None:
        """Enter a call's reservation in the calendar, or with a sign of -1 take it out."""
        self.room.book(record.call, record.reservation, self.now, sign)

    def _count(self, record: CallRecord, sign: int) -> None:
        self.by_state[record.state] += sign
        if record.state is State.PENDING:
            self.pending_by_tenant[record.call.tenant] += sign
            self.pending_by_batch[record.batch] += sign

    def _rebuild_timers(self) -> None:
        """At one instant, ends and expiries sort before starts."""
        self._timers = [
            (timer[0], timer[1] is Kind.STARTED, record.sequence, key)
            for key, record in self.live.items()
            if (timer := record.next_timer())
        ]
        heapq.heapify(self._timers)

    def timer_due(self, now: int) -> bool:
        return bool(self._timers) and self._timers[0][0] <= now

    def pop_due(self) -> tuple[CallRecord, Kind] | None:
        """Return the next call that the clock changes by now. The caller must change it."""
        while self.timer_due(self.now):
            time, starts, _, key = heapq.heappop(self._timers)
            record = self.live.get(key)
            if (
                record
                and (timer := record.next_timer())
                and (time, starts) == (timer[0], timer[1] is Kind.STARTED)
            ):
                return record, timer[1]
        return None

    def mark(self) -> int:
        return len(self._undo)

    def roll_back(self, mark: int = 0) -> None:
        while len(self._undo) > mark:
            step = self._undo.pop()
            if isinstance(step, CallWas):
                self._put(*step)
            elif isinstance(step, Batches):
                self.batches = step
            else:
                self.settings, self.room, self.placer = step

    def settle(self) -> None:
        """Accept the changes so far as stored."""
        self._undo.clear()
        if len(self._timers) > 2 * len(self.live) + 1000:
            self._rebuild_timers()

    def catch_up(self, reader: Reader, row: NetworkRow) -> "NetworkState":
        """Return the state as of a row, by replaying what other replicas wrote."""
        if row.id != self.id or not row.head.oldest <= self.head.revision <= row.head.revision:
            return NetworkState(reader, row)
        self.now, revision = max(self.now, row.head.time), self.head.revision
        try:
            while revision < row.head.revision:
                for entry in reader.revisions(self.id, revision):
                    for event in entry.events:
                        self.apply(event)
                    revision = entry.number
        except BaseException:
            self.roll_back()
            raise
        self.head = row.head
        self.settle()
        return self
