"""Solves closed batches and stores their decisions, whichever replica closed them.

A decision is stored in slices: its moves, its accepted calls (the winners), and its rejected calls
(the losers). After a crash the calls that are still pending are solved again on the room that is
left, so a batch that has begun is finished.
"""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import TypeVar

from cac_controller.control.admission.deferral import GRACE_SECONDS
from cac_controller.control.admission.going_rate import RecentOffers, batch_share
from cac_controller.control.batches.commands.commit import (
    MOST_ATTEMPTS,
    CommitId,
    fail_batch,
    finish_batch,
    set_attempts,
    store_batch_moves,
    store_outcomes,
)
from cac_controller.control.batches.planning.inputs import (
    BatchInput,
    Outcomes,
    SolvedBatch,
    calls_of,
    richest_first,
    solver_input,
    split_outcomes,
    steps_of_moves,
    with_outcomes,
    with_reasons,
)
from cac_controller.control.batches.planning.solving import (
    decide_batch,
    refill_batch,
)
from cac_controller.control.repair.moves import weight_of_step
from cac_controller.control.runtime.api import Condition, Runtime
from cac_controller.control.runtime.command import Command, Request
from cac_controller.control.runtime.planners import run_in_planner, run_in_planner_once
from cac_controller.control.runtime.slices import sliced, weight_of
from cac_controller.control.state.network_state import NetworkState
from cac_controller.control.state.snapshots import Draft, Scope, Status
from cac_controller.model.callers import Caller, Role
from cac_controller.model.errors import Aborted, CacError, Unavailable
from cac_controller.model.lifecycle import CallRecord, State
from cac_controller.model.options import Method, SolveOptions
from cac_controller.model.outcomes import Summary
from cac_controller.workers import WorkerFailed

log = logging.getLogger(__name__)

T = TypeVar("T")

OUTAGE_PAUSE_SECONDS = 0.5
STOP_WAIT_SECONDS = 2.0
"""How long a shutdown waits to store that the solve it interrupts was no failed attempt."""


def owed_commit(_: str, status: Status) -> CommitId | None:
    """Return the oldest batch that is closed and not yet decided, if there is one."""
    solving = status.batches.solving
    return CommitId(status.id, min(solving)) if solving else None


async def take_batch(runtime: Runtime, network: str, batch: int | None) -> BatchInput:
    """Return the input for solving a closed batch, or with None the open one.

    It first waits for repairs, for recovery and for the batch's large submissions. The input
    includes the calls that a failed batch left pending.
    """

    def is_ready(status: Status) -> bool:
        last = batch or status.head.open_batch
        entering = any(each.batch <= last for each in status.head.submissions)
        return not status.head.repairs and not entering

    def input_from(draft: Draft) -> BatchInput:
        status, last = draft.status, batch or draft.status.head.open_batch
        records = [r for r in draft.records if r.state is State.PENDING and r.batch <= last]
        records.sort(key=lambda record: record.sequence)
        movable, rates, offers = [r for r in draft.records if r.reservation], {}, {}
        if status.settings.price_batches:
            recent = RecentOffers.of(status.head, status.topology).with_offers_of(
                [r.call for r in records]
            )
            share, tenants = batch_share(status.topology), {r.call.tenant for r in records}
            rates = {name: share * recent.rate_for(name) for name in tenants}
            offers = recent.offers
        return BatchInput(
            records, movable, draft.room, draft.now, status.head.revision, rates, offers
        )

    return await runtime.in_thread(
        input_from, await _after_recovery(runtime, network, is_ready, Scope.UNDECIDED)
    )


async def _after_recovery(runtime: Runtime, network: str, ready: Condition, scope: Scope) -> Draft:
    """Return a draft once the network is `ready`, and recovery has offered all freed capacity."""

    def is_clear(status: Status) -> object:
        return ready(status) and not status.head.freed

    await runtime.read_state(network, lambda *_: None)  # which fails if there is no such network
    await runtime.until(network, ready)
    with runtime.pausing_releases(network):
        async with runtime.draft(network, is_clear, scope) as draft:
            return draft


