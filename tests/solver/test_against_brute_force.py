import math

from hypothesis import given, note, settings

from cac_controller import Rejection, solve
from cac_controller.model.outcomes import Reason
from tests.support import oracle
from tests.support.randomness import examples
from tests.support.strategies import problems


def check_decision(problem, method, best):
    note(f"{method=}")
    decision = solve(*problem, method=method, time_limit=20)
    oracle.accepted(*problem, decision)
    summary = decision.summary
    assert best <= decision.upper_bound * (1 + 1e-15)
    assert (
        decision.profit * (summary.guarantee or math.inf) >= best * (1 - 1e-9)
        or not decision.profit
    )
    if method in ("auto", "exact"):
        assert summary.optimal
    if summary.optimal:
        assert math.isclose(decision.profit, best)


@settings(max_examples=examples(120))
@given(problems())
def test_decisions_are_feasible_and_bounds_are_valid(problem):
    best = oracle.optimum(*problem)
    for method in ("auto", "exact", "paper", "first-come"):
        check_decision(problem, method, best)


@given(problems())
def test_no_rejected_call_fits_and_each_obstacle_is_true(problem):
    network, calls = problem
    decision = solve(network, calls)
    booked = oracle.accepted(network, calls, decision)
    for call, outcome in zip(calls, decision.outcomes, strict=True):
        if isinstance(outcome, Rejection):
            places = list(oracle.placements(network, call))
            assert not any(oracle.feasible(network, [*booked, (call, place)]) for place in places)
            for index, (alternative, obstacle) in enumerate(
                zip(call.alternatives, outcome.obstacles, strict=True)
            ):
                own = [place for place in places if place.alternative == index]
                assert (obstacle.reason is Reason.NO_PATH) == (not own)
                assert (obstacle.reason is Reason.OUTBID) == any(
                    oracle.feasible(network, [(call, p)]) for p in own
                )
                if own:
                    assert obstacle.resource and obstacle.free < alternative.bandwidth
                    assert alternative.start <= obstacle.start < obstacle.end <= alternative.end
