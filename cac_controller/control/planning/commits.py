"""Carries closed batches through to a stored decision, whichever replica closed them.

A decision is stored in slices: its moves, its winners, and the rest. After a crash the calls that
are still pending are solved again on the room that is left, so a batch that has begun is finished.
"""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from typing import NamedTuple, TypeVar

import numpy as np
from msgspec.structs import replace

from cac_controller.capacity.room import Room
from cac_controller.control.commands import batches
from cac_controller.control.commands.batches import MOST_ATTEMPTS, Commit
from cac_controller.control.commands.placing import GRACE_SECONDS
from cac_controller.control.desk import Condition, Desk
from cac_controller.control.edit import Command, Request
from cac_controller.control.going_rate import Market, batch_share
from cac_controller.control.moves import Move, Step, weight_of_step
from cac_controller.control.planning import planners
from cac_controller.control.planning.competing import Mover, competing
from cac_controller.control.planning.jobs import solving
from cac_controller.control.planning.jobs.process import Bulk
from cac_controller.control.slices import sliced, weight_of
from cac_controller.control.snapshots import Draft, Scope, Status
from cac_controller.control.state import NetworkState
from cac_controller.ledger.values import Offers
from cac_controller.model.callers import Caller, Role
from cac_controller.model.calls import Call
from cac_controller.model.errors import Aborted, CacError, Unavailable
from cac_controller.model.lifecycle import CallRecord, State
from cac_controller.model.options import Method, SolveOptions
from cac_controller.model.outcomes import Outcome, Reservation, Summary
from cac_controller.workers import WorkerFailed

log = logging.getLogger(__name__)

T = TypeVar("T")
Outcomes = list[tuple[CallRecord, Outcome]]

OUTAGE_PAUSE_SECONDS = 0.5
FAREWELL_SECONDS = 2.0
"""How long a stop waits to note that it, and not the batch, ended a solve."""


class Taken(NamedTuple):
    """What a batch is solved against: its calls in order of arrival, and the room at a revision.

    A priced batch has each tenant's going rate, and the `offers` that those follow from.
    """

    records: list[CallRecord]
    movable: list[CallRecord]
    room: Room
    now: int
    revision: int
    rates: dict[str, float]
    offers: Offers


class Solved(NamedTuple):
    taken: Taken
    summary: Summary
    outcomes: Outcomes
    steps: Sequence[Step] = ()


def owed(_: str, status: Status) -> Commit | None:
    solving = status.batches.solving
    return Commit(status.id, min(solving)) if solving else None


async def take(desk: Desk, network: str, batch: int | None) -> Taken:
    """Take a closed batch, or with None the open one, once nothing is owed that bears on it.

    A batch also takes the calls that a failed one left pending.
    """

    def is_ready(status: Status) -> bool:
        last = batch or status.head.open_batch
        entering = any(each.batch <= last for each in status.head.submissions)
        return not status.head.repairs and not entering

    def taken(draft: Draft) -> Taken:
        status, last = draft.status, batch or draft.status.head.open_batch
        records = [r for r in draft.records if r.state is State.PENDING and r.batch <= last]
        records.sort(key=lambda record: record.sequence)
        movable, rates, offers = [r for r in draft.records if r.reservation], {}, {}
        if status.settings.price_batches:
            market = Market.of(status.head, status.topology).hearing([r.call for r in records])
            share, tenants = batch_share(status.topology), {r.call.tenant for r in records}
            rates = {name: share * market.rate_for(name) for name in tenants}
            offers = market.offers
        return Taken(records, movable, draft.room, draft.now, status.head.revision, rates, offers)

    return await desk.aside(taken, await _after_recovery(desk, network, is_ready, Scope.UNDECIDED))


async def _after_recovery(desk: Desk, network: str, ready: Condition, scope: Scope) -> Draft:
    """Return a draft in whose room no waiting call would fit."""

    def is_clear(status: Status) -> object:
        return ready(status) and not status.head.freed

    await desk.look(network, lambda *_: None)  # which fails if there is no such network
    await desk.until(network, ready)
    with desk.holding_back(network):
        async with desk.draft(network, is_clear, scope) as draft:
            return draft


def _calls_of(records: Sequence[CallRecord]) -> Bulk[Call]:
    return Bulk(Call, (record.call for record in records))


