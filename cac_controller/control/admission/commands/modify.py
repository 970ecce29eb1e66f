"""The command that changes a call. What the change leaves alone stays where it is."""

from msgspec.structs import replace

from cac_controller.capacity.tagging import with_free_tags
from cac_controller.control.admission.change import Change, candidates
from cac_controller.control.admission.commands.intake import (
    call_checker,
    check_limits_for_one,
    start_batch_timer,
)
from cac_controller.control.admission.commands.placement import (
    must_wait_for_recovery,
    offers_if_priced,
    taken_out,
    with_past_legs,
)
from cac_controller.control.admission.deferral import (
    GRACE_SECONDS,
    Deferred,
    NeedsExpansion,
    NeedsRecovery,
    NeedsSearch,
    Prepared,
)
from cac_controller.control.admission.replanning import replan_in_steps, replan_quickly
from cac_controller.control.runtime.command import Command
from cac_controller.control.runtime.slices import weight_of
from cac_controller.control.state.edit import Edit
from cac_controller.ledger.values import CallAnswer
from cac_controller.model.call_rules import check_own_data
from cac_controller.model.calls import NOW, Call
from cac_controller.model.changes import Standing, asks_the_same, with_own_data_of
from cac_controller.model.circuits import keeping_tags
from cac_controller.model.errors import CacError, FailedPrecondition, outdated, shown
from cac_controller.model.lifecycle import CallRecord, Kind, State
from cac_controller.model.masks import OWN_DATA, Mask, masked
from cac_controller.model.outcomes import Outcome, Rejection
from cac_controller.model.reservation import Reservation
from cac_controller.model.resources import FOREVER


def modify_call(
    call: Call, mask: Mask, expected: int, prepared: Prepared | None
) -> Command[CallAnswer | Deferred]:
    """Return the command that replaces a stored call, or only the fields in `mask`.

    It fails if the call has changed since the revision `expected`, unless that is zero. A pending
    call moves to the open batch. A booked call stays as it was if the change does not fit. A change
    of only the description or the labels leaves all else alone.
    """
    names_each = (
        bool(mask.fields and mask.fields.get("alternatives")) and len(call.alternatives) > 1
    )

    def run(edit: Edit) -> CallAnswer | Deferred:
        record = edit.get((call.tenant, call.id))
        if 0 < expected < record.revision:
            raise outdated(f"call {shown(call.id)}", record.revision, expected)
        record.after(Kind.MODIFIED)
        old, ready = Standing(record.call, record.reservation, record.is_held), prepared
        if not ready or ready.basis != record:
            whole = masked(record.call, call, mask)
            if _changes_only_own_data(record.call, whole, mask):
                return _store_own_data(edit, record, whole)
            whole = old.without_repeats(whole, edit.now)
            check = call_checker(edit, whole, old.alternative.start if old.booked else NOW, old)
            earliest = min(old.booked.start if old.booked else NOW, edit.now - GRACE_SECONDS)
            if whole.recurrence:
                return NeedsExpansion(Prepared(whole, earliest, record), check)
            ready = Prepared(check(), earliest, record)
        check_limits_for_one(edit, call, 0, ready.call.size - record.call.size)
        if old.booked is None:  # a batch that is being solved knows only the old call
            start_batch_timer(edit)
            batch = edit.state.head.open_batch
            return CallAnswer(edit.change(record, Kind.MODIFIED, call=ready.call, batch=batch))
        change = _change_of(edit, record, old, ready, names_each=names_each)
        with taken_out(edit, record):
            outcome = _outcome(edit, change, ready)
        if isinstance(outcome, NeedsSearch):
            return outcome
        if isinstance(outcome, Rejection):
            both = " on a path and a backup" if change.call.protection else ""
            raise FailedPrecondition(
                f"the change does not fit{both}, so the call stands as it was; {outcome}"
            )
        return _store(edit, record, change, with_past_legs(outcome, old, edit.now), ready)

    return Command(run, CallAnswer, ((call.tenant, call.id),), weight_of(call))


def _changes_only_own_data(old: Call, new: Call, mask: Mask) -> bool:
    """Whether a change, which is not checked yet, is about the description or the labels alone."""
    if mask.named.isdisjoint(OWN_DATA) and (old.description, old.labels) == (
        new.description,
        new.labels,
    ):
        return False

    def as_sent(call: Call) -> Call:
        alternatives = (replace(one, occurrences=()) for one in call.alternatives)
        return replace(call, alternatives=tuple(alternatives), requested=())

    return asks_the_same(as_sent(old), as_sent(new))


