"""The paper's partitioning beside its LP on `hose 10000`, in time and in memory."""

import resource
import time
from unittest.mock import patch

from benchmarks.workload import generate
from cac_controller import solve
from cac_controller.solver.guaranteed import paper
from tests.support.builders import values_of


def timed(name, seconds):
    function = getattr(paper, name)

    def wrapper(*arguments):
        began = time.perf_counter()
        result = function(*arguments)
        seconds[name] = time.perf_counter() - began
        return result

    return patch.object(paper, name, wrapper)


def main():
    seconds = {}
    with timed("solve_paths", seconds), timed("_decompose", seconds):
        assert solve(*values_of(generate("hose 10000")), method="paper").summary.guarantee
    lp, bins = seconds["solve_paths"], seconds["_decompose"]
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"\nPartitioning: {bins:.1f} s, {bins / lp:.2f} × the LP's {lp:.1f} s, {memory:.2f} GB.")


if __name__ == "__main__":
    main()
