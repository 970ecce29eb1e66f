"""The runtime's interface, by which workflows reach the writer, the ledger and the threads."""

import asyncio
from collections import Counter, deque
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager
from functools import partial
from typing import Any, TypeVar, TypeVarTuple

from cac_controller.control.runtime.command import Command, Request
from cac_controller.control.runtime.fair_queues import FairSemaphore
from cac_controller.control.runtime.group_commit import QueuedCommand
from cac_controller.control.runtime.threads import ThreadPool, shielded
from cac_controller.control.runtime.writer import Replies, Writer
from cac_controller.control.runtime.writer_queue import Callback, StateRead
from cac_controller.control.state.network_state import NetworkState, RoomBuilder
from cac_controller.control.state.operator_limits import OperatorLimits
from cac_controller.control.state.snapshots import Draft, Journal, Scope, Status
from cac_controller.ledger.database import Ledger
from cac_controller.ledger.values import Answer, Remembered, RequestKey
from cac_controller.model.errors import CacError, Unavailable, no_network


def _read_answer(ledger: Ledger, name: str, key: RequestKey) -> Remembered | None:
    """Return the stored answer to a request, if there is one."""
    with ledger.read() as reader:
        row = reader.network(name)
        return reader.remembered(row.id, key) if row else None


T = TypeVar("T")
A = TypeVar("A", bound=Answer)
Arguments = TypeVarTuple("Arguments")
Condition = Callable[[Status], object]


