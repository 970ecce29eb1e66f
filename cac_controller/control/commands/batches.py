"""The three steps of a commit that touch the network: close, snapshot, and store."""

from msgspec.structs import replace

from cac_controller.control.commands.calls import GRACE_SECONDS, count_outcome
from cac_controller.control.edit import Command, Edit
from cac_controller.control.planning.solving import Snapshot
from cac_controller.control.state import NetworkState
from cac_controller.ledger.values import BatchAnswer
from cac_controller.model.calls import Call
from cac_controller.model.lifecycle import CallRecord, Kind, State
from cac_controller.model.options import Method, SolveOptions
from cac_controller.model.outcomes import Decision, Outcome, Reservation, Summary
from cac_controller.model.records import Batch, BatchState, Event


def close(options: SolveOptions) -> Command[BatchAnswer]:
    """Hand the open batch to the solver. Calls that come later belong to the next one."""

    def run(edit: Edit) -> BatchAnswer:
        head = edit.state.head
        batch = Batch(head.open_batch, BatchState.SOLVING, options=options, actor=edit.actor)
        head.open_batch += 1
        edit.emit(Event(Kind.BATCH_CHANGED, batch=batch))
        return BatchAnswer(batch.id)

    return Command(run, BatchAnswer)


def is_scheduled(state: NetworkState, now: int) -> bool:
    """Whether the network's schedule asks for a commit. It waits for a running one."""
    if state.batches.solving or not state.by_state[State.PENDING]:
        return False
    fresh = state.pending_by_batch[state.head.open_batch]
    return state.settings.schedule.is_due(state.head.waiting_since, fresh, now)


def close_if_scheduled() -> Command[None]:
    """Checked under the network's lock, so that of several replicas only one closes the batch."""

    def run(edit: Edit) -> None:
        if is_scheduled(edit.state, edit.now):
            close(SolveOptions(time_limit=edit.state.settings.schedule.time_limit)).run(edit)

    return Command(run)


def snapshot(batch: Batch | None, options: SolveOptions) -> Command[Snapshot]:
    """Copy what a closed batch needs, or with None what a dry run does.

    A batch also takes the calls that a failed one left pending.
    """

    def run(edit: Edit) -> Snapshot:
        state, head = edit.state, edit.state.head
        chosen = batch or Batch(head.open_batch, BatchState.OPEN, options=options)
        records = [
            r for r in state.live.values() if r.state is State.PENDING and r.batch <= chosen.id
        ]
        records.sort(key=lambda record: record.sequence)
        return Snapshot(
            chosen,
            records,
            state.settings.network,
            state.room.calendar.copy(),
            edit.now,
            head.born,
            head.revision,
        )

    return Command(run)


def _is_awaited(state: NetworkState, taken: Snapshot) -> bool:
    return taken.batch.id in state.batches.solving and taken.born == state.head.born


def store(taken: Snapshot, decision: Decision) -> Command[None]:
    """Check a decision against the live calendar and store it, all in one transaction.

    A winner that no longer fits is placed anew. If room has come free, so are the losers.
    """

    def run(edit: Edit) -> None:
        state, id = edit.state, taken.batch.id
        if not _is_awaited(state, taken):
            return
        edit.transaction.allow(len(taken.records) / 5000)
        earliest = max(taken.now, edit.now - GRACE_SECONDS)
        outcomes: list[Outcome] = []
        waiting: list[tuple[CallRecord, Outcome]] = []
        for record, outcome in zip(taken.records, decision.outcomes, strict=True):
            if state.live.get(record.key) != record:  # cancelled or modified meanwhile
                continue
            if isinstance(outcome, Reservation) and (
                kept := _still_good(state, record.call, outcome, earliest)
            ):
                outcomes.append(_decided(edit, record, id, kept))
            else:
                waiting.append((record, outcome))
        dropped = len(outcomes) < decision.summary.accepted
        changed = dropped or state.freed_after >= taken.revision
        freed = changed and taken.batch.options.method != Method.PAPER
        if dropped or freed:
            waiting.sort(key=lambda pair: -pair[0].call.best_profit)
        for record, outcome in waiting:
            if freed or isinstance(outcome, Reservation):
                again = state.placer.place(state.room.calendar, record.call, edit.now, earliest)
                outcome = again if Reservation in (type(again), type(outcome)) else outcome
            outcomes.append(_decided(edit, record, id, outcome))
        summary = decision.summary
        accepted = sum(isinstance(outcome, Reservation) for outcome in outcomes)
        if dropped or (accepted, len(outcomes)) != (summary.accepted, len(taken.records)):
            summary = _revised(summary, outcomes)
        edit.count("batches")
        edit.count("solve_seconds", summary.seconds)
        _finish(edit, replace(taken.batch, state=BatchState.COMMITTED, summary=summary))

    return Command(run, alone=True)


def _still_good(
    state: NetworkState, call: Call, booked: Reservation, earliest: int
) -> Reservation | None:
    if booked.start < earliest or not state.room.fits(call, booked, state.now):
        return None
    dscp = state.topology.resources.dscp.get(call.traffic_class, 0)
    return booked if dscp == booked.dscp else replace(booked, dscp=dscp)


def fail(taken: Snapshot, cause: str) -> Command[None]:
    """Give a batch up. Its calls stay pending."""

    def run(edit: Edit) -> None:
        if _is_awaited(edit.state, taken):
            edit.count("batches_failed")
            if not edit.state.pending_by_batch[edit.state.head.open_batch]:
                edit.state.head.waiting_since = edit.now
            _finish(
                edit, replace(taken.batch, state=BatchState.FAILED, summary=Summary(notes=(cause,)))
            )

    return Command(run)


def _decided(edit: Edit, record: CallRecord, batch: int, outcome: Outcome) -> Outcome:
    decided = replace(record.decided(outcome), batch=batch)
    edit.emit(Event(Kind(decided.state), decided))
    count_outcome(edit, outcome)
    return outcome


def _revised(summary: Summary, outcomes: list[Outcome]) -> Summary:
    profits = [outcome.profit for outcome in outcomes if isinstance(outcome, Reservation)]
    return replace(
        summary,
        profit=sum(profits),
        upper_bound=max(summary.upper_bound, sum(profits)),
        optimal=False,
        guarantee=None,
        accepted=len(profits),
        rejected=len(outcomes) - len(profits),
        notes=(
            *summary.notes,
            "calls or capacity changed during the solve; the bound is for its start",
        ),
    )


def _finish(edit: Edit, batch: Batch) -> None:
    """Log the calls first, so that the batch can record the revision of its own event."""
    edit.changes.log(edit.state.head, edit.actor, edit.events)
    edit.events = []
    edit.emit(
        Event(
            Kind.BATCH_CHANGED,
            batch=replace(batch, revision=edit.state.head.revision + 1, time=edit.now),
        )
    )
