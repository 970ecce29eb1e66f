"""Long work that pauses often, so that others get a turn and it can be given up."""

import time
from collections.abc import Callable, Generator
from typing import TypeVar

T = TypeVar("T")

Stepwise = Generator[None, None, T]
"""Work that yields after each short step, and returns its result."""

STEP_SECONDS = 0.01


def in_pieces(count: int, work: Callable[[slice], T | None]) -> Stepwise[T | None]:
    """Work through a range until something is found, in slices that each take about a step."""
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
    """Do all of some work, without its pauses."""
    while True:
        try:
            next(work)
        except StopIteration as end:
            result: T = end.value
            return result
