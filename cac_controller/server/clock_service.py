"""The RPCs of ClockService."""

import logging
from functools import partial

from cac_controller.control.networks.workflows.set_back import networks_ahead, set_networks_back
from cac_controller.control.runtime.api import Runtime
from cac_controller.control.runtime.clock import GuardedClock
from cac_controller.control.runtime.command import Request
from cac_controller.control.runtime.threads import shielded
from cac_controller.model.clock import ClockStatus
from cac_controller.model.errors import FailedPrecondition, InvalidInput
from cac_controller.model.times import format_time
from cac_controller.v1 import clock_service_pb2 as pb
from cac_controller.wire.clock import write_ahead, write_clock
from cac_controller.wire.damage import write_damage
from cac_controller.wire.scalars import read_whole

log = logging.getLogger(__name__)

AGREEMENT_SECONDS = 86_400
"""How far the time that an admin gives may be from the system clock's.

Behind a balancer, the request may reach another replica than the one that the admin has seen.
"""


class ClockService:
    def __init__(self, runtime: Runtime) -> None:
        assert isinstance(runtime.clock, GuardedClock)
        self._runtime, self._clock = runtime, runtime.clock

    async def GetClock(self, _: pb.GetClockRequest, request: Request) -> pb.GetClockResponse:
        await self._runtime.reads.run(request.lane, self._clock.refresh)
        ahead, now = await networks_ahead(self._runtime), self._clock.read()
        return write_clock(ClockStatus(int(now.time), int(now.system), bool(now.jump), ahead))

    async def ConfirmClock(
        self, message: pb.ConfirmClockRequest, request: Request
    ) -> pb.ConfirmClockResponse:
        self._check_agreement(read_whole(message, "time"))
        await self._confirm(request)
        return pb.ConfirmClockResponse()

    async def SetTimeBack(
        self, message: pb.SetTimeBackRequest, request: Request
    ) -> pb.SetTimeBackResponse:
        self._check_agreement(read_whole(message, "time"))
        if self._clock.read().jump:
            raise FailedPrecondition("the system clock has jumped ahead; correct it first")
        await self._confirm(request)  # so that a replica whose clock is still ahead doubts it
        response = pb.SetTimeBackResponse()
        for ahead in await shielded(set_networks_back(self._runtime, request.caller)):
            response.networks.append(write_ahead(ahead))
            response.networks[-1].damage.CopyFrom(write_damage(ahead.damage))
        return response

    def _check_agreement(self, time: int | None) -> None:
        """Raise an error unless the system clock reads about the time that an admin gives."""
        if time is None:
            raise InvalidInput("is missing; give the true time", "time")
        if abs((system := int(self._clock.read().system)) - time) > AGREEMENT_SECONDS:
            cause = f"the controller's system clock reads {format_time(system)}"
            raise FailedPrecondition(f"{cause}, which is over a day from {format_time(time)}")

    async def _confirm(self, request: Request) -> None:
        await self._runtime.between_turns(partial(self._clock.store, confirm=True))
        log.info("the system clock was confirmed", extra={"caller": request.caller.name})
