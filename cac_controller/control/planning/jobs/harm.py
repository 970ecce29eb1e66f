"""Finds the reservations that no longer fit, and the times at which they do not."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from msgspec.structs import replace

from cac_controller.capacity.room import Room
from cac_controller.model.calls import Call
from cac_controller.model.legs import Interval, merged
from cac_controller.model.lifecycle import CallRecord
from cac_controller.model.outcomes import Reservation


class Booked(NamedTuple):
    """A call, the reservation that it has, and the times at which that is `hurt`."""

    record: CallRecord
    old: Reservation
    hurt: tuple[Interval, ...] = ()

    @property
    def call(self) -> Call:
        return self.record.call


def richest_first(calls: Iterable[Booked]) -> list[Booked]:
    return sorted(calls, key=lambda each: (-each.old.profit, each.record.sequence))


def without_failures(room: Room, records: Iterable[CallRecord], now: int) -> Room:
    """Return the room with each path taken out for as long as one of its links is down."""
    resources = room.topology.resources
    cut = [
        (record.call, piece if up_from >= piece.end else replace(piece, end=up_from))
        for record in (records if resources.down else ())
        for piece in (record.reservation.pieces(now) if record.reservation else ())
        if (up_from := resources.up_from(piece)) > piece.start
    ]
    return Room(room.topology, room.calendar.without(resources, cut, now)) if cut else room


def has_lost_its_path(room: Room, record: CallRecord, now: int) -> bool:
    """Whether a call should be running now, on a path that is down or gone."""
    booked, resources = record.reservation, room.topology.resources
    if not booked or not record.is_running_on(booked, now) or not (leg := booked.leg_at(now)).path:
        return False
    return resources.up_from(leg) > now or resources.footprint(record.call, leg) is None


def harmed(room: Room, records: Iterable[CallRecord], now: int) -> list[Booked]:
    """Return the calls whose path is down, gone or too slow, or that cross an overload."""
    overloads: dict[int, list[Interval]] = {}
    for resource, start, end in room.calendar.overloads(now):
        overloads.setdefault(resource, []).append((start, end))
    resources = room.topology.resources

    def hurt(call: Call, piece: Reservation) -> Iterator[Interval]:
        start, footprint = max(piece.start, now), resources.footprint(call, piece)
        if footprint is None or not resources.within_latency(call, piece):
            yield start, piece.end
            return
        if (up_from := resources.up_from(piece)) > start:
            yield start, min(up_from, piece.end)
        for spans in (overloads[resource] for resource in footprint if resource in overloads):
            for index in range(bisect_right(spans, start, key=lambda span: span[1]), len(spans)):
                if spans[index][0] >= piece.end:
                    break
                yield max(start, spans[index][0]), min(piece.end, spans[index][1])

    found = []
    for record in records:
        if booked := record.reservation:
            times = [span for piece in booked.pieces(now) for span in hurt(record.call, piece)]
            if times:
                found.append(Booked(record, booked, tuple(merged(times))))
    return richest_first(found)
