"""What a command on one call answers when it needs work that the writer must not do."""

from collections.abc import Callable
from typing import NamedTuple

from cac_controller.capacity.placing import PlacementRequest
from cac_controller.capacity.room import Room
from cac_controller.model.calls import Call
from cac_controller.model.outcomes import Outcome

GRACE_SECONDS = 5
"""A start this recent still counts as now: requests take time to arrive and to be decided."""


class Deferred(NamedTuple):
    """A call that cannot be placed in this turn, and is to be sent again.

    With a `check`, it is a series that takes long to expand: bring the checked call. With a `room`,
    it is too hard: place it there, and bring the `outcome`. With neither, recovery must first see
    what has come free. A changed call was worked out from a `basis`.
    """

    call: Call
    ask: PlacementRequest
    room: Room | None = None
    outcome: Outcome | None = None
    basis: Call | None = None
    check: Callable[[], Call] | None = None
