"""Runs owed work: what a network's state shows is still to be done, such as a repair or a commit.

That follows from the ledger alone, so after a crash any replica takes it up.
"""

import asyncio
import logging
from collections.abc import Callable, Coroutine, Hashable, Sequence
from contextlib import AsyncExitStack
from typing import Any, NamedTuple

from cac_controller.control.runtime.api import Runtime
from cac_controller.control.runtime.leases import Lease
from cac_controller.control.state.snapshots import Status
from cac_controller.model.errors import CacError

log = logging.getLogger(__name__)
RETRY_SECONDS = 1.0

Work = Coroutine[Any, Any, None]


class OwedWork(NamedTuple):
    """One kind of background work, and how to tell that a network needs it."""

    name: str
    owed: Callable[[str, Status], Hashable | None]
    """Returns a value that identifies the work to do, or None. A new value restarts the work."""
    work: Callable[[Runtime, str, Status], Work]
    """Does the work. It is run again for as long as any is owed."""
    leased: bool = False
    """Whether only one replica should do it at a time, because it takes a planner."""


class OwedWorkRunner:
    """Runs one task for each network and each kind of work that it is owed."""

    def __init__(self, runtime: Runtime, kinds: Sequence[OwedWork]) -> None:
        self._runtime, self._kinds = runtime, kinds
        self.tasks: dict[tuple[str, str], asyncio.Task[None]] = {}

    def start_what_is_owed(self, network: str) -> None:
        for kind in self._kinds:
            if (network, kind.name) not in self.tasks and self._owed(network, kind) is not None:
                self.tasks[network, kind.name] = asyncio.create_task(self._serve(network, kind))

    async def stop(self) -> None:
        """Abandon all work. It is taken up again by a replica or at the next start."""
        self._kinds, tasks = (), list(self.tasks.values())
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    def _owed(self, network: str, kind: OwedWork) -> Hashable | None:
        status = self._runtime.status(network)
        return status and kind.owed(network, status)

    async def _serve(self, network: str, kind: OwedWork) -> None:
        """Do one kind of work until none is owed, trying again after an error."""
        try:
            while self._owed(network, kind) is not None:
                try:
                    await self._run_while_owed(network, kind)
                except Exception as error:
                    if not isinstance(error, CacError):
                        context = {"network": network, "duty": kind.name}
                        log.error("owed work failed", extra=context, exc_info=error)
                    await asyncio.sleep(RETRY_SECONDS)
        finally:
            del self.tasks[network, kind.name]

    async def _run_while_owed(self, network: str, kind: OwedWork) -> None:
        """Take the lease if one is needed, and restart the work whenever what is owed changes."""
        runtime, first = self._runtime, self._runtime.status(network)
        async with AsyncExitStack() as held:
            if first and kind.leased and runtime.ledger.shared:
                lease = Lease(runtime, first.id, kind.name)
                await held.enter_async_context(lease.held(lambda: self._owed(network, kind)))
            while (status := runtime.status(network)) and (owed := kind.owed(network, status)):
                await _run_until_outdated(
                    kind.work(runtime, network, status),
                    runtime.wait(network, lambda: self._owed(network, kind) != owed),
                )


async def _run_until_outdated(work: Work, outdated: Work) -> None:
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
