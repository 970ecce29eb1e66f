"""Recovery: gives capacity that has returned to the calls that lost it, richest first."""

from collections.abc import Sequence

from cac_controller.control.repair.checkpoints import WayBack
from cac_controller.control.repair.planning.affected import BookedCall
from cac_controller.control.repair.planning.backups import add_backups
from cac_controller.control.repair.planning.going_back import GoingBack, Terms
from cac_controller.control.repair.planning.working_plans import WorkingPlans, legs_ahead
from cac_controller.control.state.previous_plans import first_plan_elsewhere
from cac_controller.model.intervals import Interval, overlap

MOST_SEARCHES = 200
"""How often one recovery looks for a call to send back, beyond undoing a failure or a change.

Most such searches fail, so they are limited, and the richest calls get them.
"""


def recover(
    plans: WorkingPlans, calls: list[BookedCall], way_back: WayBack, freed: Sequence[Interval]
) -> None:
    """Give calls back as much of their lost time and backups as fits, by changing `plans`.

    `calls` are those that a repair has touched, richest first. They first get what they had at the
    revision of `way_back`, if it has one. Beyond that, no call loses anything to another. Paths are
    looked for only during the times `freed`.
    """
    recovery = _Recovery(plans, calls, way_back, freed)
    recovery.undo()
    while True:
        before = [plans.plan(booked) for booked in calls]
        for booked in calls:
            recovery.regain_time(booked)
        for booked in calls:
            recovery.regain_backups(booked)
        after = map(plans.plan, calls)
        if all(new.holds_all_of(old, plans.now) for old, new in zip(before, after, strict=True)):
            return


class _Recovery:
    """The steps of one recovery."""

    def __init__(
        self,
        plans: WorkingPlans,
        calls: list[BookedCall],
        way_back: WayBack,
        freed: Sequence[Interval],
    ) -> None:
        self._plans, self._calls, self._freed = plans, calls, freed
        is_exact = way_back.checkpoint is not None
        self._back = GoingBack(plans, calls, drained_as_at=way_back.checkpoint)
        self._searches_left = MOST_SEARCHES
        self._revision = way_back.checkpoint if is_exact else way_back.before_failure
        self._terms = Terms.ANY_LOSS if is_exact else Terms.NET_GAIN
        if way_back.keeps_gains:
            self._terms = Terms.NO_LOSS

    def undo(self) -> None:
        """Give calls the time that they had before a failure, or at a checkpoint.

        After a failure or a return, a checkpoint is restored whatever others have gained since, and
        its alternatives then stay.
        """
        if (revision := self._revision) is None:
            return
        for booked in self._calls:
            if self._plans.has_drained_links:  # its old path may be drained, and others free
                self._plans.fill(booked, self._back.lost_since(booked, revision), ())
            self._back.restore_time(booked, revision, self._terms)
        if self._terms is Terms.ANY_LOSS:
            restored = (each for each in self._calls if self._back.has_all_of(each, revision))
            self._back.settled = {booked.record.sequence for booked in restored}

    def regain_time(self, booked: BookedCall) -> None:
        """Try a call's first alternative, any paths for its gaps, its previous plans, and last its
        other alternatives."""
        plans, now, record = self._plans, self._plans.now, booked.record
        if first := first_plan_elsewhere(record, plans.plan(booked), now):
            self._back.restore_time(booked, first.revision - 1, Terms.NO_LOSS)
        if gaps := overlap(plans.plan(booked).gaps(now), self._freed):
            known = [*(each.plan for each in reversed(record.previous_plans)), booked.old]
            plans.fill(booked, gaps, [leg for plan in known for leg in plan.legs], use_drained=True)
            self._try_previous_plans(booked)
        self._drop_path_changes(booked)
        if plans.plan(booked).gaps(now) and record.sequence not in self._back.settled:
            has_switched = plans.switch_alternative(booked)
            if not has_switched and plans.has_drained_links:
                plans.switch_alternative(booked, use_drained=True)

    def regain_backups(self, booked: BookedCall) -> None:
        """Find a call new backups, or else give it back those that it had.

        A call that this recovery has moved may lack one at any time, not just where room was freed.
        """
        if booked.call.protection:
            plan = self._plans.plan(booked)
            times = self._freed if plan is booked.old else [(plan.start, plan.end)]
            add_backups(self._plans, booked, times)
            if self._revision is not None:
                self._back.restore_backups(booked, self._revision, self._terms)

    def _try_previous_plans(self, booked: BookedCall) -> None:
        """Fill a call's gaps by sending others back, where they lose nothing by that."""
        for previous in reversed(booked.record.previous_plans):
            is_same = previous.plan.alternative == self._plans.plan(booked).alternative
            if is_same and self._searches_left > 0:
                before = self._back.searches
                self._back.restore_time(booked, previous.revision - 1, Terms.NO_LOSS)
                self._searches_left -= self._back.searches - before

    def _drop_path_changes(self, booked: BookedCall) -> None:
        """Return a call to a previous plan that has fewer legs, if that fits and loses nothing.

        The leg in force runs to its end.
        """
        plans, now = self._plans, self._plans.now
        for previous in reversed(booked.record.previous_plans):
            plan = plans.plan(booked)
            if (
                count := legs_ahead(plan, now)
            ) > 1 and previous.plan.alternative == plan.alternative:
                back = self._back.plan_from(booked, previous, plan.leg_at(now).end)
                if (
                    back
                    and legs_ahead(back, now) < count
                    and not self._back.loses(booked, plan, back)
                    and not plans.adds_to_drained_links(booked, back)
                ):
                    plans.put_if_it_fits(booked, back)
