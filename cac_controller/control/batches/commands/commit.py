"""The steps of a commit that touch the network: close, begin, store a slice, finish or fail."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from msgspec.structs import replace

from cac_controller.capacity.tagging import with_free_tags
from cac_controller.capacity.topology import Topology
from cac_controller.control.admission.commands.intake import count_outcome
from cac_controller.control.admission.deferral import GRACE_SECONDS
from cac_controller.control.repair.moves import Move, RepairRoom, Step
from cac_controller.control.runtime.command import Command
from cac_controller.control.runtime.slices import SLICE_WEIGHT
from cac_controller.control.state.edit import Edit
from cac_controller.ledger.values import BatchAnswer, Offers, Progress
from cac_controller.model.circuits import has_ends_of, keeping_tags
from cac_controller.model.errors import FailedPrecondition, NotFound
from cac_controller.model.lifecycle import CallKey, CallRecord, Kind, State
from cac_controller.model.options import SolveOptions
from cac_controller.model.outcomes import Outcome, Summary
from cac_controller.model.records import Batch, BatchState, Event
from cac_controller.model.reservation import Reservation
from cac_controller.model.resources import FOREVER

MOST_ATTEMPTS = 3
"""How often a batch's solve may begin without ending. After that it is taken to crash replicas."""


class CommitId(NamedTuple):
    """Identifies a batch by its network's id, which a later network of the same name lacks."""

    network: int
    batch: int

    def decides(self, record: CallRecord) -> bool:
        """Whether a call waits for this batch. Its owner's change moves it to a later one."""
        return record.state is State.PENDING and record.batch <= self.batch


def close_batch(options: SolveOptions) -> Command[BatchAnswer]:
    """Return the command that closes the open batch for solving. Later calls join the next one."""

    def run(edit: Edit) -> BatchAnswer:
        head = edit.state.head
        batch = Batch(head.open_batch, BatchState.SOLVING, options=options, actor=edit.actor)
        head.open_batch += 1
        edit.emit(Event(Kind.BATCH_CHANGED, batch=batch))
        return BatchAnswer(batch.id)

    return Command(run, BatchAnswer)


def close_if_scheduled() -> Command[None]:
    """Return the command that closes the open batch if the network's schedule says it is due.

    It checks under the network's lock, so that only one of several replicas closes the batch.
    """

    def run(edit: Edit) -> None:
        if edit.state.status().is_scheduled(edit.now):
            close_batch(SolveOptions(time_limit=edit.state.settings.schedule.time_limit)).run(edit)

    return Command(run)


def _progress_of(edit: Edit, commit: CommitId) -> Progress | None:
    """Return a commit's progress, unless it has ended meanwhile."""
    if edit.network != commit.network or commit.batch not in edit.state.batches.solving:
        return None
    progress = edit.state.head.progress
    return progress if progress.batch == commit.batch else Progress(commit.batch)


def set_attempts(commit: CommitId, attempts: int) -> Command[Progress | None]:
    """Return the command that stores how often a batch's solve has begun.

    Attempts that were stopped cleanly do not count. The result is None if the batch has ended.
    """

    def run(edit: Edit) -> Progress | None:
        if progress := _progress_of(edit, commit):
            progress = replace(progress, attempts=attempts)
            edit.state.head.progress = progress
        return progress

    return Command(run)


