"""Plans one stage of a repair: the moves, in an order in which they can be stored."""

from collections.abc import Iterator, Sequence
from enum import Enum, auto
from itertools import islice
from typing import NamedTuple, Self

from msgspec.structs import replace

from cac_controller.capacity.calendar import Calendar
from cac_controller.capacity.placing import Placer
from cac_controller.capacity.room import Room
from cac_controller.control.repair.checkpoints import WayBack, revisions_to_keep
from cac_controller.control.repair.moves import Move, RepairRoom, Step
from cac_controller.control.repair.planning.affected import (
    BookedCall,
    affected_calls,
    has_lost_its_path,
    richest_first,
    without_failures,
)
from cac_controller.control.repair.planning.backups import add_backups, switchovers
from cac_controller.control.repair.planning.recovery import recover
from cac_controller.control.repair.planning.rerouting import (
    clear_conflicts,
    rerouted,
    rerouted_quickly,
)
from cac_controller.control.repair.planning.working_plans import WorkingPlans
from cac_controller.control.runtime.planner_process import Bulk
from cac_controller.model.intervals import Interval
from cac_controller.model.lifecycle import CallRecord
from cac_controller.model.options import SolveOptions
from cac_controller.model.records import Settings
from cac_controller.model.resources import FOREVER


class Stage(Enum):
    """The stages of a repair, in the order in which they run."""

    SWITCH = auto()
    """Switch protected calls to whichever of their two paths still works."""
    RUNNING = auto()
    """Reroute running calls whose path is gone. Their traffic is being lost meanwhile."""
    REST = auto()
    """Reroute all other calls that no longer fit, and update DSCPs."""
    RECOVERY = auto()
    """Give free capacity to the calls that have lost time, and then find new backups."""


class Effort(Enum):
    """How hard a repair tries. After a failed attempt it tries less."""

    SOLVER = auto()
    """Reroute with the solver as well as greedily."""
    GREEDY = auto()
    GAPS_ONLY = auto()
    """Search for nothing: a call gets a gap wherever it no longer fits."""


LEAST_WORK, WORK_PER_CALL, MOST_WORK = 0.01, 0.001, 1.0
"""The solver's budget in seconds: at least, for each call, and at most.

It is counted work, not time on the clock, so that a preview and the repair agree. Running calls get
only the least.
"""

MANY_RUNNING = 64
"""From this many running calls on, only the solver plans them, with no greedy plan to compare.

Planning twice would keep their traffic waiting, and the solver's plan is nearly always the richer.
"""


class RepairOptions(NamedTuple):
    """When a repair is made, and how."""

    now: int
    recovery: bool
    """Whether calls may later get back the time that they lose."""
    way_back: WayBack = WayBack()
    revisions_to_keep: tuple[int, ...] = ()
    """The revisions at which each call's plan must be remembered."""
    freed: Sequence[Interval] = ((0, FOREVER),)
    """The times at which room may have come free."""
    effort: Effort = Effort.SOLVER

    @classmethod
    def of(cls, settings: Settings, way_back: WayBack, now: int) -> Self:
        """Return the options for repairing a network after the change that led to `settings`."""
        return cls(now, settings.recovery, way_back, revisions_to_keep(settings))


class StagePlan(NamedTuple):
    """A stage's result as a planner sends it: moves, to be cut into steps of the given `sizes`.

    `calendar` is the one that the moves begin from, or None if there are no moves.
    """

    calendar: Calendar | None
    moves: Bulk[Move]
    sizes: list[int]

    def steps(self) -> Iterator[Step]:
        moves = iter(self.moves)
        return (list(islice(moves, size)) for size in self.sizes)


def plan_stage(
    stage: Stage, room: Room, records: list[CallRecord], repair_options: RepairOptions
) -> StagePlan:
    """Plan one stage of a repair, and return its moves in a form that is quick to send.

    `records` must hold all calls that cross a failed link, and all that the stage may move.
    """
    room = without_failures(room, records, repair_options.now)
    steps, _ = _steps_for(stage, room, records, repair_options)
    moves = Bulk(Move, (move for step in steps for move in step))
    return StagePlan(room.calendar if steps else None, moves, [len(step) for step in steps])


def moves_by_stage(
    room: Room, records: list[CallRecord], revision: int, repair_options: RepairOptions
) -> Iterator[list[Move]]:
    """Plan a whole repair as it would be made at a `revision`, and yield each stage's moves."""
    now, recovery, kept = (
        repair_options.now,
        repair_options.recovery,
        repair_options.revisions_to_keep,
    )
    room = without_failures(room, records, now)
    for stage in Stage:
        steps, room = _steps_for(stage, room, records, repair_options)
        moves = {move.record.key: move for step in steps for move in step}
        yield list(moves.values())
        moved = (
            moves[record.key].made(record, revision, now, kept, recovery=recovery)
            if record.key in moves
            else record
            for record in records
        )
        records = [record for record in moved if record.is_live]


