"""The running controller: the writer, the work that networks are owed, and the clock."""

import asyncio
import time
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import partial

from cac_controller.capacity.warmup import warm_up
from cac_controller.control.batches.commands.commit import close_if_scheduled
from cac_controller.control.batches.commands.submit import enter_next_part
from cac_controller.control.batches.workflows.commit import owed_commit, run_commit
from cac_controller.control.networks.workflows.change import build_room
from cac_controller.control.networks.workflows.link_state import extend_outages, outage_to_extend
from cac_controller.control.networks.workflows.set_back import owed_set_back, run_set_back
from cac_controller.control.records.commands import sweep
from cac_controller.control.records.queries import network_rows
from cac_controller.control.repair.workflows import owed_repair, retry_recovery, run_repair
from cac_controller.control.runtime.api import Runtime
from cac_controller.control.runtime.clock import GuardedClock
from cac_controller.control.runtime.command import Request
from cac_controller.control.runtime.owed_work import OwedWork, OwedWorkRunner, Work
from cac_controller.control.runtime.planners import prestart_planner
from cac_controller.control.state.operator_limits import OperatorLimits
from cac_controller.control.state.snapshots import Status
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
    """Starts and stops the runtime, and runs the work that no request asks for.

    Requests may come to the `runtime` at once. They wait until `load` is done.
    """

    def __init__(
        self, ledger: Ledger, limits: OperatorLimits, clock: Callable[[], float] = time.time
    ) -> None:
        self.ledger = ledger
        self.clock = GuardedClock(ledger, limits.clock_jump, clock)
        self.runtime = Runtime(ledger, limits, self.clock, build_room)
        self.runtime.writer.before_loading = self.clock.follow
        self.owed_work = OwedWorkRunner(
            self.runtime,
            [
                OwedWork("repair", owed_repair, run_repair, leased=True),
                OwedWork("batch", owed_commit, run_commit, leased=True),
                OwedWork(
                    "submission",
                    lambda _, status: bool(status.head.submissions) or None,
                    _enter_submitted_calls,
                ),
                OwedWork("retry", self._retry_is_due, retry_recovery),
                OwedWork("outage", self._outage_runs_out, extend_outages),
                OwedWork("clock", self._clock_is_due, _run_timers_and_schedule),
                OwedWork("set-back", owed_set_back, run_set_back),
                OwedWork("sweep", self._sweep_is_due, self._sweep),
            ],
        )
        self._swept_at: dict[str, float] = {}
        self._tasks: list[asyncio.Task[None]] = []

    def load(self) -> None:
        """Load the kernels and the ledger. This takes a while, so it runs off the event loop."""
        warm_up()
        self.runtime.writer.start()
        prestart_planner()  # last, since it would slow the loading down

    def start(self) -> None:
        """Start the background tasks: owed work, the clock, probes, and following replicas."""
        self.runtime.listeners.append(self.owed_work.start_what_is_owed)
        routines = [
            (self._notify_all, TICK_SECONDS),
            (self._probe, PROBE_SECONDS),
            (self._share_time, PROBE_SECONDS),
        ]
        if self.ledger.shared:
            routines.append((self._follow_replicas, TICK_SECONDS))
        self._tasks = [asyncio.create_task(_repeat(*routine)) for routine in routines]

    async def stop(self) -> None:
        """Cancel the background tasks, stop the writer, and close the ledger and the threads."""
        runtime = self.runtime
        runtime.close()
        for task in self._tasks:
            task.cancel()
        await self.owed_work.stop()
        if await asyncio.to_thread(runtime.writer.stop):
            self.ledger.close()
        for threads in (runtime.reads, runtime.watches, runtime.routing, runtime.background):
            threads.close()

    async def tick(self) -> None:
        """Do everything that is due by the clock, and wait until it is done."""
        await self._store_time()
        await self._notify_all()
        timed = ("outage", "clock", "sweep")
        tasks = [task for (_, kind), task in self.owed_work.tasks.items() if kind in timed]
        await asyncio.gather(*map(asyncio.shield, tasks))

    async def _notify_all(self) -> None:
        """Have every network's waiters and owed work checked again, since time has passed."""
        for network in list(self.runtime.writer.statuses):
            self.runtime.notify(network)

    async def _probe(self) -> None:
        """Try a write, to learn whether a failed ledger is back or a shared one hangs."""
        runtime = self.runtime
        if runtime.writer.fault:
            await runtime.between_turns(partial(runtime.writer.probe, RECOVERY_PROBE_BYTES))
            await self._follow_replicas()  # for a write that landed although it failed
        elif self.ledger.shared:
            await runtime.between_turns(partial(runtime.writer.probe, 1))

    async def _share_time(self) -> None:
        """Learn of a time that another replica has confirmed, and store ours now and then."""
        if self.ledger.shared:
            await self.runtime.in_thread(self.clock.refresh)
        await self._store_time()

    async def _store_time(self) -> None:
        if self.clock.is_heartbeat_due and not self.runtime.writer.fault:
            await self.runtime.between_turns(self.clock.store)

    async def _follow_replicas(self) -> None:
        """Have the writer catch up on each network whose stored head differs from ours."""
        for row in await self.runtime.in_thread(network_rows, self.ledger):
            if (status := self.runtime.status(row.name)) is None or status.head != row.head:
                self.runtime.catch_up(row.name)

    def _now(self, status: Status) -> int:
        return max(status.head.time, int(self.runtime.clock()))

    def _outage_runs_out(self, _: str, status: Status) -> Hashable | None:
        """Return the topology if one of its short outages is due to be extended."""
        return outage_to_extend(status, self._now(status))

    def _retry_is_due(self, _: str, status: Status) -> bool | None:
        """Return True if it is time to follow up an abandoned repair, and otherwise None."""
        return 0 < status.head.retry_at <= self._now(status) or None

    def _clock_is_due(self, _: str, status: Status) -> bool | None:
        """Return True if a timer or a scheduled commit is due, and otherwise None."""
        now = self._now(status)
        timer_due = status.next_timer is not None and status.next_timer <= now
        return (timer_due or status.is_scheduled(now)) or None

    def _sweep_is_due(self, network: str, status: Status) -> bool | None:
        """Return True if it is time to delete a network's old rows, and otherwise None."""
        limits = self.runtime.limits
        every = min(SWEEP_SECONDS, limits.retention, limits.keep_ended or SWEEP_SECONDS)
        waited = abs(self.runtime.clock() - self._swept_at.get(network, 0))
        return (waited >= every or bool(status.head.erasing)) or None

    async def _sweep(self, runtime: Runtime, network: str, _: Status) -> None:
        """Delete a network's old rows, a slice at a time, until none are left."""
        began = runtime.clock()
        while await runtime.execute(Request(network, SWEEPER), sweep()):
            pass
        self._swept_at[network] = began


async def _run_timers_and_schedule(runtime: Runtime, network: str, _: Status) -> None:
    """Run the timers that are due, and close the batch if its schedule says so.

    The timers need no command of their own, since every turn of the writer begins with them.
    """
    await runtime.execute(Request(network, SCHEDULE), close_if_scheduled())


async def _enter_submitted_calls(runtime: Runtime, network: str, _: Status) -> None:
    """Add the next part of an accepted submission to its batch."""
    await runtime.execute(Request(network, SUBMITTER), enter_next_part())


async def _repeat(routine: Callable[[], Work], seconds: float) -> None:
    """Run a routine for ever, with a pause between runs. A CacError does not stop it."""
    while True:
        with suppress(CacError):
            await routine()
        await asyncio.sleep(seconds)
