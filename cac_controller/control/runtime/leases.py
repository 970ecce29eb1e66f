"""Leases, which keep replicas from planning the same work at the same time."""

import asyncio
import random
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress

from cac_controller.control.runtime.api import Runtime
from cac_controller.model.errors import Unavailable

HEARTBEAT_SECONDS = 0.5
TAKEOVER_SECONDS = 5.0


class Lease:
    """One replica's lease on one kind of owed work in one network.

    The holder keeps changing a heartbeat, a random number in the ledger that is zero when nobody
    holds the lease. Another replica takes over once it has seen that stand still, by its own
    monotonic clock.

    A lease only saves work. The writer checks every plan, so two replicas that do the same work do
    no harm.
    """

    def __init__(self, runtime: Runtime, network: int, kind: str) -> None:
        self._runtime, self._network, self._kind, self._heartbeat = runtime, network, kind, 0

    async def _swap(self, seen: int, new: int) -> int:
        """Set the stored heartbeat to `new` if it is `seen` or zero. Return what it is then."""
        swap_beat = self._runtime.ledger.swap_beat
        return await self._runtime.in_thread(swap_beat, self._network, self._kind, seen, new)

    async def _try_heartbeat(self, seen: int) -> int | None:
        """Try to take or renew the lease. Return None if that worked, or the holder's heartbeat."""
        new = random.randrange(1, 2**62)
        if (found := await self._swap(seen, new)) != new:
            return found
        self._heartbeat = new
        return None

    async def _renew_until(self, done: asyncio.Event) -> None:
        """Renew the lease until `done`, and then release it.

        It is stopped by an event, not cancelled, since a heartbeat that was stored unseen could not
        be released.
        """
        while not done.is_set():
            with suppress(TimeoutError):
                await asyncio.wait_for(done.wait(), HEARTBEAT_SECONDS)
            with suppress(Unavailable):
                if not done.is_set():
                    await self._try_heartbeat(self._heartbeat)
        if self._heartbeat:
            with suppress(Unavailable):
                await self._swap(self._heartbeat, 0)

    @asynccontextmanager
    async def held(self, wanted: Callable[[], object]) -> AsyncIterator[None]:
        """Hold the lease during the block. Waits for it first, unless it is no longer `wanted`."""
        seen, since = 0, time.monotonic()
        while wanted():
            is_stale = time.monotonic() - since > TAKEOVER_SECONDS
            if (found := await self._try_heartbeat(seen if is_stale else 0)) is None:
                break
            if found != seen:
                seen, since = found, time.monotonic()
            await asyncio.sleep(HEARTBEAT_SECONDS / 5)
        keeping = asyncio.create_task(self._renew_until(done := asyncio.Event()))
        try:
            yield
        finally:
            done.set()
            with suppress(TimeoutError):
                await asyncio.wait_for(keeping, TAKEOVER_SECONDS)
