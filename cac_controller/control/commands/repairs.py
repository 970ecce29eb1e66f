"""Stores a repair a slice at a time, and keeps the answers of the changes that caused it."""

from collections.abc import Sequence

from cac_controller.capacity.room import Room
from cac_controller.control.edit import Command, Edit
from cac_controller.control.moves import Limbo, Move, Step, damage_of, tallied
from cac_controller.control.slices import SLICE_WEIGHT
from cac_controller.control.snapshots import Draft, Journal
from cac_controller.ledger.values import ChangeAnswer
from cac_controller.model.lifecycle import Kind, State


def follow(limbo: Limbo, journal: Journal) -> None:
    """Enter what has changed on the network since a repair's room was last brought up to date."""
    for old, new in journal.drained():
        if old:
            limbo.book(old, old.reservation, -1)
        if new:
            limbo.book(new, new.reservation)


def _is_current(edit: Edit, draft: Draft) -> bool:
    return edit.state.topology is draft.status.topology and bool(edit.state.head.repairs)


def carry_out(draft: Draft, room: Room, steps: Sequence[Step]) -> Command[bool]:
    """Store the steps that still fit the repair's `room`. Return whether the plan still holds."""

    def run(edit: Edit) -> bool:
        if not _is_current(edit, draft):
            return False
        limbo, made, holds = Limbo(room, edit.now), list[Move](), True
        follow(limbo, draft.journal)
        edit.actor = edit.state.head.repairs[0].actor
        for step in steps:
            wanted = [move for move in step if move.record.key in edit.state.live]
            if all(_is_untouched(edit, move) for move in wanted) and limbo.make(wanted):
                for move in wanted:
                    _store(edit, move)
                draft.journal.entries.clear()  # only these moves, which the room has already
                made += wanted
            else:
                holds = False
        _add_damage(edit, made)
        return holds

    return Command(run, weight=SLICE_WEIGHT, alone=True)


def _is_untouched(edit: Edit, move: Move) -> bool:
    record = edit.state.live[move.record.key]
    return record.reservation == move.old and record.call == move.record.call


def _store(edit: Edit, move: Move) -> None:
    record = edit.state.live[move.record.key]
    if move.new is None:
        edit.change(record, Kind.DISPLACED, rejection=move.rejection)
        return
    put_off = record.state is State.ACTIVE and move.new.start > edit.now
    edit.change(record, Kind.RESERVED if put_off else Kind.MOVED, reservation=move.new)
    if not move.is_remarking:
        edit.count("moved")


def _add_damage(edit: Edit, moves: list[Move]) -> None:
    """A move is charged to the first failure on its path, or else to the first change."""
    owed = edit.state.head.repairs
    answers = [edit.owed_answer(each.request, ChangeAnswer) for each in owed]
    shares: list[list[Move]] = [[] for _ in owed]
    for move in moves:
        causes = (n for n, a in enumerate(answers) if not a.tally.links.isdisjoint(move.old.links))
        shares[next(causes, 0)].append(move)
    for each, answer, share in zip(owed, answers, shares, strict=True):
        if share:
            answer.tally = tallied(answer.tally, share)
            edit.reanswers[each.request] = answer


def finish(draft: Draft) -> Command[None]:
    """Answer the changes that a repair has made good."""

    def run(edit: Edit) -> None:
        if _is_current(edit, draft):
            for owed in edit.state.head.repairs:
                tally = edit.owed_answer(owed.request, ChangeAnswer).tally
                edit.reanswers[owed.request] = ChangeAnswer(damage_of(tally))
            edit.state.head.repairs = ()

    return Command(run)
