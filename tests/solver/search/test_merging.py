import numpy as np

from benchmarks.workload import generate
from cac_controller.solver.search.merging import merged
from tests.solver.jobs import matrix, priced_job
from tests.support.builders import values_of


def test_merging_is_feasible_and_beats_both_parents():
    packing, rng = (
        priced_job(*values_of(generate("hose 300 --load 0.7")))[1].relaxation.packing,
        np.random.default_rng(0),
    )
    ours, theirs = (packing.greedy(rng.permutation(len(packing.call))) for _ in range(2))
    child = merged(packing, ours, theirs)
    assert (matrix(packing)[:, child].sum(axis=1) <= packing.capacity).all()
    assert packing.profit[child].sum() > max(
        packing.profit[ours].sum(), packing.profit[theirs].sum()
    )
