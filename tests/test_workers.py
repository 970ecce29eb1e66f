import itertools
import os
import subprocess
import sys
import threading
import time
import traceback

import pytest

from cac_controller.kernels.loading import _acquire_file_lock
from cac_controller.workers import Pool, Worker, WorkerFailed


def work(task, send):
    print("noise on standard output")
    send(os.getpid())
    if task == "overrun":
        threading.Event().wait()
    if task == "die":
        os._exit(9)
    if task == "toil":
        while time.process_time() < 1.5:
            pass
    return task


def starve():
    """Leave no memory even for a report."""
    traceback.print_exc = traceback.format_exc = starve
    raise MemoryError


class TooLargeToRead:
    def __reduce__(self):
        return starve, ()


@pytest.fixture
def pool():
    pool = Pool(f"{__name__}:work", keep=1)
    yield pool
    pool.close()


def run(pool, task, give_up=lambda replies: False):
    replies = []
    with pool.worker() as worker:
        replies.extend(worker.run(task, lambda: give_up(replies)))
    return replies


def test_a_worker_is_reused_until_it_overruns(pool):
    pid, answer = run(pool, "hello")
    assert answer == "hello"
    assert run(pool, "overrun", give_up=bool) == [pid]
    assert run(pool, "again")[0] != pid


def test_a_worker_that_dies_is_reported(pool):
    with pytest.raises(WorkerFailed, match="status 9"):
        run(pool, "die")


def test_a_worker_without_memory_ends_and_does_not_hang(pool):
    patience = time.monotonic() + 20
    with pytest.raises(WorkerFailed, match="status 1"):
        run(pool, TooLargeToRead(), give_up=lambda _: time.monotonic() > patience)


def test_a_worker_that_hangs_has_failed_but_one_that_toils_has_not():
    pool, patience = Pool(f"{__name__}:work", keep=1, hung_after=0.5), time.monotonic() + 60
    assert run(pool, "toil")[1] == "toil"
    with pytest.raises(WorkerFailed, match="hung"):
        run(pool, "overrun", give_up=lambda _: time.monotonic() > patience)


def test_a_busy_worker_ends_with_its_parent():
    script = (
        f"import os, sys; sys.path[:] = {sys.path!r}\n"
        "from cac_controller.workers import Worker\n"
        f"next(Worker('{__name__}:work', 0).run('overrun', bool)); os._exit(0)"
    )
    ended = subprocess.run([sys.executable, "-c", script], stderr=subprocess.PIPE, timeout=60)
    assert ended.returncode == 0  # and the worker has let go of the standard error that they share


def lock_and_answer(path, _):
    with open(path) as lock:
        _acquire_file_lock(lock)
    return "compiled"


def test_a_process_that_waits_for_another_to_compile_has_not_hung(tmp_path):
    worker = Worker(f"{__name__}:lock_and_answer", nice=0, hung_after=0.5)
    (tmp_path / "free").touch()
    assert list(worker.run(tmp_path / "free", lambda: False)) == ["compiled"]
    with (tmp_path / "lock").open("w") as lock:
        _acquire_file_lock(lock)
        polls = itertools.count()
        answers = worker.run(tmp_path / "lock", lambda: next(polls) == 150 and lock.close())
        assert list(answers) == ["compiled"]
    worker.kill()
