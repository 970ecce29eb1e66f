"""Translates the state of the controller's clock to and from the API's messages."""

from cac_controller.model.clock import ClockStatus, NetworkAhead
from cac_controller.v1 import clock_service_pb2 as pb
from cac_controller.wire.damage import read_damage
from cac_controller.wire.scalars import timestamp


def write_ahead(ahead: NetworkAhead) -> pb.NetworkAhead:
    """Return the message for a network that is ahead, without its damage."""
    return pb.NetworkAhead(network=ahead.network, time=timestamp(ahead.time))


def read_ahead(message: pb.NetworkAhead) -> NetworkAhead:
    return NetworkAhead(message.network, message.time.seconds, read_damage(message.damage))


def write_clock(status: ClockStatus) -> pb.GetClockResponse:
    return pb.GetClockResponse(
        time=timestamp(status.time),
        system_time=timestamp(status.system_time),
        jumped=status.jumped,
        networks_ahead=map(write_ahead, status.networks_ahead),
    )


def read_clock(message: pb.GetClockResponse) -> ClockStatus:
    ahead = list(map(read_ahead, message.networks_ahead))
    return ClockStatus(message.time.seconds, message.system_time.seconds, message.jumped, ahead)
