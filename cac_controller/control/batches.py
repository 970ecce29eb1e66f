"""The three steps of a commit that touch the network: close, snapshot, and store."""

from typing import NamedTuple

from msgspec.structs import replace

from cac_controller.control.calls import GRACE_SECONDS, count_outcome
from cac_controller.control.edit import Command, Edit
from cac_controller.control.state import NetworkState
from cac_controller.ledger.values import Answer
from cac_controller.model.calls import Call
from cac_controller.model.lifecycle import CallRecord, Kind, State
from cac_controller.model.network import Network
from cac_controller.model.options import Method, SolveOptions
from cac_controller.model.outcomes import Decision, Outcome, Reservation, Summary
from cac_controller.model.records import Batch, BatchState, Event
from cac_controller.solver.calendar import Calendar


class Snapshot(NamedTuple):
    """What a batch is solved against."""

    batch: Batch
    records: list[CallRecord]
    network: Network
    calendar: Calendar
    now: int
    born: int
    revision: int


def close(options: SolveOptions) -> Command:
    """Hand the open batch to the solver. Calls that come later belong to the next one."""

    def run(edit: Edit) -> Answer:
        head = edit.state.head
        batch = Batch(head.open_batch, BatchState.SOLVING, options=options, actor=edit.actor)
        head.open_batch += 1
        edit.emit(Event(Kind.BATCH_CHANGED, batch=batch))
        return Answer(batch=batch.id)

    return Command(run)


def is_scheduled(state: NetworkState, now: int) -> bool:
    """Whether the network's schedule asks for a commit. It waits for a running one."""
    if state.solving or not state.by_state[State.PENDING]:
        return False
    fresh = state.pending_by_batch[state.head.open_batch]
    return state.settings.schedule.is_due(state.head.waiting_since, fresh, now)


def close_if_scheduled() -> Command:
    """Checked under the network's lock, so that of several replicas only one closes the batch."""

    def run(edit: Edit) -> None:
        if is_scheduled(edit.state, edit.now):
            close(SolveOptions(time_limit=edit.state.settings.schedule.time_limit)).run(edit)

    return Command(run)


def snapshot(batch: Batch | None, options: SolveOptions) -> Command:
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
            state.calendar.copy(),
            edit.now,
            head.born,
            head.revision,
        )

    return Command(run)


def _is_awaited(state: NetworkState, taken: Snapshot) -> bool:
    return taken.batch.id in state.solving and taken.born == state.head.born


def store(taken: Snapshot, decision: Decision) -> Command:
    """Check a decision against the live calendar and store it, all in one transaction.

    A winner that no longer fits is placed anew. If room has come free, so are the losers.
    """

    def run(edit: Edit) -> None:
        state, id = edit.state, taken.batch.id
        if not _is_awaited(state, taken):
            return
        edit.writer.allow(len(taken.records) / 5000)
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
        freed = (
            dropped or state.freed_after >= taken.revision
        ) and taken.batch.options.method != Method.PAPER
        for record, outcome in (
            sorted(waiting, key=lambda pair: -pair[0].call.best_profit)
            if dropped or freed
            else waiting
        ):
            if freed or isinstance(outcome, Reservation):
                again = state.placer.place(state.calendar, record.call, edit.now, earliest)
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
    resources = state.topology.resources
    if (
        booked.start < earliest
        or not state.fits(call, booked)
        or not resources.within_latency(call, booked)
    ):
        return None
    dscp = resources.dscp.get(call.traffic_class, 0)
    return booked if dscp == booked.dscp else replace(booked, dscp=dscp)


def fail(taken: Snapshot, cause: str) -> Command:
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
    if isinstance(outcome, Reservation):
        edit.change(record, Kind.RESERVED, batch=batch, reservation=outcome)
    else:
        edit.change(record, Kind.REJECTED, batch=batch, rejection=outcome)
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
