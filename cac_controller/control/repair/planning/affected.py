"""Finds the reservations that no longer fit, and the times at which they do not."""

from collections.abc import Iterable
from typing import NamedTuple

from cac_controller.capacity.room import Room
from cac_controller.model.calls import Call
from cac_controller.model.circuits import keeping_tags
from cac_controller.model.intervals import Interval, merged, within
from cac_controller.model.lifecycle import CallRecord
from cac_controller.model.reservation import Reservation
from cac_controller.model.resources import paths_of
from cac_controller.model.usage import usage_of


class BookedCall(NamedTuple):
    """A call under repair, its `old` reservation, and the times at which that no longer fits."""

    record: CallRecord
    old: Reservation
    conflicts: tuple[Interval, ...] = ()

    @property
    def call(self) -> Call:
        return self.record.call

    @property
    def to_place(self) -> Call:
        """The call as it is placed again, which is with the tags that it has."""
        return keeping_tags(self.record.call, self.old)

    @property
    def without_protection(self) -> Call:
        """The call without its demand for a backup, which is how a repair routes it.

        Any path is better than none, and backups are added last.
        """
        return self.to_place.unprotected()


def richest_first(calls: Iterable[BookedCall]) -> list[BookedCall]:
    """Return the calls by falling profit, and then by order of arrival."""
    return sorted(calls, key=lambda each: (-each.old.profit, each.record.sequence))


def without_failures(room: Room, records: Iterable[CallRecord], now: int) -> Room:
    """Return the room with each path taken out for as long as one of its links or ports is down."""
    resources = room.topology.resources
    cut = []
    for record in records if resources.down else ():
        for piece in record.reservation.routes(now) if record.reservation else ():
            if (up_from := resources.up_from(piece)) >= piece.end:
                cut.append((record.call, piece))
            elif up_from > piece.spans[0][0]:
                cut.append((record.call, piece.on(piece.legs[0].during(piece.start, up_from))))
    return Room(room.topology, room.calendar.without(resources, cut, now)) if cut else room


def has_lost_its_path(room: Room, record: CallRecord, now: int) -> bool:
    """Whether a call should be running now, on a path that is down or gone."""
    booked, resources = record.reservation, room.topology.resources
    if not booked or not record.is_running_on(booked, now) or not (leg := booked.leg_at(now)).path:
        return False
    return resources.up_from(leg) > now or not resources.has_path(leg)


class ConflictFinder:
    """Finds when a piece of a reservation, which is one of its `routes`, no longer fits."""

    def __init__(self, room: Room, now: int) -> None:
        self._resources, self._now = room.topology.resources, now
        self._overloads: dict[int, list[Interval]] = {}
        for resource, start, end in room.calendar.overloads(now):
            self._overloads.setdefault(resource, []).append((start, end))

    def unusable(self, call: Call, piece: Reservation) -> list[Interval]:
        """Return when a piece's path or backup is down, gone or too slow, they share a risk, or a
        port no longer allows it."""
        resources, until = self._resources, 0
        for way in paths_of(piece):
            if not resources.has_path(way) or not resources.within_latency(call, way):
                until = piece.end
            until = max(until, resources.up_from(way))
        if not (resources.is_diverse(call, piece) and resources.ports_allow(call, piece)):
            until = piece.end
        return piece.spans_in([(self._now, until)]) if until else []

    def overloaded(self, call: Call, piece: Reservation) -> list[Interval]:
        """Return when a piece uses a resource that is booked beyond its capacity."""
        used = usage_of(self._resources, call, piece) if self._overloads else ()
        crossed = (self._overloads.get(resource.number, ()) for resource in used)
        return piece.spans_in(
            span for spans in crossed if spans for span in within(spans, piece.start, piece.end)
        )


def affected_calls(room: Room, records: Iterable[CallRecord], now: int) -> list[BookedCall]:
    """Return the calls that are on a path which is unusable, or that cross an overload."""
    conflicts, found = ConflictFinder(room, now), []
    for record in records:
        if booked := record.reservation:
            times: list[Interval] = []
            for piece in booked.routes(now):
                times += conflicts.unusable(record.call, piece) + conflicts.overloaded(
                    record.call, piece
                )
            if times:
                found.append(BookedCall(record, booked, joined_over_idle_time(booked, times)))
    return richest_first(found)


def joined_over_idle_time(booked: Reservation, times: list[Interval]) -> tuple[Interval, ...]:
    """Return some times in order, with those between which a series is idle made into one."""
    spans = merged(times)
    result = spans[:1]
    for start, end in spans[1:]:
        if booked.spans_in([(result[-1][1], start)]):
            result.append((start, end))
        else:
            result[-1] = result[-1][0], end
    return tuple(result)
