"""Books and checks whole reservations on a topology and its calendar."""

from collections.abc import Iterable
from itertools import chain
from typing import NamedTuple, Self

import numpy as np
from msgspec.structs import replace

from cac_controller.capacity.calendar import UNDERFLOW, Amounts, Calendar, times_of
from cac_controller.capacity.topology import Topology
from cac_controller.model.calls import Call
from cac_controller.model.elements import ResourceKind
from cac_controller.model.errors import FailedPrecondition
from cac_controller.model.intervals import Interval, covers, merged
from cac_controller.model.lifecycle import CallRecord
from cac_controller.model.reservation import Reservation
from cac_controller.model.resources import FOREVER, paths_of
from cac_controller.model.usage import tags_held, usage_of


class Room(NamedTuple):
    """The capacity that is left on a network: its topology, and its calendar.

    Time before `now` is neither booked nor checked. A reservation on a link that has failed stays
    booked until it is taken out. So a failure changes only the topology, and no new call gets the
    rest of that reservation's path.
    """

    topology: Topology
    calendar: Calendar

    @classmethod
    def of_calls(cls, topology: Topology, records: Iterable[CallRecord], now: int) -> Self:
        """Return the room that the reservations of some calls leave, from now on."""
        reserved = ((record.call, record.reservation) for record in records if record.reservation)
        return cls(topology, topology.unbooked.holding(topology.resources, reserved, now))

    def copy(self) -> "Room":
        return Room(self.topology, self.calendar.copy())

    def after_link_changes(self, topology: Topology, now: int) -> "Room":
        """Return the room under a topology that differs only in which links are down.

        It shares this calendar, unless a short outage has begun, ended or changed.
        """
        if topology.outages.same_as(self.calendar.outages):
            return Room(topology, self.calendar)
        calendar = self.calendar.under(topology.outages)
        calendar.grow()  # now, so that the writer's next booking need not
        return Room(topology, calendar)

    def book(self, call: Call, reservation: Reservation | None, now: int, sign: int = 1) -> None:
        """Book a reservation's legs and its tags. A sign of -1 takes them out."""
        if reservation:
            self.book_legs(call, reservation, now, sign)
            if reservation.has_tags:
                self.book_tags(call, reservation, sign)

    def book_tags(self, call: Call, reservation: Reservation, sign: int = 1) -> None:
        """Hold the tags of a whole reservation, or with a sign of -1 free them."""
        change = self.calendar.tags.add if sign > 0 else self.calendar.tags.remove
        for hold in tags_held(self.topology.resources, call, reservation):
            change(call, hold)

    def book_legs(
        self, call: Call, reservation: Reservation, now: int, sign: int = 1, since: int = 0
    ) -> None:
        """Book a reservation's legs in the calendar, from `since` on. A sign of -1 takes them out.

        A leg whose path no longer exists books nothing.
        """
        for piece in reservation.routes(now):
            start, times = max(piece.start, since), times_of(piece.occurrences)
            amounts = Amounts.of(usage_of(self.topology.resources, call, piece), sign)
            self.calendar.book(amounts, start, piece.end, now, times)

    def fits(self, call: Call, reservation: Reservation, now: int) -> bool:
        """Whether each path from now on is up, allowed and has room, in exact integers, and no
        other call holds its tags. A path may cross a drained link: see `adds_to_drained`."""
        if reservation.has_tags and not self.tags_are_free(call, reservation, now):
            return False
        for piece in reservation.routes(now):
            if not self._piece_fits(call, piece, now):
                return False
        return reservation.end > now

    def tags_are_free(self, call: Call, reservation: Reservation, now: int) -> bool:
        """Whether no other call holds one of a reservation's tags while that does, from now on."""
        taken = self.calendar.tags.taken
        return not any(
            taken(hold.inward, max(hold.start, now), hold.end, call) >> hold.tag & 1
            for hold in tags_held(self.topology.resources, call, reservation)
        )

    def _piece_fits(self, call: Call, piece: Reservation, now: int) -> bool:
        """Whether one of the `routes` is on paths that are up, allowed and have room."""
        resources, start = self.topology.resources, max(piece.start, now)
        for way in paths_of(piece):
            if not resources.has_path(way) or resources.up_from(way) == FOREVER:
                return False
        amounts, times = Amounts.of(usage_of(resources, call, piece)), times_of(piece.occurrences)
        has_room = self.calendar.fits_until(amounts, start, piece.end, times) == piece.end
        return has_room and resources.allows(call, piece)

    def adds_to_drained(
        self, call: Call, new: Reservation, old: Reservation | None, now: int
    ) -> bool:
        """Whether a call's `new` plan takes anything on a drained link, from now on, that its `old`
        plan did not have there: another time, or a higher rate in either direction.

        A backup counts like a primary.
        """
        if not self.topology.drained_links:
            return False
        wanted = self._on_drained(call, new, now)
        had = self._on_drained(call, old, now) if old and wanted else {}
        for resource, uses in wanted.items():
            for rate, spans in uses.items():
                enough = (some for held, some in had.get(resource, {}).items() if held >= rate)
                if not covers(merged(chain.from_iterable(enough)), spans):
                    return True
        return False

    def _on_drained(
        self, call: Call, plan: Reservation, now: int
    ) -> dict[int, dict[int, list[Interval]]]:
        """Return the times from now on at which a plan uses drained links, by resource and rate."""
        topology, found = self.topology, dict[int, dict[int, list[Interval]]]()
        for piece in plan.routes(now):
            for used, rate in usage_of(topology.resources, call, piece).items():
                is_link = used.kind is ResourceKind.LINK and not used.traffic_class
                if is_link and used.subject in topology.drained_links:
                    spans = found.setdefault(used.number, {}).setdefault(rate, [])
                    spans += piece.spans_in([(now, FOREVER)])
        return found

    def confirmed(
        self, call: Call, planned: Reservation, now: int, old: Reservation | None = None
    ) -> Reservation | None:
        """Return a planned reservation, with its present DSCP, if it still fits, and takes no more
        on drained links than the `old` one that it replaces."""
        if renamed := self.topology.network.renamed:
            planned = renamed.of_reservation(planned)
        if not self.fits(call, planned, now) or self.adds_to_drained(call, planned, old, now):
            return None
        dscp = self.topology.resources.dscp.get(call.traffic_class, 0)
        return planned if dscp == planned.dscp else replace(planned, dscp=dscp)

    def check_sums(self, now: int) -> None:
        """Raise an error if an overload is beyond 64 bits, since it could then not be repaired."""
        underflowed = np.flatnonzero(self.calendar.free_from(now)[1] == UNDERFLOW)
        if len(underflowed):
            raise self._beyond_64_bits(int(underflowed[0]))

    def check_sum(self, call: Call, reservation: Reservation, now: int) -> None:
        """Raise an error if booking a reservation would take an overload beyond 64 bits."""
        for piece in reservation.pieces(now):
            for resource, amount in usage_of(self.topology.resources, call, piece).items():
                least = self.calendar.least_free(resource.number, max(piece.start, now), piece.end)
                if least - amount <= UNDERFLOW:
                    raise self._beyond_64_bits(resource.number)

    def _beyond_64_bits(self, resource: int) -> FailedPrecondition:
        return FailedPrecondition(
            f"the reservations on {self.topology.resource_names[resource]} would be more than "
            "2^63 bit/s over its capacity; cancel some of them first"
        )