def _steps_for(
    stage: Stage, room: Room, records: list[CallRecord], repair_options: RepairOptions
) -> tuple[list[Step], Room]:
    """Return one stage's steps, chosen to lose the least profit, and the room that they leave."""
    now = repair_options.now
    if stage is Stage.SWITCH:
        protected = (record for record in records if record.call.protection)
        return _in_order(room, list(switchovers(room, protected, now)), now)
    plans = WorkingPlans(room, now, Placer(room.topology), recovery=repair_options.recovery)
    if stage is Stage.RECOVERY:
        calls = _unsettled(records, now)
        if repair_options.recovery:
            recover(plans, calls, repair_options.way_back, repair_options.freed)
        else:
            for booked in (each for each in calls if each.record.unprotected):
                add_backups(plans, booked, repair_options.freed)
        return _in_order(room, sorted(plans.moves(calls), key=_is_least_urgent), now)
    if stage is Stage.RUNNING:
        records = [record for record in records if has_lost_its_path(room, record, now)]
    calls = affected_calls(room, records, now)
    plans = _rerouted(stage, plans, calls, repair_options.effort)
    if stage is Stage.RUNNING:
        return _in_order(room, plans.moves(calls), now)
    if not repair_options.recovery:  # which may have been on until now
        rerouted_keys = {each.record.key for each in calls}
        calls += [each for each in _unsettled(records, now) if each.record.key not in rerouted_keys]
        for booked in calls:
            plans.end_at_first_gap(booked)
    moves = plans.moves(calls, explained=repair_options.effort is not Effort.GAPS_ONLY)
    steps, after = _in_order(room, [_remarked(room, move) for move in moves], now)
    return steps + [
        [move] for move in _changes_in_place(room, records, moves, repair_options)
    ], after


def _is_least_urgent(move: Move) -> bool:
    """Whether a recovery's move, such as a new backup, fills no gap and saves no change of path."""
    return not move.record.rejection and len(move.new.legs) >= len(move.old.legs)


def _rerouted(
    stage: Stage, plans: WorkingPlans, calls: list[BookedCall], effort: Effort
) -> WorkingPlans:
    """Return plans in which the affected calls fit, found with as much work as is called for."""
    if effort is Effort.GAPS_ONLY:
        clear_conflicts(plans, calls)
        return plans
    if effort is Effort.GREEDY:
        return rerouted(plans, calls, None)
    work = min(LEAST_WORK + WORK_PER_CALL * len(calls) * (stage is Stage.REST), MOST_WORK)
    if stage is Stage.RUNNING and len(calls) >= MANY_RUNNING and plans.recovery:
        return rerouted_quickly(plans, calls, SolveOptions(work=work))
    return rerouted(plans, calls, SolveOptions(work=work))


def _unsettled(records: list[CallRecord], now: int) -> list[BookedCall]:
    """Return the calls that a repair has touched and that are not over, richest first."""
    return richest_first(
        BookedCall(record, booked)
        for record in records
        if record.previous_plans or record.rejection or record.unprotected
        if (booked := record.reservation) and booked.end > now
    )


def _in_order(room: Room, moves: list[Move], now: int) -> tuple[list[Step], Room]:
    """Order moves into steps that each fit in turn, and return those and the room they leave.

    Moves that wait for each other make one last step. Displacements go first, so that a controller
    frees capacity before it uses it.
    """
    repair_room, steps = RepairRoom(room.copy(), now), []
    waiting = sorted(moves, key=lambda move: move.record.has_room_on(move.new, now))
    while waiting:
        blocked = []
        for move in waiting:
            if repair_room.apply_if_it_fits([move]):
                steps.append([move])
            else:
                blocked.append(move)
        if len(blocked) == len(waiting):
            if not repair_room.apply_if_it_fits(blocked):
                raise AssertionError("a repair's moves do not fit together")
            return [*steps, blocked], repair_room.room
        waiting = blocked
    return steps, repair_room.room


def _remarked(room: Room, move: Move) -> Move:
    """Give a move the DSCP that its call's class has now."""
    dscp, name = room.topology.resources.dscp, move.record.call.traffic_class
    if move.new.dscp == dscp.get(name, 0):
        return move
    return replace(
        move, new=replace(move.new, dscp=dscp.get(name, 0)), loses_class=name not in dscp
    )


def _changes_in_place(
    room: Room, records: list[CallRecord], moves: list[Move], repair_options: RepairOptions
) -> Iterator[Move]:
    """Yield the changes to calls that stay where they are.

    A call may get a new DSCP, or stop waiting for room because recovery is off.
    """
    moved, dscp = {move.record.key for move in moves}, room.topology.resources.dscp
    for record in records:
        if (old := record.reservation) and record.key not in moved:
            lapses = record.claim and not repair_options.recovery
            if lapses or old.dscp != dscp.get(record.call.traffic_class, 0):
                yield _remarked(room, Move(record, old, old))
