import random

import pytest
from msgspec.structs import replace

from benchmarks.workload import generate
from cac_controller import Call, InvalidInput, Network, Reservation, solve
from cac_controller.capacity.topology import Topology
from cac_controller.model.options import SolveOptions
from cac_controller.solver.budget import Budget
from cac_controller.solver.decide import decide
from tests.support import oracle
from tests.support.builders import T0, alternative, call, hoses, links, one_link, values_of


def taken(decision):
    return [isinstance(outcome, Reservation) for outcome in decision.outcomes]


def test_two_small_calls_outbid_an_earlier_large_one():
    calls = [call("large", 60, profit=7), call("x", 50, profit=5), call("y", 50, profit=5)]
    assert taken(solve(one_link(), calls, method="first-come")) == [True, False, False]
    decision = solve(one_link(), calls)
    assert taken(decision) == [False, True, True]
    assert (decision.profit, decision.upper_bound, decision.summary.first_come_profit) == (
        10,
        10,
        7,
    )


def test_mappings_are_read_like_a_problem_file():
    network = {"hoses": [{"node": node, "ingress": "1G", "egress": "1G"} for node in "ab"]}
    calls = [
        {
            "id": "x",
            "source": "a",
            "destination": "b",
            "bandwidth": "400M",
            "start": T0,
            "duration": "90m",
        }
    ]
    assert solve(network, calls).outcomes == [
        Reservation(0, ("a", "b"), (), 400_000_000, T0, T0 + 5400, 1.0)
    ]


def test_a_call_is_never_split_over_parallel_links():
    decision = solve(
        Network(links("ab", "ab")), [call("wide", 150), call("x", 100), call("y", 100)]
    )
    assert "too large for link a-b" in str(decision.outcomes[0])
    assert {outcome.links for outcome in decision.outcomes[1:]} == {("a-b",), ("a-b#2",)}


def test_a_call_worth_nothing_gets_the_room_that_is_left():
    assert taken(
        solve(
            one_link(), [call("free", 60, profit=0), call("paid", 60), call("tiny", 40, profit=0)]
        )
    ) == [False, True, True]


def test_one_bit_per_second_too_much_is_too_much():
    calls = [call("x", 2**62, profit=2), call("y", 2**62, profit=3), call("z", 2**62 - 1)]
    assert taken(solve(one_link(2**63 - 1), calls)) == [False, True, True]


def test_an_empty_batch_is_optimal():
    decision = solve(Network(hoses=hoses()), [])
    assert (decision.profit, decision.summary.optimal, decision.outcomes) == (0, True, [])


def test_prices_name_the_bottleneck_and_what_an_outbid_call_lacked():
    calls = [call(f"c{profit}", 4 * 10**8, profit=profit) for profit in (10, 8, 6, 2)]
    decision = solve(one_link(10**9), calls)
    (bottleneck,) = decision.summary.bottlenecks
    assert (bottleneck.resource, bottleneck.start, bottleneck.end) == ("link a-b", T0, T0 + 10)
    assert bottleneck.worth_per_gbps == pytest.approx(15, rel=0.02)
    assert decision.outcomes[3].price == pytest.approx(6, rel=0.02)


@pytest.mark.parametrize(
    "workload", ["hose 300", "tree 300", "rings 200", "mesh 200 --shared", "hose 300 --at-once"]
)
def test_a_seed_and_a_work_budget_repeat_exactly_and_beat_first_come(workload):
    network, calls = values_of(generate(workload))
    first, second = (solve(network, calls, seed=7, work=0.3) for _ in range(2))
    assert first.outcomes == second.outcomes
    assert (
        first.upper_bound
        == second.upper_bound
        >= first.profit
        > 1.05 * first.summary.first_come_profit
    )
    assert oracle.feasible(
        network,
        [(c, o) for c, o in zip(calls, first.outcomes, strict=True) if isinstance(o, Reservation)],
    )


@pytest.mark.parametrize("scale", [1e-6, 1e12])
def test_the_bound_holds_at_any_scale_of_profit(scale):
    network, calls = values_of(generate("hose 60"))
    best = solve(network, calls, time_limit=60)
    scaled = [
        Call(c.id, tuple(replace(w, profit=w.profit * scale) for w in c.alternatives))
        for c in calls
    ]
    decision = solve(network, scaled, time_limit=60)
    assert best.summary.optimal and decision.summary.optimal
    assert decision.profit == pytest.approx(best.profit * scale)


