"""The time that a solve may take, and the means to end it early."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

from cac_controller.kernels.cores import usable_cores
from cac_controller.model.options import SolveOptions

T = TypeVar("T")
R = TypeVar("R")


class Budget:
    """Tracks how much time a solve has used and has left.

    Time is in seconds on the clock, unless the run is `counted` (`--work`). Then each step declares
    an estimate of its seconds, and the run uses one thread, so that it repeats exactly. A step's
    deadline is a value of `used`.

    `profit_and_bound` holds the best of each so far, for whoever shows progress.
    """

    def __init__(self, options: SolveOptions) -> None:
        self.counted = options.work is not None
        self.total = options.work or options.seconds
        self.threads = 1 if self.counted else usable_cores()
        self.limit = options.seconds
        self._stop = threading.Event()
        self.profit_and_bound: tuple[float, float] | None = None
        self._began = time.perf_counter()
        self._declared = self._reserved = self._held = self._writing = 0.0

    @property
    def seconds(self) -> float:
        """The time on the clock since the solve began."""
        return time.perf_counter() - self._began

    @property
    def used(self) -> float:
        """The seconds spent so far: declared ones in a counted run, or else those on the clock."""
        return self._declared if self.counted else self.seconds

    @property
    def interrupted(self) -> bool:
        """Whether the clock has run out or the user has asked to stop."""
        held = 0.0 if self.counted else self._held
        return self._stop.is_set() or self.seconds >= self.limit - self._reserved - held

    @property
    def is_overdue(self) -> bool:
        """Whether only the time for writing the decision out is left."""
        return self.seconds >= self.limit - self._writing

    @property
    def left(self) -> float:
        """The seconds that the current step may still spend."""
        if self.interrupted:
            return 0.0
        return max(
            0.0, self.total - self.used - self._held - (0.0 if self.counted else self._reserved)
        )

    def stop(self) -> None:
        """Have the solve return its best decision so far. Any thread may call this."""
        self._stop.set()

    def until(self, share: float) -> float:
        """Return the deadline at which a share of the time that is left will be gone."""
        return self.used + share * self.left

    def before(self, deadline: float) -> bool:
        """Return whether the deadline is still ahead and the solve has time left."""
        return self.used < deadline and self.left > 0

    def declare(self, seconds: float) -> None:
        """Add a step's estimated seconds to the time that a counted run has used."""
        self._declared += seconds

    def reserve(self, closing: float, writing: float) -> None:
        """Keep time back for tidying and explaining the decision, and for writing it out."""
        self._reserved, self._writing = closing + writing, writing

    @contextmanager
    def limited(self, share: float) -> Iterator[None]:
        """Let the work inside see only a share of what is left."""
        before, self._held = self._held, self._held + (1 - share) * self.left
        try:
            yield
        finally:
            self._held = before

    def map(self, function: Callable[[T], R], items: Sequence[T]) -> list[R]:
        """Apply a function to items on all threads. Kernels run without the GIL."""
        if len(items) < 2 or self.threads < 2:
            return [function(item) for item in items]
        with ThreadPoolExecutor(self.threads) as threads:
            return list(threads.map(function, items))
