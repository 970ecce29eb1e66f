"""The running controller: the sequencer, the commits, and the clock that drives them both."""

import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

from cac_controller.control import batches, networks, solving
from cac_controller.control.commits import Commits
from cac_controller.control.edit import Capacity, Command
from cac_controller.control.sequencer import Order, Sequencer
from cac_controller.ledger.database import Ledger
from cac_controller.model.callers import ANONYMOUS, Caller, Role
from cac_controller.model.errors import CacError
from cac_controller.solver.warmup import warm_up

log = logging.getLogger(__name__)
T = TypeVar("T")

TICK_SECONDS = 0.1
FORGET_EVERY_SECONDS = 600
SCHEDULE = Caller("schedule", Role.ADMIN)


class Controller:
    """Commands may be sent at once. They wait until `start` has loaded the ledger."""

    def __init__(
        self, ledger: Ledger, capacity: Capacity, clock: Callable[[], float] = time.time
    ) -> None:
        self.ledger, self.clock = ledger, clock
        self.sequencer = Sequencer(ledger, clock, capacity)
        self.commits = Commits(ledger, self.execute)
        self.sequencer.listeners.append(self.commits.notice)
        self._stopping = threading.Event()
        self._ticker = threading.Thread(target=self._keep_time, name="ticker", daemon=True)
        self._forgot_at = 0.0

    def start(self) -> None:
        """Load the kernels and the ledger, then begin to work."""
        warm_up()
        self.sequencer.refresh()
        self.sequencer.start()
        self._ticker.start()
        solving.prepare()

    def stop(self) -> None:
        self._stopping.set()
        if self._ticker.is_alive():
            self._ticker.join()
            self.commits.stop()
        self.sequencer.stop()

    @property
    def fault(self) -> str | None:
        """Why the ledger cannot be written at present, if it cannot."""
        return self.sequencer.fault

    def execute(self, network: str, command: Command, caller: Caller = ANONYMOUS) -> Any:
        """Run a command, and wait until what it did is durable."""
        future: Future[Any] = Future()
        self.sequencer.submit(Order(network, command, caller, future.set_result))
        if isinstance(result := future.result(), Exception):
            raise result
        return result

    def between_writes(self, function: Callable[[], T]) -> Future[T]:
        """Run a function on the sequencer's thread, where it may read the networks' state."""
        future: Future[T] = Future()

        def run() -> None:
            try:
                future.set_result(function())
            except Exception as error:
                future.set_exception(error)

        self.sequencer.submit(run)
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
        sequencer, clock = self.sequencer, self.clock()
        try:
            if sequencer.fault:
                with self.ledger.write() as writer:
                    writer.probe()
            if sequencer.fault or self.ledger.shared:
                sequencer.refresh()
        except Exception as error:
            sequencer.note_failure(error)
            return False
        if sequencer.fault:
            sequencer.fault = None
            log.info("the ledger is available again")
        forgetting = abs(clock - self._forgot_at) >= min(
            FORGET_EVERY_SECONDS, sequencer.capacity.retention
        )
        self._forgot_at = clock if forgetting else self._forgot_at
        left_over, outcomes = False, list[CacError | None]()
        for name, state in list(sequencer.states.items()):
            if state.head.exists:
                now = max(state.now, int(clock))
                if state.timer_due(now) or batches.is_scheduled(state, now):
                    sequencer.run_group(
                        name, [Order(name, batches.close_if_scheduled(), SCHEDULE, outcomes.append)]
                    )
                if forgetting:
                    sequencer.run_group(
                        name, [Order(name, networks.forget_history(), SCHEDULE, outcomes.append)]
                    )
                self.commits.notice(sequencer.states[name])
                left_over |= sequencer.states[name].timer_due(now)
        return left_over and not any(outcomes)
