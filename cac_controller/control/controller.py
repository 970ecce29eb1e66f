"""The running controller: the writer, the commits, and the clock that drives them both."""

import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from cac_controller.capacity import warmup
from cac_controller.control.commands import batches, networks
from cac_controller.control.commits import Commits
from cac_controller.control.edit import Command, OperatorLimits
from cac_controller.control.planning import solving
from cac_controller.control.writer import Order, Writer
from cac_controller.ledger.database import Ledger
from cac_controller.model.callers import ANONYMOUS, Caller, Role
from cac_controller.model.errors import CacError
from cac_controller.solver import api as solver

log = logging.getLogger(__name__)
T = TypeVar("T")

TICK_SECONDS = 0.1
FORGET_EVERY_SECONDS = 600
SCHEDULE = Caller("schedule", Role.ADMIN)


class Controller:
    """Commands may be sent at once. They wait until `start` has loaded the ledger."""

    def __init__(
        self, ledger: Ledger, limits: OperatorLimits, clock: Callable[[], float] = time.time
    ) -> None:
        self.ledger, self.clock = ledger, clock
        self.writer = Writer(ledger, clock, limits)
        self.commits = Commits(ledger, self.execute)
        self.writer.listeners.append(self.commits.notice)
        self._stopping = threading.Event()
        self._ticker = threading.Thread(target=self._keep_time, name="ticker", daemon=True)
        self._forgot_at = 0.0

    def start(self) -> None:
        """Load the kernels and the ledger, then begin to work."""
        solver.warm_up()
        warmup.warm_up()
        self.writer.refresh()
        self.writer.start()
        self._ticker.start()
        solving.prepare()

    def stop(self) -> None:
        self._stopping.set()
        if self._ticker.is_alive():
            self._ticker.join()
            self.commits.stop()
        self.writer.stop()

    @property
    def fault(self) -> str | None:
        """Why the ledger cannot be written at present, if it cannot."""
        return self.writer.fault

    def execute(self, network: str, command: Command[T], caller: Caller = ANONYMOUS) -> T:
        """Run a command, and wait until what it did is durable."""
        future: Future[T | Exception] = Future()
        self.writer.submit(Order(network, command, caller, future.set_result))
        if isinstance(result := future.result(), Exception):
            raise result
        return result

    def between_writes(self, function: Callable[[], T]) -> Future[T]:
        """Run a function on the writer's thread, where it may read the networks' state."""
        future: Future[T] = Future()

        def run() -> None:
            try:
                future.set_result(function())
            except Exception as error:
                future.set_exception(error)

        self.writer.submit(run)
        return future

    def tick(self) -> None:
        """Do everything that is due by the clock."""
        while self.between_writes(self._do_due).result() and not self._stopping.is_set():
            pass

    def _keep_time(self) -> None:
        while not self._stopping.wait(1 if self.fault else TICK_SECONDS):
            self.tick()

    def _do_due(self) -> bool:
        """Return whether timers are left over."""
        writer, clock = self.writer, self.clock()
        try:
            if writer.fault:
                with self.ledger.write() as transaction:
                    transaction.probe()
            if writer.fault or self.ledger.shared:
                writer.refresh()
        except Exception as error:
            writer.note_failure(error)
            return False
        if writer.fault:
            writer.fault = None
            log.info("the ledger is available again")
        forgetting = abs(clock - self._forgot_at) >= min(
            FORGET_EVERY_SECONDS, writer.limits.retention
        )
        self._forgot_at = clock if forgetting else self._forgot_at
        left_over, outcomes = False, list[CacError | None]()
        for name, state in list(writer.states.items()):
            if state.head.exists:
                now = max(state.now, int(clock))
                if state.timer_due(now) or batches.is_scheduled(state, now):
                    writer.run_group(
                        name, [Order(name, batches.close_if_scheduled(), SCHEDULE, outcomes.append)]
                    )
                if forgetting:
                    writer.run_group(
                        name, [Order(name, networks.forget_history(), SCHEDULE, outcomes.append)]
                    )
                self.commits.notice(writer.states[name])
                left_over |= writer.states[name].timer_due(now)
        return left_over and not any(outcomes)
