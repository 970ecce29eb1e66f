"""Gives a call back what it had at an earlier revision, by sending the calls in its way back too.

The plans that calls had at any one revision fitted together. So this always works if capacity is
as it was then, and no new call has taken room.
"""

from collections.abc import Iterable
from enum import Enum, auto
from fractions import Fraction

from msgspec.structs import replace

from cac_controller.capacity.calendar import Amounts, times_of
from cac_controller.control.repair.planning.affected import BookedCall
from cac_controller.control.repair.planning.working_plans import WorkingPlans
from cac_controller.control.state.previous_plans import may_return, previous_at, whole_plan
from cac_controller.model.intervals import Interval, length, merged
from cac_controller.model.legs import Leg, clipped, clipped_to, lost, lost_backups, overlaid
from cac_controller.model.lifecycle import PreviousPlan
from cac_controller.model.reservation import Reservation
from cac_controller.model.resources import paths_of
from cac_controller.model.usage import TagHold, tags_held, usage_of

CallPlan = tuple[BookedCall, Reservation]
"""A call, and a plan for it."""


class Terms(Enum):
    """What the calls that are sent back may lose of what they have gained since."""

    ANY_LOSS = auto()
    NET_GAIN = auto()
    """Less profit than the call for which they make way gains."""
    NO_LOSS = auto()


