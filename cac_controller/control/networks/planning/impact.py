"""Builds the calendar that a change of capacity leads to, and finds the reservations it affects."""

from typing import NamedTuple

from cac_controller.capacity.calendar import Calendar
from cac_controller.capacity.room import Room
from cac_controller.capacity.topology import Topology
from cac_controller.control.repair.planning.affected import affected_calls, without_failures
from cac_controller.model.lifecycle import CallRecord


class Impact(NamedTuple):
    """A change's new calendar, and whether some reservations no longer fit."""

    calendar: Calendar
    needs_repair: bool


def calendar_of(topology: Topology, records: list[CallRecord], now: int) -> Calendar:
    """Return the calendar in which the calls' reservations are booked."""
    return Room.of_calls(topology, records, now).calendar


def room_for(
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
    room, records = room_for(topology, records, now)
    affected = affected_calls(without_failures(room, records, now), records, now)
    return Impact(room.calendar, bool(affected))
