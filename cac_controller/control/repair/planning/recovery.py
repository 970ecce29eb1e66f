"""Recovery: gives capacity that has returned to the calls that lost it, richest first.

A call *goes back* when it takes one of the previous plans that repairs have replaced. The plans
that calls had at any one revision fitted together. So a call can always get back what it had then,
if capacity is as it was and the calls that were moved into its way go back too.
"""

import itertools
from collections.abc import Iterable, Iterator

from msgspec.structs import replace

from cac_controller.capacity.calendar import Amounts, times_of
from cac_controller.control.repair.planning.affected import BookedCall
from cac_controller.control.repair.planning.working_plans import WorkingPlans, legs_ahead
from cac_controller.control.state.previous_plans import first_plan_elsewhere, may_return, whole_plan
from cac_controller.model.legs import Leg, clipped, lost, overlaid
from cac_controller.model.lifecycle import PreviousPlan
from cac_controller.model.outcomes import Reservation
from cac_controller.model.resources import paths_of
from cac_controller.model.usage import usage_of

CallPlan = tuple[BookedCall, Reservation]
"""A call, and a plan for it."""

ROUNDS_TO_GO_BACK = 2
"""After this many rounds only gaps are filled, or two calls could send each other back for ever."""

MOST_SENT_BACK = 8
"""The most calls that are sent back to make way for one. Undoing a whole failure has no limit."""

MOST_SEARCHES = 200
"""How often one recovery searches for a call to send back.

Most searches fail, so they are limited, and the richest calls get them.
"""


def recover(plans: WorkingPlans, calls: list[BookedCall], before_failure: int | None) -> None:
    """Give calls back as much of their lost time as fits, by changing `plans`.

    `calls` are all that a repair has touched, richest first. If links have come back, all calls
    first try to get what they had at the revision `before_failure`. Beyond that, no call loses time
    to another.
    """
    recovery = Recovery(plans, calls)
    if before_failure is not None:
        recovery.undo_since(before_failure)
    for turn in itertools.count():
        may_go_back = turn < ROUNDS_TO_GO_BACK
        freed = [recovery.improve(booked, may_go_back=may_go_back) for booked in calls]
        if not any(freed):
            return


