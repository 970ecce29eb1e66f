"""Helpers that admitting, changing and rerouting share, to place one call within a transaction."""

from collections.abc import Iterator
from contextlib import contextmanager

from cac_controller.capacity.placing import PlacementRequest
from cac_controller.capacity.tagging import with_free_tags
from cac_controller.control.admission.deferral import (
    Prepared,
)
from cac_controller.control.admission.going_rate import RecentOffers
from cac_controller.control.state.edit import Edit
from cac_controller.model.calls import Call
from cac_controller.model.changes import Standing
from cac_controller.model.intervals import within
from cac_controller.model.legs import Leg, clipped, clipped_to, overlaid
from cac_controller.model.lifecycle import CallRecord
from cac_controller.model.outcomes import Outcome
from cac_controller.model.records import Policy
from cac_controller.model.reservation import Reservation
from cac_controller.model.usage import elements_of


def offers_if_priced(edit: Edit) -> RecentOffers | None:
    """Return the network's recent offers if it uses congestion pricing, and None otherwise."""
    is_priced = edit.state.settings.policy is Policy.CONGESTION_PRICING
    return RecentOffers.of(edit.state.head, edit.state.topology) if is_priced else None


def planned_or_quick_outcome(
    edit: Edit, placement: PlacementRequest, prepared: Prepared | None
) -> Outcome | None:
    """Return the outcome of an earlier search if it still holds, or else try a quick search.

    Returns None if the search would take too long for the writer.
    """
    room = edit.state.room
    if prepared and prepared.searched and prepared.searched.call == placement.call:
        outcome = prepared.searched.outcome
        if not isinstance(outcome, Reservation):
            return outcome
        outcome = with_free_tags(room, placement.call, outcome, edit.now)
        if kept := room.confirmed(placement.call, outcome, edit.now):
            return kept
    return edit.state.placer.place_quickly(room.calendar, placement)


def must_wait_for_recovery(edit: Edit, call: Call, place: Reservation) -> bool:
    """Whether a new reservation must wait until recovery has offered freed capacity to others.

    It must if it overlaps that capacity in time, and uses either a freed element or one that a
    waiting call had.
    """
    state = edit.state
    freed = [each for each in state.head.freed if each.start < place.end and place.start < each.end]
    if not freed:
        return False
    needed = elements_of(state.topology.resources, call, place)
    if any(element in state.waiting_calls.wanted for element in needed):
        return True
    return any(each.elements is None or not needed.isdisjoint(each.elements) for each in freed)


@contextmanager
def taken_out(edit: Edit, record: CallRecord) -> Iterator[None]:
    """Take a call's reservation out of the calendar for the length of the block."""
    edit.state.book(record, -1)
    try:
        yield
    finally:
        edit.state.book(record, 1)


def without_ended(booked: Reservation, now: int) -> Reservation:
    """Return a series without the occurrences that are over, unless all are."""
    ahead = tuple(span for span in booked.occurrences if span[1] > now)
    return booked.only(ahead, now) if 0 < len(ahead) < len(booked.occurrences) else booked


def with_past_legs(new: Reservation, old: Standing, now: int) -> Reservation:
    """Return the `new` reservation with the paths and rates that the call has had until now.

    Once a call has begun, any past time in which it did not run is a gap.
    """
    booked = old.booked
    if not booked or not new.start < now < new.end:
        return new
    if not old.has_begun(now) and (new.start != booked.start or booked.end <= now):
        return new
    had = clipped_to(booked.legs, within(booked.spans, new.start, now))
    return new.along([*overlaid([Leg(new.start, now)], had), *clipped(new.legs, now, new.end)], now)
