"""Stores a batch's decision in slices: its moves, its winners, its losers, and its summary.

The winners are its accepted calls, and the losers its rejected ones. Each slice is checked against
the network as it is by then, and bears the names that its nodes and links have by then.
"""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from typing import TypeVar

from cac_controller.control.admission.deferral import GRACE_SECONDS
from cac_controller.control.batches.commands.commit import (
    CommitId,
    finish_batch,
    store_batch_moves,
    store_outcomes,
)
from cac_controller.control.batches.planning.inputs import (
    BatchInput,
    Outcomes,
    SolvedBatch,
    calls_of,
    calls_with_keys,
    keys_of,
    richest_first,
    split_outcomes,
    weight_of_outcome,
    with_outcomes,
    without,
)
from cac_controller.control.batches.planning.solving import (
    refill_batch,
)
from cac_controller.control.batches.planning.translating import Translation
from cac_controller.control.batches.workflows.names import NameFollower
from cac_controller.control.repair.moves import Step, weight_of_step
from cac_controller.control.runtime.api import Condition, Runtime
from cac_controller.control.runtime.command import Command, Request
from cac_controller.control.runtime.planners import run_in_planner
from cac_controller.control.runtime.slices import sliced
from cac_controller.control.state.network_state import NetworkState
from cac_controller.control.state.snapshots import Draft, Scope, Status
from cac_controller.ledger.values import Offers
from cac_controller.model.callers import Caller, Role
from cac_controller.model.errors import Unavailable
from cac_controller.model.lifecycle import CallKey
from cac_controller.model.options import Method
from cac_controller.model.outcomes import Summary

T = TypeVar("T")

OUTAGE_PAUSE_SECONDS = 0.5


async def retry_while_unavailable(action: Callable[[], Awaitable[T]]) -> T:
    """Repeat an action until the ledger is available, so that an outage loses no solve."""
    while True:
        with suppress(Unavailable):
            return await action()
        await asyncio.sleep(OUTAGE_PAUSE_SECONDS)


async def draft_after_recovery(
    runtime: Runtime, network: str, ready: Condition, scope: Scope
) -> Draft:
    """Return a draft once the network is `ready`, and recovery has offered all freed capacity."""

    def is_clear(status: Status) -> object:
        return ready(status) and not status.head.freed

    await runtime.read_state(network, lambda *_: None)  # which fails if there is no such network
    await runtime.until(network, ready)
    with runtime.pausing_releases(network):
        async with runtime.draft(network, is_clear, scope) as draft:
            return draft


