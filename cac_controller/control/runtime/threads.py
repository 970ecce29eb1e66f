"""Runs blocking work on threads, which callers share fairly."""

import asyncio
import sys
import threading
from collections.abc import Awaitable, Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar, TypeVarTuple

from cac_controller.control.runtime.fair_queues import FairSemaphore
from cac_controller.kernels.stepwise import Stepwise

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")

IsCancelled = Callable[[], bool]
"""Whether the one who asked has stopped waiting."""


_under_way: set[asyncio.Future[Any]] = set()
"""Keeps shielded tasks alive, since the event loop holds only weak references to them."""


def shielded(work: Awaitable[T]) -> asyncio.Future[T]:
    """Start work that goes on even if whoever awaits the returned future is cancelled."""

    def forget(_: object) -> None:
        _under_way.discard(task)
        if not task.cancelled():
            task.exception()  # seen, even if the caller has gone

    _under_way.add(task := asyncio.ensure_future(work))
    task.add_done_callback(forget)
    return asyncio.shield(task)


SHARED_SWITCH_SECONDS = 0.0005
"""The GIL's switch interval while pool threads work. An admission needs the GIL a dozen times."""


class _GilSharing:
    """Shortens the GIL's switch interval while threads other than the loop and the writer work.

    Those two alone get a quarter more done with Python's usual, longer interval.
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


sharing_gil = _GilSharing().run
"""Runs a function on this thread, and has it share the GIL in short turns."""


class ThreadPool:
    """Runs blocking work off the event loop. Work whose caller has gone is never begun."""

    def __init__(self, name: str, count: int, per_lane: int) -> None:
        self._slots = FairSemaphore(count, per_lane)
        self._executor = ThreadPoolExecutor(count, name)

    async def run(
        self, lane: Hashable, function: Callable[[*Arguments], T], *arguments: *Arguments
    ) -> T:
        """Run a function on a thread once its lane has a turn, and return its result."""
        await self._slots.enter(lane)
        running = asyncio.get_running_loop().run_in_executor(
            self._executor, partial(sharing_gil, function, *arguments)
        )
        running.add_done_callback(lambda _: self._slots.leave(lane))
        return await shielded(running)

    async def run_while_wanted(self, lane: Hashable, function: Callable[[IsCancelled], T]) -> T:
        """Run a function that checks now and then whether its caller has gone."""
        is_cancelled = threading.Event()
        try:
            return await self.run(lane, function, is_cancelled.is_set)
        finally:
            is_cancelled.set()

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
