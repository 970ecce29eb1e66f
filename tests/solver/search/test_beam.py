from hypothesis import given
from hypothesis import strategies as st

from cac_controller import Network
from cac_controller.solver.search.beam import Beam
from tests.solver.jobs import priced_job, tiny_calls
from tests.support import oracle
from tests.support.builders import hoses


@given(tiny_calls(["ab", "ac", "cb"]), st.booleans())
def test_a_wide_beam_finds_the_optimum(calls, backward):
    network = Network(hoses=hoses("abc", 10))
    relaxation = priced_job(network, calls)[1].relaxation
    chosen = Beam(relaxation.packing, relaxation.y, backward=backward).run(4096, lambda: False)
    assert relaxation.packing.profit[chosen].sum() == oracle.optimum(network, calls)
