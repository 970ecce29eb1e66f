"""Builds the calendar that a change of capacity leads to, and finds the reservations it affects."""

from typing import NamedTuple

from cac_controller.capacity.calendar import Calendar
from cac_controller.capacity.room import Room
from cac_controller.capacity.topology import Topology
from cac_controller.control.repair.damage import damage_of_tally, tally_with_moves
from cac_controller.control.repair.planning.affected import affected_calls, without_failures
from cac_controller.control.repair.planning.stages import RepairOptions, moves_by_stage
from cac_controller.ledger.values import Tally
from cac_controller.model.lifecycle import CallRecord
from cac_controller.model.records import Damage

NAMED = 100
"""How many of the affected calls an `Impact` lists by id."""
FUTURE_REVISION = 2**62
"""Stands in for the revision of a change that is only previewed."""


class Impact(NamedTuple):
    """A change's new calendar, how many reservations no longer fit, and the richest ones' ids."""

    calendar: Calendar
    affected: int
    named: list[str]


def calendar_of(topology: Topology, records: list[CallRecord], now: int) -> Calendar:
    """Return the calendar in which the calls' reservations are booked."""
    return Room.of_calls(topology, records, now).calendar


def _room_for(
    topology: Topology, records: list[CallRecord], now: int
) -> tuple[Room, list[CallRecord]]:
    """Return the room that calls leave, and the calls under the topology's names."""
    if renamed := topology.network.renamed:
        records = [renamed.of_record(record) for record in records]
    room = Room.of_calls(topology, records, now)
    room.check_sums(now)
    return room, records


def assess_change(topology: Topology, records: list[CallRecord], now: int) -> Impact:
    """Book the calls on a new topology, and find those that no longer fit."""
    room, records = _room_for(topology, records, now)
    affected = affected_calls(without_failures(room, records, now), records, now)
    return Impact(room.calendar, len(affected), [each.call.id for each in affected[:NAMED]])


def preview_damage(topology: Topology, records: list[CallRecord], options: RepairOptions) -> Damage:
    """Return the damage that a change would do, by planning its repair as it would be made."""
    room, records = _room_for(topology, records, options.now)
    tally = Tally()
    for moves in moves_by_stage(room, records, FUTURE_REVISION, options):
        tally = tally_with_moves(tally, moves, FUTURE_REVISION, options.now)
    return damage_of_tally(tally)
