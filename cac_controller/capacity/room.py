"""A topology with a calendar, in the terms of calls and reservations."""

from collections.abc import Iterable
from typing import NamedTuple, Self

from cac_controller.capacity.calendar import Calendar
from cac_controller.capacity.topology import Topology
from cac_controller.model.calls import Call
from cac_controller.model.outcomes import Reservation


class Room(NamedTuple):
    """What is left on a network. Time before `now` is neither booked nor checked."""

    topology: Topology
    calendar: Calendar

    @classmethod
    def of(cls, topology: Topology, reserved: Iterable[tuple[Call, Reservation]], now: int) -> Self:
        return cls(topology, Calendar.of(topology.resources, reserved, now))

    def copy(self) -> "Room":
        return Room(self.topology, self.calendar.copy())

    def book(self, call: Call, reservation: Reservation | None, now: int, sign: int = 1) -> None:
        """Enter a reservation if its path exists, or with a sign of -1 take it out."""
        if reservation and (footprint := self.topology.resources.footprint(call, reservation)):
            bandwidth = sign * reservation.bandwidth
            self.calendar.book(footprint, reservation.start, reservation.end, bandwidth, now)

    def fits(self, call: Call, reservation: Reservation, now: int) -> bool:
        """Whether a reservation's path exists, is quick enough and has room, in exact integers."""
        resources, start = self.topology.resources, max(reservation.start, now)
        footprint = resources.footprint(call, reservation)
        if footprint is None or start >= reservation.end:
            return False
        free = self.calendar.least_free(footprint, start, reservation.end)
        return free >= reservation.bandwidth and resources.within_latency(call, reservation)