def _paired(records: Sequence[CallRecord], verdicts: Sequence[solving.Verdict]) -> Outcomes:
    return [(record, each.outcome) for record, each in zip(records, verdicts, strict=True)]


def _work_for(taken: Taken, options: SolveOptions) -> tuple[Room, solving.Work, list[Mover]]:
    """The planner gets only the calls and the stretch of the calendar that the batch bears on."""
    calls, (topology, calendar) = _calls_of(taken.records), taken.room
    movers = competing(taken.movable, calls, topology, taken.now, options.seconds)
    standing = Bulk(solving.Standing, (solving.Standing(m.call, m.standing) for m in movers))
    asked = [one for call in (*calls, *(s.call for s in standing)) for one in call.alternatives]
    first = min([one.start for one in asked], default=0)
    last = max([one.end for one in asked], default=0)
    room = Room(topology, calendar.during(max(first, taken.now), last))
    return room, solving.Work(calls, standing, taken.rates, taken.now), movers


def _steps(movers: Sequence[Mover], shifts: Sequence[solving.Shift]) -> list[Step]:
    steps: list[Step] = [[]]
    for shift in shifts:
        record, old, choices = movers[shift.position]
        new = replace(shift.place, alternative=choices[shift.place.alternative])
        steps[-1].append(Move(record, old, new))
        if shift.complete:
            steps.append([])
    return steps[:-1]


async def solve(desk: Desk, taken: Taken, options: SolveOptions) -> Solved:
    """Raises Aborted if the solver's process dies."""
    room, work, movers = await desk.aside(_work_for, taken, options)
    try:
        summary, verdicts, shifts = await planners.run_once(
            desk, solving.solve, room, work, options
        )
    except WorkerFailed as error:
        raise Aborted(f"the solver failed: {str(error).strip().splitlines()[-1]}") from error
    outcomes = await desk.aside(_paired, taken.records, verdicts)
    return Solved(taken, summary, outcomes, await desk.aside(_steps, movers, shifts))


async def preview(desk: Desk, request: Request, options: SolveOptions) -> tuple[int, Solved]:
    """Solve the open batch without storing it, and return its id too. Dry runs take turns."""
    async with desk.previews.turn(request.lane):
        id = await desk.look(request.network, lambda state, _: state.head.open_batch)
        return id, await solve(desk, await take(desk, request.network, None), options)


async def commit(desk: Desk, network: str, status: Status) -> None:
    """A last try runs apart from other last tries, so that one batch's kills are its own."""
    committer, progress = Committer(desk, network, status), status.head.progress
    before = progress.attempts if progress.batch == committer.commit.batch else 0
    is_last = before == MOST_ATTEMPTS - 1 and not progress.summary
    async with (desk.last_tries if is_last else desk.solves).turn(network):
        await committer.attempt(before)


