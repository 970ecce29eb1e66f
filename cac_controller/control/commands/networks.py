"""Commands that record what a network is, and how it is run."""

from itertools import islice
from typing import NamedTuple

from msgspec.structs import replace

from cac_controller.capacity.calendar import Calendar
from cac_controller.capacity.room import Room
from cac_controller.capacity.topology import Topology
from cac_controller.control.edit import Command, Edit
from cac_controller.control.snapshots import Draft, Journal
from cac_controller.ledger.values import Answer, ChangeAnswer, Head, OwedRepair, Tally
from cac_controller.model.errors import FailedPrecondition, InvalidInput
from cac_controller.model.lifecycle import Kind
from cac_controller.model.records import Damage, Event, Policy
from cac_controller.model.schedule import Schedule

NAMED_IN_ERROR = 20


class Change(NamedTuple):
    """A new topology that was worked out on a `draft`, which a new network has none of.

    Without a `calendar` of its own, only links have failed or come back. It `harms` if some of the
    draft's reservations need a repair.
    """

    draft: Draft | None
    topology: Topology
    calendar: Calendar | None
    harms: bool = False


def follow(room: Room, journal: Journal, now: int) -> bool:
    """Enter in a new room what has changed since its draft. Return whether all of that fits."""
    fits = True
    for old, new in journal.drained():
        if old:
            room.book(old.call, old.reservation, now, -1)
        if new and new.reservation and new.reservation.end > now:
            if not room.fits(new.call, new.reservation, now):
                room.check_sum(new.call, new.reservation, now)
                fits = False
            room.book(new.call, new.reservation, now)
    return fits


def _is_outdated(edit: Edit, draft: Draft | None) -> bool:
    if draft is None:
        return edit.state.head.exists
    return edit.state.topology is not draft.status.topology


def leave_as_it_is(draft: Draft) -> Command[ChangeAnswer | None]:
    """Answer a change that changes nothing, or return None if the draft is outdated."""
    return Command(
        lambda edit: None if _is_outdated(edit, draft) else ChangeAnswer(Damage()), ChangeAnswer
    )


def record(change: Change, *, force: bool) -> Command[ChangeAnswer | None]:
    """Record a change, and that a repair is owed if it is. Return None if it must be planned again.

    Only failures are recorded while a repair is owed, so a repair never meets new room.
    """
    draft, topology, calendar, harms = change

    def run(edit: Edit) -> ChangeAnswer | None:
        nonlocal harms  # if this is run again, the journal will not show the same harm again
        state = edit.state
        if _is_outdated(edit, draft):
            return None
        before, after = state.topology.resources.failed, topology.resources.failed
        is_failure = calendar is None and after > before
        if state.head.repairs and not is_failure:
            return None
        room = Room(topology, calendar or state.room.calendar)
        if calendar and draft and not follow(room, draft.journal, edit.now):
            harms = True
        if harms and not force:
            return None
        remarks = topology.resources.dscp != state.topology.resources.dscp
        state.head.exists = True
        settings = replace(state.settings, network=topology.network)
        edit.emit(Event(Kind.NETWORK_CHANGED, settings=settings), room)
        if not state.live or not (harms or is_failure or remarks):
            return ChangeAnswer(Damage())
        state.head.repairs += (OwedRepair(edit.key, edit.actor, is_failure),)
        return ChangeAnswer(Damage(), Tally(after - before), owed=True)

    return Command(run, ChangeAnswer, creates=change.draft is None, alone=True)


def set_policy(policy: Policy) -> Command[Answer]:
    def run(edit: Edit) -> Answer:
        edit.state.head.worth = edit.state.head.offers = 0.0
        edit.emit(Event(Kind.NETWORK_CHANGED, settings=replace(edit.state.settings, policy=policy)))
        return Answer()

    return Command(run, Answer)


def set_schedule(schedule: Schedule) -> Command[Answer]:
    def run(edit: Edit) -> Answer:
        try:
            schedule.check()
        except InvalidInput as error:
            raise error.within("schedule") from None
        if schedule != edit.state.settings.schedule:
            edit.state.head.waiting_since = edit.now
            settings = replace(edit.state.settings, schedule=schedule)
            edit.emit(Event(Kind.NETWORK_CHANGED, settings=settings))
        return Answer()

    return Command(run, Answer)


def delete(*, force: bool) -> Command[Answer]:
    """The name moves to a new id at once. Sweeps then erase the rows under the old one."""

    def run(edit: Edit) -> Answer:
        state, old = edit.state, edit.state.head
        if (state.live or old.submissions) and not force:
            ids = [id for _, id in islice(state.live, NAMED_IN_ERROR)]
            cause = f"{len(state.live):,} calls are pending or reserved ({', '.join(ids)})"
            raise FailedPrecondition(
                f"{cause}; cancel them, or force the deletion", subjects=tuple(ids)
            )
        edit.network = edit.transaction.renumber(state.id)
        edit.changes.calls.clear()  # what the timers did just before
        edit.changes.revisions.clear()
        last, erasing = old.revision + 1, (*old.erasing, state.id)
        state.head = Head(revision=last, born=last, oldest=last, time=edit.now, erasing=erasing)
        return Answer()

    return Command(run, Answer, alone=True)
