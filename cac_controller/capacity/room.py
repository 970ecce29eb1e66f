"""A topology with a calendar, in the terms of calls and reservations."""

from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np
from msgspec.structs import replace

from cac_controller.capacity.calendar import BOTTOMLESS, Calendar
from cac_controller.capacity.topology import Topology
from cac_controller.model.calls import Call
from cac_controller.model.errors import FailedPrecondition
from cac_controller.model.lifecycle import CallRecord
from cac_controller.model.outcomes import Reservation


class Room(NamedTuple):
    """What is left on a network. Time before `now` is neither booked nor checked.

    A reservation on a link that has failed stays booked until it is taken out. So a failure
    changes the topology alone, and no newcomer gets the rest of that reservation's path.
    """

    topology: Topology
    calendar: Calendar

    @classmethod
    def of_calls(cls, topology: Topology, records: Iterable[CallRecord], now: int) -> Self:
        reserved = ((record.call, record.reservation) for record in records if record.reservation)
        return cls(topology, Calendar.of(topology.resources, reserved, now))

    def copy(self) -> "Room":
        return Room(self.topology, self.calendar.copy())

    def book(self, call: Call, reservation: Reservation | None, now: int, sign: int = 1) -> None:
        """Enter a reservation if its path exists, or with a sign of -1 take it out."""
        if reservation and (footprint := self.topology.resources.footprint(call, reservation)):
            bandwidth = sign * reservation.bandwidth
            self.calendar.book(footprint, reservation.start, reservation.end, bandwidth, now)

    def fits(self, call: Call, reservation: Reservation, now: int) -> bool:
        """Whether a reservation's path is up, quick enough and has room, in exact integers."""
        resources, start = self.topology.resources, max(reservation.start, now)
        footprint = resources.footprint(call, reservation)
        if footprint is None or start >= reservation.end or resources.crosses_failure(reservation):
            return False
        free = self.calendar.least_free(footprint, start, reservation.end)
        return free >= reservation.bandwidth and resources.within_latency(call, reservation)

    def confirmed(self, call: Call, planned: Reservation, now: int) -> Reservation | None:
        """Return a planned reservation, with its present DSCP, if it still fits."""
        if not self.fits(call, planned, now):
            return None
        dscp = self.topology.resources.dscp.get(call.traffic_class, 0)
        return planned if dscp == planned.dscp else replace(planned, dscp=dscp)

    def check_sums(self, now: int) -> None:
        """Refuse a room in which an overload is beyond 64 bits, and so could not be repaired."""
        bottomless = np.flatnonzero(self.calendar.free_from(now)[1] == BOTTOMLESS)
        if len(bottomless):
            raise self._beyond_64_bits(int(bottomless[0]))

    def check_sum(self, call: Call, reservation: Reservation, now: int) -> None:
        """Refuse one more overload that would lead to such a room."""
        start = max(reservation.start, now)
        for resource in self.topology.resources.footprint(call, reservation) or ():
            free = self.calendar.least_free([resource], start, reservation.end)
            if free - reservation.bandwidth <= BOTTOMLESS:
                raise self._beyond_64_bits(resource)

    def _beyond_64_bits(self, resource: int) -> FailedPrecondition:
        return FailedPrecondition(
            f"the reservations on {self.topology.resource_names[resource]} would be more than "
            "2^63 bit/s over its capacity; cancel some of them first"
        )
