"""The first and the last stage of a repair: backups take over, and new ones are found."""

from collections.abc import Iterable, Iterator

from msgspec.structs import replace

from cac_controller.capacity.placing import Ask
from cac_controller.capacity.room import Room
from cac_controller.control.moves import Move
from cac_controller.control.planning.jobs.board import Board, legs_ahead
from cac_controller.control.planning.jobs.harm import Booked, Hurts
from cac_controller.model import limits
from cac_controller.model.calls import Call
from cac_controller.model.intervals import merged
from cac_controller.model.legs import Leg, clipped, overlaid
from cac_controller.model.lifecycle import CallRecord
from cac_controller.model.outcomes import Reservation


def switched(room: Room, records: Iterable[CallRecord], now: int) -> Iterator[Move]:
    """Leave each protected call on its better path alone while the other is hurt.

    That takes no search and no new room. If both are hurt, later stages repair what is left.
    """
    hurts = Hurts(room, now)
    for record in records:
        if old := record.reservation:
            legs = list(old.legs)
            for piece in old.pieces(now):
                for patch in _patches(hurts, record.call, piece) if piece.backup_links else ():
                    legs = overlaid(legs, patch)
            if not (new := old.along(legs, now)).is_booked_like(old):
                yield Move(record, old, new, record.rejection, only_sheds=True)


def _patches(hurts: Hurts, call: Call, piece: Reservation) -> Iterator[list[Leg]]:
    """Each patch overrules those before it."""
    (pair,) = piece.legs
    primary, backup = piece.on(pair.primary), piece.on(pair.backup)
    for spans, kept in (
        (hurts.unusable(call, piece), pair.primary),
        (hurts.overloaded(call, primary), pair.backup),
        (hurts.overloaded(call, backup), pair.primary),
        (hurts.unusable(call, primary), pair.backup),
        (hurts.unusable(call, backup), pair.primary),
    ):
        yield [kept.during(*span) for span in merged(spans)]


def protect(board: Board, calls: Iterable[Booked]) -> None:
    """Give each path that has no backup one, for as much of its time as there is room."""
    for booked in calls:
        for leg in clipped(booked.old.legs, board.now, booked.old.end):
            if leg.path and not leg.backup_path:
                legs = _backed(board, booked, leg)
                if not all(each.backup_path for each in legs):
                    legs = _paired(board, booked, leg) or legs
                board.put_if_it_fits(booked, board.patched(booked, legs))


def _backed(board: Board, booked: Booked, leg: Leg) -> list[Leg]:
    plan, resources = board.plan(booked), board.room.topology.resources
    apart = replace(booked.call, constraints=resources.apart_from(booked.call, leg))
    most = max(1, limits.LEGS_AHEAD - legs_ahead(plan, board.now))
    neighbours = [way for each in plan.legs for way in (each.backup, each.primary)]
    with board.without(booked) as calendar:
        journey = board.placer.journey(calendar, apart, plan.alternative)
        backups = journey.laid(leg.start, leg.end, None, neighbours, most)
    return [leg.backed_by(backup) for backup in backups]


def _paired(board: Board, booked: Booked, leg: Leg) -> list[Leg]:
    """The path that a call is on may block every second one, while another pair has room."""
    part = booked.call.alternatives[board.plan(booked).alternative].during(leg.start, leg.end)
    with board.without(booked) as calendar:
        found = board.placer.find(
            calendar, Ask(replace(booked.call, alternatives=(part,)), board.now, 0)
        )
    return [found.legs[0].during(leg.start, leg.end)] if found else []
