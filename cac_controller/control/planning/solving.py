"""Solves snapshots in a process of their own, so that the service keeps answering."""

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from msgspec import msgpack

from cac_controller.capacity.calendar import Calendar
from cac_controller.capacity.topology import Topology
from cac_controller.model.calls import Call
from cac_controller.model.errors import Aborted
from cac_controller.model.lifecycle import CallRecord
from cac_controller.model.memory import collector_paused
from cac_controller.model.network import Network
from cac_controller.model.options import SolveOptions
from cac_controller.model.outcomes import Decision, Rejection, Reservation, Summary
from cac_controller.model.records import Batch
from cac_controller.solver.api import decide, warm_up
from cac_controller.workers import Pool, Send, WorkerFailed

SOLVERS = Pool(f"{__name__}:work", keep=1)
KEEP_BELOW_CALLS = 50_000
"""A process that solved more is ended, to give its memory back."""

_decode_problem = msgpack.Decoder(tuple[Network, list[Call], SolveOptions, int]).decode
_decode_decision = msgpack.Decoder(
    tuple[Summary, list[tuple[Reservation | None, Rejection | None]]]
).decode


class Snapshot(NamedTuple):
    """What a batch is solved against."""

    batch: Batch
    records: list[CallRecord]
    network: Network
    calendar: Calendar
    now: int
    born: int
    revision: int


def prepare() -> None:
    """Start a solver process and have it load its kernels."""
    with SOLVERS.worker() as worker:
        list(worker.run(None, lambda: False))


def solve(taken: Snapshot, give_up: Callable[[], bool]) -> Decision:
    """Raises Aborted if the process dies, or if `give_up` turns true and it is killed."""
    problem = (
        taken.network,
        [record.call for record in taken.records],
        taken.batch.options,
        taken.now,
    )
    try:
        with SOLVERS.worker() as worker:
            replies = list(worker.run((msgpack.encode(problem), taken.calendar), give_up))
            worker.busy |= len(taken.records) >= KEEP_BELOW_CALLS
    except WorkerFailed as error:
        raise Aborted(f"the solver failed: {str(error).strip().splitlines()[-1]}") from error
    finally:
        SOLVERS.prepare()
    if not replies:
        raise Aborted("the solver was stopped")
    with collector_paused():
        summary, pairs = _decode_decision(replies[0])
        return Decision(
            summary, [outcome for pair in pairs for outcome in pair if outcome is not None]
        )


def work(task: Any, _: Send) -> bytes | None:
    """The solver process. Under pressure it yields the processor and memory to the service."""
    with suppress(OSError):
        os.setpriority(os.PRIO_PROCESS, 0, 5)
        Path("/proc/self/oom_score_adj").write_text("1000")
    warm_up()
    if task is None:
        return None
    with collector_paused():
        network, calls, options, now = _decode_problem(task[0])
    decision = decide(Topology(network), task[1], calls, options, now)
    pairs = [
        (each, None) if isinstance(each, Reservation) else (None, each)
        for each in decision.outcomes
    ]
    return msgpack.encode((decision.summary, pairs))
