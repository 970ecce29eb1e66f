"""Where requests and planners, on the event loop, reach the writer and the ledger."""

import asyncio
from collections import Counter, deque
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager
from functools import partial
from typing import Any, TypeVar, TypeVarTuple

from cac_controller.control import queries
from cac_controller.control.census import OperatorLimits
from cac_controller.control.edit import Command, Request
from cac_controller.control.groups import Order
from cac_controller.control.snapshots import Draft, Journal, Scope, Status
from cac_controller.control.state import Builder, NetworkState
from cac_controller.control.turns import Slots, Threads, carried_through
from cac_controller.control.writer import Chore, Look, Replies, Writer
from cac_controller.ledger.database import Ledger
from cac_controller.ledger.values import Answer
from cac_controller.model.errors import CacError, Unavailable, no_network

T = TypeVar("T")
A = TypeVar("A", bound=Answer)
Arguments = TypeVarTuple("Arguments")
Condition = Callable[[Status], object]


class Desk:
    """Wakes the loop once for a whole turn's answers, not once for each.

    Work off the loop shares threads and planners by kind, and within a kind by lane. A lane never
    gets all of a kind, so a newcomer does not wait behind it.
    """

    def __init__(
        self, ledger: Ledger, limits: OperatorLimits, clock: Callable[[], float], build: Builder
    ) -> None:
        self.ledger, self.limits, self.clock = ledger, limits, clock
        self.writer = Writer(ledger, clock, limits, build, self._hand_over)
        self.reads = Threads("read", 6, per_lane=3)
        self.watches = Threads("watch", 3, per_lane=1)
        self.routing = Threads("route", 3, per_lane=2)
        self.helpers = Threads("help", 64, per_lane=64)
        self.solves = Slots(4, per_lane=1)
        self.last_tries = Slots(1, per_lane=1)
        self.previews = Slots(1, per_lane=1)
        self.repairs = Slots(4, per_lane=1)
        self.preparations = Slots(3, per_lane=1)
        self.changes = Slots(8, per_lane=1)
        self.failures = Slots(8, per_lane=1)
        self.listeners: list[Callable[[str], None]] = []
        self.closing = False
        self._holding_back: Counter[str] = Counter()
        self._loop, self._woken = asyncio.get_running_loop(), False
        self._handed: deque[tuple[Replies, str]] = deque()
        self._waiters: dict[str, dict[asyncio.Future[None], Callable[[], object]]] = {}

    def _hand_over(self, replies: Replies, network: str) -> None:
        self._handed.append((replies, network))
        if not self._woken and not self._loop.is_closed():
            self._woken = True
            self._loop.call_soon_threadsafe(self._deliver)

    def _deliver(self) -> None:
        self._woken = False
        while self._handed:
            replies, network = self._handed.popleft()
            for future, result in replies:
                if future is None or future.done():
                    continue
                if isinstance(result, Exception):
                    future.set_exception(result)
                else:
                    future.set_result(result)
            if network:
                self.notice(network)

    def notice(self, network: str) -> None:
        """Have all who wait on a network look again."""
        for future, is_over in self._waiters.get(network, {}).items():
            if not future.done() and is_over():
                future.set_result(None)
        for listener in self.listeners:
            listener(network)

    def _submit(self, make: Callable[[Any], Order | Look | Chore]) -> asyncio.Future[Any]:
        if self.writer.is_stalled:
            raise Unavailable(str(self.writer.fault))
        future = self._loop.create_future()
        self.writer.submit(make(future))
        return future

    def order(self, request: Request, command: Command[T]) -> asyncio.Future[T]:
        """Run a command. It goes on even if the caller goes away."""
        return self._submit(partial(Order, request, command))

    def chore(self, function: Callable[[], T]) -> asyncio.Future[T]:
        """Run a function between the writer's turns, where it may read the networks' states."""
        return self._submit(partial(Chore, function))

    def look(self, network: str, read: Callable[[NetworkState, int], T]) -> asyncio.Future[T]:
        """Read a network that exists, as of all that the ledger holds by now."""

        def if_it_exists(state: NetworkState, now: int) -> T:
            if not state.head.exists:
                raise no_network(network)
            return read(state, now)

        return self._submit(partial(Look, network, if_it_exists))

    def follow(self, network: str) -> None:
        """Have the writer catch up with what other replicas have written."""
        self.writer.submit(Look(network, lambda *_: None, None))

    @asynccontextmanager
    async def draft(
        self, network: str, ready: Condition = lambda _: True, scope: Scope = Scope.ALL
    ) -> AsyncIterator[Draft]:
        """Lend a draft of a network, taken once it is `ready`. Its journal runs meanwhile."""
        journal = Journal()

        def take(state: NetworkState, now: int) -> Draft | None:
            return state.draft(now, journal, scope) if ready(state.status()) else None

        try:
            while (draft := await self.look(network, take)) is None:
                await self.until(network, ready)
            yield draft
        finally:
            journal.closed = True

    async def aside(self, function: Callable[[*Arguments], T], *arguments: *Arguments) -> T:
        """Run a piece of work that already has its turn, off the loop."""
        return await self.helpers.run("", function, *arguments)

    def status(self, network: str) -> Status | None:
        return self.writer.statuses.get(network)

    async def wait(self, network: str, is_over: Callable[[], object]) -> None:
        """Wait for something that can only come true when a network is noticed."""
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
        """Wait for a status. Raises Unavailable if this replica can no longer follow it."""

        def is_met() -> object:
            return (status := self.status(network)) and condition(status)

        await self.wait(network, lambda: is_met() or self.closing or self.writer.fault)
        if not is_met():
            self.check_open()
            if fault := self.writer.fault:
                raise Unavailable(fault)

    @contextmanager
    def holding_back(self, network: str) -> Iterator[None]:
        """Keep this replica's requests from freeing more room, so that recovery can catch up.

        A steady stream of cancellations could otherwise keep an admission waiting for good.
        """
        self._holding_back[network] += 1
        try:
            yield
        finally:
            self._holding_back -= Counter([network])  # which drops a count of zero
            self.notice(network)

    async def before_freeing(self, network: str) -> None:
        """Wait while requests are held back. A repair takes too long for that."""
        if network in self._holding_back:
            await self.until(network, lambda s: network not in self._holding_back or s.head.repairs)

    async def recall(self, request: Request, answer: type[A]) -> A | None:
        """Return what a request was answered before, if it was."""
        if not request.id:
            return None
        found = await self.reads.run(
            request.lane, queries.remembered, self.ledger, request.network, request.key
        )
        return request.recalled(found, answer) if found else None

    async def settled(self, request: Request, answer: A) -> A:
        """Wait for the work that an answer still owes, whichever replica does it."""
        if not answer.owed:
            return answer
        await self.look(request.network, lambda *_: None)  # for a status as new as the answer
        await self.until(request.network, lambda s: request.key not in s.head.owed_requests)
        if (final := await self.recall(request, type(answer))) is None:
            raise no_network(request.network)
        return final

    async def write_once(
        self, request: Request, answer: type[A], plan_and_store: Callable[[Request], Awaitable[A]]
    ) -> A:
        """Carry a planned write through, even if its caller goes away, and return its answer.

        A retry may no longer be valid, just because the first try took effect.
        """

        async def carry_through(identified: Request) -> A:
            try:
                return await plan_and_store(identified)
            except Unavailable:
                raise
            except CacError:
                if found := await self.recall(request, answer):
                    return found
                raise

        identified = request.identified()
        return await self.settled(identified, await carried_through(carry_through(identified)))

    def check_open(self) -> None:
        if self.closing:
            raise Unavailable("the controller is stopping; repeat the request")

    def close(self) -> None:
        """End the RPCs that wait, so that a stop need not wait for them."""
        self.closing = True
        for network in list(self._waiters):
            self.notice(network)
