"""A planner's working copy of a room, on which it tries new plans for calls."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property

from msgspec.structs import replace

from cac_controller.capacity.calendar import Calendar
from cac_controller.capacity.placing import PlacementRequest, Placer
from cac_controller.capacity.room import Room
from cac_controller.control.repair.moves import Move, RepairRoom
from cac_controller.control.repair.planning.affected import BookedCall
from cac_controller.model.intervals import Interval, length, overlap, within
from cac_controller.model.legs import Leg, clipped, distinct_routes, first_not_over, overlaid
from cac_controller.model.outcomes import Obstacle, Reason, Rejection
from cac_controller.model.reservation import Reservation


def legs_ahead(plan: Reservation, now: int) -> int:
    """Return how many of a plan's legs are not over."""
    return len(plan.legs) - first_not_over(plan.legs, now)


class WorkingPlans:
    """The plan that each call has so far in a repair, booked in a private copy of the room.

    Without `recovery` no call comes back from a gap, so every plan ends at its first gap. `changed`
    lists a call each time that its plan changes.
    """

    def __init__(self, room: Room, now: int, placer: Placer, *, recovery: bool) -> None:
        self.room, self.now, self.placer, self.recovery = room.copy(), now, placer, recovery
        self._repair_room = RepairRoom(self.room, now)
        self._plans: dict[int, Reservation] = {}
        self.changed: list[BookedCall] = []

    @cached_property
    def _undrained_placer(self) -> Placer:
        """A placer that may use drained links too."""
        return Placer(self.room.topology.undrained)

    @property
    def has_drained_links(self) -> bool:
        return bool(self.room.topology.drained_links)

    def adds_to_drained_links(self, booked: BookedCall, plan: Reservation) -> bool:
        """Whether a plan takes anything on a drained link that the call's present one does not."""
        return self.room.adds_to_drained(booked.call, plan, self.plan(booked), self.now)

    def copy(self) -> "WorkingPlans":
        twin = WorkingPlans(self.room, self.now, self.placer, recovery=self.recovery)
        twin._plans = dict(self._plans)
        return twin

    def plan(self, booked: BookedCall) -> Reservation:
        """Return a call's present plan, which is its old one until another is put."""
        return self._plans.get(booked.record.sequence, booked.old)

    def put(self, booked: BookedCall, plan: Reservation) -> None:
        """Book a plan in place of the call's present one, whether or not it fits."""
        if plan != (present := self.plan(booked)):
            self._repair_room.book(booked.record, present, -1)
            self._repair_room.book(booked.record, plan)
            self._plans[booked.record.sequence] = plan
            self.changed.append(booked)

    def put_alternative(self, booked: BookedCall, plan: Reservation) -> None:
        """Book a plan on another alternative. Any of its time that has passed is a gap."""
        past = clipped([Leg(0, self.now)], plan.start, plan.end)
        self.put(booked, plan.along(overlaid(plan.legs, past), self.now) if past else plan)

    def put_if_it_fits(self, booked: BookedCall, plan: Reservation) -> bool:
        """Book a plan in place of the call's present one if it fits, and return whether it does."""
        self._repair_room.book(booked.record, self.plan(booked), -1)
        if fits := self.room.fits(booked.call, plan, self.now):
            self._plans[booked.record.sequence] = plan
            self.changed.append(booked)
        self._repair_room.book(booked.record, self.plan(booked))
        return fits

    @contextmanager
    def without(self, booked: BookedCall) -> Iterator[Calendar]:
        """Yield the calendar with one call's plan taken out for the length of the block."""
        plan = self.plan(booked)
        self._repair_room.book(booked.record, plan, -1)
        yield self.room.calendar
        self._repair_room.book(booked.record, plan)

    def patched(self, booked: BookedCall, legs: Iterable[Leg]) -> Reservation:
        """Return a call's plan with some legs laid over it. Nothing is booked."""
        plan = self.plan(booked)
        return plan.along(overlaid(plan.legs, legs), self.now)

    def end_at_first_gap(self, booked: BookedCall) -> None:
        """If recovery is off, drop all of a call's paths from its first gap on."""
        plan = self.plan(booked)
        if not self.recovery and (gaps := plan.gaps(self.now)):
            self.put(booked, self.patched(booked, [Leg(gaps[0][0], plan.end)]))

    def fill(
        self,
        booked: BookedCall,
        gaps: Sequence[Interval],
        preferred: Sequence[Leg],
        *,
        use_drained: bool = False,
    ) -> None:
        """Book paths for as much of a call's `gaps` as has room.

        The paths of the legs next to a gap, and of the `preferred` legs, are favoured. With
        `use_drained`, drained links are tried for the time that has no other path.
        """
        if self.room.topology.resources.ports_allow(booked.call, self.plan(booked)):
            self._fill(self.placer, booked, gaps, preferred)
            if use_drained and self.has_drained_links:
                left = overlap(self.plan(booked).gaps(self.now), gaps)
                self._fill(self._undrained_placer, booked, left, preferred)
        self.end_at_first_gap(booked)

    def _fill(
        self, placer: Placer, booked: BookedCall, gaps: Sequence[Interval], preferred: Sequence[Leg]
    ) -> None:
        plan, routes, legs = self.plan(booked), distinct_routes(preferred), list[Leg]()
        leg_planner = placer.leg_planner(
            self.room.calendar, booked.without_protection, plan.alternative
        )
        for start, stop in gaps:
            before = plan.leg_at(start - 1) if start > plan.start else None
            legs += leg_planner.cover(start, stop, before, [plan.leg_at(stop), *routes])
        if any(leg.path for leg in legs):
            self.put(booked, self.patched(booked, legs))

    def reduce_path_changes(self, booked: BookedCall) -> None:
        """Route a call afresh if that takes fewer legs. A running call keeps its path if it can."""
        plan, now = self.plan(booked), self.now
        if (count := legs_ahead(plan, now)) < 2 or booked.call.protection:  # it would lose backups
            return
        before = booked.old.leg_at(now) if booked.record.is_running_on(plan, now) else None
        with self.without(booked) as calendar:
            legs = self.placer.leg_planner(calendar, booked.call, plan.alternative).cover(
                max(plan.start, now), plan.end, before, clipped(plan.legs, now, plan.end)
            )
        new = self.patched(booked, legs)
        if len(legs) < count and new.gaps(now) == plan.gaps(now):
            self.put(booked, new)

    def other_alternatives(self, booked: BookedCall) -> list[int]:
        """Return the indices of the alternatives that a call could change to.

        A running call may change only if it has no path left at any time. The new alternative must
        then carry at least the volume that the call is still owed.
        """
        plan, now, owed = self.plan(booked), self.now, 0
        if booked.record.is_running_on(plan, now):
            if plan.pieces(now):
                return []
            owed = plan.bandwidth * length(within(plan.spans, now, plan.end))
        return [
            index
            for index, other in enumerate(booked.call.alternatives)
            if index != plan.alternative
            and other.begins >= min(now, plan.start)
            and other.bandwidth * other.seconds_from(now) >= max(owed, 1)
        ]

    def switch_alternative(self, booked: BookedCall, *, use_drained: bool = False) -> bool:
        """Give a call the richest of its `other_alternatives` that fits without a gap, if any does.

        With `use_drained`, drained links count like any other.
        """
        if not (indices := self.other_alternatives(booked)):
            return False
        call = booked.without_protection
        some = replace(call, alternatives=tuple(call.alternatives[index] for index in indices))
        placer = self._undrained_placer if use_drained else self.placer
        with self.without(booked) as calendar:
            found = placer.find(calendar, PlacementRequest(some, self.now, 0, in_legs=True))
        if found:
            self.put_alternative(booked, replace(found, alternative=indices[found.alternative]))
        return found is not None

    def moves(self, calls: Iterable[BookedCall], *, explained: bool = True) -> list[Move]:
        """Return a move for each call whose plan differs from its old reservation.

        Unless they are `explained`, the reason for a gap is just that there is no path.
        """
        return [
            Move(each.record, each.old, plan, self._reason(each, explained))
            for each in calls
            if not (plan := self.plan(each)).is_booked_like(each.old)
        ]

    def _reason(self, booked: BookedCall, explained: bool) -> Rejection | None:
        """Return why a call's plan has its first gap, or None if it has no gap.

        Another alternative that has room is reported as having started already.
        """
        plan, now = self.plan(booked), self.now
        if not (gaps := plan.gaps(now)):
            return None
        if not explained:
            obstacle = Obstacle(Reason.NO_PATH, "", *gaps[0], 0)
            return Rejection(Reason.NO_PATH, (obstacle,) * len(booked.call.alternatives))
        alternatives, (start, end) = list(booked.to_place.alternatives), gaps[0]
        present = alternatives[plan.alternative]
        alternatives[plan.alternative] = present.during(start, end)
        placement = PlacementRequest(
            replace(booked.without_protection, alternatives=tuple(alternatives)),
            now,
            min(now, plan.start),
        )
        placer = self._undrained_placer if self.has_drained_links else self.placer
        why = placer.explain(self.room.calendar, placement, Reason.OUTBID)
        obstacles = tuple(
            replace(each, reason=Reason.ALREADY_STARTED) if each.reason is Reason.OUTBID else each
            for each in why.obstacles
        )
        is_beside_the_point = why.reason in (Reason.OUTBID, Reason.ALREADY_STARTED)
        reason = obstacles[plan.alternative].reason if is_beside_the_point else why.reason
        return replace(why, reason=reason, obstacles=obstacles)
