from hypothesis import given
from hypothesis import strategies as st

from cac_controller.solver.search.knapsack import solve_knapsack
from tests.solver.jobs import priced_job, tiny_calls
from tests.support import oracle
from tests.support.builders import one_link


@given(
    tiny_calls(["ab"], at_once=True), st.sampled_from([0, 0.05, 0.5]), st.sampled_from([None, 2])
)
def test_the_knapsack_keeps_to_its_accuracy_and_its_bound(calls, epsilon, most_states):
    packing = priced_job(one_link(10), calls)[1].relaxation.packing
    if len(packing.capacity):
        chosen, bound = solve_knapsack(packing, epsilon, 1.0, most_states)
        best = oracle.optimum(one_link(10), calls)
        assert len(packing.greedy(chosen)) == len(chosen) and best <= bound
        assert most_states or packing.profit[chosen].sum() * (1 + epsilon) >= best
