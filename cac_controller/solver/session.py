"""Runs a solve beside the calling thread, which stays free for Ctrl-C and for progress."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait

from cac_controller.capacity.topology import Topology
from cac_controller.model.calls import Call
from cac_controller.model.network import Network
from cac_controller.model.options import SolveOptions
from cac_controller.model.outcomes import Decision
from cac_controller.solver.decide import budget_for, decide
from cac_controller.solver.warmup import warm_up

Progress = Callable[[float, float, float], None]
"""Takes the share of the budget that is used, the profit so far, and the bound so far."""

PROGRESS_SECONDS = 0.1


def solve_interruptibly(
    network: Network, calls: Sequence[Call], options: SolveOptions, progress: Progress | None = None
) -> Decision:
    """Decide valid calls on an empty network. Ctrl-C returns the best decision so far.

    The clock starts once the kernels are loaded.
    """
    warm_up()
    topology = Topology(network)
    calendar, budget = topology.unbooked, budget_for(topology, calls, options)
    with ThreadPoolExecutor(1) as thread:
        future = thread.submit(decide, topology, calendar, calls, options, 0, budget)
        while not future.done():
            try:
                wait([future], timeout=PROGRESS_SECONDS)
                if progress and budget.profit_and_bound:
                    progress(min(1.0, budget.used / budget.total), *budget.profit_and_bound)
            except KeyboardInterrupt:
                budget.stop()
        return future.result()
