"""Divides a changed call's time into what it has already, and what the change adds.

Both are *pieces*: legs that cover only time in which the call runs, from now on.
"""

from collections.abc import Iterable, Sequence
from operator import attrgetter

from msgspec.structs import replace

from cac_controller.model.calls import Alternative
from cac_controller.model.intervals import Interval, outside, within
from cac_controller.model.legs import Leg, clipped_to, first_not_over
from cac_controller.model.reservation import Reservation


def intervals_of(pieces: Iterable[Leg]) -> list[Interval]:
    return [(piece.start, piece.end) for piece in pieces]


def in_order(pieces: Iterable[Leg]) -> list[Leg]:
    return sorted(pieces, key=attrgetter("start"))


def pieces_of(booked: Reservation, now: int) -> list[Leg]:
    """Return the pieces that a reservation has."""
    return clipped_to(booked.legs, within(booked.spans, now, booked.end))


def kept_and_added(booked: Reservation, one: Alternative, now: int) -> tuple[list[Leg], list[Leg]]:
    """Return the pieces of an alternative that a reservation has already, and those that it lacks.

    All are at the alternative's rates. An added piece continues the path before it, or else the
    next one. With other nodes at its ends, everything is added and has no path. With only other
    ports it keeps its paths, and its gaps count as added.
    """
    wanted, rates = within(one.spans, now, one.end), (one.bandwidth, one.reverse_bandwidth)
    if booked.shown_leg.ends[:2] != one.ends[:2]:
        return [], [Leg(*span) for span in wanted]
    kept = clipped_to(pieces_of(booked, now), wanted)
    routed = [leg for leg in booked.legs if leg.path and leg.end > now] or [booked.shown_leg]
    added = [
        routed[min(first_not_over(routed, start - 1), len(routed) - 1)].during(start, end)
        for start, end in outside(wanted, intervals_of(kept))
    ]
    if booked.shown_leg.ends != one.ends:
        ports = {"ingress_port": one.ingress_port, "egress_port": one.egress_port}
        gaps = [leg for leg in kept if not leg.path]
        kept = [replace(leg, **ports) for leg in kept if leg.path]
        added = in_order([*gaps, *(replace(leg, **ports) for leg in added)])
    return [leg.at_rates(*rates) for leg in kept], [leg.at_rates(*rates) for leg in added]


def patched(pieces: Sequence[Leg], patch: Iterable[Leg]) -> list[Leg]:
    """Return some pieces with others in their place wherever the two overlap."""
    patch = in_order(patch)
    return in_order(
        [*clipped_to(pieces, outside(intervals_of(pieces), intervals_of(patch))), *patch]
    )


def on_pieces(bare: Reservation, pieces: Sequence[Leg], now: int) -> Reservation:
    """Return a reservation on some pieces, each stretched back to the one before it."""
    starts = [bare.start, *(piece.end for piece in pieces)]
    return bare.along(map(lambda piece, start: replace(piece, start=start), pieces, starts), now)
