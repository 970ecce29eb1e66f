"""The first and the last stage of a repair: backups take over, and new ones are found."""

from collections.abc import Iterable, Iterator

from msgspec.structs import replace

from cac_controller.capacity.placing import PlacementRequest
from cac_controller.capacity.room import Room
from cac_controller.control.repair.moves import Move
from cac_controller.control.repair.planning.affected import BookedCall, ConflictFinder
from cac_controller.control.repair.planning.working_plans import WorkingPlans
from cac_controller.model.calls import Call
from cac_controller.model.intervals import merged
from cac_controller.model.legs import Leg, clipped, overlaid
from cac_controller.model.lifecycle import CallRecord
from cac_controller.model.outcomes import Reservation


def switchovers(room: Room, records: Iterable[CallRecord], now: int) -> Iterator[Move]:
    """Yield the moves that leave a protected call on one path while its other path is affected.

    That takes no search and no new room. If both are affected, later stages repair what is left.
    """
    conflicts = ConflictFinder(room, now)
    for record in records:
        if old := record.reservation:
            legs = list(old.legs)
            for piece in old.pieces(now):
                for patch in _patches(conflicts, record.call, piece) if piece.backup_links else ():
                    legs = overlaid(legs, patch)
            if not (new := old.along(legs, now)).is_booked_like(old):
                yield Move(record, old, new, record.rejection, only_drops_a_path=True)


def _patches(conflicts: ConflictFinder, call: Call, piece: Reservation) -> Iterator[list[Leg]]:
    """Yield the single-path legs that replace a path and its backup where either is affected.

    Each list overrules those before it, so a path that is down weighs more than an overload.
    """
    (pair,) = piece.legs
    primary, backup = piece.on(pair.primary), piece.on(pair.backup)
    for spans, kept in (
        (conflicts.unusable(call, piece), pair.primary),
        (conflicts.overloaded(call, primary), pair.backup),
        (conflicts.overloaded(call, backup), pair.primary),
        (conflicts.unusable(call, primary), pair.backup),
        (conflicts.unusable(call, backup), pair.primary),
    ):
        yield [kept.during(*span) for span in merged(spans)]


def add_backups(plans: WorkingPlans, calls: Iterable[BookedCall]) -> None:
    """Give each path that has no backup one, for as much of its time as there is room."""
    for booked in calls:
        for leg in clipped(booked.old.legs, plans.now, booked.old.end):
            if leg.path and not leg.backup_path:
                legs = _with_backups(plans, booked, leg)
                if not all(each.backup_path for each in legs):
                    legs = _on_new_pair(plans, booked, leg) or legs
                plans.put_if_it_fits(booked, plans.patched(booked, legs))


def _with_backups(plans: WorkingPlans, booked: BookedCall, leg: Leg) -> list[Leg]:
    """Return a leg cut into legs on the same path, each with a backup if one has room."""
    plan, resources = plans.plan(booked), plans.room.topology.resources
    apart = replace(booked.call, constraints=resources.apart_from(booked.call, leg))
    neighbours = [way for each in plan.legs for way in (each.backup, each.primary)]
    with plans.without(booked) as calendar:
        leg_planner = plans.placer.leg_planner(calendar, apart, plan.alternative)
        backups = leg_planner.cover(leg.start, leg.end, None, neighbours)
    return [leg.backed_by(backup) for backup in backups]


def _on_new_pair(plans: WorkingPlans, booked: BookedCall, leg: Leg) -> list[Leg]:
    """Return a leg's time on a new path and backup, or no legs if no pair has room.

    The present path may leave no diverse backup, although another pair exists.
    """
    part = booked.call.alternatives[plans.plan(booked).alternative].during(leg.start, leg.end)
    with plans.without(booked) as calendar:
        found = plans.placer.find(
            calendar, PlacementRequest(replace(booked.call, alternatives=(part,)), plans.now, 0)
        )
    return [found.legs[0].during(leg.start, leg.end)] if found else []