async def solve_batch(runtime: Runtime, taken: BatchInput, options: SolveOptions) -> SolvedBatch:
    """Solve a batch in a planner process. Raises Aborted if that process dies."""
    room, work, movable_calls = await runtime.in_thread(solver_input, taken, options)
    try:
        summary, packed, planned_moves = await run_in_planner_once(
            runtime, decide_batch, room, work, options
        )
    except WorkerFailed as error:
        raise Aborted(f"the solver failed: {str(error).strip().splitlines()[-1]}") from error
    outcomes = await runtime.in_thread(with_outcomes, taken.records, packed)
    return SolvedBatch(
        taken,
        summary,
        outcomes,
        await runtime.in_thread(steps_of_moves, movable_calls, planned_moves),
    )


async def preview_commit(
    runtime: Runtime, request: Request, options: SolveOptions
) -> tuple[int, SolvedBatch]:
    """Solve the open batch without storing it, and return its id too. Dry runs take turns."""
    async with runtime.previews.turn(request.lane):
        id = await runtime.read_state(request.network, lambda state, _: state.head.open_batch)
        return id, await solve_batch(
            runtime, await take_batch(runtime, request.network, None), options
        )


async def run_commit(runtime: Runtime, network: str, status: Status) -> None:
    """Make one attempt to solve and store a network's oldest closed batch.

    Final attempts run one at a time, so that one batch cannot use up another's memory on its last
    chance.
    """
    committer, progress = Committer(runtime, network, status), status.head.progress
    earlier_attempts = progress.attempts if progress.batch == committer.commit.batch else 0
    is_last = earlier_attempts == MOST_ATTEMPTS - 1 and not progress.summary
    async with (runtime.final_attempts if is_last else runtime.solves).turn(network):
        await committer.attempt(earlier_attempts)


