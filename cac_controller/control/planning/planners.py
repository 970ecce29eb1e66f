"""Runs jobs in planner processes, which have a GIL of their own and can be killed."""

import time
from collections.abc import Callable
from typing import TypeVar, TypeVarTuple

from cac_controller.control.desk import Desk
from cac_controller.control.planning.jobs import process
from cac_controller.control.turns import Gone
from cac_controller.workers import Pool, WorkerFailed

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")

HUNG_AFTER_SECONDS = 15
"""A planner waits for nothing but its job's bytes. Slow work is no hang, however long it takes."""

IDLE_PROCESSES = 3
POOL = Pool(f"{process.__name__}:work", keep=IDLE_PROCESSES, nice=5, hung_after=HUNG_AFTER_SECONDS)

LINGER_SECONDS = 0.5
"""A job that is no longer wanted gets this long to end, since a new process takes longer."""

TRIES = IDLE_PROCESSES + 1
"""Whatever broke one idle process may have broken them all, so the last try has a new one."""


def start_one() -> None:
    """Have a process ready, so that a repair need not wait for one to start."""
    POOL.prepare()


def call(gone: Gone, job: Callable[[*Arguments], T], *arguments: *Arguments) -> T:
    """Block until a job is done. Raises WorkerFailed if its process dies, or is given up."""
    wanted_at = time.monotonic()

    def give_up() -> bool:
        nonlocal wanted_at
        if not gone():
            wanted_at = time.monotonic()
        return time.monotonic() - wanted_at > LINGER_SECONDS

    with POOL.worker() as worker:
        start_one()
        for reply, is_large in worker.run((job, arguments), give_up):
            worker.busy |= is_large
            result: T = reply
            return result
    raise WorkerFailed("the job was given up")


def call_stubbornly(gone: Gone, job: Callable[[*Arguments], T], *arguments: *Arguments) -> T:
    """The same, but a process that dies is replaced a few times."""
    for _ in range(TRIES - 1):
        try:
            return call(gone, job, *arguments)
        except WorkerFailed:
            if gone():
                raise
    return call(gone, job, *arguments)


async def run(desk: Desk, job: Callable[[*Arguments], T], *arguments: *Arguments) -> T:
    """Run a job that already has its turn. It stops when the caller is cancelled."""
    return await desk.helpers.run_while_wanted(
        "", lambda gone: call_stubbornly(gone, job, *arguments)
    )


async def run_once(desk: Desk, job: Callable[[*Arguments], T], *arguments: *Arguments) -> T:
    """The same for a job that may well be what kills its process."""
    return await desk.helpers.run_while_wanted("", lambda gone: call(gone, job, *arguments))