def store_batch_moves(
    commit: CommitId, summary: Summary, steps: Sequence[Step], named_as: Topology
) -> Command[bool | None]:
    """Return the command that stores the solver's moves of booked calls.

    It skips a step that no longer fits, or one of whose calls may no longer move. Its result says
    whether any call moved. It is None unless the network's topology is still `named_as`, the one
    whose names the steps bear.
    """

    def run(edit: Edit) -> bool | None:
        if (progress := _progress_of(edit, commit)) is None:
            return False
        if edit.state.topology is not named_as:
            return None
        live, made = edit.state.live, list[Move]()
        for step in steps:
            wanted = [each for each in step if each.record.key in live]
            if _can_store(edit, wanted):
                for each in wanted:
                    edit.change(
                        live[each.record.key], Kind.MOVED, reservation=each.new, previous_plans=()
                    )
                made += wanted
        if made:
            edit.count("moved", len(made))
        first = progress.summary or summary
        edit.state.head.progress = replace(
            progress,
            summary=first,
            moved=progress.moved + len(made),
            profit=progress.profit + sum(each.new.profit - each.old.profit for each in made),
            disturbed=progress.disturbed or len(made) < sum(map(len, steps)) or first != summary,
        )
        return bool(made)

    return Command(run, weight=SLICE_WEIGHT)


def _can_store(edit: Edit, step: Step) -> bool:
    """Whether a step's calls are unchanged, get their notice, keep their tags, and fit
    without taking more of a drained link."""
    for each in step:
        record = edit.get(each.record.key)
        is_timely = min(each.old.start, each.new.start) - record.call.notice > edit.now
        if not (is_timely and each.applies_to(record)):
            return False
        one = keeping_tags(record.call, each.old).alternatives[each.new.alternative]
        is_drained = edit.state.room.adds_to_drained(record.call, each.new, each.old, edit.now)
        if is_drained or not has_ends_of(each.new, one):
            return False
    repair_room = RepairRoom(edit.state.room, edit.now)
    if fits := repair_room.apply_if_it_fits(step):
        repair_room.undo(step, step)
    return fits


def store_outcomes(
    commit: CommitId,
    summary: Summary,
    solved_at: int,
    outcomes: Sequence[tuple[CallRecord, Outcome]],
    named_as: Topology,
    *,
    is_refill: bool = False,
) -> Command[list[CallKey] | None]:
    """Return the command that checks a slice of a decision against the calendar, and stores it.

    Its result is the calls whose reservation no longer fits. They stay pending. It is None, with
    nothing stored, unless the network's topology is still `named_as`, the one whose names the
    outcomes bear.

    In a refill, a call whose tag has been taken gets another. The solver's winners do not, since
    that tag might be meant for one that is stored later.
    """

    def run(edit: Edit) -> list[CallKey] | None:
        if (progress := _progress_of(edit, commit)) is None:
            return []
        if edit.state.topology is not named_as:
            return None
        state, earliest = edit.state, max(solved_at, edit.now - GRACE_SECONDS)
        misfits, stored = list[CallKey](), list[Outcome]()
        for solved, planned in outcomes:
            record = edit.find(solved.key)
            if record is None or not commit.decides(record):  # cancelled or modified meanwhile
                continue
            outcome: Outcome | None = planned
            if isinstance(planned, Reservation):
                call, place = record.call, planned
                if is_refill:
                    place = with_free_tags(state.room, call, place, edit.now)
                one = call.alternatives[place.alternative]
                is_valid = place.start >= earliest and has_ends_of(place, one)
                outcome = state.room.confirmed(call, place, edit.now) if is_valid else None
            if outcome is None:
                misfits.append(record.key)
                continue
            decided = replace(record.decided(outcome), batch=commit.batch)
            edit.put(Kind(decided.state), decided)
            count_outcome(edit, outcome)
            stored.append(outcome)
        profits = [outcome.profit for outcome in stored if isinstance(outcome, Reservation)]
        first = progress.summary or summary
        state.head.progress = replace(
            progress,
            summary=first,
            accepted=progress.accepted + len(profits),
            rejected=progress.rejected + len(stored) - len(profits),
            profit=progress.profit + sum(profits),
            disturbed=progress.disturbed or len(stored) < len(outcomes) or first != summary,
        )
        return misfits

    return Command(run, weight=SLICE_WEIGHT)


