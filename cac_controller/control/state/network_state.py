"""One network in memory: its live calls and its calendar, rebuilt from the ledger's events."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

from cac_controller.capacity.placing import Placer
from cac_controller.capacity.room import Room
from cac_controller.capacity.topology import Topology
from cac_controller.control.state.call_counts import CallCounts, CallTotals
from cac_controller.control.state.snapshots import Batches, Draft, Journal, Scope, Snapshot, Status
from cac_controller.control.state.timer_queue import TimerQueue
from cac_controller.control.state.waiting_calls import WaitingCalls
from cac_controller.ledger.call_codec import RecordEncoder
from cac_controller.ledger.reading import NetworkRow, Reader
from cac_controller.ledger.values import Manifest
from cac_controller.model.changes import asks_the_same
from cac_controller.model.lifecycle import CallKey, CallRecord, State
from cac_controller.model.memory import collector_paused
from cac_controller.model.network import same_capacities
from cac_controller.model.records import BatchState, Event, Revision, Settings
from cac_controller.model.reservation import Reservation

RoomBuilder = Callable[[Topology, Iterable[CallRecord], int], Room]
"""Builds the room that some calls leave from a time on. Its cost grows with the number of calls."""


class ReplacedSettings(NamedTuple):
    """The settings that a change replaced, and what was built from them, kept for undoing it."""

    settings: Settings
    room: Room
    placer: Placer


class AcceptedSubmission(NamedTuple):
    """A large submission, and each tenant's totals that are `left` after the `entered` parts."""

    manifest: Manifest
    entered: int
    left: dict[str, CallTotals]


class ReplacedCall(NamedTuple):
    """The record that a change replaced, or None for a new call, kept for undoing it."""

    key: CallKey
    record: CallRecord | None


Undo = ReplacedCall | Batches | ReplacedSettings
"""The value that a change replaced."""


