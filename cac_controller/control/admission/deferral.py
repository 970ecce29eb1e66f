"""The results by which a command on one call asks for work that is too slow for the writer.

The workflow does that work, and sends the command again with what is `Prepared` by then.
"""

from collections.abc import Callable
from typing import NamedTuple

from cac_controller.capacity.placing import PlacementRequest, Placer
from cac_controller.capacity.room import Room
from cac_controller.kernels.stepwise import Stepwise
from cac_controller.model.calls import Call
from cac_controller.model.lifecycle import CallRecord
from cac_controller.model.outcomes import Outcome

GRACE_SECONDS = 5
"""A start this recent still counts as now: requests take time to arrive and to be decided."""


class Searched(NamedTuple):
    """The `outcome` that a search on a snapshot found for a call."""

    call: Call
    outcome: Outcome


class Prepared(NamedTuple):
    """What earlier tries of a command have worked out."""

    call: Call
    """The call, checked and expanded."""
    earliest: int
    """The oldest start that counted as now at the first try."""
    basis: CallRecord | None = None
    """For a change, the stored record that `call` was worked out from."""
    searched: Searched | None = None
    """The result of the search since the last try, if there was one."""


class NeedsExpansion(NamedTuple):
    """Asks the workflow to run `check`, which works out the occurrences of a series."""

    prepared: Prepared
    check: Callable[[], Call]


class NeedsSearch(NamedTuple):
    """Asks the workflow to run a `search` for a call's place, on a copy of the network's room."""

    prepared: Prepared
    call: Call
    search: Stepwise[Outcome]

    @classmethod
    def placing(cls, prepared: Prepared, placement: PlacementRequest, room: Room) -> "NeedsSearch":
        """Ask for the search that places a call afresh in a room as it is now."""
        return cls(prepared, placement.call, _placed(room.copy(), placement))


def _placed(room: Room, placement: PlacementRequest) -> Stepwise[Outcome]:
    return (yield from Placer(room.topology).place_in_steps(room.calendar, placement))


class NeedsRecovery(NamedTuple):
    """Asks the workflow to wait until recovery has offered freed capacity to the waiting calls."""

    prepared: Prepared


Deferred = NeedsExpansion | NeedsSearch | NeedsRecovery
