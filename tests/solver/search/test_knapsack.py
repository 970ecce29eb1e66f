from hypothesis import given
from hypothesis import strategies as st

from cac_controller.solver.search.knapsack import solve_knapsack
from tests.solver.jobs import priced_job, tiny_calls
from tests.support import oracle
from tests.support.builders import call, one_link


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


def test_it_starts_from_half_the_optimum_when_all_calls_are_equally_dense():
    calls = [call(str(n), 100 + n, profit=100 + n) for n in range(300)]
    _, (_, relaxation) = priced_job(one_link(5000), calls)
    chosen, _ = solve_knapsack(relaxation.packing, 0.0, 1.0, 10, lambda _: False)
    assert 5000 / 2 <= relaxation.packing.profit[chosen].sum() <= 5000
