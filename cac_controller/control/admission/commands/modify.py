"""The command that changes a call, and moves it as little as the change allows."""

from collections import Counter

from msgspec.structs import replace

from cac_controller.capacity.placing import PlacementRequest
from cac_controller.control.admission.commands.intake import (
    call_checker,
    check_limits_for_one,
    start_batch_timer,
)
from cac_controller.control.admission.commands.placement import (
    ends_of,
    must_wait_for_recovery,
    offers_if_priced,
    planned_or_quick_outcome,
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
from cac_controller.control.admission.going_rate import profit_per_bit_second
from cac_controller.control.runtime.command import Command
from cac_controller.control.runtime.slices import weight_of
from cac_controller.control.state.edit import Edit
from cac_controller.ledger.values import CallAnswer
from cac_controller.model.calls import NOW, Alternative, Call, PathConstraints
from cac_controller.model.errors import FailedPrecondition, outdated, shown
from cac_controller.model.legs import clipped
from cac_controller.model.lifecycle import CallRecord, Kind, State
from cac_controller.model.masks import Mask, masked
from cac_controller.model.outcomes import Rejection, Reservation


def modify_call(
    call: Call, mask: Mask | None, expected: int, prepared: Prepared | None
) -> Command[CallAnswer | Deferred]:
    """Return the command that replaces a stored call, or only the fields in `mask`.

    It fails if the call has changed since the revision `expected`, unless that is zero. A pending
    call moves to the open batch. A booked call is placed again, and stays as it was if the change
    does not fit.
    """

    def run(edit: Edit) -> CallAnswer | Deferred:
        record = edit.get((call.tenant, call.id))
        if 0 < expected < record.revision:
            raise outdated(f"call {shown(call.id)}", record.revision, expected)
        record.after(Kind.MODIFIED)
        old, ready = record.reservation, prepared
        if not ready or ready.basis != record.call:
            whole = call if mask is None else masked(record.call, call, mask)
            start = record.call.alternatives[old.alternative].start if old else NOW
            check = call_checker(edit, whole, start, before=record.call)
            earliest = min(old.start if old else NOW, edit.now - GRACE_SECONDS)
            if whole.recurrence:
                return NeedsExpansion(Prepared(whole, earliest, record.call), check)
            ready = Prepared(check(), earliest, record.call)
        checked = ready.call
        more = checked.size - record.call.size
        check_limits_for_one(edit, call, 0, more)
        if old is None:  # a batch that is being solved knows only the old call
            start_batch_timer(edit)
            batch = edit.state.head.open_batch
            return CallAnswer(edit.change(record, Kind.MODIFIED, call=checked, batch=batch))
        with taken_out(edit, record):
            new = _placed_again(edit, record, old, ready)
        if not isinstance(new, Reservation):
            return new
        _check_batches_only(edit, record.call, old, checked, new)
        return CallAnswer(_store(edit, record, checked, new))

    return Command(run, CallAnswer, ((call.tenant, call.id),), weight_of(call))


def _check_batches_only(
    edit: Edit, before: Call, old: Reservation, call: Call, new: Reservation
) -> None:
    """Refuse a change that takes other capacity, if the tenant may book only through batches.

    Such a tenant cannot add an alternative either, since a repair or a move might take it.
    """
    if (rules := edit.state.settings.rules.get(call.tenant)) and rules.batches_only:
        is_less = call.alternatives[new.alternative].ahead(edit.now).is_within(_as_booked(old))
        is_in_place = is_less and new.all_links <= old.all_links and call.is_within(before)
        if not is_in_place or call.traffic_class != before.traffic_class:
            raise rules.refusal("get other room only through a batch", "call")


def _store(edit: Edit, record: CallRecord, call: Call, place: Reservation) -> CallRecord:
    """Store a changed call with its new reservation, and note any capacity that this frees."""
    stored = edit.modified(
        record, edit.placed(replace(record, call=call, previous_plans=()), place)
    )
    if stored.rejection or not _uses_the_same(record, call, place):
        edit.release(record)
    return stored


def _uses_the_same(record: CallRecord, call: Call, place: Reservation) -> bool:
    """Whether a changed call at `place` uses exactly the capacity that the stored one does."""
    old = record.reservation
    assert old is not None
    taken, wanted = (
        (each.legs, each.occurrences, each.bandwidth, each.reverse_bandwidth)
        for each in (old, place)
    )
    return taken == wanted and record.call.traffic_class == call.traffic_class


def _without_profit(one: Alternative) -> Alternative:
    return replace(one, profit=0.0)


def _placed_again(
    edit: Edit, record: CallRecord, old: Reservation, prepared: Prepared
) -> Reservation | Deferred:
    """Return a changed call's reservation, as close to the old one as the change allows.

    Returns a deferral if that needs a long search, or must wait for recovery.
    """
    call = prepared.call.ahead(edit.now)
    before, indices = record.call.ahead(edit.now), _candidates(edit, record, old, call)
    candidates = replace(call, alternatives=tuple(call.alternatives[index] for index in indices))
    recent, new = offers_if_priced(edit), None
    rate = recent.rate_of(call) if recent and _asks_for_more(before, old, candidates) else 0.0
    placement = PlacementRequest(candidates, edit.now, prepared.earliest, rate, in_legs=True)
    if not rate and Counter(map(_without_profit, call.alternatives)) == Counter(
        map(_without_profit, before.alternatives)
    ):
        new = _in_place(edit, record, call, indices[0])
    if new is None:
        if (outcome := planned_or_quick_outcome(edit, placement, prepared)) is None:
            return NeedsSearch(prepared, placement, edit.state.room.copy())
        if isinstance(outcome, Rejection):
            new = _reduced_in_place(edit, record, call, indices, outcome)
        else:
            index = indices[outcome.alternative]
            new = _in_place(edit, record, call, index)
            if (
                new is None
                or new.gaps(edit.now)
                or (call.protection and new.lacks_backup(edit.now))
            ):
                new = with_past_legs(replace(outcome, alternative=index), old, edit.now)
    if not _uses_the_same(record, call, new) and must_wait_for_recovery(edit, call, new):
        return NeedsRecovery(prepared)
    return new


def _asks_for_more(before: Call, old: Reservation, call: Call) -> bool:
    """Whether a change must pay for congestion, as a new call would.

    It need not if it stays within what it has, and offers no less for each bit-second.
    """
    if _route_demands(call) not in (_route_demands(before), _route_demands(Call(""))):
        return True
    offer = profit_per_bit_second(before.alternatives[old.alternative])
    return not all(
        one.is_within(_as_booked(old)) and profit_per_bit_second(one) >= offer * (1 - 1e-9)
        for one in call.alternatives
        if one not in before.alternatives
    )


def _route_demands(call: Call) -> tuple[object, ...]:
    """Return the constraints that can make a call use more links than its shortest path."""
    rules = call.constraints or PathConstraints()
    return rules.protection, rules.via_nodes, rules.pinned_links


def _as_booked(booked: Reservation) -> Alternative:
    """Return the alternative that asks for just what a reservation holds."""
    return Alternative(
        *ends_of(booked),
        booked.bandwidth,
        booked.start,
        booked.end - booked.start,
        reverse_bandwidth=booked.reverse_bandwidth,
        occurrences=booked.occurrences,
    )


def _candidates(edit: Edit, record: CallRecord, old: Reservation, call: Call) -> list[int]:
    """Return the indices of the alternatives that a changed call may take, the present first."""
    present = _without_profit(record.call.alternatives[old.alternative].ahead(edit.now))
    alternatives = call.alternatives
    indices = sorted(
        range(len(alternatives)),
        key=lambda index: (
            _without_profit(alternatives[index]) != present,
            index != old.alternative,
        ),
    )
    if record.state is State.ACTIVE:
        indices = [index for index in indices if alternatives[index].begins <= edit.now]
    if not indices:
        raise FailedPrecondition("a running call cannot be put off; cancel it and admit another")
    return indices


def _in_place(edit: Edit, record: CallRecord, call: Call, index: int) -> Reservation | None:
    """Return a reservation of one alternative on the call's old legs, or None if it does not fit.

    The legs are stretched or cut to the alternative's times. A call that has lost its backup may go
    on without one, but a call that newly asks for a backup must get it.
    """
    room, old = edit.state.room, record.reservation
    assert old is not None
    bare = room.topology.reservation(call, index, ())
    if ends_of(bare) != ends_of(old):
        return None
    legs = clipped(old.legs, bare.start, bare.end) or [old.shown_leg]
    legs = [leg.at_rates(bare.bandwidth, bare.reverse_bandwidth) for leg in legs]
    legs = [leg if call.protection else leg.primary for leg in legs]
    legs[0] = replace(legs[0], start=bare.start)
    legs[-1] = replace(legs[-1], end=bare.end)
    new = replace(bare, path=old.path, links=old.links).along(legs, edit.now)
    if call.protection not in (None, record.call.protection) and new.lacks_backup(edit.now):
        return None
    return new if room.fits(call, new, edit.now) else None


def _reduced_in_place(
    edit: Edit, record: CallRecord, call: Call, indices: list[int], why: Rejection
) -> Reservation:
    """Return a reservation within the old one for a change that the search rejected, or raise.

    A call that has gaps, or has lost its backup, may not fit anew. It can still ask for less than
    it had.
    """
    old = record.reservation
    assert old is not None
    for index in indices if old.gaps(edit.now) or record.unprotected else ():
        is_less = call.alternatives[index].is_within(_as_booked(old))
        if is_less and (new := _in_place(edit, record, call, index)):
            return new
    both = " on a path and a backup" if call.protection else ""
    raise FailedPrecondition(f"the change does not fit{both}, so the call stands as it was; {why}")
