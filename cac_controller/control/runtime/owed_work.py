"""Does the work that networks are owed. What that is follows from the ledger alone, so after a
crash any replica takes it up."""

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
    """`work` runs for as long as `owed` names something, and afresh when it names something else.

    A `leased` duty takes a planner, so only one replica should be at it.
    """

    name: str
    owed: Callable[[str, Status], Hashable | None]
    work: Callable[[Runtime, str, Status], Work]
    leased: bool = False


class OwedWorkRunner:
    """Runs one task for each network and duty that is owed."""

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