class NetworkState:
    """One network in memory: its settings, live calls, calendar and timers.

    One thread at a time touches it: the writer, or one that loads it for the writer. Every change
    can be undone until `settle`. A settled `head` is replaced, never changed.
    """

    def __init__(self, reader: Reader, row: NetworkRow, build: RoomBuilder = Room.of_calls) -> None:
        self.id, self.name, self.head = row
        self.now = row.head.time
        self.freed_after = row.head.revision  # the last revision after which room may have grown
        self.batches = Batches(
            {batch.id: batch for batch in reader.latest_batches(row.id, BatchState.SOLVING)},
            next(iter(reader.latest_batches(row.id, BatchState.COMMITTED, 1)), None),
        )
        self.submissions: dict[str, AcceptedSubmission] = {}  # the owed ones read so far
        self._undo: list[Undo] = []
        self._journals: list[Journal] = []
        self._snapshot: Snapshot | None = None
        self.settings = reader.settings(row.id)
        self.live: dict[CallKey, CallRecord] = {}
        self._undecided: dict[CallKey, CallRecord] = {}
        self._protected: dict[CallKey, CallRecord] = {}
        self.call_counts = CallCounts()
        self.timers = TimerQueue(self.live)
        self.waiting_calls = WaitingCalls()
        self.encoder = RecordEncoder()
        with collector_paused():
            self.room = self._load(reader, build)
        self.placer = Placer(self.topology)

    def _load(self, reader: Reader, build: RoomBuilder) -> Room:
        """Read and index the live calls, and return the room that they leave.

        Once `build` has seen the last call it only sorts, without the GIL. The calls are indexed
        meanwhile, on a second core.
        """
        topology = Topology(self.settings.network)
        chunks: list[list[CallRecord]] = []
        indexing: list[Future[None]] = []

        def read() -> Iterator[CallRecord]:
            for records in reader.live_calls(self.id):
                chunks.append(records)
                yield from records
            indexing.append(thread.submit(self._index, chunks, topology))

        with ThreadPoolExecutor(1) as thread:
            room = build(topology, read(), self.now)
            indexing[0].result()
        return room

    def _index(self, chunks: list[list[CallRecord]], topology: Topology) -> None:
        """Enter freshly loaded calls in the indexes, the counts and the timers."""
        for records in chunks:
            self.live.update({(each.call.tenant, each.call.id): each for each in records})
            self._undecided.update(
                {r.key: r for r in records if r.call.movable or not r.reservation}
            )
            constrained = [r for r in records if r.call.constraints and r.reservation]
            self._protected.update({r.key: r for r in constrained if r.call.protection})
            self.call_counts.count_all(records)
            self.timers.add_unordered(records)
            self.waiting_calls.note_all(records, topology.resources, self.now)
        self.timers.order()

    @property
    def topology(self) -> Topology:
        return self.room.topology

    def status(self) -> Status:
        return Status(
            self.id,
            self.head,
            self.settings,
            self.topology,
            self.batches,
            self.timers.next_time,
            self.call_counts.by_state[State.PENDING],
            self.call_counts.pending_by_batch.get(self.head.open_batch, 0),
            len(self._protected),
        )

    def snapshot(self, now: int) -> Snapshot:
        """Return a snapshot of the room, which all readers share until something changes."""
        last = self._snapshot
        if last is None or (last.head.revision, last.now) != (self.head.revision, now):
            last = self._snapshot = Snapshot(self.head, self.room.copy(), now)
        return last

    def draft(self, now: int, journal: Journal, scope: Scope) -> Draft:
        """Return a draft with the calls in `scope`, and note later changes in its `journal`."""
        self._journals.append(journal)
        some = {
            Scope.UNSETTLED: self.waiting_calls.unsettled,
            Scope.UNDECIDED: self._undecided,
            Scope.PROTECTED: self._protected,
        }
        records = some.get(scope, self.live)
        return Draft(self.status(), self.room.copy(), now, list(records.values()), journal)

    def apply(self, event: Event, room: Room | None = None) -> None:
        """Apply an event in memory, so that it can still be undone.

        An event that changes the topology needs the `room` that it leads to.
        """
        if event.record is not None:
            key = event.record.key
            self._undo.append(ReplacedCall(key, self.live.get(key)))
            self._put(key, event.record)
        elif event.batch is not None:
            self._undo.append(self.batches)
            self.batches = self.batches.after(event.batch)
        elif event.settings is not None:
            self._undo.append(ReplacedSettings(self.settings, self.room, self.placer))
            self.settings = event.settings
            if room is not None:
                self.room, self.placer = room, Placer(room.topology)
                self.freed_after = self.head.revision

    def _put(self, key: CallKey, record: CallRecord | None) -> None:
        """Replace a call's record in the calendar, the journals and every index.

        With None, or a record that is no longer live, the call is removed.
        """
        old = self.live.get(key)
        new = record if record is not None and record.is_live else None
        before, after = old and old.reservation, new and new.reservation
        stays = old and new and before and after and self._holds_the_same(before, after)
        if (before or after) and not (stays and old and new and asks_the_same(old.call, new.call)):
            if old and before:
                self.book(old, -1)
                if before.end > self.now:
                    self.freed_after = self.head.revision
            if new and after:
                self.book(new, 1)
            for journal in self._journals:
                journal.entries.append((old, new))
        if old:
            self.call_counts.count(old, -1)
        self.waiting_calls.note(key, new, self.topology.resources, self.now)
        if new and (new.call.movable or not new.reservation):
            self._undecided[key] = new
        elif old:
            self._undecided.pop(key, None)
        if new and after and new.call.protection:
            self._protected[key] = new
        elif old:
            self._protected.pop(key, None)
        if new is None:
            self.live.pop(key, None)
            self.encoder.forget(key)
            return
        self.live[key] = new
        self.call_counts.count(new, 1)
        self.timers.add(new)

    def _holds_the_same(self, before: Reservation, after: Reservation) -> bool:
        """Whether two reservations hold the same capacity, leaving out an occurrence that ended."""
        if len(before.occurrences) > max(1, len(after.occurrences)):
            return before.occurrences[0][1] <= self.now and before.after_first() == after
        return before.is_booked_like(after)

    def book(self, record: CallRecord, sign: int) -> None:
        """Enter a call's reservation in the calendar, or with a sign of -1 take it out."""
        self.room.book(record.call, record.reservation, self.now, sign)

    def timer_due(self) -> bool:
        time = self.timers.next_time
        return time is not None and time <= self.now

    def mark(self) -> int:
        """Return the point in the undo log to which `roll_back` can later return."""
        return len(self._undo)

    def roll_back(self, mark: int = 0) -> None:
        """Undo the changes since a mark, or by default since the last `settle`."""
        while len(self._undo) > mark:
            step = self._undo.pop()
            if isinstance(step, ReplacedCall):
                self._put(*step)
            elif isinstance(step, Batches):
                self.batches = step
            else:
                self.settings, self.room, self.placer = step

    def settle(self) -> None:
        """Accept the changes so far as stored, and drop what is no longer needed."""
        self.timers.tidy(len(self._undo))
        self._undo.clear()
        if self._journals:
            self._journals = [journal for journal in self._journals if not journal.closed]
        for done in self.submissions.keys() - {owed.id for owed in self.head.submissions}:
            del self.submissions[done]

    def can_reach(self, row: NetworkRow) -> bool:
        """Whether the ledger still has the events that lead from this state to a row."""
        return row.id == self.id and row.head.oldest <= self.head.revision <= row.head.revision

    def replay(self, revisions: Iterable[Revision], row: NetworkRow, build: RoomBuilder) -> None:
        """Apply what other replicas wrote, which must lead up to the row."""
        self.now = max(self.now, row.head.time)
        try:
            for revision in revisions:
                for event in revision.events:
                    room = self._room_for(event.settings, build) if event.settings else None
                    self.apply(event, room)
        except BaseException:
            self.roll_back()
            raise
        self.head = row.head
        self.settle()

    def _room_for(self, settings: Settings, build: RoomBuilder) -> Room | None:
        """Return the room under new settings, or None if the network itself is unchanged."""
        old, new = self.settings.network, settings.network
        if old == new:
            return None
        if same_capacities(old, new, self.now):
            return self.room.after_link_changes(Topology(new), self.now)
        return build(Topology(new), self.live.values(), self.now)

    def dismantle(self) -> None:
        """Free the calls one by one, since freeing all at once would hold the GIL for long."""
        self.timers.clear()
        self.encoder.clear()
        for records in (self._undecided, self._protected, self.live):
            while records:
                records.popitem()
