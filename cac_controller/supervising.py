"""Ends an application's process when one of its threads or tasks dies, so that it is restarted.

The process ends as in a crash: nothing is cleaned up, and no other thread is waited for. So what
it has installed in a kernel or in switches stays in force until the next start takes it over.
"""

import asyncio
import logging
import os
import threading
from collections.abc import Callable, Coroutine, Iterator
from contextlib import contextmanager
from typing import Any, NoReturn, TypeVar

from cac_controller.model.errors import CacError

log = logging.getLogger(__name__)

T = TypeVar("T")


def _crash(part: str, error: BaseException | None) -> NoReturn:
    """Log which part has stopped and why, and exit with 1."""
    try:
        context = {"part": part, "cause": f"{type(error).__name__}: {error}"}
        log.critical("exiting, since a part has stopped", extra=context, exc_info=error)
    finally:
        os._exit(1)


@contextmanager
def supervised() -> Iterator[None]:
    """Crash if any thread dies of an exception while the block runs, or the block itself does.

    A CacError from the block is a refusal, and is left to the command to report.
    """
    threading.excepthook = lambda died: _crash(getattr(died.thread, "name", ""), died.exc_value)
    try:
        yield
    except CacError:
        raise
    except Exception as error:
        _crash("main loop", error)
    finally:
        threading.excepthook = lambda _: None  # the process is ending, and closes what they use


def start_thread(part: str, run: Callable[[], object]) -> None:
    """Run a function that must never end on a thread. Within `supervised`, its end is a crash."""

    def watched() -> None:
        run()
        raise RuntimeError("it returned")

    threading.Thread(target=watched, name=part, daemon=True).start()


def start_task(part: str, work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
    """Start a task that nobody awaits, and crash if it raises."""

    def check(task: asyncio.Task[T]) -> None:
        if not task.cancelled() and (error := task.exception()):
            _crash(part, error)

    task = asyncio.create_task(work, name=part)
    task.add_done_callback(check)
    return task
