"""Queues whose lanes take turns, so that one caller's backlog does not hold up another."""

import asyncio
from collections import Counter, deque
from collections.abc import AsyncIterator, Callable, Hashable
from contextlib import asynccontextmanager
from typing import Generic, TypeVar

T = TypeVar("T")


class FairQueue(Generic[T]):
    """A round-robin queue: first in, first out within a lane, and the lanes take turns."""

    def __init__(self) -> None:
        self._lanes: dict[Hashable, deque[T]] = {}

    def __bool__(self) -> bool:
        return bool(self._lanes)

    def add(self, lane: Hashable, item: T) -> None:
        self._lanes.setdefault(lane, deque()).append(item)

    def put_back(self, lane: Hashable, item: T) -> None:
        """Return an item to the front of its lane."""
        self._lanes.setdefault(lane, deque()).appendleft(item)

    def first(self) -> Hashable:
        """Return the lane whose turn is next."""
        return next(iter(self._lanes))

    def first_where(self, is_open: Callable[[Hashable], bool]) -> Hashable | None:
        """Return the next lane that passes a test, if any does."""
        return next(filter(is_open, self._lanes), None)

    def peek(self, lane: Hashable) -> T:
        return self._lanes[lane][0]

    def take(self, lane: Hashable) -> T:
        """Remove and return a lane's first item, and send that lane to the back."""
        waiting = self._lanes.pop(lane)
        item = waiting.popleft()
        if waiting:
            self._lanes[lane] = waiting
        return item


class FairSemaphore:
    """A semaphore for `count` coroutines, of which at most `per_lane` come from one lane."""

    def __init__(self, count: int, per_lane: int) -> None:
        self._count, self._per_lane = count, per_lane
        self._inside: Counter[Hashable] = Counter()
        self._waiting: FairQueue[asyncio.Future[None]] = FairQueue()

    async def enter(self, lane: Hashable) -> None:
        """Wait for a slot, which `leave` must give back."""
        admitted: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._waiting.add(lane, admitted)
        self._admit()
        try:
            await admitted
        except asyncio.CancelledError:
            if not admitted.cancelled():
                self.leave(lane)
            raise

    def leave(self, lane: Hashable) -> None:
        self._inside -= Counter([lane])
        self._admit()

    def _admit(self) -> None:
        """Give the free slots to waiting coroutines, a lane at a time."""
        while self._inside.total() < self._count:
            lane = self._waiting.first_where(lambda each: self._inside[each] < self._per_lane)
            if lane is None:
                return
            if not (admitted := self._waiting.take(lane)).cancelled():
                self._inside[lane] += 1
                admitted.set_result(None)

    @asynccontextmanager
    async def turn(self, lane: Hashable) -> AsyncIterator[None]:
        """Hold a slot for the length of the block."""
        await self.enter(lane)
        try:
            yield
        finally:
            self.leave(lane)