def finish_batch(
    commit: CommitId, summary: Summary, renamed: Summary, offers: Offers | None, named_as: Topology
) -> Command[bool | None]:
    """Return the command that marks a batch as committed, if none of its calls is still pending.

    `renamed` is the solver's `summary` in the names of the topology `named_as`. The result says
    whether the batch was committed, and is None if the network has another topology by now. If
    batches are priced, `offers` become the network's recent offers.
    """

    def run(edit: Edit) -> bool | None:
        progress, pending = _progress_of(edit, commit), edit.state.call_counts.pending_by_batch
        if progress is None or any(batch <= commit.batch for batch in pending):
            return False
        if edit.state.topology is not named_as:
            return None
        first = progress.summary or summary
        final = _final_summary(renamed if first == summary else first, progress)
        if offers and edit.state.settings.price_batches:
            edit.state.head.recent_offers = offers
        if progress.moved:
            edit.note_freed(edit.now, FOREVER, None)
        edit.count("batches")
        edit.count("solve_seconds", final.seconds)
        _end_batch(edit, commit.batch, BatchState.COMMITTED, final)
        return True

    return Command(run)


def _final_summary(summary: Summary, progress: Progress) -> Summary:
    """Return the solver's summary, corrected if what was stored differs from its decision."""
    counts = progress.accepted, progress.rejected
    earns_the_same = math.isclose(progress.profit, summary.profit)
    if not progress.disturbed and earns_the_same and counts == (summary.accepted, summary.rejected):
        return summary
    note = "calls or capacity changed during the solve; the bound is for its start"
    return replace(
        summary,
        profit=progress.profit,
        upper_bound=max(summary.upper_bound, progress.profit),
        optimal=False,
        guarantee=None,
        accepted=progress.accepted,
        rejected=progress.rejected,
        moved=progress.moved,
        notes=(*summary.notes, note),
    )


def fail_batch(commit: CommitId, cause: str) -> Command[None]:
    """Return the command that marks a batch as failed, unless some of its decision is stored.

    Its calls stay pending.
    """

    def run(edit: Edit) -> None:
        if (progress := _progress_of(edit, commit)) and not progress.summary:
            edit.count("batches_failed")
            _mark_failed(edit, commit.batch, cause)

    return Command(run)


def cancel_batch(id: int) -> Command[BatchAnswer]:
    """Return the command that cancels a batch while it is being solved.

    Its calls stay pending. Cancelling a batch that has failed changes nothing.
    """

    def run(edit: Edit) -> BatchAnswer:
        if not 0 < id <= edit.state.head.open_batch:
            raise NotFound(f"there is no batch {id}", "id")
        if progress := _progress_of(edit, CommitId(edit.network, id)):
            if progress.summary:
                raise FailedPrecondition(f"batch {id} is decided, and its calls are being stored")
            _mark_failed(edit, id, f"cancelled by {edit.actor}")
        elif id == edit.state.head.open_batch:
            raise FailedPrecondition(f"batch {id} is still open; cancel its calls instead")
        else:
            ended = edit.changes.batches.get(id) or edit.transaction.batch(edit.network, id)
            if ended is None or ended.state is BatchState.COMMITTED:
                raise FailedPrecondition(f"batch {id} has ended, so it cannot be cancelled")
        return BatchAnswer(id)

    return Command(run, BatchAnswer)


def _mark_failed(edit: Edit, id: int, cause: str) -> None:
    """End a batch as failed. Its calls then wait for the next scheduled commit."""
    head = edit.state.head
    if head.open_batch not in edit.state.call_counts.pending_by_batch:
        head.waiting_since = edit.now
    _end_batch(edit, id, BatchState.FAILED, Summary(notes=(cause,)))


def _end_batch(edit: Edit, id: int, state: BatchState, summary: Summary) -> None:
    """Store a batch's final state and summary.

    This event is the command's only one, so it gets the next revision.
    """
    head, batch = edit.state.head, edit.state.batches.solving[id]
    if head.progress.batch == id:
        head.progress = Progress()
    ended = replace(batch, state=state, summary=summary, revision=head.revision + 1, time=edit.now)
    edit.emit(Event(Kind.BATCH_CHANGED, batch=ended))
