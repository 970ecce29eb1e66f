"""Two-way, open-ended, recurring, protected and steered calls in a batch, against brute force."""

import math
import random

import pytest
from msgspec.structs import replace

from benchmarks import check
from benchmarks.workload import generate
from cac_controller import Link, Network, PathConstraints, Recurrence, Rejection, Reservation, solve
from cac_controller.formats.calls import call_from
from cac_controller.formats.decisions import decision_json
from cac_controller.formats.reading import Reading
from cac_controller.model.network import with_ids
from tests.support import circuits
from tests.support.builders import T0, call, grid, hoses, links

METHODS = ("auto", "paper", "exact", "first-come")


def check_against_brute_force(network, calls, method):
    decision = solve(network, calls, method=method, work=0.05)
    pairs = list(zip(calls, decision.outcomes, strict=True))
    booked = [pair for pair in pairs if isinstance(pair[1], Reservation)]
    assert all(circuits.is_placement(network, *pair) for pair in booked)
    assert circuits.feasible(network, booked)
    assert decision.profit == sum(place.profit for _, place in booked)
    best, summary = circuits.optimum(network, calls), decision.summary
    assert best <= decision.upper_bound
    assert not summary.optimal or decision.profit == best
    assert not summary.guarantee or decision.profit * summary.guarantee >= best
    for rejected, outcome in pairs:
        if isinstance(outcome, Rejection) and method != "paper":
            places = circuits.placements(network, rejected)
            assert not any(circuits.feasible(network, [*booked, (rejected, p)]) for p in places)


@pytest.mark.parametrize("kind", [*circuits.KINDS, "mixed", "mixed again", "mixed once more"])
def test_decisions_are_feasible_and_bounds_are_valid(kind):
    rng, kinds = random.Random(kind), [kind] if kind in circuits.KINDS else circuits.KINDS
    for method in METHODS * 2:
        network = circuits.random_network(rng, extra=rng.randint(0, 2))
        calls = [circuits.random_call(rng, network, f"c{n}", kinds) for n in range(6)]
        check_against_brute_force(network, calls, method)


@pytest.mark.parametrize(
    "network",
    [
        Network(hoses=hoses("abc", 9)),
        Network(links("ab", capacity=12, shared=True)),
        Network(links("ab", "bc", "bd", capacity=8)),
    ],
    ids=["hoses", "one link", "tree"],
)
def test_so_they_are_where_a_call_has_no_choice_of_path(network):
    rng = random.Random(1)
    for method in METHODS * 2:
        calls = [circuits.random_call(rng, network, f"c{n}") for n in range(6)]
        calls = [replace(one, traffic_class="") for one in calls]
        check_against_brute_force(network, calls, method)


@pytest.mark.parametrize("kind", ["link", "node", "risk", "via"])
def test_a_route_is_found_if_there_is_one_and_has_the_fewest_hops(kind):
    rng = random.Random(kind)
    for _ in range(40):
        network = circuits.random_network(rng, "abcdefg", rng.randint(1, 4))
        one = circuits.random_call(rng, network, "x", [kind, kind])
        one = replace(one, alternatives=one.alternatives[:1])
        hops = [
            len(place.links + place.backup_links)
            for place in circuits.placements(network, one)
            if circuits.feasible(network, [(one, place)])
        ]
        (found,) = solve(network, [one], method="first-come").outcomes
        assert isinstance(found, Reservation) == bool(hops)
        if hops:
            assert circuits.is_placement(network, one, found)
            assert len(found.links + found.backup_links) == min(hops)
            assert len(found.links) <= (len(found.backup_links) or math.inf)


@pytest.mark.parametrize("protection", ["link", "node", "risk"])
def test_a_pair_is_found_although_the_shortest_path_blocks_every_second_one(protection):
    network = Network(links("sa", "ab", "bt", "ac", "cd", "dt", "se", "ef", "fb"))
    wanted = call("x", 1, ends="st", constraints=PathConstraints(protection=protection))
    (booked,) = solve(network, [wanted]).outcomes
    assert {"".join(booked.path), "".join(booked.backup_path)} == {"sacdt", "sefbt"}


def test_a_search_that_gives_up_leaves_the_bound_valid():
    """Paths between opposite corners of a grid cross, so no route passes all four in that order."""
    crossing = PathConstraints(via_nodes=("5.5", "0.5"))
    tangled = call("x", 1, profit=7, ends=("0.0", "5.0"), constraints=crossing)
    summary = solve(Network(grid(6)), [tangled, call("y", 1, ends=("0.0", "0.1"))]).summary
    assert (summary.profit, summary.upper_bound, summary.optimal) == (1, 8, False)
    assert "gave up" in summary.notes[-1]


def test_a_rejection_names_the_first_occurrence_that_no_path_carries():
    network = Network(with_ids([Link("a", "b", 10), Link("a", "b", 10)]))
    blockers = [
        call(
            f"on {link} at {start}",
            10,
            start,
            start + 1,
            9,
            constraints=PathConstraints(pinned_links=(link,)),
        )
        for link, start in (("a-b", 100), ("a-b#2", 305), ("a-b#2", 400))
    ]
    series = call("series", 1, recurrence=Recurrence("FREQ=SECONDLY;INTERVAL=100;COUNT=6"))
    rejection = solve(network, [*blockers, series]).outcomes[-1]
    (obstacle,) = rejection.obstacles
    assert (obstacle.occurrence, obstacle.start, obstacle.end) == (T0 + 300, T0 + 305, T0 + 306)
    assert obstacle.resource == "link a-b#2 from a"
    assert "in the occurrence at 2035-01-01T00:05:00Z" in str(rejection)


def test_the_paper_claims_its_guarantee_only_for_calls_that_it_covers():
    network, plain = Network(hoses=hoses()), call("x", 60)

    def summary(**changes):
        changed = replace(plain, id="y", alternatives=(replace(plain.alternatives[0], **changes),))
        return solve(network, [plain, changed], method="paper").summary

    assert summary(duration=0, open_ended=True).guarantee == 5
    assert summary(reverse_bandwidth=1).guarantee is None
    assert "two-way" in summary(reverse_bandwidth=1).notes[0]


def test_a_day_of_circuits_passes_an_outside_check_and_beats_first_come():
    problem = generate("mesh 400 --circuits")
    calls = [call_from(each, Reading()) for each in problem["calls"]]
    decision = solve(problem["network"], calls, work=0.5)
    profit = check.profit_of(problem, decision_json(calls, decision))
    assert profit > 1.1 * decision.summary.first_come_profit
