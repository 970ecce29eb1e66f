"""Runs a solve beside the calling thread, which stays free for Ctrl-C and for progress."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait

from cac_controller.model.calls import Call
from cac_controller.model.network import Network
from cac_controller.model.options import SolveOptions
from cac_controller.model.outcomes import Decision
from cac_controller.solver.decide import decide
from cac_controller.solver.graph import Topology
from cac_controller.solver.job import Job
from cac_controller.solver.warmup import warm_up

Progress = Callable[[float, float, float], None]
"""Takes the share of the budget that is used, the profit so far, and the bound so far."""


def solve_interruptibly(
    network: Network, calls: Sequence[Call], options: SolveOptions, progress: Progress | None = None
) -> Decision:
    """Decide valid calls on an empty network. The clock starts once the kernels are loaded."""
    warm_up(serving=False)
    topology, stop, jobs = Topology(network), threading.Event(), list[Job]()
    with ThreadPoolExecutor(1) as thread:
        future = thread.submit(
            decide, topology, topology.unbooked, calls, options, 0, stop, jobs.append
        )
        while not future.done():
            try:
                wait([future], timeout=0.1)
                if progress and jobs:
                    progress(
                        min(1.0, jobs[0].budget.used / jobs[0].budget.total),
                        jobs[0].profit,
                        jobs[0].bound,
                    )
            except KeyboardInterrupt:
                stop.set()
        return future.result()
