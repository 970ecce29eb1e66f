"""Runs a function in a fresh Python process that can be killed, and relays what it sends.

The process is started anew rather than forked, since forking beside gRPC or HiGHS can hang. It
never imports the parent's `__main__`, and it ends when the parent does.
"""

import _thread
import atexit
import importlib
import math
import os
import pickle
import queue
import select
import signal
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import IO, Any

from cac_controller.model.errors import CacError

Send = Callable[[Any], None]


class WorkerFailed(RuntimeError):
    """The process died or hung, or its function raised."""


POLL_SECONDS = 0.01


def _cpu_nanoseconds(pid: int) -> int | None:
    """Return the processor time that a process has used, or None if that cannot be read.

    The clock's id is the one that Linux's clock_getcpuclockid(3) would give.
    """
    with suppress(OSError):
        return time.clock_gettime_ns(~pid << 3 | 2)
    return None


class Worker:
    """A process that runs one function, on one task at a time.

    `target` is "module:function". The function takes a task and a `Send`, and returns. If the
    module has a function `prepare`, that runs first, without waiting for a task.

    A process that has a task, and uses no processor time at all for `hung_after` seconds, has
    failed. That happens when memory runs out as a thread starts: Python then waits for it for good.
    """

    def __init__(self, target: str, nice: int, hung_after: float = math.inf) -> None:
        self._hung_after = hung_after
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, target],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"},
            start_new_session=True,
        )
        if nice:
            with suppress(OSError):
                os.setpriority(os.PRIO_PROCESS, self._process.pid, nice)
        self._inbox: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        self.busy = False
        threading.Thread(target=self._listen, daemon=True).start()

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def _listen(self) -> None:
        """Move the process's messages to the inbox, and add a failure when it ends."""
        assert self._process.stdout
        with self._process.stdout as stream:
            for message in _messages(stream):
                self._inbox.put(message)
                del message  # which can be large
        self._inbox.put(("failed", f"the process ended with status {self._process.wait()}"))

    def run(self, task: Any, give_up: Callable[[], bool]) -> Iterator[Any]:
        """Run a task, and yield what it sends and then its result. Stop once `give_up` is true."""
        self.busy = True
        threading.Thread(target=self._hand_over, args=[task], daemon=True).start()
        used, idle_polls = None, 0  # polls, since this process may have been frozen too
        while self.busy:
            try:
                kind, value = self._inbox.get(timeout=POLL_SECONDS)
            except queue.Empty:
                if give_up():
                    return
                before, used = used, _cpu_nanoseconds(self._process.pid)
                idle_polls = idle_polls + 1 if used and used == before else 0
                if idle_polls * POLL_SECONDS > self._hung_after:
                    raise WorkerFailed("the process hung; it may be out of memory") from None
                continue
            if kind == "failed":
                raise WorkerFailed(value)
            if kind == "refused":
                self.busy = False
                raise value
            self.busy = kind != "done"
            yield value

    def _hand_over(self, task: Any) -> None:
        """Write a task to the process's standard input."""
        assert self._process.stdin
        try:
            with suppress(OSError):  # the listener reports a dead process
                _write(self._process.stdin, task)
        except Exception:
            self._inbox.put(("failed", traceback.format_exc()))

    def kill(self) -> None:
        if self.alive and hasattr(os, "killpg"):
            with suppress(ProcessLookupError):
                os.killpg(self._process.pid, signal.SIGKILL)  # with any solver that it started
        self._process.kill()
        assert self._process.stdin
        with suppress(OSError):
            self._process.stdin.close()


class Pool:
    """Keeps idle workers for reuse, since each takes a while to start. The last used goes first."""

    def __init__(self, target: str, keep: int, nice: int = 0, hung_after: float = math.inf) -> None:
        self._start, self._keep = partial(Worker, target, nice, hung_after), keep
        self._idle: list[Worker] = []
        self._lock = threading.Lock()
        atexit.register(self.close)

    def prepare(self, count: int = 1) -> None:
        """Start workers ahead of need."""
        with self._lock:
            self._idle = [worker for worker in self._idle if worker.alive]
            self._idle[:0] = [self._start() for _ in range(count - len(self._idle))]

    @contextmanager
    def worker(self) -> Iterator[Worker]:
        """Lend a worker. One that is still busy when it comes back is killed."""
        with self._lock:
            self._idle = [worker for worker in self._idle if worker.alive]
            worker = self._idle.pop() if self._idle else self._start()
        try:
            yield worker
        finally:
            with self._lock:
                if worker.busy or len(self._idle) >= self._keep:
                    worker.kill()
                else:
                    self._idle.append(worker)

    def close(self) -> None:
        with self._lock:
            while self._idle:
                self._idle.pop().kill()


def _messages(stream: IO[bytes]) -> Iterator[Any]:
    with suppress(EOFError, pickle.UnpicklingError):
        while True:
            yield pickle.load(stream)


def _write(stream: IO[bytes], message: Any) -> None:
    pickle.dump(message, stream, pickle.HIGHEST_PROTOCOL)
    stream.flush()


def _end_with_parent() -> None:
    """Wait until the parent's end of standard input closes, and then exit at once."""
    hang_up = select.poll()
    hang_up.register(sys.stdin, select.POLLHUP)
    hang_up.poll()
    os._exit(0)


def _serve(target: str) -> None:
    """Run the target on each task from standard input, and write the replies to standard output.

    Tasks are read on the main thread, so that the process ends if reading them fails.
    """
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints must not mix with the replies
    _thread.start_new_thread(_end_with_parent, ())  # Thread.start waits even for one that died
    module, name = target.split(":")
    loaded = importlib.import_module(module)
    getattr(loaded, "prepare", lambda: None)()
    function = getattr(loaded, name)
    for task in _messages(sys.stdin.buffer):
        try:
            result = function(task, lambda value: _write(replies, ("sent", value)))
        except CacError as error:
            _write(replies, ("refused", error))
        except Exception:
            _write(replies, ("failed", traceback.format_exc()))
        else:
            _write(replies, ("done", result))
            del result
        del task


if __name__ == "__main__":
    status = 1
    try:
        with suppress(BrokenPipeError):
            _serve(sys.argv[1])
        status = 0
    except Exception:
        traceback.print_exc()
    finally:
        os._exit(status)  # even if reporting failed too, and without waiting for any thread