class Runtime:
    """Runs commands on the writer and blocking work on threads, and waits for networks to change.

    Each kind of work has its own threads, or its own limit on planners. Within a kind, work is
    shared by *lane*, which is usually a network and a caller. A lane never gets all of a kind, so a
    newcomer does not wait behind it.
    """

    def __init__(
        self, ledger: Ledger, limits: OperatorLimits, clock: Callable[[], float], build: RoomBuilder
    ) -> None:
        self.ledger, self.limits, self.clock = ledger, limits, clock
        self.writer = Writer(ledger, clock, limits, build, self._queue_replies)
        self.reads = ThreadPool("read", 6, per_lane=3)
        self.watches = ThreadPool("watch", 3, per_lane=1)
        self.routing = ThreadPool("route", 3, per_lane=2)
        self.background = ThreadPool("help", 64, per_lane=64)
        self.solves = FairSemaphore(4, per_lane=1)
        self.final_attempts = FairSemaphore(1, per_lane=1)
        self.previews = FairSemaphore(1, per_lane=1)
        self.repairs = FairSemaphore(4, per_lane=1)
        self.preparations = FairSemaphore(3, per_lane=1)
        self.changes = FairSemaphore(8, per_lane=1)
        self.failures = FairSemaphore(8, per_lane=1)
        self.listeners: list[Callable[[str], None]] = []
        self.closing = False
        self._releases_paused: Counter[str] = Counter()
        self._loop, self._woken = asyncio.get_running_loop(), False
        self._replies: deque[tuple[Replies, str]] = deque()
        self._waiters: dict[str, dict[asyncio.Future[None], Callable[[], object]]] = {}

    def _queue_replies(self, replies: Replies, network: str) -> None:
        """Pass a turn's replies from the writer to the event loop, waking it once for them all."""
        self._replies.append((replies, network))
        if not self._woken and not self._loop.is_closed():
            self._woken = True
            self._loop.call_soon_threadsafe(self._deliver)

    def _deliver(self) -> None:
        """Complete the futures of the queued replies, on the event loop."""
        self._woken = False
        while self._replies:
            replies, network = self._replies.popleft()
            for future, result in replies:
                if future is None or future.done():
                    continue
                if isinstance(result, Exception):
                    future.set_exception(result)
                else:
                    future.set_result(result)
            if network:
                self.notify(network)

    def notify(self, network: str) -> None:
        """Wake the waiters on a network whose condition now holds, and call the listeners."""
        for future, is_over in self._waiters.get(network, {}).items():
            if not future.done() and is_over():
                future.set_result(None)
        for listener in self.listeners:
            listener(network)

    def _submit(
        self, make: Callable[[Any], QueuedCommand | StateRead | Callback]
    ) -> asyncio.Future[Any]:
        """Queue an item for the writer, and return the future that gets its result."""
        if self.writer.is_stalled:
            raise Unavailable(str(self.writer.fault))
        future = self._loop.create_future()
        self.writer.submit(make(future))
        return future

    def execute(self, request: Request, command: Command[T]) -> asyncio.Future[T]:
        """Run a command. It goes on even if the caller goes away."""
        return self._submit(partial(QueuedCommand, request, command))

    def between_turns(self, function: Callable[[], T]) -> asyncio.Future[T]:
        """Run a function between the writer's turns, where it may read the networks' states."""
        return self._submit(partial(Callback, function))

    def read_state(self, network: str, read: Callable[[NetworkState, int], T]) -> asyncio.Future[T]:
        """Call `read` on the writer with a network's up-to-date state and the time.

        Raises NotFound if the network does not exist.
        """

        def if_it_exists(state: NetworkState, now: int) -> T:
            if not state.head.exists:
                raise no_network(network)
            return read(state, now)

        return self._submit(partial(StateRead, network, if_it_exists))

    def catch_up(self, network: str) -> None:
        """Have the writer catch up with what other replicas have written."""
        self.writer.submit(StateRead(network, lambda *_: None, None))

    @asynccontextmanager
    async def draft(
        self, network: str, ready: Condition = lambda _: True, scope: Scope = Scope.ALL
    ) -> AsyncIterator[Draft]:
        """Yield a draft of a network, taken once it is `ready`.

        The draft's journal records changes until the block ends.
        """
        journal = Journal()

        def take(state: NetworkState, now: int) -> Draft | None:
            return state.draft(now, journal, scope) if ready(state.status()) else None

        try:
            while (draft := await self.read_state(network, take)) is None:
                await self.until(network, ready)
            yield draft
        finally:
            journal.closed = True

    async def in_thread(self, function: Callable[[*Arguments], T], *arguments: *Arguments) -> T:
        """Run a function on a background thread, without waiting for a lane's turn."""
        return await self.background.run("", function, *arguments)

    def status(self, network: str) -> Status | None:
        """Return a network's status after the writer's last turn, or None if it is not known."""
        return self.writer.statuses.get(network)

    async def wait(self, network: str, is_over: Callable[[], object]) -> None:
        """Wait until `is_over` holds. It is checked whenever `notify` is called for the network."""
        if not is_over():
            waiters = self._waiters.setdefault(network, {})
            waiters[future := self._loop.create_future()] = is_over
            try:
                await future
            finally:
                del waiters[future]
                if not waiters:
                    del self._waiters[network]

    async def until(self, network: str, condition: Condition) -> None:
        """Wait until a network's status meets a condition.

        Raises Unavailable if the controller stops or the ledger fails first.
        """

        def is_met() -> object:
            return (status := self.status(network)) and condition(status)

        await self.wait(network, lambda: is_met() or self.closing or self.writer.fault)
        if not is_met():
            self.check_open()
            if fault := self.writer.fault:
                raise Unavailable(fault)

    @contextmanager
    def pausing_releases(self, network: str) -> Iterator[None]:
        """Keep this replica's requests from freeing more room, so that recovery can catch up.

        A steady stream of cancellations could otherwise keep an admission waiting for good.
        """
        self._releases_paused[network] += 1
        try:
            yield
        finally:
            self._releases_paused -= Counter([network])  # which drops a count of zero
            self.notify(network)

    async def wait_until_releases_allowed(self, network: str) -> None:
        """Wait while `pausing_releases` holds a network, unless a repair is owed, which is slow."""
        if network in self._releases_paused:
            await self.until(
                network, lambda s: network not in self._releases_paused or s.head.repairs
            )

    async def stored_answer(self, request: Request, answer: type[A]) -> A | None:
        """Return what a request was answered before, if it was."""
        if not request.id:
            return None
        found = await self.reads.run(
            request.lane, _read_answer, self.ledger, request.network, request.key
        )
        return request.recalled(found, answer) if found else None

    async def final_answer(self, request: Request, answer: A) -> A:
        """Return an answer once the work that it owes is done, whichever replica does that."""
        if not answer.owed:
            return answer
        await self.read_state(request.network, lambda *_: None)  # for a status as new as the answer
        await self.until(request.network, lambda s: request.key not in s.head.owed_requests)
        if (final := await self.stored_answer(request, type(answer))) is None:
            raise no_network(request.network)
        return final

    async def write_once(
        self, request: Request, answer: type[A], plan_and_store: Callable[[Request], Awaitable[A]]
    ) -> A:
        """Run `plan_and_store` to its end, even if the caller goes away, and return its answer.

        A retry may fail just because the first try took effect. It then gets the stored answer.
        """

        async def carry_through(identified: Request) -> A:
            try:
                return await plan_and_store(identified)
            except Unavailable:
                raise
            except CacError:
                if found := await self.stored_answer(request, answer):
                    return found
                raise

        identified = request.identified()
        return await self.final_answer(identified, await shielded(carry_through(identified)))

    def check_open(self) -> None:
        """Raise Unavailable if the controller is stopping."""
        if self.closing:
            raise Unavailable("the controller is stopping; repeat the request")

    def close(self) -> None:
        """End the RPCs that wait, so that a stop need not wait for them."""
        self.closing = True
        for network in list(self._waiters):
            self.notify(network)
