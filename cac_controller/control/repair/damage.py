"""Adds up the damage that a repair does: the calls that it moves, and the time that they lose."""

from collections.abc import Iterable

from msgspec.structs import replace

from cac_controller.control.repair.moves import Move
from cac_controller.control.state.previous_plans import whole_plan
from cac_controller.ledger.values import Tally
from cac_controller.model.intervals import counted_length
from cac_controller.model.legs import clipped, lost
from cac_controller.model.lifecycle import CallRecord
from cac_controller.model.records import Affected, Damage, Effect
from cac_controller.model.reservation import Reservation

LISTED = 1000
"""How many affected calls an answer lists, richest first. Its totals count them all."""


def seconds_lost(old: Reservation, new: Reservation, now: int) -> int:
    """Return how many seconds with a path a call loses from now on by a change of plan."""
    if old.alternative != new.alternative:
        before, after = (counted_length(plan.spans_in(plan.gaps(now))) for plan in (old, new))
        return max(0, after - before)
    return counted_length(new.spans_in(lost(old.legs, new.split, now)))


def _path_when_hit(old: Reservation, new: Reservation, now: int) -> tuple[str, ...]:
    """Return a call's new path at the first time from now on at which its two plans differ."""
    if old.alternative == new.alternative:
        before = old.legs
        for leg in clipped(new.legs, now, new.end):
            if any(each.route != leg.route for each in clipped(before, leg.start, leg.end)):
                return leg.path
    return new.path


def damage_to_call(record: CallRecord, old: Reservation, new: Reservation, now: int) -> Damage:
    """Return the damage that one call takes between two plans."""
    gone, back = seconds_lost(old, new, now), seconds_lost(new, old, now)
    has_room = record.has_room_on(new, now)
    if not has_room and record.has_room_on(old, now):
        effect = Effect.DISPLACED
    elif back > gone:
        effect = Effect.RESTORED
    elif gone:
        effect = Effect.INTERRUPTED
    else:
        is_exposed = record.call.protection and new.lacks_backup(now)
        effect = Effect.UNPROTECTED if is_exposed else Effect.MOVED
    path, alternative = (_path_when_hit(old, new, now), new.alternative) if has_room else ((), None)
    damage = Damage(
        (Affected(record.call.id, record.call.tenant, path, alternative, effect, gone),),
        profit_lost=0.0 if effect is Effect.RESTORED else old.worth(now) - new.worth(now),
        seconds_lost=gone,
        seconds_restored=back,
    )
    return replace(damage, **{effect: 1})


def _damage_of_remarking(move: Move) -> Damage:
    """Return the damage of a move that changes only a call's DSCP."""
    call, new = move.record.call, move.new
    return Damage(
        (Affected(call.id, call.tenant, new.path, new.alternative, Effect.REMARKED),), remarked=1
    )


def tally_with_moves(tally: Tally, moves: Iterable[Move], revision: int, now: int) -> Tally:
    """Return a tally with the damage of more moves added.

    A call that the repair of this `revision` moves twice counts once, from its first place.
    """
    listed = {entry[1]: entry for entry in tally.listed}
    total = tally.total
    for move in moves:
        record, old, time = move.record, move.old, now
        if move.is_remarking and not move.loses_class:
            continue
        if (
            not move.is_remarking
            and record.previous_plans
            and record.previous_plans[-1].revision == revision
        ):
            first = record.previous_plans[-1]
            old, time = whole_plan(record, first), first.time
            total = total.less(damage_to_call(record, old, move.old, time))
        elif (earlier := listed.get(record.sequence)) and earlier[2].effect is Effect.UNPROTECTED:
            total = total.less(Damage(unprotected=1))
        damage = (
            _damage_of_remarking(move)
            if move.is_remarking
            else damage_to_call(record, old, move.new, time)
        )
        listed[record.sequence] = -old.profit, record.sequence, damage.calls[0]
        total = total.plus(replace(damage, calls=()))
    ranked = sorted(listed.values(), key=lambda entry: entry[:2])
    return Tally(tally.links, tuple(ranked[:LISTED]), total)


def damage_of_tally(tally: Tally) -> Damage:
    """Return a finished tally as the damage that the client is told."""
    return replace(tally.total, calls=tuple(affected for _, _, affected in tally.listed))
