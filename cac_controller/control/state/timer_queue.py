"""A queue of the times at which the clock next starts, moves, ends or expires each call."""

import heapq
import itertools
from collections.abc import Iterable, Mapping

from cac_controller.model.lifecycle import CallKey, CallRecord, Kind

Timer = tuple[int, int, int, CallRecord]
"""A heap entry: a sort key, the call's sequence number, a tie-break, and the call.

The key is twice the time, plus one for a start, so that ends come first.
"""

TIDIED_PER_STEP = 500
_STARTED = Kind.STARTED


class TimerQueue:
    """A heap of each live call's next timer.

    A timer is stale once its record is no longer the live one. Stale timers are dropped a few at a
    time, by moving the others from an old heap to a new one.
    """

    def __init__(self, live: Mapping[CallKey, CallRecord]) -> None:
        self._live, self._tie_breaks = live, itertools.count()
        self._heap: list[Timer] = []
        self._old: list[Timer] = []

    def __len__(self) -> int:
        return len(self._heap) + len(self._old)

    def _timers_of(self, records: Iterable[CallRecord]) -> list[Timer]:
        tie_break = next(self._tie_breaks)
        return [
            (2 * due[0] + (due[1] is _STARTED), record.sequence, tie_break, record)
            for record in records
            if (due := record.next_timer())
        ]

    def add(self, record: CallRecord) -> None:
        for timer in self._timers_of([record]):
            heapq.heappush(self._heap, timer)

    def add_at(self, time: int, record: CallRecord) -> None:
        """Have a call's timer, which was due, go off again later."""
        heapq.heappush(self._heap, (2 * time, record.sequence, next(self._tie_breaks), record))

    def add_unordered(self, records: Iterable[CallRecord]) -> None:
        """Add the timers of many calls at once. `order` must follow before any other use."""
        self._heap += self._timers_of(records)

    def order(self) -> None:
        """Restore the heap's order after `add_unordered`."""
        heapq.heapify(self._heap)

    def _earliest(self) -> list[Timer]:
        """Return whichever of the two heaps has the earliest timer."""
        heap, old = self._heap, self._old
        return old if old and (not heap or old[0] < heap[0]) else heap

    @property
    def next_time(self) -> int | None:
        """The time of the earliest timer, which may be stale. No call changes before it."""
        heap = self._earliest()
        return heap[0][0] // 2 if heap else None

    def pop(self) -> tuple[CallRecord, Kind] | None:
        """Remove the earliest timer. Return its call and the event that is due, or None if stale.

        The caller must make that change, or put it off with `add_at`.
        """
        record = heapq.heappop(self._earliest())[-1]
        if self._live.get(record.key) is record and (due := record.next_timer()):
            return record, due[1]
        return None

    def tidy(self, changes: int) -> None:
        """Drop some stale timers: enough to keep up with that many `changes` of calls."""
        if not self._old and len(self._heap) > 2 * len(self._live) + TIDIED_PER_STEP:
            self._old, self._heap = self._heap, []
        for _ in range(min(len(self._old), TIDIED_PER_STEP + 2 * changes)):
            timer = self._old.pop()  # from its end, which leaves a heap a heap
            if self._live.get(timer[-1].key) is timer[-1]:
                heapq.heappush(self._heap, timer)

    def clear(self) -> None:
        """Free the timers one by one, so that other threads can have the GIL meanwhile."""
        for heap in (self._heap, self._old):
            while heap:
                heap.pop()
