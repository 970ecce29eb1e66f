"""The clients' methods for the controller's clock."""

from cac_controller.client.arguments import to_timestamp
from cac_controller.client.methods.base import MethodGroup
from cac_controller.model.clock import ClockStatus, NetworkAhead
from cac_controller.model.times import Moment
from cac_controller.v1 import clock_service_pb2 as pb
from cac_controller.wire.clock import read_ahead, read_clock


class ClockMethods(MethodGroup):
    """The methods that read the controller's clock, and settle it after a jump.

    Both changes take the true `time`. They raise FailedPrecondition unless the controller's system
    clock is within a day of it.
    """

    async def get_clock(self) -> ClockStatus:
        """Return the controller's time, whether its clock has jumped, and the networks ahead."""
        return read_clock(await self._connection.send(pb.GetClockRequest()))

    async def confirm_clock(self, time: Moment) -> None:
        """Have the controller believe a jump of its system clock. What that passes then ends."""
        await self._connection.send(pb.ConfirmClockRequest(time=to_timestamp(time)))

    async def set_time_back(self, time: Moment) -> list[NetworkAhead]:
        """Set back each network that is ahead of the clock, and return those networks."""
        response = await self._connection.send(pb.SetTimeBackRequest(time=to_timestamp(time)))
        return list(map(read_ahead, response.networks))
