"""The controller's clock: the system's, unless that has jumped far ahead."""

import logging
import threading
import time
from collections.abc import Callable
from typing import NamedTuple

from cac_controller.ledger.database import Ledger, Locked
from cac_controller.ledger.reading import Reader
from cac_controller.ledger.times import Heartbeat, lock_heartbeat, read_heartbeat, write_heartbeat
from cac_controller.model.errors import Aborted

log = logging.getLogger(__name__)

HEARTBEAT_SECONDS = 60
"""How often the time is stored, so that a restart can tell a jump from a quiet spell."""


class ClockReading(NamedTuple):
    """The `time` to go by, and what the `system` clock reads."""

    time: float
    system: float

    @property
    def jump(self) -> float:
        """The seconds of a jump that is not believed, or zero."""
        return self.system - self.time


class GuardedClock:
    """Tells the time by the system clock, unless that is over `max_jump` seconds further on than
    it can account for. It then carries on from the last good time, by the monotonic clock.

    A step back is believed, since a network's time then just waits. A jump is measured from the
    latest time ever believed, so the correction of such a step is none. A `max_jump` of zero
    believes everything. Any thread may read it.
    """

    def __init__(
        self,
        ledger: Ledger,
        max_jump: int,
        system: Callable[[], float] = time.time,
        monotonic: Callable[[], float] = time.monotonic,
    ) -> None:
        self._ledger, self._max_jump = ledger, max_jump
        self._system, self._monotonic = system, monotonic
        with ledger.read() as reader:
            self._stored = stored = read_heartbeat(reader)
            written = [row.head.time for row in reader.networks() if row.head.exists]
        last = stored.time or max(written, default=system())
        self._offset = last - monotonic()  # from the monotonic clock to the last good time
        self._latest = max(last, stored.confirmed, *written)
        self._has_jumped = False
        self._lock = threading.Lock()

    def __call__(self) -> float:
        return self.read().time

    def read(self) -> ClockReading:
        """Read the system clock, and decide whether to believe it."""
        with self._lock:
            system, elapsed = self._system(), self._monotonic()
            carried = self._offset + elapsed
            has_jumped = 0 < self._max_jump < system - max(carried, self._latest)
            if not has_jumped:
                self._offset, self._latest = system - elapsed, max(self._latest, system)
            is_news, self._has_jumped = has_jumped != self._has_jumped, has_jumped
        if is_news and has_jumped:
            message = "the system clock has jumped; correct it, or run `cac clock confirm`"
            log.error(message, extra={"seconds": round(system - carried)})
        elif is_news:
            log.info("the system clock is believed again")
        return ClockReading(carried if has_jumped else system, system)

    def follow(self, reader: Reader) -> None:
        """Take in what other replicas have stored about the time."""
        self._take_in(read_heartbeat(reader))

    def refresh(self) -> None:
        """Do as `follow` does, in a transaction of its own."""
        with self._ledger.read() as reader:
            self.follow(reader)

    def _take_in(self, stored: Heartbeat) -> None:
        """Start afresh from a newly confirmed time. During a jump, keep up with the others."""
        with self._lock:
            offset = stored.time - self._monotonic()
            if stored.confirmations < self._stored.confirmations:  # read before the last one
                return
            if stored.confirmations > self._stored.confirmations:
                self._offset, self._latest = offset, max(stored.time, stored.confirmed)
            elif self._has_jumped and stored != self._stored:
                self._offset = max(self._offset, offset)
            self._stored = stored

    @property
    def is_heartbeat_due(self) -> bool:
        return bool(self._max_jump) and abs(self() - self._stored.time) >= HEARTBEAT_SECONDS

    def store(self, *, confirm: bool = False) -> None:
        """Store the time. To `confirm` is to have all replicas believe this system clock.

        It must run on the writer's thread.
        """
        try:
            with self._ledger.write() as transaction:
                self._take_in(old := lock_heartbeat(transaction))
                if confirm:
                    new = Heartbeat(now := self._system(), now, old.confirmations + 1)
                else:
                    new = Heartbeat(self(), old.confirmed, old.confirmations)
                write_heartbeat(transaction, new)
        except Locked:
            raise Aborted("another replica is storing its time; repeat the request") from None
        self._take_in(new)