class GoingBack:
    """Sends calls back to previous plans, in some working `plans`.

    No call whose sequence number is in `settled` changes its alternative. `searches` counts how
    often a call to send back was looked for. A call goes back onto a drained link only for the
    revision `drained_as_at`, at which that link was drained already.
    """

    def __init__(
        self, plans: WorkingPlans, calls: list[BookedCall], drained_as_at: int | None
    ) -> None:
        self._plans, self._calls, self._now = plans, calls, plans.now
        self._drained_as_at = drained_as_at
        self._resources = plans.room.topology.resources
        self._users: dict[int, dict[int, BookedCall]] = {}
        self._indexed = 0
        self.settled: set[int] = set()
        self.searches = 0

    def restore_time(self, booked: BookedCall, revision: int, terms: Terms) -> None:
        """Give a call the alternative and the time that it had at a revision, if `terms` allow."""
        plan, previous = self._plans.plan(booked), self._plan_at(booked, revision)
        if previous.plan.alternative != plan.alternative:
            if target := self.plan_from(booked, previous, self._now):
                self._send_back(booked, target, revision, terms)
        else:
            legs = clipped_to(previous.plan.legs, self.lost_since(booked, revision))
            self._restore_legs(booked, (leg.primary for leg in legs), revision, terms)

    def restore_backups(self, booked: BookedCall, revision: int, terms: Terms) -> None:
        """Give a call a backup wherever it had one at a revision, if `terms` allow.

        Traffic that has switched to the backup stays on it, and the old path becomes the backup.
        """
        plan, previous = self._plans.plan(booked), self._plan_at(booked, revision)
        if previous.plan.alternative == plan.alternative:
            then = previous.plan.legs
            pairs = [
                pair.backup.backed_by(pair) if pair.backup_links == leg.links else pair
                for leg in clipped_to(plan.legs, lost_backups(then, plan.legs, self._now))
                for pair in clipped(then, leg.start, leg.end)
            ]
            self._restore_legs(booked, pairs, revision, terms)

    def lost_since(self, booked: BookedCall, revision: int) -> list[Interval]:
        """Return the gaps in which a call had a path at a revision, on the same alternative."""
        plan, then = self._plans.plan(booked), self._plan_at(booked, revision).plan
        return (
            lost(then.legs, plan.split, self._now) if then.alternative == plan.alternative else []
        )

    def has_all_of(self, booked: BookedCall, revision: int) -> bool:
        """Whether a call has the alternative, and all the time, that it had at a revision."""
        plan, then = self._plans.plan(booked), self._plan_at(booked, revision).plan
        return then.alternative == plan.alternative and not lost(then.legs, plan.split, self._now)

    def plan_from(
        self, booked: BookedCall, previous: PreviousPlan, time: int
    ) -> Reservation | None:
        """Return a call's plan with the legs of a previous one, or None if it cannot have those.

        A running call that keeps its alternative takes them only from `time` on.
        """
        plan, now = self._plans.plan(booked), self._now
        if previous.plan.alternative == plan.alternative:
            since = time if booked.record.is_running_on(plan, now) else max(now, plan.start)
            back = self._plans.patched(booked, clipped(previous.plan.legs, since, plan.end))
        elif may_return(previous, plan, now) and booked.record.sequence not in self.settled:
            then = whole_plan(booked.record, previous)
            away = clipped([Leg(previous.time, now)], then.start, then.end)
            back = replace(then, dscp=plan.dscp).along(overlaid(then.legs, away), now)
            if back.occurrences:
                back = back.only(tuple(span for span in back.occurrences if span[1] > now), now)
        else:
            return None
        return back if all(self._is_usable(booked, one) for one in back.routes(now)) else None

    def loses(self, booked: BookedCall, plan: Reservation, new: Reservation) -> bool:
        """Whether a change of plan costs a call time or a backup.

        Any change of alternative is a loss, but for a return to the first without a gap.
        """
        if plan.alternative == new.alternative:
            return bool(self._lost_times(plan, new))
        is_first = new.alternative == self._plan_at(booked, 0).plan.alternative
        return not is_first or bool(new.gaps(self._now))

    def _plan_at(self, booked: BookedCall, revision: int) -> PreviousPlan:
        """Return the plan that a call had at a revision, which may be the one that is stored."""
        return previous_at(booked.record, revision) or PreviousPlan(booked.old, 0, self._now)

    def _lost_times(self, plan: Reservation, new: Reservation) -> list[Interval]:
        """Return when a new plan on the same alternative lacks a path or a backup of the old."""
        now = self._now
        return merged([*lost(plan.legs, new.split, now), *lost_backups(plan.legs, new.legs, now)])

    def _restore_legs(
        self, booked: BookedCall, legs: Iterable[Leg], revision: int, terms: Terms
    ) -> None:
        """Give a call those of some legs that can be used, if `terms` allow."""
        plan = self._plans.plan(booked)
        usable = [leg for leg in legs if self._is_usable(booked, plan.on(leg))]
        if usable:
            self._send_back(booked, self._plans.patched(booked, usable), revision, terms)

    def _is_usable(self, booked: BookedCall, route: Reservation) -> bool:
        """Whether a route's paths exist, are up and meet the call's constraints, room aside."""
        resources = self._resources
        for way in paths_of(route):
            is_down = route.spans_in([(self._now, resources.up_from(way))])
            if is_down or not resources.has_path(way):
                return False
        return resources.allows(booked.call, route)

    def _send_back(
        self, booked: BookedCall, target: Reservation, revision: int, terms: Terms
    ) -> None:
        """Book a target plan, and send the calls in its way back to their plans at a revision.

        If an overload or a clash of tags remains, or `terms` are not met, all of that is undone.
        """
        plans = self._plans
        if not self._may_take(booked, target, revision):
            return
        before, unchecked = {booked.record.sequence: (booked, plans.plan(booked))}, [booked]
        plans.put(booked, target)
        while unchecked:
            last = unchecked[-1]
            if overload := self._first_overload(last):
                found = self._call_in_the_way(*overload, revision, terms)
            elif not plans.room.tags_are_free(last.call, plans.plan(last), self._now):
                found = self._holder_in_the_way(last, revision)
            else:
                unchecked.pop()
                continue
            if found and self._may_take(*found, revision):
                other, back = found
                before.setdefault(other.record.sequence, (other, plans.plan(other)))
                plans.put(other, back)
                unchecked.append(other)
            else:
                break
        if unchecked or not self._meets(terms, list(before.values())):
            for other, plan in before.values():
                plans.put(other, plan)

    def _may_take(self, booked: BookedCall, plan: Reservation, revision: int) -> bool:
        """Whether draining lets a call go back to a plan from some revision."""
        return revision == self._drained_as_at or not self._plans.adds_to_drained_links(
            booked, plan
        )

    def _holder_in_the_way(self, booked: BookedCall, revision: int) -> CallPlan | None:
        """Return a call that has taken one of a call's tags since a revision, and its plan then."""
        self.searches += 1
        wanted = self._tags_held(booked, self._plans.plan(booked))

        def clashes(other: BookedCall, plan: Reservation) -> bool:
            return any(
                mine.clashes_with(its) for mine in wanted for its in self._tags_held(other, plan)
            )

        for other in self._calls:
            if other is not booked and clashes(other, self._plans.plan(other)):
                back = self.plan_from(other, self._plan_at(other, revision), self._now)
                return (other, back) if back and not clashes(other, back) else None
        return None

    def _tags_held(self, booked: BookedCall, plan: Reservation) -> list[TagHold]:
        """Return the tags that a plan holds from now on."""
        held = tags_held(self._resources, booked.call, plan) if plan.has_tags else ()
        return [hold._replace(start=max(hold.start, self._now)) for hold in held]

    def _meets(self, terms: Terms, before: list[CallPlan]) -> bool:
        """Whether the changes from some plans to the present ones are within `terms`."""
        changes = [(booked, plan, self._plans.plan(booked)) for booked, plan in before]
        if terms is Terms.ANY_LOSS or not any(self.loses(*change) for change in changes):
            return True
        gain = sum(self._worth(each, new) - self._worth(each, plan) for each, plan, new in changes)
        return terms is Terms.NET_GAIN and gain > 0

    def _worth(self, booked: BookedCall, plan: Reservation) -> Fraction:
        """Return `Reservation.worth` exactly, so that an hour of an open-ended call counts.

        No alternative is worth more than the one that the call was promised first.
        """
        profit = Fraction(min(plan.profit, self._plan_at(booked, 0).plan.profit))
        left = length(plan.spans_in([(self._now, plan.end)]))
        return profit * (left - plan.seconds_without_path(self._now)) / left

    def _first_overload(self, booked: BookedCall) -> tuple[int, int] | None:
        """Return a resource and a time at which a call's plan is part of an overload, if any."""
        calendar = self._plans.room.calendar
        for route in self._plans.plan(booked).routes(self._now):
            usage, start = (
                usage_of(self._resources, booked.call, route),
                max(route.start, self._now),
            )
            time = calendar.fits_until(
                Amounts.of(usage, 0), start, route.end, times_of(route.occurrences)
            )
            if time < route.end:
                numbers = [resource.number for resource in usage]
                return min(numbers, key=lambda n: calendar.least_free(n, time, time + 1)), time
        return None

    def _call_in_the_way(
        self, resource: int, time: int, revision: int, terms: Terms
    ) -> CallPlan | None:
        """Return a call that would ease an overload by going back to a revision, and its new plan.

        Those that lose nothing come first, then those that are not running, then the poorest.
        """
        self.searches += 1
        plan_of, loser = self._plans.plan, None
        there = [
            booked
            for booked in self._users_of(resource)
            if (plan := plan_of(booked)).start <= time < plan.end
        ]
        there.sort(key=lambda each: (plan_of(each).start <= self._now, each.old.profit))
        for booked in there:
            plan, previous = plan_of(booked), self._plan_at(booked, revision)
            if not (load := self._load(booked, plan, resource, time)):
                continue
            if self._load(booked, whole_plan(booked.record, previous), resource, time) >= load:
                continue
            if back := self.plan_from(booked, previous, time):
                harmless = self._without_losses(booked, back)
                if harmless and self._load(booked, harmless, resource, time) < load:
                    return booked, harmless
                loser = loser or (booked, back)
        return None if terms is Terms.NO_LOSS else loser

    def _without_losses(self, booked: BookedCall, new: Reservation) -> Reservation | None:
        """Return a new plan with the present legs wherever those are better, if that can be."""
        plan = self._plans.plan(booked)
        if plan.alternative != new.alternative:
            return None if self.loses(booked, plan, new) else new
        kept = clipped_to(plan.legs, self._lost_times(plan, new))
        return new.along(overlaid(new.legs, kept), self._now) if kept else new

    def _load(self, booked: BookedCall, plan: Reservation, resource: int, time: int) -> int:
        """Return the bandwidth that a plan puts on a resource at one time."""
        if not plan.spans_in([(time, time + 1)]):
            return 0
        usage = usage_of(self._resources, booked.call, plan.leg_at(time))
        return usage.get(self._resources.resources[resource], 0)

    def _users_of(self, resource: int) -> Iterable[BookedCall]:
        """Return the calls that may be on a resource. The index is built at first use."""
        history = self._plans.changed
        fresh = history[self._indexed :] if self._users else self._calls
        self._indexed = len(history)
        for booked in fresh:
            for route in self._plans.plan(booked).routes(self._now):
                for used in usage_of(self._resources, booked.call, route):
                    self._users.setdefault(used.number, {})[booked.record.sequence] = booked
        return self._users.get(resource, {}).values()
