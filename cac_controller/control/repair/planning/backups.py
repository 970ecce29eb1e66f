"""The first and the last step of a repair: backups take over, and new ones are found."""

from collections.abc import Iterable, Iterator, Sequence

from msgspec.structs import replace

from cac_controller.capacity.legs import LegPlanner
from cac_controller.capacity.placing import PlacementRequest
from cac_controller.capacity.room import Room
from cac_controller.control.repair.moves import Move
from cac_controller.control.repair.planning.affected import (
    BookedCall,
    ConflictFinder,
    joined_over_idle_time,
)
from cac_controller.control.repair.planning.working_plans import WorkingPlans
from cac_controller.model.calls import Call
from cac_controller.model.intervals import Interval, overlap
from cac_controller.model.legs import (
    Leg,
    clipped_to,
    distinct_routes,
    overlaid,
    without_backup,
)
from cac_controller.model.lifecycle import CallRecord
from cac_controller.model.reservation import Reservation


def switchovers(room: Room, records: Iterable[CallRecord], now: int) -> Iterator[Move]:
    """Yield the moves that leave a protected call on one path while its other path is affected.

    That takes no search and no new room. If both are affected, later stages repair what is left.
    """
    conflicts = ConflictFinder(room, now)
    for record in records:
        if old := record.reservation:
            patch = [
                leg
                for piece in old.pieces(now)
                if piece.backup_links
                for leg in _switched(conflicts, record.call, piece)
            ]
            if not (new := old.along(overlaid(old.legs, patch), now)).is_booked_like(old):
                yield Move(record, old, new, record.rejection, only_drops_a_path=True)


def _switched(conflicts: ConflictFinder, call: Call, piece: Reservation) -> list[Leg]:
    """Return a piece with two paths as legs that keep one alone where the other is affected.

    Each case overrules those before it, so a path that is down weighs more than an overload.
    """
    (pair,) = piece.legs
    primary, backup = piece.on(pair.primary), piece.on(pair.backup)
    legs = [pair]
    for spans, kept in (
        (conflicts.unusable(call, piece), pair.primary),
        (conflicts.overloaded(call, primary), pair.backup),
        (conflicts.overloaded(call, backup), pair.primary),
        (conflicts.unusable(call, primary), pair.backup),
        (conflicts.unusable(call, backup), pair.primary),
    ):
        legs = overlaid(legs, [kept.during(*span) for span in joined_over_idle_time(piece, spans)])
    return legs


def add_backups(plans: WorkingPlans, booked: BookedCall, times: Sequence[Interval]) -> None:
    """Give a call a backup wherever it has none during some `times`, as far as there is room."""
    plan = plans.plan(booked)
    if bare := clipped_to(plan.legs, overlap(without_backup(plan.legs, plans.now), times)):
        with plans.without(booked):
            search = _BackupSearch(plans, booked)
            legs = [each for leg in bare for each in search.protected(leg)]
        if any(leg.backup_path for leg in legs):
            plans.put_if_it_fits(booked, plans.patched(booked, legs))


class _BackupSearch:
    """Finds backups for the legs of one call, whose plan must be taken out of the room."""

    def __init__(self, plans: WorkingPlans, booked: BookedCall) -> None:
        self._plans, self._call, self._plan = plans, booked.to_place, plans.plan(booked)
        ways = (way for leg in self._plan.legs for way in (leg.backup, leg.primary))
        self._known = distinct_routes(ways)
        self._planners: dict[tuple[str, ...], LegPlanner] = {}

    def protected(self, leg: Leg) -> list[Leg]:
        """Return a leg's time with as many backups as have room.

        Its path may leave no diverse backup although another pair exists. It then takes that pair.
        """
        legs = self._on_its_path(leg)
        if all(each.backup_path for each in legs):
            return legs
        if pair := self._new_pair(leg):
            return [pair]
        if len(legs) == 1:
            return legs
        return [each if each.backup_path else self._new_pair(each) or each for each in legs]

    def _on_its_path(self, leg: Leg) -> list[Leg]:
        """Return a leg cut into legs on the same path, each with a backup if one has room."""
        plans, call = self._plans, self._call
        if leg.links not in self._planners:
            apart = replace(call, constraints=plans.room.topology.resources.apart_from(call, leg))
            self._planners[leg.links] = plans.placer.leg_planner(
                plans.room.calendar, apart, self._plan.alternative
            )
        backups = self._planners[leg.links].cover(leg.start, leg.end, None, self._known)
        return [leg.backed_by(backup) for backup in backups]

    def _new_pair(self, leg: Leg) -> Leg | None:
        """Return a leg's time on a new path and backup, if a pair has room."""
        if not self._plan.spans_in([(leg.start, leg.end)]):
            return None
        plans, call = self._plans, self._call
        part = call.alternatives[self._plan.alternative].during(leg.start, leg.end)
        placement = PlacementRequest(replace(call, alternatives=(part,)), plans.now, 0)
        found = plans.placer.find(plans.room.calendar, placement)
        return found.legs[0].during(leg.start, leg.end) if found else None
