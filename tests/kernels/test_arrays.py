import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from cac_controller.kernels.arrays import distinct, offsets, owners, ranges


@given(st.lists(st.tuples(st.integers(-9, 9), st.integers(0, 4))))
def test_runs_are_laid_end_to_end(runs):
    first, counts = np.array(runs, np.int64).reshape(-1, 2).T
    members = [(run, low + n) for run, (low, count) in enumerate(runs) for n in range(count)]
    assert list(zip(owners(offsets(counts)), ranges(first, counts), strict=True)) == members
    assert distinct(first).tolist() == sorted({low for low, _ in runs})
