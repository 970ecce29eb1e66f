"""Each compiled kernel against a plain statement of what it computes."""

import itertools

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.workload import generate
from cac_controller import Call, Network
from cac_controller.model.options import SolveOptions
from cac_controller.solver.beam import Beam
from cac_controller.solver.budget import Budget
from cac_controller.solver.calendar import Bookings, Calendar
from cac_controller.solver.cuts import Cutter
from cac_controller.solver.graph import Topology
from cac_controller.solver.job import Job
from cac_controller.solver.knapsack import solve_knapsack
from cac_controller.solver.lanes import LANES, penalty, shift
from cac_controller.solver.merging import merged
from cac_controller.solver.pricing import price
from tests.support import oracle
from tests.support.builders import hoses, one_link, values_of
from tests.support.strategies import alternatives


def priced(network, calls):
    topology, options = Topology(network), SolveOptions(work=100)
    job = Job(topology, topology.unbooked, calls, 0, options, Budget(options))
    return job, *price(job, 100)


def matrix(packing):
    dense = np.zeros((len(packing.capacity), len(packing.call)))
    for column in range(len(packing.call)):
        for entry in range(*packing.at[column : column + 2]):
            dense[packing.low[entry] : packing.high[entry], column] = packing.bandwidth[column]
    return dense


def tiny_calls(ends, **options):
    wishes = st.lists(alternatives(ends=st.sampled_from(ends), **options), min_size=1, max_size=2)
    return st.lists(wishes, min_size=4, max_size=7).map(
        lambda all: [Call(str(n), tuple(w)) for n, w in enumerate(all)]
    )


@given(
    st.lists(
        st.tuples(st.integers(0, 1), st.integers(0, 40), st.integers(1, 20), st.integers(-9, 9)),
        max_size=60,
    )
)
def test_the_calendar_matches_an_array_of_seconds(rows):
    calendar, seconds = Calendar.constant([500, 500]), np.full((2, 61), 500)
    for now, (resource, start, length, bandwidth) in enumerate(rows):
        calendar.book([resource], start, start + length, bandwidth, now // 3)
        seconds[resource, start : start + length] -= bandwidth
    resource, start, length, bandwidth = np.array(rows, np.int64).reshape(-1, 4).T
    at_once = Calendar.constant([500, 500]).less(
        Bookings(resource, start, start + length, bandwidth)
    )
    for resource, time in itertools.product((0, 1), range(20, 58)):
        expected = seconds[resource, time : time + 3].min()
        assert (
            calendar.least_free([resource], time, time + 3)
            == at_once.least_free([resource], time, time + 3)
            == expected
        )


def test_an_overload_beyond_64_bits_still_reads_as_one():
    calendar = Calendar.constant([2**63 - 1]).less(
        Bookings(*(np.full(4, value) for value in (0, 5, 9, 2**62)))
    )
    assert calendar.overloads() == [(0, 5, 9)]


@numba.njit
def _lanes(slack, weight, margin, stiffness, low, high):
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
    assert _lanes(slack, weight, margin, stiffness, low, high) == pytest.approx(
        (cost[0] - cost[1])[low:high].sum(), rel=1e-4
    )
    assert (slack == expected).all()


def test_prices_close_the_gap_of_the_explicit_lp():
    job, _, relaxation = priced(*values_of(generate("hose 150")))
    packing, dense = relaxation.packing, matrix(relaxation.packing)
    assert relaxation.prices() == pytest.approx(relaxation.y @ dense)
    assert packing.load(relaxation.x * packing.bandwidth) == pytest.approx(
        dense @ relaxation.x, abs=1e3
    )
    assert (dense @ relaxation.x <= 1.1 * packing.capacity).all()
    assert packing.profit @ relaxation.x == pytest.approx(job.bound, rel=0.01)


@given(tiny_calls(["ab", "ac", "cb"]))
def test_no_cut_excludes_a_feasible_solution(calls):
    job, columns, relaxation = priced(Network(hoses=hoses("abc", 10)), calls)
    cutter, packing = Cutter(job, columns, relaxation), relaxation.packing
    cutter.tighten(100, 3)
    cuts, dense = cutter.relaxation.cuts, matrix(packing)
    for choice in itertools.product(
        *([-1, *range(*ends)] for ends in itertools.pairwise(packing.first))
    ):
        x = np.isin(np.arange(len(packing.call)), choice)
        if (dense @ x <= packing.capacity).all():
            assert packing.profit @ x <= job.bound
            for cut, (first, stop) in enumerate(itertools.pairwise(cuts.at)):
                assert cuts.weight[first:stop] @ x[cuts.column[first:stop]] <= cuts.limit[cut]


def test_cuts_tighten_the_bound():
    job, columns, relaxation = priced(*values_of(generate("hose 300")))
    loose = job.bound
    Cutter(job, columns, relaxation).tighten(100, 10)
    assert job.bound < 0.98 * loose


@given(tiny_calls(["ab", "ac", "cb"]), st.booleans())
def test_a_wide_beam_finds_the_optimum(calls, backward):
    network = Network(hoses=hoses("abc", 10))
    relaxation = priced(network, calls)[2]
    chosen = Beam(relaxation.packing, relaxation.y, backward=backward).run(4096, lambda: False)
    assert relaxation.packing.profit[chosen].sum() == oracle.optimum(network, calls)


@given(
    tiny_calls(["ab"], at_once=True), st.sampled_from([0, 0.05, 0.5]), st.sampled_from([None, 2])
)
def test_the_knapsack_keeps_to_its_accuracy_and_its_bound(calls, epsilon, most_states):
    packing = priced(one_link(10), calls)[2].packing
    if len(packing.capacity):
        chosen, bound = solve_knapsack(packing, epsilon, 1.0, most_states)
        best = oracle.optimum(one_link(10), calls)
        assert len(packing.first_fit(chosen)) == len(chosen) and best <= bound
        assert most_states or packing.profit[chosen].sum() * (1 + epsilon) >= best


def test_merging_is_feasible_and_beats_both_parents():
    packing, rng = (
        priced(*values_of(generate("hose 300 --load 0.7")))[2].packing,
        np.random.default_rng(0),
    )
    ours, theirs = (packing.first_fit(rng.permutation(len(packing.call))) for _ in range(2))
    child = merged(packing, ours, theirs)
    assert (matrix(packing)[:, child].sum(axis=1) <= packing.capacity).all()
    assert packing.profit[child].sum() > max(
        packing.profit[ours].sum(), packing.profit[theirs].sum()
    )
