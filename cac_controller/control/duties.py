"""Does the work that networks are owed. What that is follows from the ledger alone, so after a
crash any replica takes it up."""

import asyncio
import logging
import random
import time
from collections.abc import AsyncIterator, Callable, Coroutine, Hashable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from typing import Any, NamedTuple

from cac_controller.control.desk import Desk
from cac_controller.control.snapshots import Status
from cac_controller.model.errors import CacError, Unavailable

log = logging.getLogger(__name__)

BEAT_SECONDS = 0.5
TAKEOVER_SECONDS = 5.0
RETRY_SECONDS = 1.0

Work = Coroutine[Any, Any, None]


class Duty(NamedTuple):
    """`work` runs for as long as `owed` names something, and afresh when it names something else.

    A `leased` duty takes a planner, so only one replica should be at it.
    """

    name: str
    owed: Callable[[str, Status], Hashable | None]
    work: Callable[[Desk, str, Status], Work]
    leased: bool = False


class Duties:
    """Runs one task for each network and duty that is owed."""

    def __init__(self, desk: Desk, duties: Sequence[Duty]) -> None:
        self._desk, self._duties = desk, duties
        self.tasks: dict[tuple[str, str], asyncio.Task[None]] = {}

    def notice(self, network: str) -> None:
        for duty in self._duties:
            if (network, duty.name) not in self.tasks and self._owed(network, duty) is not None:
                self.tasks[network, duty.name] = asyncio.create_task(self._serve(network, duty))

    async def stop(self) -> None:
        """Abandon all work. It is taken up again by a replica or at the next start."""
        self._duties, tasks = (), list(self.tasks.values())
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    def _owed(self, network: str, duty: Duty) -> Hashable | None:
        status = self._desk.status(network)
        return status and duty.owed(network, status)

    async def _serve(self, network: str, duty: Duty) -> None:
        try:
            while self._owed(network, duty) is not None:
                try:
                    await self._work_off(network, duty)
                except Exception as error:
                    if not isinstance(error, CacError):
                        context = {"network": network, "duty": duty.name}
                        log.error("owed work failed", extra=context, exc_info=error)
                    await asyncio.sleep(RETRY_SECONDS)
        finally:
            del self.tasks[network, duty.name]

    async def _work_off(self, network: str, duty: Duty) -> None:
        desk, first = self._desk, self._desk.status(network)
        async with AsyncExitStack() as held:
            if first and duty.leased and desk.ledger.shared:
                lease = Lease(desk, first.id, duty.name)
                await held.enter_async_context(lease.held(lambda: self._owed(network, duty)))
            while (status := desk.status(network)) and (owed := duty.owed(network, status)):
                await _either(
                    duty.work(desk, network, status),
                    desk.wait(network, lambda: self._owed(network, duty) != owed),
                )


async def _either(work: Work, outdated: Work) -> None:
    """Run work until it ends or is outdated."""
    tasks = [asyncio.create_task(work), asyncio.create_task(outdated)]
    try:
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        result, _ = await asyncio.gather(*tasks, return_exceptions=True)
    if isinstance(result, Exception):
        raise result


class Lease:
    """A replica that is at a duty keeps changing its beat. Another takes over once it has seen
    that stand still on its own monotonic clock.

    A lease only saves work. The writer checks every plan, so two replicas at one duty do no harm.
    """

    def __init__(self, desk: Desk, network: int, duty: str) -> None:
        self._desk, self._network, self._duty, self._beat = desk, network, duty, 0

    async def _swap(self, seen: int, new: int) -> int:
        swap_beat = self._desk.ledger.swap_beat
        return await self._desk.aside(swap_beat, self._network, self._duty, seen, new)

    async def _beat_once(self, seen: int) -> int | None:
        """Return the other replica's beat, or None if the lease is now this one's."""
        new = random.randrange(1, 2**62)
        if (found := await self._swap(seen, new)) != new:
            return found
        self._beat = new
        return None

    async def _keep_until(self, done: asyncio.Event) -> None:
        """Never cut short, since a beat that landed unseen could not be given back."""
        while not done.is_set():
            with suppress(TimeoutError):
                await asyncio.wait_for(done.wait(), BEAT_SECONDS)
            with suppress(Unavailable):
                if not done.is_set():
                    await self._beat_once(self._beat)
        if self._beat:
            with suppress(Unavailable):
                await self._swap(self._beat, 0)

    @asynccontextmanager
    async def held(self, wanted: Callable[[], object]) -> AsyncIterator[None]:
        """Wait for the lease, or until it is no longer wanted."""
        seen, since = 0, time.monotonic()
        while wanted():
            is_stale = time.monotonic() - since > TAKEOVER_SECONDS
            if (found := await self._beat_once(seen if is_stale else 0)) is None:
                break
            if found != seen:
                seen, since = found, time.monotonic()
            await asyncio.sleep(BEAT_SECONDS / 5)
        keeping = asyncio.create_task(self._keep_until(done := asyncio.Event()))
        try:
            yield
        finally:
            done.set()
            with suppress(TimeoutError):
                await asyncio.wait_for(keeping, TAKEOVER_SECONDS)
