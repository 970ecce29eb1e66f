"""Admits or changes one call. The writer places it if that is quick, and else a thread does."""

from collections.abc import Callable

from cac_controller.capacity.placing import Placer
from cac_controller.control.commands.calls import Hard
from cac_controller.control.desk import Desk
from cac_controller.control.edit import Command, Request
from cac_controller.ledger.values import CallAnswer


async def place(
    desk: Desk, request: Request, command: Callable[[Hard | None], Command[CallAnswer | Hard]]
) -> CallAnswer:
    """A place that is gone by the time it reaches the writer is planned again."""
    planned = None
    while isinstance(result := await desk.order(request, command(planned)), Hard):
        work = Placer(result.room.topology).place_in_steps(result.room.calendar, result.ask)
        planned = result._replace(outcome=await desk.routing.run_stepwise(request.lane, work))
    return result
