"""Loads every kernel before a clock starts, compiling them if this is the first run."""

import fcntl
import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from cac_controller.model.calls import Alternative, Call
from cac_controller.model.network import Link, Network
from cac_controller.model.options import Method, SolveOptions
from cac_controller.solver.auto import exercise
from cac_controller.solver.availability import Outlook
from cac_controller.solver.decide import decide
from cac_controller.solver.graph import Topology
from cac_controller.solver.jit import cache_folder
from cac_controller.solver.single import Placer

log = logging.getLogger(__name__)

_lock = threading.Lock()
_loaded: set[bool] = set()


def warm_up(*, serving: bool = True) -> None:
    """Run a tiny problem through the kernels; when `serving`, through those for single calls
    too."""
    with _lock:
        if serving in _loaded:
            return
        topology = Topology(Network(links=(Link("a", "b", 10, id="a-b"),)))
        calls = [Call(str(size), (Alternative("a", "b", size, 0, 1, size),)) for size in (4, 7, 8)]
        with _compiling("service" if serving else "solver"):
            options = SolveOptions(Method.FIRST_COME, time_limit=3600)
            decide(topology, topology.unbooked, calls, options, watch=exercise)
            if serving:
                calendar = topology.unbooked.copy()
                Placer(topology).place(calendar, calls[0], 0, 0)
                calendar.book([0], 0, 1, calendar.least_free([0], 0, 1), 0)
                Outlook(topology, calendar, calls[0]).widest()
        _loaded.update({serving, False})


@contextmanager
def _compiling(part: str) -> Iterator[None]:
    """Say so if this will be slow, and let one process compile while the others wait for it."""
    folder = cache_folder()
    if folder is None:
        log.warning("compiling the solver; set NUMBA_CACHE_DIR to a writable folder to do it once")
        yield
    elif (done := folder / f"{part}.done").exists():
        yield
    else:
        log.warning("compiling the solver for this machine; it takes about half a minute, once")
        with (folder / "lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            yield
            done.touch()
            (folder / "solver.done").touch()
