"""The running controller: the writer, the work that networks are owed, and the clock."""

import asyncio
import time
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import partial

from cac_controller.capacity.warmup import warm_up
from cac_controller.control import queries
from cac_controller.control.census import OperatorLimits
from cac_controller.control.commands import batches, submissions, sweeps
from cac_controller.control.desk import Desk
from cac_controller.control.duties import Duties, Duty, Work
from cac_controller.control.edit import Request
from cac_controller.control.planning import changes, commits, links, planners, repairs
from cac_controller.control.snapshots import Status
from cac_controller.ledger.database import Ledger
from cac_controller.model.callers import Caller, Role
from cac_controller.model.errors import CacError

TICK_SECONDS = 0.1
SWEEP_SECONDS = 600

PROBE_SECONDS = 1.0
"""How often a ledger is tried that has failed, or that could hang while nobody writes to it."""

RECOVERY_PROBE_BYTES = 2**18
"""More than a typical admission writes, so that a disk that is nearly full does not pass."""

SCHEDULE = Caller("schedule", Role.ADMIN)
SWEEPER = Caller("sweeper", Role.ADMIN)
SUBMITTER = Caller("submitter", Role.ADMIN)


class Controller:
    """Requests may come to the `desk` at once. They wait until `load` is done."""

    def __init__(
        self, ledger: Ledger, limits: OperatorLimits, clock: Callable[[], float] = time.time
    ) -> None:
        self.ledger = ledger
        self.desk = Desk(ledger, limits, clock, changes.build_room)
        self.duties = Duties(
            self.desk,
            [
                Duty("repair", repairs.owed, repairs.repair, leased=True),
                Duty("batch", commits.owed, commits.commit, leased=True),
                Duty("submission", lambda _, status: bool(status.head.submissions) or None, _enter),
                Duty("outage", self._outage_runs_out, links.extend),
                Duty("clock", self._clock_is_due, _keep_time),
                Duty("sweep", self._sweep_is_due, self._sweep),
            ],
        )
        self._swept_at: dict[str, float] = {}
        self._tasks: list[asyncio.Task[None]] = []

    def load(self) -> None:
        """Load the kernels and the ledger. This takes a while, so it runs off the event loop."""
        warm_up()
        self.desk.writer.start()
        planners.start_one()  # last, since it would slow the loading down

    def start(self) -> None:
        """Begin the work that nobody has to ask for."""
        self.desk.listeners.append(self.duties.notice)
        routines = [(self._notice_all, TICK_SECONDS), (self._probe, PROBE_SECONDS)]
        if self.ledger.shared:
            routines.append((self._follow_replicas, TICK_SECONDS))
        self._tasks = [asyncio.create_task(_repeat(*routine)) for routine in routines]

    async def stop(self) -> None:
        desk = self.desk
        desk.close()
        for task in self._tasks:
            task.cancel()
        await self.duties.stop()
        if await asyncio.to_thread(desk.writer.stop):
            self.ledger.close()
        for threads in (desk.reads, desk.watches, desk.routing, desk.helpers):
            threads.close()

    async def tick(self) -> None:
        """Do everything that is due by the clock, and wait until it is done."""
        await self._notice_all()
        timed = ("outage", "clock", "sweep")
        tasks = [task for (_, duty), task in self.duties.tasks.items() if duty in timed]
        await asyncio.gather(*map(asyncio.shield, tasks))

    async def _notice_all(self) -> None:
        for network in list(self.desk.writer.statuses):
            self.desk.notice(network)

    async def _probe(self) -> None:
        desk = self.desk
        if desk.writer.fault:
            await desk.chore(partial(desk.writer.probe, RECOVERY_PROBE_BYTES))
            await self._follow_replicas()  # for a write that landed although it failed
        elif self.ledger.shared:
            await desk.chore(partial(desk.writer.probe, 1))

    async def _follow_replicas(self) -> None:
        for row in await self.desk.aside(queries.network_rows, self.ledger):
            if (status := self.desk.status(row.name)) is None or status.head != row.head:
                self.desk.follow(row.name)

    def _now(self, status: Status) -> int:
        return max(status.head.time, int(self.desk.clock()))

    def _outage_runs_out(self, _: str, status: Status) -> Hashable | None:
        return links.running_out(status, self._now(status))

    def _clock_is_due(self, _: str, status: Status) -> bool | None:
        now = self._now(status)
        timer_due = status.next_timer is not None and status.next_timer <= now
        return (timer_due or status.is_scheduled(now)) or None

    def _sweep_is_due(self, network: str, status: Status) -> bool | None:
        limits = self.desk.limits
        every = min(SWEEP_SECONDS, limits.retention, limits.keep_ended or SWEEP_SECONDS)
        waited = abs(self.desk.clock() - self._swept_at.get(network, 0))
        return (waited >= every or bool(status.head.erasing)) or None

    async def _sweep(self, desk: Desk, network: str, _: Status) -> None:
        began = desk.clock()
        while await desk.order(Request(network, SWEEPER), sweeps.sweep()):
            pass
        self._swept_at[network] = began


async def _keep_time(desk: Desk, network: str, _: Status) -> None:
    """Every turn of the writer begins with the timers that are due."""
    await desk.order(Request(network, SCHEDULE), batches.close_if_scheduled())


async def _enter(desk: Desk, network: str, _: Status) -> None:
    await desk.order(Request(network, SUBMITTER), submissions.enter_next_part())


async def _repeat(routine: Callable[[], Work], seconds: float) -> None:
    while True:
        with suppress(CacError):
            await routine()
        await asyncio.sleep(seconds)
