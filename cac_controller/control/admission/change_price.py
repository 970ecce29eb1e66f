"""Decides whether a changed call offers enough for what it gains, under congestion pricing."""

from collections.abc import Sequence
from typing import NamedTuple

from cac_controller.capacity.room import Room
from cac_controller.control.admission.additions import (
    intervals_of,
    pieces_of,
)
from cac_controller.control.admission.change import Change
from cac_controller.control.admission.congestion import congestion_cost
from cac_controller.model.calls import Alternative
from cac_controller.model.intervals import Interval, counted_length, length, outside
from cac_controller.model.legs import Leg, by_route, clipped_to
from cac_controller.model.usage import Usage, usage_of

ROUNDING = 1e-9
"""An offer that falls by less than this share of itself has not been lowered."""


class Bill(NamedTuple):
    """Bit-seconds, summed over the resources that they are on, and their congestion price."""

    volume: int = 0
    price: float = 0.0


def price_not_met(room: Room, change: Change, one: Alternative, pieces: list[Leg]) -> float | None:
    """Return a profit that would pay for an alternative on some pieces, or None if its own does.

    What the call keeps is paid for, unless it now offers less for that. What it gains is paid from
    its share of the profit, or from the rise in profit. The room must not hold the call.
    """
    kept, gained = _bills(room, change, one, pieces)
    was, ahead = change.old.alternative, _share_ahead(one, change.now)
    whole = (gained.price + kept.price) / ahead
    if _offers_less(room, change, one, kept):
        return whole if whole > one.profit else None
    if not gained.volume:
        return None
    share = gained.volume / (gained.volume + kept.volume)
    enough = min(gained.price / (share * ahead), gained.price + was.profit, whole)
    return enough if enough > one.profit else None


def _share_ahead(one: Alternative, now: int) -> float:
    """Return the share of an alternative's time, and so of its profit, that is still to come."""
    return 1.0 if one.open_ended else one.seconds_from(now) / length(one.spans)


def _offers_less(room: Room, change: Change, one: Alternative, kept: Bill) -> bool:
    """Whether an alternative offers less than the old one did for the part that is `kept`.

    The old offer is divided by price, not by volume. Otherwise a call could take idle capacity for
    next to nothing, and give it back along with most of its offer for a scarce one.
    """
    was, now = change.old.alternative, change.now
    if one.profit >= was.profit or not kept.volume:
        return False
    price, resources = 0.0, room.topology.resources
    for alike in by_route(piece for piece in pieces_of(change.booked, now) if piece.path):
        usage = usage_of(resources, change.old.call, alike[0])
        price += _bill(room, usage, intervals_of(alike), change.worth).price
    owed = was.profit * _share_ahead(was, now) * (kept.price / price if kept.price < price else 1)
    return one.profit * _share_ahead(one, now) < owed * (1 - ROUNDING)


def _bills(room: Room, change: Change, one: Alternative, pieces: list[Leg]) -> tuple[Bill, Bill]:
    """Return the bill for what some pieces use and the call has now, and the bill for the rest."""
    resources, had = room.topology.resources, pieces_of(change.booked, change.now)
    kept, whole = [Bill()], [_bill_for_gaps(change, one, pieces)]
    for alike in by_route(piece for piece in pieces if piece.path):
        usage, spans = usage_of(resources, change.call, alike[0]), intervals_of(alike)
        before = clipped_to(had, spans)
        whole.append(_bill(room, usage, list(outside(spans, intervals_of(before))), change.worth))
        for old in by_route(before):
            held = usage_of(resources, change.old.call, old[0])
            shared = {each: min(rate, held[each]) for each, rate in usage.items() if each in held}
            kept.append(_bill(room, shared, intervals_of(old), change.worth))
            whole.append(_bill(room, usage, intervals_of(old), change.worth))
    kept_sum, whole_sum = (Bill(*map(sum, zip(*bills, strict=True))) for bills in (kept, whole))
    return kept_sum, Bill(whole_sum.volume - kept_sum.volume, whole_sum.price - kept_sum.price)


def _bill_for_gaps(change: Change, one: Alternative, pieces: list[Leg]) -> Bill:
    """Return the bill for a higher rate in gaps, which may get a path later without a price.

    That path is not known yet, so it costs the whole going rate.
    """
    was = change.old.alternative
    more = max(0, one.bandwidth - was.bandwidth)
    more += max(0, one.reverse_bandwidth - was.reverse_bandwidth)
    volume = more * counted_length(intervals_of(piece for piece in pieces if not piece.path))
    return Bill(volume, change.worth * volume)


def _bill(room: Room, usage: Usage, spans: Sequence[Interval], worth: float) -> Bill:
    volume = sum(usage.values()) * counted_length(spans)
    return Bill(volume, worth * congestion_cost(room.calendar, usage, spans) if volume else 0.0)
