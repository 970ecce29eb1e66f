"""Tells the applications that enforce reservations which leg applies now, and when that changes.

They go by their own clock, so a call changes its path, and ends, even while the controller cannot
be reached.
"""

import math
from collections.abc import Iterable

from msgspec.structs import replace

from cac_controller.model.calls import FlowMatch
from cac_controller.model.legs import Leg
from cac_controller.model.lifecycle import CallRecord
from cac_controller.model.reservation import Reservation


def end_of(booked: Reservation) -> int:
    """Return when an active reservation, or its present occurrence, ends."""
    return booked.spans[0][1]


def mirrored(match: FlowMatch) -> FlowMatch:
    """Return the match for the reverse direction, with source and destination swapped."""
    return replace(
        match,
        source_prefix=match.destination_prefix,
        destination_prefix=match.source_prefix,
        source_port=match.destination_port,
        destination_port=match.source_port,
    )


def leg_in_force(booked: Reservation, now: int) -> Leg | None:
    """Return the leg to enforce for an active reservation, or None if its time is over."""
    if now < booked.start:  # on this machine's clock
        return booked.shown_leg
    return booked.leg_at(now) if now < end_of(booked) else None


def _is_enforced(record: CallRecord) -> bool:
    booked = record.reservation
    return bool(record.call.match or (booked and (booked.ingress_port or booked.egress_port)))


def next_change(active: Iterable[CallRecord], now: int) -> float:
    """Return when the next leg or reservation ends among the calls that have a flow match or a
    port, or infinity if none does."""
    enforced = (record.reservation for record in active if _is_enforced(record))
    ends = (min(booked.leg_at(now).end, end_of(booked)) for booked in enforced if booked)
    return min((end for end in ends if end > now), default=math.inf)
