"""Plans one stage of a repair: the moves, in an order in which they can be stored."""

from collections.abc import Iterator
from enum import Enum, auto
from itertools import islice
from typing import NamedTuple

from msgspec.structs import replace

from cac_controller.capacity.calendar import Calendar
from cac_controller.capacity.placing import Placer
from cac_controller.capacity.room import Room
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
from cac_controller.control.repair.planning.rerouting import rerouted, rerouted_quickly
from cac_controller.control.repair.planning.working_plans import WorkingPlans
from cac_controller.control.runtime.planner_process import Bulk
from cac_controller.model.lifecycle import CallRecord
from cac_controller.model.options import SolveOptions


class Stage(Enum):
    SWITCH = auto()
    """Backups take over."""
    RUNNING = auto()
    """Running calls whose path is gone. Their traffic is being lost meanwhile."""
    REST = auto()
    RECOVERY = auto()
    PROTECT = auto()
    """New backups get the room that is left."""


LEAST_WORK, WORK_PER_CALL, MOST_WORK = 0.01, 0.001, 1.0
"""The solver's seconds. They are counted, so that a preview and the repair agree. Running calls
get only the least."""

MANY_RUNNING = 64
"""So many running calls take longer to plan twice than their traffic should wait, and among so
many the solver's plan is nearly always the richer."""


class RepairOptions(NamedTuple):
    """When a repair is made, and how. Links that came back were last up `before_failure`."""

    now: int
    recovery: bool
    before_failure: int | None = None
    solver: bool = True


class StagePlan(NamedTuple):
    """Moves in steps of the given `sizes`, and the calendar that they begin from, if any are."""

    calendar: Calendar | None
    moves: Bulk[Move]
    sizes: list[int]

    def steps(self) -> Iterator[Step]:
        moves = iter(self.moves)
        return (list(islice(moves, size)) for size in self.sizes)


def plan_stage(
    stage: Stage, room: Room, records: list[CallRecord], terms: RepairOptions
) -> StagePlan:
    """`records` must hold all calls that cross a failed link, and all that the stage may move."""
    room = without_failures(room, records, terms.now)
    steps, _ = steps_for(stage, room, records, terms)
    moves = Bulk(Move, (move for step in steps for move in step))
    return StagePlan(room.calendar if steps else None, moves, [len(step) for step in steps])


def steps_for(
    stage: Stage, room: Room, records: list[CallRecord], terms: RepairOptions
) -> tuple[list[Step], Room]:
    """Return the steps that lose the least profit, and the room that they leave."""
    now = terms.now
    if stage is Stage.SWITCH:
        protected = (record for record in records if record.call.protection)
        return _in_order(room, list(switchovers(room, protected, now)), now)
    plans = WorkingPlans(room, now, Placer(room.topology), recovery=terms.recovery)
    if stage is Stage.PROTECT:
        calls = _unsettled([record for record in records if record.unprotected], now)
        add_backups(plans, calls)
        return _in_order(room, plans.moves(calls), now)
    if stage is Stage.RECOVERY:
        calls = _unsettled(records, now) if terms.recovery else []
        recover(plans, calls, terms.before_failure)
        return _in_order(room, plans.moves(calls), now)
    if stage is Stage.RUNNING:
        records = [record for record in records if has_lost_its_path(room, record, now)]
    calls = affected_calls(room, records, now)
    work = min(LEAST_WORK + WORK_PER_CALL * len(calls) * (stage is Stage.REST), MOST_WORK)
    options = SolveOptions(work=work) if terms.solver else None
    if stage is Stage.RUNNING and len(calls) >= MANY_RUNNING and terms.recovery and options:
        plans = rerouted_quickly(plans, calls, options)
    else:
        plans = rerouted(plans, calls, options)
    if stage is Stage.RUNNING:
        return _in_order(room, plans.moves(calls), now)
    if not terms.recovery:  # which may have been on until now
        mended_already = {each.record.key for each in calls}
        calls += [
            each for each in _unsettled(records, now) if each.record.key not in mended_already
        ]
        for booked in calls:
            plans.end_at_first_gap(booked)
    moves = plans.moves(calls)
    steps, after = _in_order(room, [_remarked(room, move) for move in moves], now)
    return steps + [[move] for move in _in_place(room, records, moves, terms)], after


def _unsettled(records: list[CallRecord], now: int) -> list[BookedCall]:
    return richest_first(
        BookedCall(record, booked)
        for record in records
        if record.previous_plans or record.rejection or record.unprotected
        if (booked := record.reservation) and booked.end > now
    )


def _in_order(room: Room, moves: list[Move], now: int) -> tuple[list[Step], Room]:
    """Order moves so that each fits when its turn comes. Those that wait for each other make one
    last step. Displacements go first, so that a controller frees capacity before it uses it."""
    repair_room, steps = RepairRoom(room.copy(), now), []
    waiting = sorted(moves, key=lambda move: move.record.has_room_on(move.new, now))
    while waiting:
        blocked = []
        for move in waiting:
            if repair_room.make([move]):
                steps.append([move])
            else:
                blocked.append(move)
        if len(blocked) == len(waiting):
            if not repair_room.make(blocked):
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


def _in_place(
    room: Room, records: list[CallRecord], moves: list[Move], terms: RepairOptions
) -> Iterator[Move]:
    """Yield the changes to calls that stay where they are: a new DSCP, or the end of a claim."""
    moved, dscp = {move.record.key for move in moves}, room.topology.resources.dscp
    for record in records:
        if (old := record.reservation) and record.key not in moved:
            lapses = record.claim and not terms.recovery
            if lapses or old.dscp != dscp.get(record.call.traffic_class, 0):
                yield _remarked(room, Move(record, old, old))
