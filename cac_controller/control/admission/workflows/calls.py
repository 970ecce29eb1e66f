"""Admits or changes one call. The writer places it if that is quick, and else a thread does."""

from collections.abc import Callable
from contextlib import ExitStack, suppress

from cac_controller.control.admission.deferral import (
    Deferred,
    NeedsExpansion,
    NeedsSearch,
    Prepared,
    Searched,
)
from cac_controller.control.runtime.api import Runtime
from cac_controller.control.runtime.command import Command, Request
from cac_controller.control.state.snapshots import Status
from cac_controller.ledger.values import CallAnswer
from cac_controller.model.errors import Unavailable

PlacingCommand = Callable[[Prepared | None], Command[CallAnswer | Deferred]]
"""Makes the command for one try, from what the tries before it have prepared."""

WAITS_BEFORE_PAUSE = 2
"""After a call has waited this often for recovery, this replica's releases are paused for it."""


async def place_call(runtime: Runtime, request: Request, command: PlacingCommand) -> CallAnswer:
    """Run a command on one call, and do whatever work it defers until it has an answer."""
    result = await runtime.execute(request, command(None))
    if isinstance(result, CallAnswer):
        return result
    return await _retry_deferred(runtime, request, command, result)


async def _retry_deferred(
    runtime: Runtime, request: Request, command: PlacingCommand, result: CallAnswer | Deferred
) -> CallAnswer:
    """Do what a command has deferred, and send it again, as often as it takes.

    A place that is gone by the time it reaches the writer is searched for again.
    """
    network, waits = request.network, 0
    with ExitStack() as held:
        while not isinstance(result, CallAnswer):
            prepared = result.prepared._replace(searched=None)
            if isinstance(result, NeedsExpansion):
                checked = await runtime.routing.run(request.lane, result.check)
                prepared = prepared._replace(call=checked)
            elif isinstance(result, NeedsSearch):
                outcome = await runtime.routing.run_stepwise(request.lane, result.search)
                prepared = prepared._replace(searched=Searched(result.call, outcome))
            elif status := runtime.status(network):
                if (waits := waits + 1) == WAITS_BEFORE_PAUSE:
                    held.enter_context(runtime.pausing_releases(network))
                last = max((each.revision for each in status.head.freed), default=0)
                await runtime.until(network, _has_recovered(last))
            result = await runtime.execute(request, command(prepared))
    return result


def _has_recovered(revision: int) -> Callable[[Status], bool]:
    """Return a test of whether recovery has dealt with all capacity freed up to a revision."""
    return lambda status: all(each.revision > revision for each in status.head.freed)


async def place_and_await_recovery(
    runtime: Runtime, request: Request, command: PlacingCommand
) -> CallAnswer:
    """Run a command that may free capacity, and answer once recovery has offered that to others.

    If a repair is owed, the answer does not wait for it.
    """
    await runtime.wait_until_releases_allowed(request.network)
    answer = await place_call(runtime, request, command)
    has_recovered = _has_recovered(answer.revision)
    with suppress(Unavailable):
        await runtime.until(request.network, lambda now: now.head.repairs or has_recovered(now))
    return answer
