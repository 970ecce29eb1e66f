"""Leases, which keep replicas from planning the same work at the same time."""

import asyncio
import random
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress

from cac_controller.control.runtime.api import Runtime
from cac_controller.model.errors import Unavailable

BEAT_SECONDS = 0.5
TAKEOVER_SECONDS = 5.0


class Lease:
    """A replica that is at a duty keeps changing its beat. Another takes over once it has seen
    that stand still on its own monotonic clock.

    A lease only saves work. The writer checks every plan, so two replicas at one duty do no harm.
    """

    def __init__(self, runtime: Runtime, network: int, kind: str) -> None:
        self._runtime, self._network, self._kind, self._beat = runtime, network, kind, 0

    async def _swap(self, seen: int, new: int) -> int:
        swap_beat = self._runtime.ledger.swap_beat
        return await self._runtime.in_thread(swap_beat, self._network, self._kind, seen, new)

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
