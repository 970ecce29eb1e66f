"""Plans the repair of a change that is not made yet, and judges the harm that it would do."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from msgspec.structs import replace

from cac_controller.capacity.room import Room
from cac_controller.capacity.topology import Topology
from cac_controller.control.networks.changes import NAMED_IN_ERROR, PlannedRepair
from cac_controller.control.networks.harms import Consent, Harm, Loss, Origin, Timing, token_for
from cac_controller.control.networks.planning.impact import room_for
from cac_controller.control.repair.damage import damage_of_tally, seconds_lost, tally_with_moves
from cac_controller.control.repair.moves import Move
from cac_controller.control.repair.planning.affected import affected_calls, without_failures
from cac_controller.control.repair.planning.stages import RepairOptions, moves_by_stage
from cac_controller.ledger.values import Tally
from cac_controller.model.errors import FailedPrecondition
from cac_controller.model.intervals import counted_length
from cac_controller.model.legs import lost_backups, without_backup
from cac_controller.model.lifecycle import CallKey, CallRecord
from cac_controller.model.records import Damage
from cac_controller.model.reservation import Reservation
from cac_controller.model.usage import elements_of

NAMED = 100
"""How many calls a refusal has as its subjects."""
FUTURE_REVISION = 2**62
"""Stands in for the revision of a change that is only previewed."""


class _Forecast(NamedTuple):
    """A planned repair: the calls before it, its damage, and each moved call's move in all."""

    records: list[CallRecord]
    damage: Damage
    moves: dict[CallKey, Move]
    harmed: list[tuple[CallRecord, Harm]]
    """The calls that lose something, richest first."""


def _forecast(topology: Topology, records: list[CallRecord], options: RepairOptions) -> _Forecast:
    """Plan the repair that a new topology needs, as it would be made."""
    room, records = room_for(topology, records, options.now)
    tally, net = Tally(), dict[CallKey, Move]()
    for moves in moves_by_stage(room, records, FUTURE_REVISION, options):
        tally = tally_with_moves(tally, moves, FUTURE_REVISION, options.now)
        for move in moves:
            first = net.get(move.record.key, move)
            loses_class = first.loses_class or move.loses_class
            net[move.record.key] = replace(first, new=move.new, loses_class=loses_class)
    ranked = sorted(net.values(), key=lambda move: (-move.old.profit, move.record.sequence))
    harmed = [(move.record, harm) for move in ranked if (harm := _harm_of(move, options.now))]
    return _Forecast(records, damage_of_tally(tally), net, harmed)


def _harm_of(move: Move, now: int) -> Harm | None:
    """Return the worst that a move does to its call, or None if that loses nothing."""
    old, new = move.old, move.new
    if seconds := seconds_lost(old, new, now):
        return Harm(Loss.TIME, seconds)
    if move.record.call.protection and (seconds := _seconds_exposed(old, new, now)):
        return Harm(Loss.BACKUP, seconds)
    if new.profit < old.profit:
        return Harm(Loss.PROFIT)
    return Harm(Loss.CLASS) if move.loses_class else None


def _seconds_exposed(old: Reservation, new: Reservation, now: int) -> int:
    """Return for how many seconds from now on a call loses its backup by a change of plan."""
    if old.alternative == new.alternative:
        return counted_length(new.spans_in(lost_backups(old.legs, new.legs, now)))
    before, after = (counted_length(p.spans_in(without_backup(p.legs, now))) for p in (old, new))
    return max(0, after - before)


def preview_damage(
    topology: Topology,
    records: list[CallRecord],
    options: RepairOptions,
    origin: Origin,
    timing: Timing,
) -> tuple[Damage, bytes]:
    """Return the damage that a change would do, and the token that stands for it."""
    found = _forecast(topology, records, options)
    harms = ((record.sequence, harm) for record, harm in found.harmed)
    return found.damage, token_for(origin, timing, harms)


def refusal(
    topology: Topology, records: list[CallRecord], options: RepairOptions
) -> FailedPrecondition:
    """Return the error for a change that affects calls without leave. It says how to go on."""
    now = options.now
    room, renamed = room_for(topology, records, now)
    affected = affected_calls(without_failures(room, renamed, now), renamed, now)
    cause = _cause_of_refusal(_forecast(topology, records, options))
    return _naming(f"{cause}. These no longer fit", (each.record for each in affected))


def guarded_repair(
    topology: Topology, records: list[CallRecord], options: RepairOptions, consent: Consent
) -> PlannedRepair | FailedPrecondition:
    """Return a change's repair if the request consents to its harm, or else the refusal."""
    found = _forecast(topology, records, options)
    losers = [record for record, harm in found.harmed if harm.loss >= Loss.BACKUP]
    if consent.only_moves and losers:
        return _naming(f"{_cause_of_refusal(found)}. These would lose", losers)
    if worse := [r for r, harm in found.harmed if consent.exceeds_preview(r.sequence, harm)]:
        cause = f"{_reservations(len(worse))} would be harmed more than the dry run showed"
        return _naming(f"{cause}; preview the change again", worse, "preview_token")
    return _planned_repair(topology, found, options.now)


def _planned_repair(topology: Topology, found: _Forecast, now: int) -> PlannedRepair:
    """Return the room that a repair leaves, and what it needs until it is done."""
    plans = {key: move.new for key, move in found.moves.items()}
    after = (replace(r, reservation=plans[r.key]) if r.key in plans else r for r in found.records)
    moves = [move for move in found.moves.values() if not move.is_remarking]
    used = (elements_of(topology.resources, move.record.call, move.new) for move in moves)
    return PlannedRepair(
        Room.of_calls(topology, after, now).calendar,
        frozenset(plans),
        frozenset().union(*used),
        max(now, min((move.new.start for move in moves), default=now)),
        max((move.new.end for move in moves), default=now),
    )


def _cause_of_refusal(found: _Forecast) -> str:
    """Say how many calls would lose something and how many only move, and how to go on."""
    losses = Counter(harm.loss for _, harm in found.harmed)
    cut, exposed = losses[Loss.TIME], losses[Loss.BACKUP]
    moved = sum(not move.is_remarking for move in found.moves.values()) - cut - exposed
    if not cut and not exposed:
        cause = f"{_reservations(moved)} would move, and none would lose time or a backup"
        return f"{cause}; to go on, set allow_moves (--allow-moves)"
    counts = {"be left without room": cut, "lose a backup": exposed, "move": moved}
    cause = ", ".join(f"{_reservations(n)} would {fate}" for fate, n in counts.items() if n)
    return f"{cause}; to go on, force the change"


def _reservations(count: int) -> str:
    return f"{count:,} reservation{'s' * (count != 1)}"


def _naming(cause: str, records: Iterable[CallRecord], field: str = "") -> FailedPrecondition:
    """Return a refusal that names the first of some calls."""
    ids = [record.call.id for record in records][:NAMED]
    listed = ", ".join(ids[:NAMED_IN_ERROR]) + (", ..." if len(ids) > NAMED_IN_ERROR else "")
    return FailedPrecondition(f"{cause}: {listed}", field, tuple(ids))
