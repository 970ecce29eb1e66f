"""Batches on networks with drained links and metrics, with and without movable calls."""

import random

import pytest
from msgspec.structs import replace

from cac_controller import Network, PathConstraints, Rejection, Reservation, solve
from cac_controller.capacity.placing import PlacementRequest, Placer
from cac_controller.capacity.room import Room
from cac_controller.capacity.topology import Topology
from cac_controller.model.options import Method, SolveOptions
from cac_controller.solver.decide import replan
from cac_controller.solver.problem import Asked
from tests.capacity.rooms import with_occurrences
from tests.capacity.test_draining import drained, placed
from tests.capacity.test_metrics import weighed, with_metrics
from tests.support import circuits
from tests.support.builders import call, links
from tests.support.randomness import seeds


def without_drained(network):
    return replace(network, links=tuple(replace(k, down=k.drained) for k in network.links))


@pytest.mark.parametrize("method", ["auto", "paper", "exact", "first-come"])
@pytest.mark.parametrize("seed", seeds(6))
def test_no_method_books_a_drained_link_and_bounds_hold(seed, method):
    rng = random.Random(seed)
    network = with_metrics(rng, circuits.random_network(rng, extra=seed % 3))
    kinds = circuits.KINDS if seed % 2 else ()
    calls = [circuits.random_call(rng, network, f"c{n}", kinds) for n in range(6)]
    network = drained(network, id := rng.choice(network.links).id)
    decision = solve(network, calls, method=method, work=0.05)
    pairs = zip(calls, decision.outcomes, strict=True)
    booked = [pair for pair in pairs if isinstance(pair[1], Reservation)]
    assert circuits.feasible(network, booked)
    assert all(id not in place.all_links for _, place in booked)
    best = circuits.optimum(without_drained(network), calls)
    assert decision.profit <= best <= decision.upper_bound
    assert not decision.summary.optimal or decision.profit == best


def replanned(network, calls, movable, method=Method.AUTO):
    """Return the decision, and the paths to which calls move. They were booked before draining."""
    topology = Topology(network)
    room = Room(topology, topology.unbooked.copy())
    homes = [(one, placed(topology.undrained, one)) for one in movable]
    for home in homes:
        room.book(*home, 0)
    options = SolveOptions(method=method, work=0.05)
    decision, steps = replan(topology, room.calendar, Asked(calls, homes), options)
    return decision, {movable[n].id: "".join(new.path) for step in steps for n, new in step}


@pytest.mark.parametrize("method", [Method.AUTO, Method.EXACT])
@pytest.mark.parametrize("rules", [None, PathConstraints(pinned_links=("a-b",))])
def test_a_movable_call_stays_on_a_drained_link_rather_than_cost_profit(method, rules):
    network = drained(Network(links("ab", "ac", "cb")), "a-b")
    calls = [call("x", 70, profit=5), call("y", 50, profit=3), call("z", 40, profit=3)]
    decision, moves = replanned(network, calls, [call("old", 50, constraints=rules)], method)
    assert not moves and (decision.profit, decision.summary.optimal) == (6, True)


def test_an_empty_commit_moves_calls_off_a_drained_link_as_far_as_there_is_room():
    network = drained(Network(links("ab", "bd", ac=50, cb=50)), "a-b", "b-d")
    movable = [call("small", 30), call("large", 60), call("cut off", 5, ends="bd")]
    assert replanned(network, [], movable)[1] == {"small": "acb"}


def test_an_empty_commit_moves_a_call_to_the_least_metric_even_with_more_hops():
    topology = Topology(Network(weighed(ab=9, ac=1, cb=1)))
    room, one = Room(topology, topology.unbooked.copy()), call("x", 10)
    home = replace(placed(topology, one), path=("a", "b"), links=("a-b",))
    room.book(one, home, 0)
    _, steps = replan(topology, room.calendar, Asked([], [(one, home)]), SolveOptions(work=0.05))
    assert [new.path for step in steps for _, new in step] == [("a", "c", "b")]


def test_a_rejection_in_a_batch_names_the_drained_link():
    network = drained(Network(links("ab", "bc")), "b-c")
    fine, why = solve(network, [call("x", 1), call("y", 1, ends="ac")]).outcomes
    assert isinstance(fine, Reservation) and isinstance(why, Rejection)
    assert str(why) == "no path: link b-c is drained"


@pytest.mark.parametrize("method", [Method.AUTO, Method.EXACT])
@pytest.mark.parametrize("seed", seeds(10))
def test_no_move_adds_to_a_drained_link_and_bounds_allow_for_staying(seed, method):
    rng = random.Random(seed)
    network = with_metrics(rng, circuits.random_network(rng, extra=seed % 3))
    topology = Topology(drained(network, id := rng.choice(network.links).id))
    calls = [with_occurrences(circuits.random_call(rng, network, f"c{n}")) for n in range(7)]
    room, homes = Room(topology, topology.unbooked.copy()), []
    for one in calls[4:]:
        if home := Placer(topology.undrained).find(room.calendar, PlacementRequest(one, 0, 0)):
            room.book(one, home, 0)
            homes.append((one, home))
    options, new = SolveOptions(method=method, work=0.05), calls[: 4 * (seed % 4 > 0)]
    decision, steps = replan(topology, room.calendar, Asked(new, homes), options)
    moved = {n: place for step in steps for n, place in step}
    assert not any(room.adds_to_drained(homes[n][0], moved[n], homes[n][1], 0) for n in moved)
    booked = [p for p in zip(new, decision.outcomes, strict=True) if isinstance(p[1], Reservation)]
    assert all(id not in place.all_links for _, place in booked)
    stayed = [(one, moved.get(n, home)) for n, (one, home) in enumerate(homes)]
    assert circuits.feasible(network, booked + stayed)
    unmoved = replan(topology, room.calendar, Asked(new), options).decision
    assert unmoved.profit <= decision.upper_bound
