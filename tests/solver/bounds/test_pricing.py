import pytest

from benchmarks.workload import generate
from tests.solver.jobs import matrix, priced_job
from tests.support.builders import values_of


def test_prices_close_the_gap_of_the_explicit_lp():
    job, (_, relaxation) = priced_job(*values_of(generate("hose 150")))
    packing, dense = relaxation.packing, matrix(relaxation.packing)
    assert relaxation.prices() == pytest.approx(relaxation.y @ dense)
    assert packing.load(relaxation.x * packing.bandwidth) == pytest.approx(
        dense @ relaxation.x, abs=1e3
    )
    assert (dense @ relaxation.x <= 1.1 * packing.capacity).all()
    assert packing.profit @ relaxation.x == pytest.approx(job.bound, rel=0.01)