class DecisionWriter:
    """Stores the decision on a network's oldest closed batch."""

    def __init__(self, runtime: Runtime, network: str, status: Status) -> None:
        self.batch = status.batches.solving[min(status.batches.solving)]
        self.commit = CommitId(status.id, self.batch.id)
        self.request = Request(network, Caller(self.batch.actor, Role.ADMIN))
        self._runtime, self._network = runtime, network

    async def execute(self, command: Command[T]) -> T:
        return await retry_while_unavailable(lambda: self._runtime.execute(self.request, command))

    async def finish_without_solver(self, taken: BatchInput, summary: Summary) -> None:
        """Decide the calls that are still pending greedily, richest first, and commit the batch."""
        pending = await self._runtime.in_thread(lambda: [each.key for each in taken.records])
        await self._refill(SolvedBatch(taken, summary, []), pending, [])
        names = NameFollower(self._runtime, self._network, taken)
        await self._execute_translated(names, partial(self._finish_command, summary, None))

    async def store(self, solved: SolvedBatch) -> None:
        """Store a decision's moves, winners and losers, and commit the batch.

        A winner that no longer fits is placed again. If room has come free, so are the losers.
        """
        runtime, summary = self._runtime, solved.summary
        names = NameFollower(runtime, self._network, solved.taken)
        for steps in sliced(solved.steps, weight_of_step):
            await self._execute_translated(names, partial(self._moves_command, summary, steps))
        winners, losers = await runtime.in_thread(split_outcomes, solved.outcomes)
        misfits = await self._store_slices(solved._replace(outcomes=winners), names)

        def may_have_more_room(state: NetworkState, _: int) -> bool:
            return state.head.progress.disturbed or state.freed_after >= solved.taken.revision

        if await retry_while_unavailable(
            lambda: runtime.read_state(self._network, may_have_more_room)
        ) and (self.batch.options.method != Method.PAPER):
            await self._refill(solved, misfits, await runtime.in_thread(keys_of, losers))
        else:
            await self._refill(solved, misfits, [])
        await self._store_slices(solved._replace(outcomes=losers), names)
        finish = partial(self._finish_command, summary, solved.taken.offers)
        await self._execute_translated(names, finish)

    def _moves_command(
        self, summary: Summary, steps: list[Step], translation: Translation
    ) -> Command[bool | None]:
        steps = translation.of_steps(steps)
        return store_batch_moves(self.commit, summary, steps, translation.present)

    def _outcomes_command(
        self, solved: SolvedBatch, part: Outcomes, translation: Translation
    ) -> Command[list[CallKey] | None]:
        part, now = translation.of_outcomes(part), solved.taken.now
        return store_outcomes(
            self.commit, solved.summary, now, part, translation.present, is_refill=solved.is_refill
        )

    def _finish_command(
        self, summary: Summary, offers: Offers | None, translation: Translation
    ) -> Command[bool | None]:
        renamed = translation.of_summary(summary)
        return finish_batch(self.commit, summary, renamed, offers, translation.present)

    async def _execute_translated(
        self, names: NameFollower, command_for: Callable[[Translation], Command[T | None]]
    ) -> T:
        """Execute a command in the network's present names, once no repair is owed.

        If the topology changes first, the command gives None, and is translated again.
        """
        runtime = self._runtime
        while True:
            await retry_while_unavailable(lambda: runtime.until(self._network, _has_no_repair))
            translation = await retry_while_unavailable(names.translation)
            if translation.renamings:
                command = await runtime.in_thread(command_for, translation)
            else:
                command = command_for(translation)
            if (result := await self.execute(command)) is not None:
                return result

    async def _store_slices(self, solved: SolvedBatch, names: NameFollower) -> list[CallKey]:
        """Store outcomes a slice at a time. Return the calls whose reservation no longer fits."""
        misfits = []
        for part in sliced(solved.outcomes, weight_of_outcome):
            command_for = partial(self._outcomes_command, solved, part)
            misfits += await self._execute_translated(names, command_for)
        return misfits

    async def _refill(
        self, solved: SolvedBatch, misfits: list[CallKey], losers: list[CallKey]
    ) -> None:
        """Place calls again, richest first, and store their outcomes.

        A loser that loses again stays pending, to be rejected for the reason that the solver gave.
        """
        runtime, waiting = self._runtime, misfits + losers
        rejected: list[tuple[SolvedBatch, NameFollower]] = []
        while waiting:
            again = await self._placed_again(solved, waiting)
            names = NameFollower(runtime, self._network, again.taken)
            placed, left = await runtime.in_thread(split_outcomes, again.outcomes)
            left = await runtime.in_thread(without, left, losers)
            rejected.append((again._replace(outcomes=left), names))
            waiting = await self._store_slices(again._replace(outcomes=placed), names)
        for each in rejected:
            await self._store_slices(*each)

    async def _placed_again(self, solved: SolvedBatch, keys: list[CallKey]) -> SolvedBatch:
        """Plan those of some calls that still wait for this batch, in the room that is left now."""
        runtime, rates = self._runtime, solved.taken.rates
        draft = await retry_while_unavailable(
            lambda: draft_after_recovery(runtime, self._network, _has_no_repair, Scope.UNDECIDED)
        )
        pending = filter(self.commit.decides, draft.records)
        records = await runtime.in_thread(lambda: richest_first(calls_with_keys(pending, keys)))
        earliest = max(solved.taken.now, draft.now - GRACE_SECONDS)
        calls = await runtime.in_thread(calls_of, records)
        packed = await run_in_planner(
            runtime, refill_batch, draft.room, calls, rates, draft.now, earliest
        )
        taken = solved.taken._replace(room=draft.room, revision=draft.status.head.revision)
        outcomes = await runtime.in_thread(with_outcomes, records, packed)
        return SolvedBatch(taken, solved.summary, outcomes, is_refill=True)


def _has_no_repair(status: Status) -> bool:
    return not status.head.repairs
