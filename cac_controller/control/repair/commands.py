"""Commands that store a repair in slices, and report its damage to the changes behind it."""

from collections.abc import Sequence

from cac_controller.capacity.room import Room
from cac_controller.control.repair.checkpoints import revisions_to_keep
from cac_controller.control.repair.damage import damage_of_tally, damage_to_call, tally_with_moves
from cac_controller.control.repair.moves import Move, RepairRoom, Step, apply_journal_to_repair
from cac_controller.control.runtime.command import Command
from cac_controller.control.runtime.slices import SLICE_WEIGHT
from cac_controller.control.state.edit import Edit
from cac_controller.control.state.snapshots import Draft, Status
from cac_controller.ledger.values import ChangeAnswer
from cac_controller.model.lifecycle import CallKey, Kind, State
from cac_controller.model.resources import FOREVER

RETRY_SECONDS = 60
"""How long after an abandoned repair recovery is tried again."""


def _is_current(edit: Edit, status: Status) -> bool:
    """Whether the topology, the owed repairs and the recovery setting are still as in `status`."""
    state = edit.state
    if state.topology is not status.topology or state.head.repairs != status.head.repairs:
        return False
    return state.settings.recovery == status.settings.recovery


def _attribute_to_first_change(edit: Edit) -> None:
    """Log the running command's events under whoever made the first change that is unrepaired."""
    if edit.state.head.repairs:
        edit.actor = edit.state.head.repairs[0].actor


def rename_calls(status: Status, keys: Sequence[CallKey]) -> Command[None]:
    """Return the command that gives some calls the new names of their nodes and links."""

    def run(edit: Edit) -> None:
        _attribute_to_first_change(edit)
        for key in keys if _is_current(edit, status) else ():
            if key in edit.state.live and (record := edit.get(key)) != edit.state.live[key]:
                is_placed = record.reservation and record.state is not State.DISPLACED
                edit.put(Kind.MOVED if is_placed else Kind.MODIFIED, record)

    return Command(run, weight=SLICE_WEIGHT)


def store_repair_steps(draft: Draft, room: Room, steps: Sequence[Step]) -> Command[bool]:
    """Return the command that stores the steps which still fit the repair's `room`.

    Its result is whether all were stored. If not, the repair must be planned again.
    """
    revision = draft.status.head.repair_revision

    def run(edit: Edit) -> bool:
        if not _is_current(edit, draft.status):
            return False
        repair_room, made, holds = RepairRoom(room, edit.now), list[Move](), True
        apply_journal_to_repair(repair_room, draft.journal)
        _attribute_to_first_change(edit)
        for step in steps:
            wanted = [move for move in step if move.record.key in edit.state.live]
            if all(
                m.applies_to(edit.state.live[m.record.key]) for m in wanted
            ) and repair_room.apply_if_it_fits(wanted):
                for move in wanted:
                    _store(edit, move, revision)
                draft.journal.entries.clear()  # only these moves, which the room has already
                made += wanted
            else:
                holds = False
        _add_damage(edit, made, revision)
        if not edit.state.head.repairs:  # so only some calls were looked at
            for move in (each for each in made if not each.new.holds_all_of(each.old, edit.now)):
                edit.release(move.record)
        return holds

    return Command(run, weight=SLICE_WEIGHT, alone=True)


def _store(edit: Edit, move: Move, revision: int) -> None:
    """Store one move, and count its damage in the metrics."""
    record, settings = edit.state.live[move.record.key], edit.state.settings
    kept = revisions_to_keep(settings)
    edit.step(record, move.made(record, revision, edit.now, kept, recovery=settings.recovery))
    if not move.is_remarking:
        damage = damage_to_call(record, move.old, move.new, edit.now)
        for total in ("moved", "interrupted", "restored", "seconds_lost", "seconds_restored"):
            if amount := getattr(damage, total):
                edit.count(total, amount)


def _add_damage(edit: Edit, moves: list[Move], revision: int) -> None:
    """Add the damage of some moves to the answers of the changes that are being repaired.

    A move is charged to the first failure on its paths, or else to the first change.
    """
    if not (owed := edit.state.head.repairs):
        return
    answers = [edit.owed_answer(each.request, ChangeAnswer) for each in owed]
    shares: list[list[Move]] = [[] for _ in owed]
    for move in moves:
        links = move.old.all_links
        causes = (n for n, answer in enumerate(answers) if answer.tally.links & links)
        shares[next(causes, 0)].append(move)
    for each, answer, share in zip(owed, answers, shares, strict=True):
        if share:
            answer.tally = tally_with_moves(answer.tally, share, revision, edit.now)
            edit.rewritten_answers[each.request] = answer


def finish_repair(status: Status, recovered: int, *, abandoned: bool) -> Command[None]:
    """Return the command that ends a repair, and completes the answers of its changes.

    It also forgets the capacity that was freed up to the revision `recovered`, which recovery has
    offered by now. A repair is `abandoned` if its planning has failed.
    """

    def run(edit: Edit) -> None:
        head = edit.state.head
        if _is_current(edit, status):
            for owed in head.repairs:
                tally = edit.owed_answer(owed.request, ChangeAnswer).tally
                edit.rewritten_answers[owed.request] = ChangeAnswer(damage_of_tally(tally))
            if abandoned:
                edit.count("repairs_abandoned")
                head.retry_at = edit.now + RETRY_SECONDS
            head.repairs = ()
            head.freed = tuple(each for each in head.freed if each.revision > recovered)

    return Command(run)


def offer_all_room() -> Command[None]:
    """Return the command that has recovery look at every waiting call, as its retry."""

    def run(edit: Edit) -> None:
        edit.state.head.retry_at = 0
        edit.note_freed(edit.now, FOREVER, None)

    return Command(run)
