"""What a command on one call answers when it needs work that the writer must not do.

The workflow does that work, and sends the command again with what is `Prepared` by then.
"""

from collections.abc import Callable
from typing import NamedTuple

from cac_controller.capacity.placing import PlacementRequest
from cac_controller.capacity.room import Room
from cac_controller.model.calls import Call
from cac_controller.model.outcomes import Outcome

GRACE_SECONDS = 5
"""A start this recent still counts as now: requests take time to arrive and to be decided."""


class Searched(NamedTuple):
    """The `outcome` that a search on a snapshot found for a call."""

    call: Call
    outcome: Outcome


class Prepared(NamedTuple):
    """What earlier tries of a command have worked out.

    `call` is checked and expanded. `earliest` is the oldest start that counted as now at the first
    try. A changed call was worked out from the stored one, its `basis`.
    """

    call: Call
    earliest: int
    basis: Call | None = None
    searched: Searched | None = None


class NeedsExpansion(NamedTuple):
    """The call is a series, whose occurrences take too long to work out. `check` does that."""

    prepared: Prepared
    check: Callable[[], Call]


class NeedsSearch(NamedTuple):
    """The call takes too long to place. It is to be placed in a copy of the `room`."""

    prepared: Prepared
    ask: PlacementRequest
    room: Room


class NeedsRecovery(NamedTuple):
    """The call needs room that has just come free, which waiting calls are offered first."""

    prepared: Prepared


Deferred = NeedsExpansion | NeedsSearch | NeedsRecovery
