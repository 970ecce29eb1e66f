import numba
import numpy as np
import pytest

from cac_controller.solver.search.simd import LANES, penalty, shift


@numba.njit
def _vectorised(slack, weight, margin, stiffness, low, high):
    cost = penalty(slack, weight, margin, stiffness, low, high, 7, 2)
    shift(slack, low, high, 3)
    return cost


@pytest.mark.parametrize(("low", "high"), [(0, 1), (3, 19), (5, 40), (39, 40)])
def test_vector_code_matches_numpy(low, high):
    rng = np.random.default_rng(0)
    slack, (weight, margin, stiffness) = (
        rng.integers(-9, 12, 40 + LANES, np.int32),
        5 * rng.random((3, 40 + LANES), np.float32),
    )
    cost = [
        stiffness * np.maximum(0, margin - s) ** 2 + weight * (2 - s) * (s < 0)
        for s in (slack - 7, slack)
    ]
    expected = slack.copy()
    expected[low:high] += 3
    assert _vectorised(slack, weight, margin, stiffness, low, high) == pytest.approx(
        (cost[0] - cost[1])[low:high].sum(), rel=1e-4
    )
    assert (slack == expected).all()