class Committer:
    """Solves and stores a network's oldest closed batch, in one attempt."""

    def __init__(self, runtime: Runtime, network: str, status: Status) -> None:
        self.batch = status.batches.solving[min(status.batches.solving)]
        self.commit = CommitId(status.id, self.batch.id)
        self._runtime, self._network = runtime, network
        self._request = Request(network, Caller(self.batch.actor, Role.ADMIN))
        self._context = {"network": network, "batch": self.batch.id}

    async def _retry_while_unavailable(self, action: Callable[[], Awaitable[T]]) -> T:
        """Repeat an action until the ledger is available, so that an outage loses no solve."""
        while True:
            with suppress(Unavailable):
                return await action()
            await asyncio.sleep(OUTAGE_PAUSE_SECONDS)

    async def _execute(self, command: Command[T]) -> T:
        return await self._retry_while_unavailable(
            lambda: self._runtime.execute(self._request, command)
        )

    async def attempt(self, earlier_attempts: int) -> None:
        """Count this attempt, and then solve and store the batch, or mark it as failed.

        After too many attempts, a batch that is partly stored is finished without the solver.
        """
        if (
            progress := await self._execute(set_attempts(self.commit, earlier_attempts + 1))
        ) is None:
            return
        try:
            if progress.attempts <= MOST_ATTEMPTS:
                await self._solve_and_store()
            elif progress.summary:
                await self._finish_without_solver(progress.summary)
            else:
                cause = f"its solve was cut short {MOST_ATTEMPTS} times; it may need more memory"
                raise Aborted(cause)
        except asyncio.CancelledError:
            if self._runtime.closing:
                with suppress(CacError, TimeoutError):
                    uncount = self._runtime.execute(
                        self._request, set_attempts(self.commit, earlier_attempts)
                    )
                    await asyncio.wait_for(uncount, STOP_WAIT_SECONDS)
            raise
        except Exception as error:
            log.error("a commit failed", extra=self._context, exc_info=error)
            cause = str(error) if isinstance(error, Aborted) else "it could not be stored"
            await self._execute(fail_batch(self.commit, cause))
            await asyncio.sleep(OUTAGE_PAUSE_SECONDS)  # if some is stored, it is tried again

    async def _take(self) -> BatchInput:
        return await self._retry_while_unavailable(
            lambda: take_batch(self._runtime, self._network, self.batch.id)
        )

    async def _solve_and_store(self) -> None:
        taken = await self._take()
        log.info("solving a batch", extra=self._context | {"calls": len(taken.records)})
        await self.store(await solve_batch(self._runtime, taken, self.batch.options))

    async def _finish_without_solver(self, summary: Summary) -> None:
        """Decide the calls that are still pending greedily, richest first, and commit the batch."""
        taken = await self._take()
        losers = await self._refill(SolvedBatch(taken, summary, []), taken.records, [])
        await self._store_slices(SolvedBatch(taken, summary, losers))
        await self._execute(finish_batch(self.commit, summary))

    async def store(self, solved: SolvedBatch) -> None:
        """Store a decision's moves, winners and losers, and commit the batch.

        A winner that no longer fits is placed again. If room has come free, so are the losers.
        """
        runtime = self._runtime
        for steps in sliced(solved.steps, weight_of_step):
            await self._retry_while_unavailable(
                lambda: runtime.until(self._network, _has_no_repair)
            )
            await self._execute(store_batch_moves(self.commit, solved.summary, steps))
        winners, losers = await runtime.in_thread(split_outcomes, solved.outcomes)
        misfits = await self._store_slices(solved._replace(outcomes=winners))

        def may_have_more_room(state: NetworkState, _: int) -> bool:
            return state.head.progress.disturbed or state.freed_after >= solved.taken.revision

        if await self._retry_while_unavailable(
            lambda: runtime.read_state(self._network, may_have_more_room)
        ) and (self.batch.options.method != Method.PAPER):
            losers = await self._refill(solved, misfits, losers)
        else:
            losers += await self._refill(solved, misfits, [])
        await self._store_slices(solved._replace(outcomes=losers))
        await self._execute(finish_batch(self.commit, solved.summary, solved.taken.offers))
        log.info("decided a batch", extra=self._context | {"profit": solved.summary.profit})

    async def _store_slices(self, solved: SolvedBatch) -> list[CallRecord]:
        """Store outcomes a slice at a time, and return the calls whose reservation no longer fits.

        Each slice waits until no repair is owed.
        """
        misfits = []
        for part in sliced(solved.outcomes, lambda pair: weight_of(pair[0].call)):
            await self._retry_while_unavailable(
                lambda: self._runtime.until(self._network, _has_no_repair)
            )
            command = store_outcomes(self.commit, solved.summary, solved.taken.now, part)
            misfits += await self._execute(command)
        return misfits

    async def _refill(
        self, solved: SolvedBatch, misfits: list[CallRecord], losers: Outcomes
    ) -> Outcomes:
        """Place calls again, richest first, and store those that fit. Return the others.

        A loser that loses again keeps the reason that the solver gave.
        """
        runtime, rejected = self._runtime, Outcomes()
        reasons = await runtime.in_thread(lambda: {record.key: why for record, why in losers})
        waiting = await runtime.in_thread(lambda: misfits + [record for record, _ in losers])
        while waiting:
            snapshot = await self._retry_while_unavailable(
                lambda: _after_recovery(runtime, self._network, _has_no_repair, Scope.UNSETTLED)
            )
            waiting = await runtime.in_thread(richest_first, waiting)
            earliest = max(solved.taken.now, snapshot.now - GRACE_SECONDS)
            calls = await runtime.in_thread(calls_of, waiting)
            packed = await run_in_planner(
                runtime,
                refill_batch,
                snapshot.room,
                calls,
                solved.taken.rates,
                snapshot.now,
                earliest,
            )
            placed, left = await runtime.in_thread(
                split_outcomes, await runtime.in_thread(with_outcomes, waiting, packed)
            )
            rejected += await runtime.in_thread(with_reasons, left, reasons)
            waiting = await self._store_slices(solved._replace(outcomes=placed))
        return rejected


def _has_no_repair(status: Status) -> bool:
    return not status.head.repairs