class Recovery:
    """One run of recovery: improves the working plans of the calls that repairs have touched."""

    def __init__(self, plans: WorkingPlans, calls: list[BookedCall]) -> None:
        self._plans, self._calls, self._now = plans, calls, plans.now
        self._resources = plans.room.topology.resources
        self._searches_left = MOST_SEARCHES
        self._users: dict[int, dict[int, BookedCall]] | None = None

    def undo_since(self, revision: int) -> None:
        """Give all calls back the time and the alternative that they had at a revision.

        Where that no longer fits, the least profitable calls stay as they are.
        """
        targets = [
            (booked, target)
            for booked in self._calls
            if (previous := _plan_at_revision(booked, revision))
            and (target := self._restored_plan(booked, previous))
        ]
        self._apply_plans(targets, revision, allow_loss=True)

    def improve(self, booked: BookedCall, *, may_go_back: bool) -> bool:
        """Improve one call's plan. Return whether that may have left room for another call.

        It tries the call's first alternative, any paths for its gaps, its previous plans, and last
        its other alternatives.
        """
        plans, now, record, frees = self._plans, self._now, booked.record, False
        if may_go_back and (first := first_plan_elsewhere(record, plans.plan(booked), now)):
            frees = self._go_back(booked, first)
        if gaps := plans.plan(booked).gaps(now):
            previous_plans = [previous.plan for previous in reversed(record.previous_plans)]
            plans.fill(
                booked, gaps, [leg for plan in (*previous_plans, booked.old) for leg in plan.legs]
            )
            self._note_use(booked)
        for previous in reversed(record.previous_plans) if may_go_back else ():
            plan = plans.plan(booked)
            if plan.split and previous.plan.alternative == plan.alternative:
                if self._searches_left > 0 and plan.gaps(now):
                    frees |= self._go_back(booked, previous)
                frees |= self._drop_path_changes(booked, previous)
        if plans.plan(booked).gaps(now):
            frees |= plans.switch_alternative(booked, plans.other_alternatives(booked))
            self._note_use(booked)
        return frees

    def _go_back(self, booked: BookedCall, previous: PreviousPlan) -> bool:
        """Give a call what a previous plan had, if no call loses by it. Return whether it did."""
        target = self._restored_plan(booked, previous)
        if not target or _loses(self._plans.plan(booked), target, self._now):
            return False
        return self._apply_plans([(booked, target)], previous.revision - 1, allow_loss=False)

    def _drop_path_changes(self, booked: BookedCall, previous: PreviousPlan) -> bool:
        """Return a call to a previous plan that has fewer legs, if that fits, and say if it did.

        The leg in force runs to its end.
        """
        plan, now = self._plans.plan(booked), self._now
        if (count := legs_ahead(plan, now)) < 2 or previous.plan.alternative != plan.alternative:
            return False
        back = self._with_previous_legs(booked, previous, plan.leg_at(now).end)
        if not back or legs_ahead(back, now) >= count or _loses(plan, back, now):
            return False
        if booked.call.protection and back.lacks_backup(now) and not plan.lacks_backup(now):
            return False
        return self._plans.put_if_it_fits(booked, back)

    def _restored_plan(self, booked: BookedCall, previous: PreviousPlan) -> Reservation | None:
        """Return a call's plan with what it has lost since a previous one, or None if nothing."""
        plan = self._plans.plan(booked)
        if previous.plan.alternative != plan.alternative:
            return self._with_previous_legs(booked, previous, self._now)
        missing = lost(previous.plan.legs, plan.split, self._now)
        legs = [leg for span in missing for leg in clipped(previous.plan.legs, *span)]
        legs = [leg for leg in legs if self._is_usable(booked, leg)]
        return self._plans.patched(booked, legs) if legs else None

    def _with_previous_legs(
        self, booked: BookedCall, previous: PreviousPlan, time: int
    ) -> Reservation | None:
        """Return a call's plan with the legs of a previous one, or None if it cannot have those.

        A running call that keeps its alternative takes them only from `time` on.
        """
        plan, then, now = self._plans.plan(booked), whole_plan(booked.record, previous), self._now
        if not may_return(previous, plan, now):
            return None
        if then.alternative == plan.alternative:
            since = time if booked.record.is_running_on(plan, now) else now
            back = self._plans.patched(booked, clipped(then.legs, since, then.end))
        else:
            away = clipped([Leg(previous.time, now)], then.start, then.end)
            back = replace(then, dscp=plan.dscp).along(overlaid(then.legs, away), now)
        return back if all(self._is_usable(booked, one) for one in back.pieces(now)) else None

    def _is_usable(self, booked: BookedCall, route: Leg | Reservation) -> bool:
        """Whether a route's paths exist, are up and meet the call's constraints, room aside."""
        resources = self._resources
        for way in paths_of(route):
            is_down = resources.up_from(way) > max(route.start, self._now)
            if is_down or not resources.has_path(way):
                return False
        return resources.allows(booked.call, route)

    def _apply_plans(self, targets: list[CallPlan], revision: int, *, allow_loss: bool) -> bool:
        """Book the target plans, and send the calls in their way back to their plans at a revision.

        If an overload remains, undo everything and return False. With `allow_loss`, calls may lose
        time by being sent back, and only as many changes are undone as must be.
        """
        plans, before, unchecked = self._plans, dict[int, CallPlan](), list[BookedCall]()
        stuck: set[int] = set()

        def send(booked: BookedCall, plan: Reservation) -> None:
            before.setdefault(booked.record.sequence, (booked, plans.plan(booked)))
            plans.put(booked, plan)
            self._note_use(booked)
            unchecked.append(booked)

        for target in targets:
            send(*target)
        while unchecked:
            if (overload := next(self._overloads_under(unchecked[-1]), None)) is None:
                unchecked.pop()
            elif (allow_loss or self._spend_search(len(before))) and (
                sent_back := self._call_to_send_back(
                    *overload, revision, stuck, allow_loss=allow_loss
                )
            ):
                send(*sent_back)
            elif allow_loss and (
                given_up := self._least_profitable_cause(before.values(), *overload)
            ):
                stuck.add(given_up[0].record.sequence)
                send(*given_up)
            else:
                for booked, plan in before.values():
                    plans.put(booked, plan)
                return False
        return True

    def _least_profitable_cause(
        self, before: Iterable[CallPlan], resource: int, time: int
    ) -> CallPlan | None:
        """Return the least profitable call that added to an overload, and the plan it came from."""
        causes = (
            (booked, was)
            for booked, was in before
            if self._load(booked, self._plans.plan(booked), resource, time)
            > self._load(booked, was, resource, time)
        )
        return min(causes, key=lambda target: target[0].old.profit, default=None)

    def _spend_search(self, moved: int) -> bool:
        """Count one search for a call to send back. Return whether the limits still allow it."""
        self._searches_left -= 1
        return self._searches_left >= 0 and moved <= MOST_SENT_BACK

    def _overloads_under(self, booked: BookedCall) -> Iterator[tuple[int, int]]:
        """Yield (resource, time) wherever a call's plan is part of an overload."""
        calendar = self._plans.room.calendar
        for piece in self._plans.plan(booked).pieces(self._now):
            start, used = max(piece.start, self._now), self._resources_used(booked, piece)
            nothing = Amounts.of(usage_of(self._resources, booked.call, piece), 0)
            times = times_of(piece.occurrences)
            if calendar.fits_until(nothing, start, piece.end, times) < piece.end:
                for resource, span in itertools.product(used, piece.spans_in([(start, piece.end)])):
                    times, free = calendar.timeline(resource, *span)
                    yield from ((resource, int(time)) for time in times[free < 0][:1])

    def _call_to_send_back(
        self, resource: int, time: int, revision: int, stuck: set[int], *, allow_loss: bool
    ) -> CallPlan | None:
        """Return a call whose plan at a revision would ease an overload, and its new plan.

        Calls that are not running come first, and among those the least profitable.
        """
        now, plan_of = self._now, self._plans.plan
        there = [
            ((plan.start <= now, booked.old.profit), booked)
            for booked in self._users_of(resource)
            if (plan := plan_of(booked)).start <= time < plan.end
            if booked.record.sequence not in stuck
        ]
        for _, booked in sorted(there, key=lambda each: each[0]):
            plan, previous = self._plans.plan(booked), _plan_at_revision(booked, revision)
            if previous and (load := self._load(booked, plan, resource, time)):
                back = self._with_previous_legs(booked, previous, time)
                is_relief = back and self._load(booked, back, resource, time) < load
                if back and is_relief and (allow_loss or not _loses(plan, back, now)):
                    return booked, back
        return None

    def _resources_used(self, booked: BookedCall, piece: Reservation) -> list[int]:
        return [each.number for each in usage_of(self._resources, booked.call, piece)]

    def _load(self, booked: BookedCall, plan: Reservation, resource: int, time: int) -> int:
        """Return the bandwidth that a plan puts on a resource at one time."""
        if not plan.spans_in([(time, time + 1)]) or not (leg := plan.leg_at(time)).path:
            return 0
        usage = usage_of(self._resources, booked.call, leg)
        return usage.get(self._resources.resources[resource], 0)

    def _users_of(self, resource: int) -> list[BookedCall]:
        """Return the calls that may be on a resource. The index is built at first use."""
        if self._users is None:
            self._users = {}
            for booked in self._calls:
                self._note_use(booked)
        return list(self._users.get(resource, {}).values())

    def _note_use(self, booked: BookedCall) -> None:
        """Add the resources of a call's old and present plans to that index, if it is built."""
        if self._users is not None and booked.record.previous_plans:
            for plan in (booked.old, self._plans.plan(booked)):
                for piece in plan.pieces(self._now):
                    for resource in self._resources_used(booked, piece):
                        self._users.setdefault(resource, {})[booked.record.sequence] = booked


def _plan_at_revision(booked: BookedCall, revision: int) -> PreviousPlan | None:
    """Return the plan that a call had at a revision, if a repair has moved it since."""
    return next((each for each in booked.record.previous_plans if each.revision > revision), None)


def _loses(plan: Reservation, back: Reservation, now: int) -> bool:
    """Whether going back would cost a call time, or profit."""
    if plan.alternative == back.alternative:
        return bool(lost(plan.legs, back.split, now))
    return bool(back.gaps(now)) or back.profit < plan.profit