def test_a_target_gap_ends_the_search():
    decision = solve(*values_of(generate("hose 2000")), target_gap=0.08, time_limit=86_400)
    assert 0 < decision.summary.gap <= 0.08


def test_a_stop_returns_the_best_so_far():
    network, calls = values_of(generate("hose 2000"))
    topology, options = Topology(network), SolveOptions(time_limit=86_400)
    (budget := Budget(options)).stop()
    decision = decide(topology, topology.unbooked, calls, options, budget=budget)
    assert decision.summary.first_come_profit <= decision.profit < decision.upper_bound


def test_exact_does_not_claim_what_it_has_not_proved():
    summary = solve(*values_of(generate("hose 3000")), method="exact", time_limit=0.5).summary
    assert not summary.optimal and "optimality was not proved" in summary.notes


def test_exact_uses_a_long_detour():
    network = Network(links("ab", "ac", "cd", "de", "eb"))
    decision = solve(network, [call("x", 60), call("y", 60), call("z", 60)], method="exact")
    assert (decision.profit, decision.summary.optimal) == (2, True)


@pytest.mark.parametrize("method", ["paper", "exact"])
def test_another_solver_can_be_named(method):
    problem = values_of(generate("hose 40"))
    theirs, ours = (solve(*problem, method=method, lp_solver=name) for name in ("cbc", "HiGHS"))
    assert theirs.upper_bound == pytest.approx(ours.upper_bound, rel=1e-5)
    with pytest.raises(InvalidInput, match="not installed"):
        solve(*values_of(generate("hose 300")), method=method, lp_solver="nonesuch")


@pytest.mark.parametrize(
    ("bad", "field"),
    [
        (Call("x", ()), "calls[0].alternatives"),
        (Call("x", (alternative(1, ends="az"),)), "calls[0].alternatives[0].destination"),
        (call("x", 2**63), "calls[0].alternatives[0].bandwidth"),
        (call("x", 1, profit=float("nan")), "calls[0].alternatives[0].profit"),
    ],
)
def test_bad_calls_name_their_field(bad, field):
    with pytest.raises(InvalidInput) as caught:
        solve(one_link(), [bad])
    assert caught.value.field == field


@pytest.mark.parametrize("worth", [1e-300, 5e-324])
def test_the_smallest_profits_are_solved_too(worth):
    decision = solve(
        one_link(), [call(str(n), 40, profit=worth * n) for n in range(1, 8)], time_limit=1
    )
    assert taken(decision).count(True) == 2 and decision.upper_bound >= 13 * worth


def test_where_nothing_is_contested_each_call_gets_its_best_alternative():
    decision = solve(one_link(), [Call("x", (alternative(1), alternative(1, 10, 20, profit=11)))])
    assert (decision.profit, decision.summary.optimal) == (11, True)


@pytest.mark.parametrize("method", ["auto", "exact"])
def test_a_vast_uncontested_call_hides_nothing_from_the_search(method):
    rivals = [call("large", 60, profit=7), call("x", 50, profit=5), call("y", 50, profit=5)]
    decision = solve(one_link(), [*rivals, call("vast", 1, 20, 30, profit=1e30)], method=method)
    assert taken(decision) == [False, True, True, True]


def test_a_target_gap_is_judged_without_the_uncontested_calls():
    network, calls = values_of(generate("hose 1000"))
    one = calls[0].alternatives[0]
    apart = [Call(f"z{n}", (replace(one, start=T0 + 10**7 * n, profit=1e6),)) for n in range(1, 9)]
    summary = solve(network, [*calls, *apart], target_gap=0.1, work=60).summary
    assert summary.profit - 8e6 >= 0.9 * (summary.upper_bound - 8e6)


def test_a_step_that_is_skipped_for_lack_of_time_is_noted():
    summary = solve(*values_of(generate("mesh 1000")), work=1e-4).summary
    assert any("there was no time to" in note for note in summary.notes)


def test_near_ties_are_proved():
    """Bandwidths miss simple shares of the capacity by a bit or two, below HiGHS's tolerances."""
    network = Network(hoses=hoses("abc", 6_000_000))
    for rng in map(random.Random, range(12)):
        calls = [
            call(
                str(n),
                rng.randint(1, 4) * 1_000_000 + rng.randint(-2, 2),
                start := rng.randrange(2),
                start + rng.randint(1, 3),
                rng.randint(10, 60),
                rng.sample("abc", 2),
            )
            for n in range(12)
        ]
        decision = solve(network, calls, method="exact", time_limit=60)
        assert decision.summary.optimal and decision.profit == oracle.optimum(network, calls)
