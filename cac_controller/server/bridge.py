"""Joins the event loop to the controller's threads."""

import asyncio
import hashlib
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import Any, ParamSpec, TypeVar

from cac_controller.control.controller import Controller
from cac_controller.control.edit import Command
from cac_controller.control.state import NetworkState
from cac_controller.control.writer import Order
from cac_controller.model.callers import Caller
from cac_controller.model.errors import Unavailable

P = ParamSpec("P")
T = TypeVar("T")


class Bridge:
    """Wakes the loop once for a whole group of answers, not once for each."""

    def __init__(self, controller: Controller) -> None:
        self.controller, self.ledger = controller, controller.ledger
        self._loop = asyncio.get_running_loop()
        self._finished: deque[tuple[asyncio.Future[Any], Any]] = deque()
        self._woken = self._closing = False
        self._revisions: dict[str, int] = {}
        self._waiting: dict[str, dict[asyncio.Future[None], int]] = {}
        self._readers = ThreadPoolExecutor(6, "reader")
        self.watch_readers = ThreadPoolExecutor(1, "watch")
        self.slow = ThreadPoolExecutor(2, "slow")
        controller.writer.listeners.append(self._published)

    def order(self, request: Any, command: Command[T], caller: Caller) -> asyncio.Future[T]:
        """Run a command for a request. It goes on even if the client goes away."""
        future: asyncio.Future[T] = self._loop.create_future()
        fingerprint = b""
        if request_id := getattr(request, "request_id", ""):
            content = type(request).__name__.encode() + request.SerializeToString(
                deterministic=True
            )
            fingerprint = hashlib.blake2b(content, digest_size=16).digest()
        done = partial(self._done, future)
        self.controller.writer.submit(
            Order(request.network, command, caller, done, request_id, fingerprint)
        )
        return future

    def _done(self, future: asyncio.Future[Any], result: Any) -> None:
        self._finished.append((future, result))
        if not self._woken:
            self._woken = True
            self._loop.call_soon_threadsafe(self._deliver)

    def _deliver(self) -> None:
        self._woken = False
        while self._finished:
            future, result = self._finished.popleft()
            if future.done():
                continue
            if isinstance(result, Exception):
                future.set_exception(result)
            else:
                future.set_result(result)

    async def read(self, function: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        """Run blocking work, such as a query, off the loop."""
        return await self._loop.run_in_executor(self._readers, partial(function, *args, **kwargs))

    def _published(self, state: NetworkState) -> None:
        if self._revisions.get(state.name) != state.head.revision:
            self._revisions[state.name] = state.head.revision
            if self._waiting.get(state.name):
                self._loop.call_soon_threadsafe(self._wake, state.name)

    def _wake(self, name: str) -> None:
        for future, seen in self._waiting.get(name, {}).items():
            if not future.done() and (self._closing or self._revisions.get(name, 0) > seen):
                future.set_result(None)

    async def change(self, name: str, seen: int) -> None:
        """Return once a network is past a revision, or after a second at most."""
        future: asyncio.Future[None] = self._loop.create_future()
        waiting = self._waiting.setdefault(name, {})
        waiting[future] = seen
        try:
            if self._revisions.get(name, 0) <= seen and not self._closing:
                with suppress(TimeoutError):
                    await asyncio.wait_for(future, 1)
        finally:
            del waiting[future]
        self.check_open()

    def check_open(self) -> None:
        if self._closing:
            raise Unavailable("the controller is stopping; repeat the request")

    def close(self) -> None:
        """End the RPCs that wait, so that a stop need not wait for them."""
        self._closing = True
        for name in self._waiting:
            self._wake(name)
