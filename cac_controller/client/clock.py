"""The client's methods for the controller's clock."""

from cac_controller.client.connection import Connection, moment
from cac_controller.model.clock import ClockStatus, NetworkAhead
from cac_controller.model.times import Moment
from cac_controller.v1 import clock_service_pb2 as pb
from cac_controller.wire.clock import read_ahead, read_clock


class ClockMethods(Connection):
    """The methods that read the controller's clock, and settle it after a jump.

    Both changes take the true `time`. They raise FailedPrecondition unless the controller's system
    clock is within a day of it.
    """

    def get_clock(self) -> ClockStatus:
        """Return the controller's time, whether its clock has jumped, and the networks ahead."""
        return read_clock(self._send(self._clock.GetClock, pb.GetClockRequest()))

    def confirm_clock(self, time: Moment) -> None:
        """Have the controller believe a jump of its system clock. What that passes then ends."""
        self._send(self._clock.ConfirmClock, pb.ConfirmClockRequest(time=moment(time)))

    def set_time_back(self, time: Moment) -> list[NetworkAhead]:
        """Set back each network that is ahead of the clock, and return those networks."""
        response = self._send(self._clock.SetTimeBack, pb.SetTimeBackRequest(time=moment(time)))
        return list(map(read_ahead, response.networks))
