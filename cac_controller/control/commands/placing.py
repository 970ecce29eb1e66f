"""What admitting, changing and rerouting one call share: finding it a place within a turn."""

from collections.abc import Callable
from typing import NamedTuple

from cac_controller.capacity.placing import Ask
from cac_controller.capacity.room import Room
from cac_controller.control.claims import limiting
from cac_controller.control.edit import Edit
from cac_controller.control.going_rate import Market
from cac_controller.model.calls import Call
from cac_controller.model.outcomes import Outcome, Reservation
from cac_controller.model.records import Policy

GRACE_SECONDS = 5
"""A start this recent still counts as now: requests take time to arrive and to be decided."""


class Deferred(NamedTuple):
    """A call that cannot be placed in this turn, and is to be sent again.

    With a `check`, it is a series that takes long to expand: bring the checked call. With a `room`,
    it is too hard: place it there, and bring the `outcome`. With neither, recovery must first see
    what has come free. A changed call was worked out from a `basis`.
    """

    call: Call
    ask: Ask
    room: Room | None = None
    outcome: Outcome | None = None
    basis: Call | None = None
    check: Callable[[], Call] | None = None


def market_of(edit: Edit) -> Market | None:
    """Return None unless calls pay for congestion."""
    is_priced = edit.state.settings.policy is Policy.CONGESTION_PRICING
    return Market.of(edit.state.head, edit.state.topology) if is_priced else None


def placed(edit: Edit, ask: Ask, planned: Deferred | None) -> Outcome | None:
    """Return the planned outcome if it still stands, or else a new one if that is quick."""
    room = edit.state.room
    if planned and planned.outcome and planned.ask.call == ask.call:
        if not isinstance(planned.outcome, Reservation):
            return planned.outcome
        if kept := room.confirmed(ask.call, planned.outcome, edit.now):
            return kept
    return edit.state.placer.place_quickly(room.calendar, ask)


def must_wait(edit: Edit, call: Call, place: Reservation) -> bool:
    """Whether a place needs what has just come free, or what a waiting call needs along with it."""
    state = edit.state
    freed = [each for each in state.head.freed if each.start < place.end and place.start < each.end]
    if not freed:
        return False
    needed = limiting(state.topology.resources, call, place)
    if any(subject in state.claims.wanted for subject in needed):
        return True
    return any(each.subjects is None or not needed.isdisjoint(each.subjects) for each in freed)
