"""Carries closed batches through to a stored decision, whichever replica closed them."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol, TypeVar

from cac_controller.control.commands import batches
from cac_controller.control.edit import Command
from cac_controller.control.planning import solving
from cac_controller.control.state import NetworkState
from cac_controller.ledger.database import Ledger
from cac_controller.model.callers import ANONYMOUS, Caller, Role
from cac_controller.model.errors import Aborted, NotFound, Unavailable
from cac_controller.model.options import SolveOptions
from cac_controller.model.outcomes import Decision
from cac_controller.model.records import Batch

log = logging.getLogger(__name__)

BEAT_SECONDS = 0.5
TAKEOVER_SECONDS = 5.0
SOLVES_AT_ONCE = 4

R = TypeVar("R")


class Execute(Protocol):
    def __call__(self, network: str, command: Command[R], caller: Caller) -> R: ...


class Commits:
    """Runs each network's oldest closed batch in a thread of its own.

    A replica that is solving keeps advancing the batch's heartbeat. Another takes over once it
    has seen that stand still on its own monotonic clock. The heartbeat only saves work: of two
    decisions for one batch, the second to arrive is dropped.
    """

    def __init__(self, ledger: Ledger, execute: Execute) -> None:
        self._ledger, self._execute = ledger, execute
        self._running: dict[str, tuple[threading.Thread, threading.Event, tuple[int, int]]] = {}
        self._slots = threading.Semaphore(SOLVES_AT_ONCE)
        self._preview_slot = threading.Semaphore()
        self._stopping = threading.Event()

    def notice(self, state: NetworkState) -> None:
        """Start or drop work, to match a network's state. Called by the writer."""
        wanted = (state.head.born, min(state.batches.solving)) if state.batches.solving else None
        if running := self._running.get(state.name):
            thread, dropped, key = running
            if key == wanted and thread.is_alive():
                return
            dropped.set()
            del self._running[state.name]
        if wanted and not self._stopping.is_set():
            dropped = threading.Event()
            arguments = state.name, state.id, state.batches.solving[wanted[1]], dropped
            thread = threading.Thread(
                target=self._commit, args=arguments, name="commit", daemon=True
            )
            self._running[state.name] = thread, dropped, wanted
            thread.start()

    def stop(self) -> None:
        """Abandon all solves. Their batches are taken up again by a replica or at the next
        start."""
        self._stopping.set()
        for thread, dropped, _ in list(self._running.values()):
            dropped.set()
            thread.join()

    def preview(
        self, name: str, options: SolveOptions, dropped: threading.Event
    ) -> tuple[solving.Snapshot, Decision]:
        """Solve the open batch without storing it. Dry runs take turns, apart from commits."""
        with self._turn(self._preview_slot, dropped):
            taken = self._execute(name, batches.snapshot(None, options), ANONYMOUS)
            return taken, self._solve(taken, dropped)

    @contextmanager
    def _turn(self, slots: threading.Semaphore, dropped: threading.Event) -> Iterator[None]:
        while not slots.acquire(timeout=0.1):
            if dropped.is_set() or self._stopping.is_set():
                raise Unavailable("the solve was given up before its turn came")
        try:
            yield
        finally:
            slots.release()

    def _solve(self, taken: solving.Snapshot, dropped: threading.Event) -> Decision:
        """A solver that overruns by far is killed."""
        seconds = 2 * taken.batch.options.seconds + 300 + len(taken.records) / 1000
        deadline = time.monotonic() + seconds
        return solving.solve(
            taken,
            lambda: dropped.is_set() or self._stopping.is_set() or time.monotonic() > deadline,
        )

    def _commit(self, name: str, network: int, batch: Batch, dropped: threading.Event) -> None:
        try:
            with self._turn(self._slots, dropped):
                if not self._ledger.shared or self._claim(network, batch.id, dropped):
                    self._decide(name, batch, dropped)
        except (Unavailable, NotFound):
            dropped.wait(1)  # `notice` starts the batch again if it is still wanted
        finally:
            dropped.set()

    def _decide(self, name: str, batch: Batch, dropped: threading.Event) -> None:
        caller, context = Caller(batch.actor, Role.ADMIN), {"network": name, "batch": batch.id}
        taken = self._execute(name, batches.snapshot(batch, batch.options), caller)
        log.info("solving a batch", extra=context | {"calls": len(taken.records)})
        try:
            decision = self._solve(taken, dropped)
            self._insist(name, batches.store(taken, decision), caller, dropped)
            log.info("decided a batch", extra=context | {"profit": decision.profit})
        except Exception as error:
            if not dropped.is_set() and not self._stopping.is_set():
                log.error("a commit failed", extra=context, exc_info=error)
                cause = str(error) if isinstance(error, Aborted) else "it could not be stored"
                self._insist(name, batches.fail(taken, cause), caller, dropped)

    def _insist(
        self, name: str, command: Command[None], caller: Caller, dropped: threading.Event
    ) -> None:
        """Keep a finished decision through an outage of the ledger."""
        while not dropped.is_set():
            try:
                self._execute(name, command, caller)
            except Unavailable:
                dropped.wait(1)
            else:
                return

    def _claim(self, network: int, batch: int, dropped: threading.Event) -> bool:
        seen, since = 0, time.monotonic()
        while not (
            (seen == 0 or time.monotonic() - since > TAKEOVER_SECONDS)
            and self._ledger.beat(network, batch, seen)
        ):
            with self._ledger.read() as reader:
                if (beat := reader.heartbeat(network, batch)) != seen:
                    seen, since = beat, time.monotonic()
            if dropped.wait(BEAT_SECONDS):
                return False
        threading.Thread(
            target=self._keep_beating, args=(network, batch, seen + 1, dropped), daemon=True
        ).start()
        return True

    def _keep_beating(self, network: int, batch: int, beat: int, dropped: threading.Event) -> None:
        while not dropped.wait(BEAT_SECONDS):
            try:
                beat += self._ledger.beat(network, batch, beat)
            except Unavailable:
                continue
