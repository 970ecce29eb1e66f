"""Admits or changes one call. The writer places it if that is quick, and else a thread does."""

from collections.abc import Callable
from contextlib import ExitStack, suppress

from cac_controller.capacity.placing import Placer
from cac_controller.control.admission.deferral import Deferred
from cac_controller.control.runtime.api import Runtime
from cac_controller.control.runtime.command import Command, Request
from cac_controller.control.state.snapshots import Status
from cac_controller.ledger.values import CallAnswer
from cac_controller.model.errors import Unavailable

PlacingCommand = Callable[[Deferred | None], Command[CallAnswer | Deferred]]


async def place_call(runtime: Runtime, request: Request, command: PlacingCommand) -> CallAnswer:
    result = await runtime.execute(request, command(None))
    return (
        await _place_later(runtime, request, command, result)
        if isinstance(result, Deferred)
        else result
    )


async def _place_later(
    runtime: Runtime, request: Request, command: PlacingCommand, result: CallAnswer | Deferred
) -> CallAnswer:
    """A place that is gone by the time it reaches the writer is planned again."""
    network, waits = request.network, 0
    with ExitStack() as held:
        while isinstance(result, Deferred):
            if check := result.check:
                checked = await runtime.routing.run(request.lane, check)
                result = result._replace(call=checked, check=None)
            elif room := result.room:
                work = Placer(room.topology).place_in_steps(room.calendar, result.ask)
                outcome = await runtime.routing.run_stepwise(request.lane, work)
                result = result._replace(outcome=outcome)
            elif status := runtime.status(network):
                if (waits := waits + 1) == 2:
                    held.enter_context(runtime.pausing_releases(network))
                last = max((each.revision for each in status.head.freed), default=0)
                await runtime.until(network, _has_recovered(last))
            result = await runtime.execute(request, command(result))
    return result


def _has_recovered(revision: int) -> Callable[[Status], bool]:
    return lambda status: all(each.revision > revision for each in status.head.freed)


async def place_and_await_recovery(
    runtime: Runtime, request: Request, command: PlacingCommand
) -> CallAnswer:
    """The same for a command that may free room. It is answered once waiting calls have had that
    room, unless a repair comes first."""
    await runtime.wait_until_releases_allowed(request.network)
    answer = await place_call(runtime, request, command)
    has_recovered = _has_recovered(answer.revision)
    with suppress(Unavailable):
        await runtime.until(request.network, lambda now: now.head.repairs or has_recovered(now))
    return answer
