"""Decides whether a changed call offers enough for what it gains, under congestion pricing."""

from collections.abc import Sequence
from typing import NamedTuple

from cac_controller.capacity.room import Room
from cac_controller.control.admission.additions import (
    by_route,
    outside,
    pieces_of,
    times_of,
)
from cac_controller.control.admission.change import Change
from cac_controller.control.admission.congestion import congestion_cost
from cac_controller.model.calls import Alternative
from cac_controller.model.intervals import Interval, counted_length, length, within
from cac_controller.model.legs import Leg, clipped_to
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
    kept, gained = _bills(room, change, pieces)
    was = change.old.alternative
    if _offers_less(was, one):
        return whole if (whole := kept.price + gained.price) > one.profit else None
    if not gained.volume:
        return None
    ahead = 1.0 if one.open_ended else one.seconds_from(change.now) / length(one.spans)
    share = gained.volume / (gained.volume + kept.volume)
    enough = min(
        gained.price / (share * ahead),
        gained.price + was.profit,
        (gained.price + kept.price) / ahead,
    )
    return enough if enough > one.profit else None


def _offers_less(was: Alternative, one: Alternative) -> bool:
    """Whether an alternative offers less than the old one did for the part that they share."""
    if (was.source, was.destination) != (one.source, one.destination):
        return False
    seconds = counted_length(part for span in one.spans for part in within(was.spans, *span))
    rate = min(was.bandwidth, one.bandwidth) + min(was.reverse_bandwidth, one.reverse_bandwidth)
    share = min(1, seconds / counted_length(was.spans))
    share *= rate / (was.bandwidth + was.reverse_bandwidth)
    return one.profit < was.profit * share * (1 - ROUNDING)


def _bills(room: Room, change: Change, pieces: list[Leg]) -> tuple[Bill, Bill]:
    """Return the bill for what some pieces use and the call has now, and the bill for the rest."""
    resources, had = room.topology.resources, pieces_of(change.booked, change.now)
    kept, whole = [Bill()], [Bill()]
    for alike in by_route(piece for piece in pieces if piece.path):
        usage, spans = usage_of(resources, change.call, alike[0]), times_of(alike)
        before = clipped_to(had, spans)
        whole.append(_bill(room, usage, list(outside(spans, times_of(before))), change.worth))
        for old in by_route(before):
            held = usage_of(resources, change.old.call, old[0])
            shared = {each: min(rate, held[each]) for each, rate in usage.items() if each in held}
            kept.append(_bill(room, shared, times_of(old), change.worth))
            whole.append(_bill(room, usage, times_of(old), change.worth))
    kept_sum, whole_sum = (Bill(*map(sum, zip(*bills, strict=True))) for bills in (kept, whole))
    return kept_sum, Bill(whole_sum.volume - kept_sum.volume, whole_sum.price - kept_sum.price)


def _bill(room: Room, usage: Usage, spans: Sequence[Interval], worth: float) -> Bill:
    volume = sum(usage.values()) * counted_length(spans)
    return Bill(volume, worth * congestion_cost(room.calendar, usage, spans) if volume else 0.0)
