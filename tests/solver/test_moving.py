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
from tests.solver.jobs import job_for
from tests.support import oracle
from tests.support.builders import alternative, one_link, values_of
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


def test_a_call_that_must_make_way_goes_where_it_fits_before_it_goes_home():
    """Sending y home would send z home too, and lose what z gains by its move."""

    def at(id, *slots):
        return Call(id, tuple(alternative(100, 10 * n, 10 * n + 10, p) for n, p in slots))

    calls = [at("x", (0, 1)), at("y", (1, 1), (0, 2), (3, 1)), at("z", (2, 1), (1, 9))]
    problem = job_for(one_link(), calls).problem
    packing = problem.packed(problem.shortest)[1]._replace(home=np.array([0, 1, 4]))
    assert packing.greedy(np.array([2, 5])).tolist() == [0, 3, 5]
