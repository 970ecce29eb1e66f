"""Movable calls are never lost, move only for a gain, and move in steps that each fit."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, note, settings
from hypothesis import strategies as st

from benchmarks.workload import generate
from cac_controller import Call, Reservation, solve
from cac_controller.capacity.room import Room
from cac_controller.capacity.topology import Topology
from cac_controller.model.options import Method, SolveOptions
from cac_controller.solver.api import Asked, replan
from cac_controller.solver.budget import Budget
from cac_controller.solver.problem import OverdueCheck, posed
from cac_controller.solver.tidying import repacked, tidied
from tests.solver.jobs import job_for
from tests.support import oracle
from tests.support.builders import T0, alternative, one_link, values_of
from tests.support.randomness import examples
from tests.support.strategies import problems


def winners(calls, decision):
    pairs = zip(calls, decision.outcomes, strict=True)
    return [pair for pair in pairs if isinstance(pair[1], Reservation)]


def replanned(network, early, late, options):
    """Book the early calls, and decide the late with them. Return the states that follow."""
    standing = winners(early, solve(network, early, method="first-come"))
    room = Room(topology := Topology(network), topology.unbooked.copy())
    for call, place in standing:
        room.book(call, place, 0)
    decision, steps = replan(*room, Asked(late, standing), options)
    states = [standing]
    for step in steps:
        moves = dict(step)
        states.append([(call, moves.get(n, place)) for n, (call, place) in enumerate(states[-1])])
    return decision, states


def profit(booked):
    return math.fsum(place.profit for _, place in booked)


def best_with(network, served, calls):
    choices = itertools.product(*([(c, p) for p in oracle.placements(network, c)] for c in served))
    feasible = (booked for booked in choices if oracle.feasible(network, booked))
    return max(profit(booked) + oracle.optimum(network, calls, booked) for booked in feasible)


@settings(max_examples=examples(100))
@given(problems(), st.integers(1, 3))
def test_against_brute_force(problem, count):
    network, calls = problem
    early, late = calls[:count], calls[count:]
    served = [call for call, _ in winners(early, solve(network, early, method="first-come"))]
    best = best_with(network, served, late)
    for method in (Method.AUTO, Method.EXACT):
        note(f"{method=}")
        decision, states = replanned(network, early, late, SolveOptions(method, time_limit=20))
        assert [call for call, _ in states[0]] == served
        check_moves(network, late, decision, states, best)


def check_moves(network, late, decision, states, best):
    before, after, new = states[0], states[-1], winners(late, decision)
    assert all(oracle.feasible(network, state) for state in [*states, after + new])
    assert all(oracle.is_placement(network, *pair) for pair in after + new)
    assert math.isclose(profit(after + new), best)
    assert math.isclose(decision.profit + profit(before), best)
    assert best <= (decision.upper_bound + profit(before)) * (1 + 1e-12)
    for n, ((call, old), (_, place)) in enumerate(zip(before, after, strict=True)):
        if late and place != old and old.profit >= place.profit:
            assert not oracle.feasible(network, [*after[:n], (call, old), *after[n + 1 :], *new])
        if place.end > old.end:
            others = [*after[:n], *after[n + 1 :], *new]
            for sooner in oracle.placements(network, call):
                if sooner.end < place.end and sooner.profit >= place.profit:
                    assert not oracle.feasible(network, [*others, (call, sooner)])
    if math.isclose(profit(after + new), profit(before)) and not new:
        assert all(now.end <= old.end for (_, old), (_, now) in zip(before, after, strict=True))


@pytest.mark.parametrize("workload", ["hose 600", "mesh 300 --nodes 12"])
def test_moves_earn_more_than_any_fixed_answer_could(workload):
    network, calls = values_of(generate(workload))
    early, late = calls[: -len(calls) // 5], calls[-len(calls) // 5 :]
    decision, states = replanned(network, early, late, SolveOptions(work=0.5))
    assert oracle.feasible(network, states[-1] + winners(late, decision))
    assert all(oracle.feasible(network, state) for state in states[:: len(states) // 4])
    room = Room(topology := Topology(network), topology.unbooked.copy())
    for call, place in states[0]:
        room.book(call, place, 0)
    fixed, _ = replan(*room, Asked(late), SolveOptions(work=0.5))
    assert decision.profit > fixed.upper_bound


def at(id, *slots):
    """A call that fills the link in one of some slots, each given as (number, profit)."""
    return Call(id, tuple(alternative(100, 10 * n, 10 * n + 10, p) for n, p in slots))


def slots_after_tidying(tidy, old, new, answer):
    """Book the old calls' first alternatives, tidy an answer, and return each call's slot."""
    room = Room(topology := Topology(one_link()), topology.unbooked.copy())
    standing = [(call, topology.reservation(call, 0, [0])) for call in old]
    for call, place in standing:
        room.book(call, place, 0)
    budget = Budget(options := SolveOptions(work=1))
    problem = posed(*room, Asked(new, standing), options, budget)
    columns = problem.shortest.take(problem.demand.first[:-1] + answer)
    arguments = (budget,) if tidy is repacked else ()
    tidy_columns = tidy(problem, columns, *arguments, OverdueCheck(lambda: False))
    return [
        (a["start"] - T0) // 10 for a in problem.alternatives[np.sort(tidy_columns.alternative)]
    ]


def test_no_call_is_delayed_for_one_that_has_another_place():
    old, new = [at("old", (0, 1), (5, 1))], [at("new", (0, 1), (1, 1))]
    assert slots_after_tidying(tidied, old, new, [0, 1]) == [1, 0]


def test_nor_for_a_booked_call_that_can_gain_as_much_elsewhere():
    old = [at("x", (0, 1), (5, 1)), at("y", (1, 1), (0, 2), (2, 2))]
    assert slots_after_tidying(repacked, old, [], [1, 1]) == [0, 2]


def test_a_call_that_must_be_delayed_is_delayed_least():
    old, new = [at("old", (0, 1), (9, 1), (3, 1), (5, 1))], [at("new", (0, 1))]
    assert slots_after_tidying(tidied, old, new, [0, 1]) == [0, 3]


def test_a_repack_relieves_congestion_only_by_places_that_finish_in_time():
    late, in_time = alternative(10, 0, 100), alternative(10, -90, 10)
    for others, moves in (((late,), 0), ((late, in_time), 1)):
        early = [Call("old", (alternative(100), *others))]
        _, states = replanned(one_link(), early, [], SolveOptions(work=1))
        assert len(states) - 1 == moves and states[-1][0][1].end == T0 + 10


def test_a_call_that_must_make_way_goes_where_it_fits_before_it_goes_home():
    """Sending y home would send z home too, and lose what z gains by its move."""
    calls = [at("x", (0, 1)), at("y", (1, 1), (0, 2), (3, 1)), at("z", (2, 1), (1, 9))]
    problem = job_for(one_link(), calls).problem
    packing = problem.packed(problem.shortest)[1]._replace(home=np.array([0, 1, 4]))
    assert packing.greedy(np.array([2, 5])).tolist() == [0, 3, 5]
