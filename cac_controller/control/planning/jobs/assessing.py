"""Builds the calendar that a change of capacity leads to, and finds what it would harm."""

from typing import NamedTuple

from msgspec.structs import replace

from cac_controller.capacity.calendar import Calendar
from cac_controller.capacity.room import Room
from cac_controller.capacity.topology import Topology
from cac_controller.control.moves import damage_of, tallied
from cac_controller.control.planning.jobs import repair
from cac_controller.ledger.values import Tally
from cac_controller.model.lifecycle import CallRecord
from cac_controller.model.records import Damage

NAMED = 100


class Assessment(NamedTuple):
    """So many reservations are `harmed`, and `named` are the ids of the richest of them."""

    calendar: Calendar
    harmed: int
    named: list[str]


def calendar_of(topology: Topology, records: list[CallRecord], now: int) -> Calendar:
    return Room.of_calls(topology, records, now).calendar


def assess(topology: Topology, records: list[CallRecord], now: int) -> Assessment:
    room = Room.of_calls(topology, records, now)
    room.check_sums(now)
    claims = repair.affected(repair.without_failures(room, records, now), records, now)
    return Assessment(room.calendar, len(claims), [claim.call.id for claim in claims[:NAMED]])


def preview(topology: Topology, records: list[CallRecord], now: int) -> Damage:
    """Return the damage that a change would do, by planning its repair as it would be made."""
    room = Room.of_calls(topology, records, now)
    room.check_sums(now)
    room, tally = repair.without_failures(room, records, now), Tally()
    for stage in repair.Stage:
        steps, room = repair.steps_for(stage, room, records, now)
        moves = [move for step in steps for move in step]
        tally, moved = tallied(tally, moves), {move.record.key: move.new for move in moves}
        records = [
            replace(record, reservation=moved[record.key]) if record.key in moved else record
            for record in records
        ]
    return damage_of(tally)
