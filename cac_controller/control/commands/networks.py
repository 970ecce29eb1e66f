"""Commands that record what a network is, and how it is run."""

from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

from msgspec.structs import replace

from cac_controller.capacity.calendar import Calendar
from cac_controller.capacity.room import Room
from cac_controller.capacity.topology import Topology
from cac_controller.control.edit import Command, Edit
from cac_controller.control.snapshots import Draft, Journal
from cac_controller.control.stamps import Expectation, Stamps
from cac_controller.ledger.values import Answer, Cause, ChangeAnswer, Head, OwedRepair, Tally
from cac_controller.model import limits
from cac_controller.model.checks import check_count
from cac_controller.model.errors import FailedPrecondition, InvalidInput
from cac_controller.model.lifecycle import Kind
from cac_controller.model.records import Damage, Event, Policy, Settings
from cac_controller.model.resources import FOREVER, ResourceMap
from cac_controller.model.schedule import Schedule
from cac_controller.model.tenants import TenantRules, by_tenant

NAMED_IN_ERROR = 20
_RUN_PARTS = ("policy", "schedule", "recovery", "rules")


class Change(NamedTuple):
    """A new topology that was worked out on a `draft`, which a new network has none of.

    Without a `calendar` of its own, the live one serves. It `harms` if some of the draft's
    reservations need a repair, and is a `failure` if all that it does is to keep links down for
    longer. There may be more room on the subjects that have `grown`.
    """

    draft: Draft | None
    topology: Topology
    calendar: Calendar | None
    stamps: Stamps
    harms: bool = False
    failure: bool = False
    grown: frozenset[str] | None = frozenset()


def longer_down(old: ResourceMap, new: ResourceMap) -> frozenset[str]:
    """Return the links that are down for longer in the new network than in the old."""
    both = new.down.keys() & new.links.keys() & old.links.keys()
    return frozenset(id for id in both if new.down[id] > old.down.get(id, 0))


def before_failure(old: ResourceMap, new: ResourceMap) -> int | None:
    """Return the last revision at which all the links that come back were up, if any do."""
    return min((old.links[id].down_revision for id in longer_down(new, old)), default=None)


def follow(room: Room, journal: Journal, now: int) -> bool:
    """Enter in a new room what has changed since its draft. Return whether all of that fits."""
    fits = True
    for old, new in journal.drained():
        if old:
            room.book(old.call, old.reservation, now, -1)
        if new and (renamed := room.topology.network.renamed):
            new = renamed.of_record(new)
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
    draft, topology, calendar, stamps, harms, failure, grown = change

    def run(edit: Edit) -> ChangeAnswer | None:
        nonlocal harms  # if this is run again, the journal will not show the same harm again
        state, old, new = edit.state, edit.state.topology.resources, topology.resources
        if _is_outdated(edit, draft) or (state.head.repairs and not failure):
            return None
        room = Room(topology, calendar or state.room.calendar)
        if calendar and draft and not follow(room, draft.journal, edit.now):
            harms = True
        if harms and not force:
            return None
        changed = stamps.at(state.head.revision + 1) | _run_stamps(state.settings)
        settings = replace(state.settings, network=topology.network, changed=changed)
        if not state.head.exists:
            state.head.exists, settings = True, replace(settings, recovery=edit.limits.recovery)
        edit.emit(Event(Kind.NETWORK_CHANGED, settings=settings), room)
        cause, renamed = None, new.network.renamed
        if grown != frozenset() and settings.recovery and state.claims.unsettled:
            cause = Cause.ROOM
            edit.note_freed(edit.now, FOREVER, grown)
        if harms or new.dscp != old.dscp or (renamed and renamed is not old.network.renamed):
            cause = Cause.CHANGE
        if not state.live or not (cause := Cause.FAILURE if failure else cause):
            return ChangeAnswer(Damage())
        _owe_repair(edit, cause, before_failure(old, new))
        return ChangeAnswer(Damage(), Tally(longer_down(old, new)), owed=True)

    return Command(run, ChangeAnswer, creates=change.draft is None, alone=True)


def _run_stamps(settings: Settings) -> dict[str, int]:
    """Return the stamps that can change while a change of the topology is planned."""
    return {part: settings.changed[part] for part in _RUN_PARTS if part in settings.changed}


def _owe_repair(edit: Edit, cause: Cause, before_failure: int | None = None) -> None:
    head = edit.state.head
    head.repairs += (OwedRepair(edit.key, edit.actor, cause, head.revision + 1, before_failure),)


def _set(edit: Edit, part: str, value: object, **more: object) -> None:
    settings = edit.state.settings
    changed = settings.changed | {part: edit.state.head.revision + 1}
    settings = replace(settings, changed=changed, **{part: value}, **more)
    edit.emit(Event(Kind.NETWORK_CHANGED, settings=settings))


def set_policy(
    policy: Policy, expected: int = 0, *, price_batches: bool = False
) -> Command[Answer]:
    def run(edit: Edit) -> Answer:
        Expectation(expected, "policy").check(edit.state.settings.changed)
        if price_batches and policy is not Policy.CONGESTION_PRICING:
            raise InvalidInput("needs the policy congestion-pricing", "price_batches")
        edit.state.head.worth, edit.state.head.recent_offers = 0.0, {}
        _set(edit, "policy", policy, price_batches=price_batches)
        return Answer()

    return Command(run, Answer)


def set_recovery(expected: int, *, enabled: bool) -> Command[ChangeAnswer]:
    """Turning it on fills the gaps that are still ahead. Turning it off ends every claim."""

    def run(edit: Edit) -> ChangeAnswer:
        Expectation(expected, "recovery").check(edit.state.settings.changed)
        if enabled == edit.state.settings.recovery:
            return ChangeAnswer(Damage())
        _set(edit, "recovery", enabled)
        if not edit.state.claims.waiting:
            return ChangeAnswer(Damage())
        edit.note_freed(edit.now, FOREVER, None)
        _owe_repair(edit, Cause.ROOM if enabled else Cause.CHANGE)
        return ChangeAnswer(Damage(), owed=True)

    return Command(run, ChangeAnswer, alone=True)


def set_schedule(schedule: Schedule, expected: int = 0) -> Command[Answer]:
    def run(edit: Edit) -> Answer:
        try:
            schedule.check()
        except InvalidInput as error:
            raise error.within("schedule") from None
        Expectation(expected, "schedule").check(edit.state.settings.changed)
        if schedule != edit.state.settings.schedule:
            edit.state.head.waiting_since = edit.now
            _set(edit, "schedule", schedule)
        return Answer()

    return Command(run, Answer)


def set_rules(
    rules: Sequence[TenantRules], removed: Sequence[str], expected: int
) -> Command[Answer]:
    """Calls that are there already stay as they are."""

    def run(edit: Edit) -> Answer:
        Expectation(expected, "rules").check(edit.state.settings.changed)
        old, gone = edit.state.settings.rules, set(removed)
        new = {tenant: one for tenant, one in old.items() if tenant not in gone} | by_tenant(rules)
        check_count(list(new), "rules", limits.TENANT_RULES)
        if new != old:
            _set(edit, "rules", new)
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