def _store_own_data(edit: Edit, record: CallRecord, new: Call) -> CallAnswer:
    """Store a call with a new description and labels. Its plans and its batch stay."""
    try:
        check_own_data(new)
    except CacError as error:
        raise error.within("call") from None
    return CallAnswer(edit.change(record, Kind.MODIFIED, call=with_own_data_of(record.call, new)))


def _change_of(
    edit: Edit, record: CallRecord, old: Standing, prepared: Prepared, *, names_each: bool
) -> Change:
    """Return a checked change of a booked call, with the terms on which it is placed."""
    call, settings, recent = prepared.call, edit.state.settings, offers_if_priced(edit)
    rules = settings.rules.get(call.tenant)
    allowed = candidates(
        old,
        call,
        edit.now,
        prepared.earliest,
        is_active=record.state is State.ACTIVE,
        only_edited=names_each,
    )
    return Change(
        old,
        call,
        allowed,
        edit.now,
        prepared.earliest,
        worth=recent.rate_of(call) if recent else 0.0,
        returns_from_gaps=settings.recovery,
        takes_spare_room=not (rules and rules.batches_only),
    )


def _outcome(edit: Edit, change: Change, prepared: Prepared) -> Outcome | NeedsSearch:
    """Return the outcome of an earlier search if it still holds, or else of a quick one.

    If that would take too long, it asks for a search. The calendar must not hold the call.
    """
    room = edit.state.room
    outcome = prepared.searched.outcome if prepared.searched else None
    if isinstance(outcome, Reservation):
        asking = keeping_tags(change.call_on(outcome.alternative), change.booked)
        planned = with_free_tags(room, asking, outcome, edit.now)
        outcome = room.confirmed(asking, planned, edit.now, change.booked)
    if outcome is None:
        outcome = replan_quickly(room, edit.state.placer, change)
    return outcome or NeedsSearch(prepared, change.call, replan_in_steps(room.copy(), change))


def _store(
    edit: Edit, record: CallRecord, change: Change, place: Reservation, prepared: Prepared
) -> CallAnswer | NeedsRecovery:
    """Store a changed call at its new place, and note any capacity that this frees."""
    call = change.call_on(place.alternative)
    _check_tenant_rules(edit, change, call, place)
    takes_other_room = not _uses_the_same(change, place)
    if takes_other_room and must_wait_for_recovery(edit, call, place):
        return NeedsRecovery(prepared)
    changed = edit.placed(replace(record, call=call, previous_plans=()), place)
    stored = edit.modified(record, changed)
    if takes_other_room:
        edit.release(record)
    is_other = change.asks_otherwise(change.call.alternatives[place.alternative])
    if (stored.rejection or stored.unprotected) and (
        is_other or call.alternatives != record.call.alternatives
    ):
        edit.note_freed(edit.now, FOREVER, None)  # room that was of no use to it may now be
    return CallAnswer(stored)


def _uses_the_same(change: Change, place: Reservation) -> bool:
    """Whether a changed call at `place` uses just the stored one's capacity and tags."""
    taken, wanted = ((each.legs, each.occurrences, each.tags) for each in (change.booked, place))
    return taken == wanted and change.old.call.traffic_class == change.call.traffic_class


def _check_tenant_rules(edit: Edit, change: Change, call: Call, place: Reservation) -> None:
    """Refuse a change whose result the tenant's rules forbid.

    A tenant that may book only through batches can take no other capacity or tag. It cannot add an
    alternative either, since a repair or a move might take it.
    """
    before, now = change.old.call, edit.now
    if not (rules := edit.state.settings.rules.get(call.tenant)):
        return
    if call != change.call:
        try:
            rules.check_call(call, before)
        except CacError as error:
            raise error.within("call") from None
    if rules.batches_only and not (
        call.alternatives[place.alternative].ahead(now).is_within(change.old.alternative)
        and place.all_links <= change.booked.all_links
        and all(new in (None, old) for new, old in zip(place.tags, change.booked.tags, strict=True))
        and call.is_within(before)
        and call.traffic_class == before.traffic_class
    ):
        raise rules.refusal("get other room only through a batch", "call")
