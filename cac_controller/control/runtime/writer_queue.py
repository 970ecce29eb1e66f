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
    """The reads and commands that wait for one network.

    None of them runs while it is `paused`, for a loader or a lock.
    """

    def __init__(self) -> None:
        self.reads: list[StateRead] = []
        self.commands: FairQueue[QueuedCommand] = FairQueue()
        self.paused = False
        self.locked_since: float | None = None

    def next_group(self) -> list[QueuedCommand]:
        """Take the commands for one transaction: from each tenant in turn, up to one slice."""
        group: list[QueuedCommand] = []
        weight = 0
        while self.commands and weight < SLICE_WEIGHT:
            command = self.commands.peek(lane := self.commands.first()).command
            if command.alone and group:
                break
            group.append(self.commands.take(lane))
            weight += SLICE_WEIGHT if command.alone else command.weight
        return group

    def put_back(self, commands: list[QueuedCommand]) -> None:
        """Return commands that have not run to the front of their lanes, in order."""
        for queued in reversed(commands):
            self.commands.put_back(lane_of(queued), queued)


def lane_of(queued: QueuedCommand) -> object:
    """Return the lane that a command waits in: its first call's tenant, or else its caller."""
    keys = queued.command.keys
    return (keys and keys[0][0]) or queued.request.lane[1]
