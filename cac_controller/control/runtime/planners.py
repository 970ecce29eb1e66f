"""Runs jobs in planner processes, which have a GIL of their own and can be killed."""

import time
from collections.abc import Callable
from typing import TypeVar, TypeVarTuple

from cac_controller.control.runtime import planner_process as process
from cac_controller.control.runtime.api import Runtime
from cac_controller.control.runtime.threads import IsCancelled
from cac_controller.workers import Pool, WorkerFailed

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")

HUNG_AFTER_SECONDS = 15
"""A planner that has a job and uses no processor time for this long has hung."""

IDLE_PROCESSES = 3
POOL = Pool(f"{process.__name__}:work", keep=IDLE_PROCESSES, nice=5, hung_after=HUNG_AFTER_SECONDS)

LINGER_SECONDS = 0.5
"""A job that is no longer wanted gets this long to end, since a new process takes longer."""

TRIES = IDLE_PROCESSES + 1
"""How often a job is tried: enough for the last try to get a new process.

Whatever broke one idle process may have broken them all.
"""


def prestart_planner() -> None:
    """Have a process ready, so that a repair need not wait for one to start."""
    POOL.prepare()


def call_planner(
    is_cancelled: IsCancelled, job: Callable[[*Arguments], T], *arguments: *Arguments
) -> T:
    """Run a job in a planner process, and block until its result is there.

    Raises WorkerFailed if the process dies, or the job is cancelled.
    """
    wanted_at = time.monotonic()

    def give_up() -> bool:
        nonlocal wanted_at
        if not is_cancelled():
            wanted_at = time.monotonic()
        return time.monotonic() - wanted_at > LINGER_SECONDS

    with POOL.worker() as worker:
        prestart_planner()
        for reply, is_large in worker.run((job, arguments), give_up):
            worker.busy |= is_large
            result: T = reply
            return result
    raise WorkerFailed("the job was given up")


def call_planner_with_retries(
    is_cancelled: IsCancelled, job: Callable[[*Arguments], T], *arguments: *Arguments
) -> T:
    """Run a job as `call_planner` does, and try a few other processes if one dies."""
    for _ in range(TRIES - 1):
        try:
            return call_planner(is_cancelled, job, *arguments)
        except WorkerFailed:
            if is_cancelled():
                raise
    return call_planner(is_cancelled, job, *arguments)


async def run_in_planner(
    runtime: Runtime, job: Callable[[*Arguments], T], *arguments: *Arguments
) -> T:
    """Await a job in a planner process, with retries. It stops when the caller is cancelled.

    The caller limits how many jobs run at once, by one of the runtime's semaphores.
    """
    return await runtime.background.run_while_wanted(
        "", lambda is_cancelled: call_planner_with_retries(is_cancelled, job, *arguments)
    )


async def run_in_planner_once(
    runtime: Runtime, job: Callable[[*Arguments], T], *arguments: *Arguments
) -> T:
    """Await a job in a planner process without retries, for a job that may itself kill it."""
    return await runtime.background.run_while_wanted(
        "", lambda is_cancelled: call_planner(is_cancelled, job, *arguments)
    )
