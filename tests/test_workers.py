import os
import threading

import pytest

from cac_controller.workers import Pool, WorkerFailed


def work(task, send):
    print("noise on standard output")
    send(os.getpid())
    if task == "overrun":
        threading.Event().wait()
    if task == "die":
        os._exit(9)
    return task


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
