"""The code that runs in a planner process, and a list that is quick to send to and from one."""

import gc
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, Generic, TypeVar

from msgspec import msgpack

from cac_controller.workers import Send

T = TypeVar("T")

PIECE, PIECE_BYTES = 250, 2**17
"""How many values, and about how many bytes, are packed or unpacked before other threads can have
the GIL. One series is as large as hundreds of plain calls."""

LARGE_KILOBYTES = 600_000
"""A process that has grown beyond this is ended after its job, to give its memory back."""


class Bulk(list[T], Generic[T]):
    """A list of values of one type that is pickled in pieces, and quickly."""

    def __init__(self, kind: type[T], items: Any = ()) -> None:
        super().__init__(items)
        self._kind = kind

    def __reduce__(self) -> tuple[object, ...]:
        return _unpacked, (self._kind, list(self._pieces()))

    def _pieces(self) -> Iterator[bytes]:
        """Yield the values in encoded pieces, each sized by how large the last piece's were."""
        done, count = 0, 1
        while done < len(self):
            yield (piece := msgpack.encode(self[done : done + count]))
            done += count
            count = max(1, min(PIECE, 2 * count, count * PIECE_BYTES // len(piece)))


@cache
def _decoder(kind: Any) -> Callable[[bytes], Any]:
    return msgpack.Decoder(list[kind]).decode


def _unpacked(kind: Any, pieces: list[bytes]) -> Bulk[Any]:
    items = Bulk(kind)
    for piece in pieces:
        items += _decoder(kind)(piece)
    return items


def prepare() -> None:
    """Set up a new planner process, and load all that a job may need.

    If memory runs out, the kernel is to kill this process before the service.
    """
    from cac_controller.capacity import warmup
    from cac_controller.solver import api as solver

    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")
    warmup.warm_up()
    solver.warm_up()
    gc.freeze()
    gc.set_threshold(100_000, 50, 100)


def work(task: tuple[Callable[..., object], tuple[object, ...]], _: Send) -> tuple[object, bool]:
    """Run a job. Return its result, and whether this process has grown too large to keep."""
    job, arguments = task
    result = job(*arguments)
    return result, _peak_kilobytes() > LARGE_KILOBYTES


def _peak_kilobytes() -> int:
    """Return this process's peak resident memory, or zero if it is not known.

    It does not use getrusage, whose peak starts at that of the parent.
    """
    with suppress(OSError):
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return 0
