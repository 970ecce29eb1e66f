"""Solves closed batches and stores their decisions, whichever replica closed them.

After a crash the calls that are still pending are solved again on the room that is left, so a batch
that has begun is finished.
"""

import asyncio
import logging
from contextlib import suppress

from cac_controller.control.admission.going_rate import RecentOffers, batch_share
from cac_controller.control.batches.commands.commit import (
    MOST_ATTEMPTS,
    CommitId,
    fail_batch,
    set_attempts,
)
from cac_controller.control.batches.planning.inputs import (
    BatchInput,
    SolvedBatch,
    solver_input,
    steps_of_moves,
    with_outcomes,
    with_time_for_storing,
)
from cac_controller.control.batches.planning.solving import (
    decide_batch,
)
from cac_controller.control.batches.workflows.storing import (
    OUTAGE_PAUSE_SECONDS,
    DecisionWriter,
    draft_after_recovery,
    retry_while_unavailable,
)
from cac_controller.control.runtime.api import Runtime
from cac_controller.control.runtime.command import Request
from cac_controller.control.runtime.planners import run_in_planner_once
from cac_controller.control.state.snapshots import Draft, Scope, Status
from cac_controller.model.errors import Aborted, CacError
from cac_controller.model.lifecycle import State
from cac_controller.model.options import SolveOptions
from cac_controller.workers import WorkerFailed

log = logging.getLogger(__name__)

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
        input_from, await draft_after_recovery(runtime, network, is_ready, Scope.UNDECIDED)
    )


async def solve_batch(runtime: Runtime, taken: BatchInput, options: SolveOptions) -> SolvedBatch:
    """Solve a batch in a planner process. Raises Aborted if that process dies."""
    room, work, movable_calls = await runtime.in_thread(solver_input, taken, options)
    options = await runtime.in_thread(with_time_for_storing, options, work.calls)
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
        self._writer = DecisionWriter(runtime, network, status)
        self.batch, self.commit = self._writer.batch, self._writer.commit
        self._runtime, self._network = runtime, network
        self._context = {"network": network, "batch": self.batch.id}

    async def attempt(self, earlier_attempts: int) -> None:
        """Count this attempt, and then solve and store the batch, or mark it as failed.

        After too many attempts, a batch that is partly stored is finished without the solver.
        """
        if (
            progress := await self._writer.execute(set_attempts(self.commit, earlier_attempts + 1))
        ) is None:
            return
        try:
            if progress.attempts <= MOST_ATTEMPTS:
                await self._solve_and_store()
            elif progress.summary:
                await self._writer.finish_without_solver(await self._take(), progress.summary)
            else:
                cause = f"its solve was cut short {MOST_ATTEMPTS} times; it may need more memory"
                raise Aborted(cause)
        except asyncio.CancelledError:
            if self._runtime.closing:
                with suppress(CacError, TimeoutError):
                    uncount = self._runtime.execute(
                        self._writer.request, set_attempts(self.commit, earlier_attempts)
                    )
                    await asyncio.wait_for(uncount, STOP_WAIT_SECONDS)
            raise
        except Exception as error:
            log.error("a commit failed", extra=self._context, exc_info=error)
            cause = str(error) if isinstance(error, Aborted) else "it could not be stored"
            await self._writer.execute(fail_batch(self.commit, cause))
            await asyncio.sleep(OUTAGE_PAUSE_SECONDS)  # if some is stored, it is tried again

    async def _take(self) -> BatchInput:
        return await retry_while_unavailable(
            lambda: take_batch(self._runtime, self._network, self.batch.id)
        )

    async def _solve_and_store(self) -> None:
        taken = await self._take()
        log.info("solving a batch", extra=self._context | {"calls": len(taken.records)})
        await self.store(await solve_batch(self._runtime, taken, self.batch.options))

    async def store(self, solved: SolvedBatch) -> None:
        """Store a decision, and commit the batch."""
        await self._writer.store(solved)
        log.info("decided a batch", extra=self._context | {"profit": solved.summary.profit})
