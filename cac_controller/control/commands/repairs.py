"""After a change of capacity, moves or displaces the reservations that no longer fit."""

from msgspec.structs import replace

from cac_controller.control.edit import Edit
from cac_controller.control.planning.repair import Move, affected, damage_of, plan_repair
from cac_controller.model.errors import FailedPrecondition
from cac_controller.model.lifecycle import Kind, State
from cac_controller.model.network import Network
from cac_controller.model.records import Damage


def repair(edit: Edit, before: Network, *, allowed: bool) -> Damage:
    """Give each affected call a place or displace it, losing the least profit. Others stay."""
    state, network = edit.state, edit.state.settings.network
    same_paths = before.links == network.links and before.nodes == network.nodes
    claims = []
    if not same_paths or state.room.calendar.overloads(edit.now):
        claims = affected(state.room, state.live.values(), edit.now)
    if claims and not allowed:
        ids = [claim.record.call.id for claim in claims[:100]]
        listed = ", ".join(ids[:20]) + (", ..." if len(ids) > 20 else "")
        cause = (
            f"{len(claims):,} reservations would be left without room; force the change to move or "
            "displace them"
        )
        raise FailedPrecondition(f"{cause}: {listed}", subjects=tuple(ids))
    moves = plan_repair(state.room, claims, edit.now) if claims else []
    _carry_out(edit, moves)
    if before.classes != network.classes:
        _update_marks(edit)
    return damage_of(moves)


def _carry_out(edit: Edit, moves: list[Move]) -> None:
    """Displace first, so that a controller frees capacity before it moves traffic onto it."""
    for move in moves:
        if move.new is None:
            edit.change(move.record, Kind.DISPLACED, rejection=move.rejection)
    for move in moves:
        if move.new is not None:
            put_off = move.record.state is State.ACTIVE and move.new.start > edit.now
            edit.change(move.record, Kind.RESERVED if put_off else Kind.MOVED, reservation=move.new)
            edit.count("moved")
    if moves and edit.state.room.calendar.overloads(edit.now):
        raise AssertionError("a repair left an overload")


def _update_marks(edit: Edit) -> None:
    dscp = edit.state.topology.resources.dscp
    for record in list(edit.state.live.values()):
        mark = dscp.get(record.call.traffic_class, 0)
        if record.reservation and record.reservation.dscp != mark:
            edit.change(record, Kind.MOVED, reservation=replace(record.reservation, dscp=mark))
