"""Waiting in lanes that take turns, so that nobody's long queue stands in another's way."""

import asyncio
import sys
import threading
from collections import Counter, deque
from collections.abc import AsyncIterator, Awaitable, Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from functools import partial
from typing import Any, Generic, TypeVar, TypeVarTuple

from cac_controller.kernels.stepwise import Stepwise

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")

Gone = Callable[[], bool]
"""Whether the one who asked has stopped waiting."""


_under_way: set[asyncio.Future[Any]] = set()
"""The loop holds only weak references to its tasks."""


def carried_through(work: Awaitable[T]) -> asyncio.Future[T]:
    """Return work that goes on even if the one who waits for it is cancelled."""

    def forget(_: object) -> None:
        _under_way.discard(task)
        if not task.cancelled():
            task.exception()  # seen, even if the caller has gone

    _under_way.add(task := asyncio.ensure_future(work))
    task.add_done_callback(forget)
    return asyncio.shield(task)


class Lanes(Generic[T]):
    """First in, first out within a lane. A lane that has had its turn goes to the back."""

    def __init__(self) -> None:
        self._lanes: dict[Hashable, deque[T]] = {}

    def __bool__(self) -> bool:
        return bool(self._lanes)

    def add(self, lane: Hashable, item: T) -> None:
        self._lanes.setdefault(lane, deque()).append(item)

    def put_back(self, lane: Hashable, item: T) -> None:
        self._lanes.setdefault(lane, deque()).appendleft(item)

    def first(self) -> Hashable:
        return next(iter(self._lanes))

    def first_where(self, is_open: Callable[[Hashable], bool]) -> Hashable | None:
        return next(filter(is_open, self._lanes), None)

    def peek(self, lane: Hashable) -> T:
        return self._lanes[lane][0]

    def take(self, lane: Hashable) -> T:
        waiting = self._lanes.pop(lane)
        item = waiting.popleft()
        if waiting:
            self._lanes[lane] = waiting
        return item


class Slots:
    """Lets so many coroutines in at once, and only `per_lane` of them from one lane."""

    def __init__(self, count: int, per_lane: int) -> None:
        self._count, self._per_lane = count, per_lane
        self._inside: Counter[Hashable] = Counter()
        self._waiting: Lanes[asyncio.Future[None]] = Lanes()

    async def enter(self, lane: Hashable) -> None:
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
        while self._inside.total() < self._count:
            lane = self._waiting.first_where(lambda each: self._inside[each] < self._per_lane)
            if lane is None:
                return
            if not (admitted := self._waiting.take(lane)).cancelled():
                self._inside[lane] += 1
                admitted.set_result(None)

    @asynccontextmanager
    async def turn(self, lane: Hashable) -> AsyncIterator[None]:
        await self.enter(lane)
        try:
            yield
        finally:
            self.leave(lane)


SHARED_SWITCH_SECONDS = 0.0005
"""How long a busy thread keeps the GIL while helpers work. An admission needs it a dozen times."""


class _Helpers:
    """Counts the threads that work beside the event loop and the writer.

    Those two alone get a quarter more done with Python's long turns, so the turns are short only
    while there are others.
    """

    def __init__(self) -> None:
        self._count, self._usual, self._lock = 0, sys.getswitchinterval(), threading.Lock()

    def run(self, function: Callable[[*Arguments], T], *arguments: *Arguments) -> T:
        self._add(1)
        try:
            return function(*arguments)
        finally:
            self._add(-1)

    def _add(self, change: int) -> None:
        with self._lock:
            self._count += change
            sys.setswitchinterval(SHARED_SWITCH_SECONDS if self._count else self._usual)


as_helper = _Helpers().run
"""Runs a function on this thread, and has it share the GIL in short turns."""


class Threads:
    """Runs blocking work off the event loop. Work whose caller has gone is never begun."""

    def __init__(self, name: str, count: int, per_lane: int) -> None:
        self._slots, self._executor = Slots(count, per_lane), ThreadPoolExecutor(count, name)

    async def run(
        self, lane: Hashable, function: Callable[[*Arguments], T], *arguments: *Arguments
    ) -> T:
        await self._slots.enter(lane)
        running = asyncio.get_running_loop().run_in_executor(
            self._executor, partial(as_helper, function, *arguments)
        )
        running.add_done_callback(lambda _: self._slots.leave(lane))
        return await carried_through(running)

    async def run_while_wanted(self, lane: Hashable, function: Callable[[Gone], T]) -> T:
        """Run a function that checks now and then whether its caller has gone."""
        gone = threading.Event()
        try:
            return await self.run(lane, function, gone.is_set)
        finally:
            gone.set()

    async def run_stepwise(self, lane: Hashable, work: Stepwise[T]) -> T:
        """Run work a step at a time, giving other lanes their turns in between."""

        def step() -> StopIteration | None:
            try:
                next(work)
            except StopIteration as end:
                return end
            return None

        while (end := await self.run(lane, step)) is None:
            pass
        result: T = end.value
        return result

    def close(self) -> None:
        self._executor.shutdown(wait=False)
