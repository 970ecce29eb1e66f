"""Loads a set of kernels before a clock starts, compiling them if this is the first run."""

import fcntl
import logging
import threading
import time
from collections.abc import Callable
from functools import cache
from typing import IO

from cac_controller.kernels.cache import cache_folder

log = logging.getLogger(__name__)

POLL_SECONDS = 0.1

_lock = threading.RLock()


def loader(exercise: Callable[[], None]) -> Callable[[], None]:
    """Turn a function that runs some kernels into one that does so once in each process."""
    loaded = False

    def load() -> None:
        nonlocal loaded
        with _lock:
            if not loaded:
                _run(exercise)
                loaded = True

    return load


def _run(exercise: Callable[[], None]) -> None:
    """Run a function that exercises kernels, with a warning if they must be compiled first.

    One process compiles while the others wait for it.
    """
    folder = cache_folder()
    if folder is None:
        _say_once("compiling the solver; set NUMBA_CACHE_DIR to a writable folder to do it once")
        exercise()
    elif (done := folder / f"{exercise.__module__}.done").exists():
        exercise()
    else:
        _say_once("compiling the solver for this machine; it takes about a minute, once")
        with (folder / "lock").open("w") as lock:
            _acquire_file_lock(lock)
            exercise()
            done.touch()


def _acquire_file_lock(lock: IO[str]) -> None:
    """Wait for an exclusive lock on a file.

    It polls, since a planner that uses no processor time at all is taken to have hung.
    """
    while True:
        try:
            return fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            time.sleep(POLL_SECONDS)


@cache
def _say_once(message: str) -> None:
    log.warning(message)
