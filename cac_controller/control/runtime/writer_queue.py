"""What waits for the writer: commands, reads of a network's state, and callbacks."""

from collections.abc import Callable
from typing import Any, NamedTuple

from cac_controller.control.runtime.fair_queues import FairQueue
from cac_controller.control.runtime.group_commit import QueuedCommand
from cac_controller.control.runtime.slices import SLICE_WEIGHT
from cac_controller.control.state.network_state import NetworkState


class StateRead(NamedTuple):
    """A quick reading of a network's state at the present time. It takes no lock."""

    network: str
    read: Callable[[NetworkState, int], object]
    reply: Any


class Callback(NamedTuple):
    """Something quick to do between two turns."""

    run: Callable[[], object]
    reply: Any


class NetworkQueue:
    """What waits for one network. Nothing runs while it is `paused`, for a loader or a lock."""

    def __init__(self) -> None:
        self.looks: list[StateRead] = []
        self.orders: FairQueue[QueuedCommand] = FairQueue()
        self.paused = False
        self.locked_since: float | None = None

    def next_group(self) -> list[QueuedCommand]:
        """Take from each tenant in turn, until that makes a slice."""
        group: list[QueuedCommand] = []
        weight = 0
        while self.orders and weight < SLICE_WEIGHT:
            command = self.orders.peek(lane := self.orders.first()).command
            if command.alone and group:
                break
            group.append(self.orders.take(lane))
            weight += SLICE_WEIGHT if command.alone else command.weight
        return group

    def put_back(self, orders: list[QueuedCommand]) -> None:
        for order in reversed(orders):
            self.orders.put_back(lane_of(order), order)


def lane_of(order: QueuedCommand) -> object:
    keys = order.command.keys
    return (keys and keys[0][0]) or order.request.lane[1]
