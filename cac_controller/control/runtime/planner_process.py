"""A planner process, and how values by the million get in and out of it."""

import gc
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, Generic, TypeVar

from msgspec import msgpack

from cac_controller.workers import Send

T = TypeVar("T")

PIECE = 250
"""How many values are packed or unpacked before other threads can have the GIL."""

LARGE_KILOBYTES = 600_000
"""A process that has grown beyond this is ended after its job, to give its memory back."""


class Bulk(list[T], Generic[T]):
    """A list of values of one type that is pickled in pieces, and quickly."""

    def __init__(self, kind: type[T], items: Any = ()) -> None:
        super().__init__(items)
        self._kind = kind

    def __reduce__(self) -> tuple[object, ...]:
        pieces = [msgpack.encode(self[at : at + PIECE]) for at in range(0, len(self), PIECE)]
        return _unpacked, (self._kind, pieces)


@cache
def _decoder(kind: Any) -> Callable[[bytes], Any]:
    return msgpack.Decoder(list[kind]).decode


def _unpacked(kind: Any, pieces: list[bytes]) -> Bulk[Any]:
    items = Bulk(kind)
    for piece in pieces:
        items += _decoder(kind)(piece)
    return items


def prepare() -> None:
    """Load all that a job may need. Under pressure, this process is killed before the service."""
    from cac_controller.capacity import warmup
    from cac_controller.solver import api as solver

    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")
    warmup.warm_up()
    solver.warm_up()
    gc.freeze()
    gc.set_threshold(100_000, 50, 100)


def work(task: tuple[Callable[..., object], tuple[object, ...]], _: Send) -> tuple[object, bool]:
    """Return a job's result, and whether this process has grown large."""
    job, arguments = task
    result = job(*arguments)
    return result, _peak_kilobytes() > LARGE_KILOBYTES


def _peak_kilobytes() -> int:
    """Not from getrusage, whose peak starts at that of the parent."""
    with suppress(OSError):
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return 0
