import os
import resource
from contextlib import ExitStack

import pytest

from cac_controller.control.runtime.planners import IDLE_PROCESSES, POOL, call_planner_with_retries

JOB_BYTES = 2**28


def needs_memory():
    return len(bytes(JOB_BYTES))


@pytest.mark.slow
def test_a_job_is_done_though_every_idle_process_is_out_of_memory():
    with ExitStack() as lent:
        for _ in range(IDLE_PROCESSES):
            worker = lent.enter_context(POOL.worker())
            [(pid, _)] = worker.run((os.getpid, ()), lambda: False)
            resource.prlimit(pid, resource.RLIMIT_AS, (2**20, 2**20))
    assert call_planner_with_retries(lambda: False, needs_memory) == JOB_BYTES
