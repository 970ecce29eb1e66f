import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.workload import generate
from cac_controller import Call, Maintenance, Network, PathConstraints, Quota, solve
from cac_controller.solver.bounds.pricing import price
from cac_controller.solver.guaranteed.cases import recognise
from cac_controller.solver.guaranteed.local_ratio import Intervals, stack
from cac_controller.solver.guaranteed.paper import Fractional, earn_guarantee, partition_on_a_tree
from tests.solver.guaranteed.rows import KNOWN, PARTITIONED
from tests.solver.jobs import job_for
from tests.support import oracle
from tests.support.builders import T0, alternative, call, hoses, links, one_link, values_of
from tests.support.randomness import examples

ROWS = PARTITIONED | KNOWN


@pytest.mark.parametrize("name", ROWS)
@settings(max_examples=examples(8))
@given(st.integers(0, 10**6))
def test_the_ratio_holds_against_brute_force(name, seed):
    network, calls = ROWS[name].problem(random.Random(seed), 4 if "rings" in name else 6)
    decision = solve(network, calls, method="paper")
    oracle.accepted(network, calls, decision)
    ratio, best = decision.summary.guarantee, oracle.optimum(network, calls)
    assert ratio <= ROWS[name].ratio_on(network) + 1e-9
    assert decision.profit * ratio >= best and best <= decision.upper_bound
    assert solve(network, calls).summary.guarantee == ratio


@pytest.mark.parametrize("name", ROWS)
def test_each_row_reports_its_ratio(name):
    network, calls = ROWS[name].problem(random.Random(0), 40)
    summary = solve(network, calls, method="paper").summary
    assert summary.guarantee == pytest.approx(ROWS[name].ratio_on(network))
    assert summary.profit * (summary.bin_weight or summary.guarantee) >= summary.upper_bound * (
        1 - 1e-6
    )


@pytest.mark.parametrize("epsilon", [0.5, 0.01, 0.0001])
def test_the_fptas_is_within_its_epsilon(epsilon):
    rng = random.Random(1)
    calls = [
        call(str(n), size, profit=size + 100)
        for n, size in enumerate(rng.choices(range(1, 1000), k=300))
    ]
    best, decision = (
        solve(one_link(5003), calls),
        solve(one_link(5003), calls, method="paper", epsilon=epsilon),
    )
    assert best.summary.optimal and decision.summary.guarantee == 1 + epsilon
    assert decision.profit * (1 + epsilon) >= best.profit


def test_local_ratio_charges_in_order_of_end():
    """One long instance overlaps ten short ones that are each worth a little less."""
    start, end = np.array([0, *range(10)]), np.array([11, *range(1, 11)])
    intervals = Intervals(np.arange(11), start, end, np.ones(11), np.array([10.0, *[9.0] * 10]))
    assert stack(intervals, np.arange(11), np.ones(11), lambda: True) == list(range(1, 11))


@pytest.mark.parametrize(
    ("calls", "best"),
    [
        ([Call("x", (alternative(70, 0, 1, profit=50), alternative(70, 3, 4)))], 50),
        ([call(str(n), 2, 0, 1) for n in range(40)] + [call("later", 70, 3, 4)], 41),
        ([call("poor", 70, 0, 2), call("rich", 70, 1, 3, profit=50), call("later", 70, 5, 6)], 51),
    ],
    ids=["a call's other alternatives pay", "narrow calls pay by width", "the stack unwinds"],
)
def test_each_rule_of_local_ratio_is_needed_for_its_ratio(calls, best):
    decision = solve(one_link(), calls, method="paper")
    assert decision.summary.guarantee == 5 and 5 * decision.profit >= best


def test_the_paper_keeps_a_hop_limit_on_a_ring():
    rules = PathConstraints(max_hops=2)
    calls = [call(id, 100, constraints=rules) for id in "xy"]
    decision = solve(network := Network(links("ab", "bc", "cd", "da")), calls, method="paper")
    assert len(oracle.accepted(network, calls, decision)) == 1


@settings(max_examples=examples(20))
@given(st.integers(0, 10**6))
def test_duplex_rings_cut_open_keep_the_papers_ratio(seed):
    """Each load at most doubles, so the tree's bins weigh at most 18 and hold the LP's value."""
    network, calls = ROWS["tree of rings, duplex"].problem(random.Random(seed), 40)
    job = job_for(network, calls)
    _, relaxation = priced = price(job, 100)
    load = relaxation.packing.load(relaxation.x * relaxation.packing.bandwidth)
    overload = max([1, *(load / relaxation.packing.capacity)])
    x = relaxation.x / overload / max([1, *np.bincount(relaxation.packing.call, relaxation.x)])
    job, used = job_for(network, calls), np.flatnonzero(x > 1e-9)
    fractional = Fractional(priced.columns.take(used), x[used])
    weight, _ = partition_on_a_tree(job, recognise(job.problem), fractional)
    assert weight <= 18 and job.profit * weight >= relaxation.packing.profit @ x * (1 - 1e-6)


@pytest.mark.parametrize(
    ("network", "why"),
    [
        (Network(links("ab", "bc", "cd", be=50)), "no theorem"),
        (Network(links("ab", "bc", "cd", "da", "ac")), "no theorem"),
        (
            Network(hoses=hoses(), maintenance=(Maintenance("m", T0 + 5, T0 + 6, 70, node="a"),)),
            "varies over time",
        ),
        (Network(links("ab"), hoses()), "both hoses and links"),
        (Network(hoses=hoses(), quotas=(Quota("acme", 70),)), "quotas"),
    ],
)
def test_outside_the_table_it_answers_without_a_guarantee(network, why):
    calls = [call(str(n), 30 + n, profit=n + 1, tenant="acme") for n in range(6)]
    decision = solve(network, calls, method="paper")
    assert oracle.accepted(network, calls, decision)
    assert decision.summary.guarantee is None and why in decision.summary.notes[0]


def test_an_lp_that_is_cut_short_claims_nothing():
    summary = solve(*values_of(generate("hose 10000")), method="paper", time_limit=1).summary
    assert summary.guarantee is None and "cut the LP short" in summary.notes[0]


def test_auto_runs_the_papers_algorithm_when_its_own_bound_proves_too_little():
    network, calls = ROWS["star unit-BCA, hoses"].problem(random.Random(0), 40)
    job = job_for(network, calls)
    assert earn_guarantee(job, recognise(job.problem)) == 5
    assert 5 * job.profit >= job.bound > 0
