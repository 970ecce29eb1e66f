"""Runs long work as a generator that pauses often, so that others get a turn and it can be
abandoned."""

import time
from collections.abc import Callable, Generator
from typing import TypeVar

T = TypeVar("T")

Stepwise = Generator[None, None, T]
"""Work that yields after each short step, and returns its result."""

STEP_SECONDS = 0.01


def in_pieces(count: int, work: Callable[[slice], T | None]) -> Stepwise[T | None]:
    """Call `work` on successive slices of range(count), and return its first result that is not
    None.

    It pauses after each slice, and sizes the slices to take about STEP_SECONDS.
    """
    first, size = 0, 1
    while first < count:
        began = time.perf_counter()
        if (found := work(slice(first, first + size))) is not None:
            return found
        first += size
        size = 2 * size if time.perf_counter() - began < STEP_SECONDS else max(1, size // 2)
        yield
    return None


def finished(work: Stepwise[T]) -> T:
    """Run stepwise work to its end, and return its result."""
    while True:
        try:
            next(work)
        except StopIteration as end:
            result: T = end.value
            return result