class Committer:
    """One attempt at a network's oldest closed batch."""

    def __init__(self, desk: Desk, network: str, status: Status) -> None:
        self.batch = status.batches.solving[min(status.batches.solving)]
        self.commit = Commit(status.id, self.batch.id)
        self._desk, self._network = desk, network
        self._request = Request(network, Caller(self.batch.actor, Role.ADMIN))
        self._context = {"network": network, "batch": self.batch.id}

    async def _insist(self, action: Callable[[], Awaitable[T]]) -> T:
        """Keep what has been worked out through an outage of the ledger."""
        while True:
            with suppress(Unavailable):
                return await action()
            await asyncio.sleep(OUTAGE_PAUSE_SECONDS)

    async def _order(self, command: Command[T]) -> T:
        return await self._insist(lambda: self._desk.order(self._request, command))

    async def attempt(self, before: int) -> None:
        if (progress := await self._order(batches.set_attempts(self.commit, before + 1))) is None:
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
            if self._desk.closing:
                with suppress(CacError, TimeoutError):
                    pardon = self._desk.order(
                        self._request, batches.set_attempts(self.commit, before)
                    )
                    await asyncio.wait_for(pardon, FAREWELL_SECONDS)
            raise
        except Exception as error:
            log.error("a commit failed", extra=self._context, exc_info=error)
            cause = str(error) if isinstance(error, Aborted) else "it could not be stored"
            await self._order(batches.fail(self.commit, cause))
            await asyncio.sleep(OUTAGE_PAUSE_SECONDS)  # if some is stored, it is tried again

    async def _take(self) -> Taken:
        return await self._insist(lambda: take(self._desk, self._network, self.batch.id))

    async def _solve_and_store(self) -> None:
        taken = await self._take()
        log.info("solving a batch", extra=self._context | {"calls": len(taken.records)})
        await self.store(await solve(self._desk, taken, self.batch.options))

    async def _finish_without_solver(self, summary: Summary) -> None:
        taken = await self._take()
        losers = await self._refill(Solved(taken, summary, []), taken.records, [])
        await self._store_slices(Solved(taken, summary, losers))
        await self._order(batches.finish(self.commit, summary))

    async def store(self, solved: Solved) -> None:
        """A winner that no longer fits is placed anew. If room has come free, so are the losers."""
        desk = self._desk
        for steps in sliced(solved.steps, weight_of_step):
            await self._insist(lambda: desk.until(self._network, _has_no_repair))
            await self._order(batches.move(self.commit, solved.summary, steps))
        winners, losers = await desk.aside(_split, solved.outcomes)
        misfits = await self._store_slices(solved._replace(outcomes=winners))

        def has_room(state: NetworkState, _: int) -> bool:
            return state.head.progress.disturbed or state.freed_after >= solved.taken.revision

        if await self._insist(lambda: desk.look(self._network, has_room)) and (
            self.batch.options.method != Method.PAPER
        ):
            losers = await self._refill(solved, misfits, losers)
        else:
            losers += await self._refill(solved, misfits, [])
        await self._store_slices(solved._replace(outcomes=losers))
        await self._order(batches.finish(self.commit, solved.summary, solved.taken.offers))
        log.info("decided a batch", extra=self._context | {"profit": solved.summary.profit})

    async def _store_slices(self, solved: Solved) -> list[CallRecord]:
        """Return the calls whose reservation no longer fits. Repairs go first."""
        misfits = []
        for part in sliced(solved.outcomes, lambda pair: weight_of(pair[0].call)):
            await self._insist(lambda: self._desk.until(self._network, _has_no_repair))
            command = batches.store(self.commit, solved.summary, solved.taken.now, part)
            misfits += await self._order(command)
        return misfits

    async def _refill(
        self, solved: Solved, misfits: list[CallRecord], losers: Outcomes
    ) -> Outcomes:
        """Place calls again, richest first, and store those that fit. Return the others.

        A loser that loses again keeps the reason that the solver gave.
        """
        desk, rejected = self._desk, Outcomes()
        reasons = await desk.aside(lambda: {record.key: why for record, why in losers})
        waiting = await desk.aside(lambda: misfits + [record for record, _ in losers])
        while waiting:
            snapshot = await self._insist(
                lambda: _after_recovery(desk, self._network, _has_no_repair, Scope.UNSETTLED)
            )
            waiting = await desk.aside(_richest_first, waiting)
            earliest = max(solved.taken.now, snapshot.now - GRACE_SECONDS)
            calls = await desk.aside(_calls_of, waiting)
            verdicts = await planners.run(
                desk,
                solving.refill,
                snapshot.room,
                calls,
                solved.taken.rates,
                snapshot.now,
                earliest,
            )
            placed, left = await desk.aside(_split, await desk.aside(_paired, waiting, verdicts))
            rejected += await desk.aside(_with_reasons, left, reasons)
            waiting = await self._store_slices(solved._replace(outcomes=placed))
        return rejected


def _has_no_repair(status: Status) -> bool:
    return not status.head.repairs


def _split(outcomes: Outcomes) -> tuple[Outcomes, Outcomes]:
    """Return the accepted calls, and the rejected."""
    accepted = [pair for pair in outcomes if isinstance(pair[1], Reservation)]
    return accepted, [pair for pair in outcomes if not isinstance(pair[1], Reservation)]


def _richest_first(records: list[CallRecord]) -> list[CallRecord]:
    """NumPy sorts without the GIL."""
    order = np.argsort([-record.call.best_profit for record in records], kind="stable")
    return [records[index] for index in order.tolist()]


def _with_reasons(outcomes: Outcomes, reasons: dict[tuple[str, str], Outcome]) -> Outcomes:
    return [(record, reasons.get(record.key, outcome)) for record, outcome in outcomes]
