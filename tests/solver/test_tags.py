"""A batch decides tags along with bandwidth. Small ones are held to a brute force."""

import itertools
import math
import random

import numpy as np
import pytest
from msgspec.structs import replace

from benchmarks import check
from benchmarks.circuits import generate
from cac_controller import Call, Network, Recurrence, Rejection, Reservation, solve
from cac_controller.capacity.placing import PlacementRequest, Placer
from cac_controller.capacity.room import Room
from cac_controller.capacity.topology import Topology
from cac_controller.formats.decisions import decision_json
from cac_controller.formats.problem import Problem
from cac_controller.model.circuits import keeping_tags
from cac_controller.model.network import Port
from cac_controller.model.options import Method, SolveOptions
from cac_controller.model.outcomes import Reason
from cac_controller.solver.api import Asked, decide, replan
from cac_controller.solver.parameters import NEGOTIATING, TAGGING
from cac_controller.solver.tags.colouring import Colouring
from tests.solver.jobs import job_for
from tests.support import tagged
from tests.support.builders import T0, alternative, links
from tests.support.randomness import seeds


@pytest.fixture(params=["split at once", "split later", "never split"])
def is_exact(request, monkeypatch):
    """Treat tiny batches as larger ones are treated, too."""
    limits = {
        "split later": {"few_variants": 0, "splitting_share": 0},
        "never split": {"most_atoms": 0},
    }
    changed = TAGGING._replace(**limits.get(request.param, {}))
    for module in ("solving", "pools"):
        monkeypatch.setattr(f"cac_controller.solver.tags.{module}.TAGGING", changed)
    return request.param != "never split"


class Scene:
    """A random network, with some calls booked one by one, and a batch of others."""

    def __init__(self, seed, early=2, late=6):
        rng = random.Random(seed)
        network = tagged.random_network(rng)
        scales = [10**9 if rng.random() < 0.03 else 1 for _ in range(early + late)]
        calls = [tagged.random_call(rng, network, f"c{n}", s) for n, s in enumerate(scales)]
        self.network, calls = Problem.checked(network, calls)
        self.room = Room(topology := Topology(self.network), topology.unbooked.copy())
        self.standing, self.calls = admitted(self.room, calls[:early]), calls[early:]
        self.loads = tagged.Loads(self.network, calls)

    def winners(self, decision, standing):
        """Check a decision's reservations beside some standing ones, and return them."""
        pairs = zip(self.calls, decision.outcomes, strict=True)
        won = [pair for pair in pairs if isinstance(pair[1], Reservation)]
        assert all(tagged.is_placement(self.network, *pair) for pair in won)
        assert self.loads.feasible([*standing, *won])
        return won

    def fitting(self, call, booked):
        held = self.loads.total(booked)
        return [p for p in tagged.placements(self.network, call) if self.loads.fits(held, call, p)]


def admitted(room, calls):
    """Admit calls one by one, each to its first alternative that fits, and return the winners."""
    placer, booked = Placer(room.topology), []
    for call in calls:
        for index, one in enumerate(call.alternatives):
            alone = replace(call, alternatives=(one,))
            place = placer.place(room.calendar, PlacementRequest(alone, 0, 0, 0.0))
            if isinstance(place, Reservation):
                booked.append((call, replace(place, alternative=index)))
                room.book(*booked[-1], 0)
                break
    return booked


def profit(booked):
    return math.fsum(place.profit for _, place in booked)


@pytest.mark.random
@pytest.mark.parametrize("seed", seeds(12))
def test_every_method_against_brute_force(seed, is_exact):
    scene = Scene(seed)
    best = scene.loads.optimum(scene.calls, scene.standing)
    first_come = admitted(scene.room.copy(), scene.calls)
    for method in Method:
        decision = decide(*scene.room, scene.calls, SolveOptions(method, time_limit=20))
        won, summary = scene.winners(decision, scene.standing), decision.summary
        assert summary.profit == profit(won) <= best <= summary.upper_bound * (1 + 1e-15)
        assert summary.profit * (summary.guarantee or math.inf) >= best or not summary.profit
        assert not summary.optimal or math.isclose(summary.profit, best)
        assert summary.first_come_profit == profit(first_come)
        assert all(each.resource for each in summary.bottlenecks)
        if method in (Method.AUTO, Method.EXACT) and is_exact:
            assert summary.optimal and summary.profit == best
        if method is Method.FIRST_COME:
            assert [place.tags for _, place in won] == [place.tags for _, place in first_come]
        if method is not Method.PAPER:
            assert summary.profit >= summary.first_come_profit
            check_rejections(scene, decision, won)
        check_same_tags(scene, won)


def check_same_tags(scene, won):
    """A call has different tags at its ends only if no tag is free at both."""
    for n, (call, place) in enumerate(won):
        if None not in place.tags and place.ingress_vlan != place.egress_vlan:
            others = scene.fitting(call, [*scene.standing, *won[:n], *won[n + 1 :]])
            own = [other for other in others if other.alternative == place.alternative]
            assert all(other.ingress_vlan != other.egress_vlan for other in own)


def check_rejections(scene, decision, won):
    """No rejected call fits, and each obstacle is true."""
    for call, why in zip(scene.calls, decision.outcomes, strict=True):
        if isinstance(why, Rejection):
            assert not scene.fitting(call, [*scene.standing, *won])
            had_room = {place.alternative for place in scene.fitting(call, scene.standing)}
            for index, obstacle in enumerate(why.obstacles):
                assert (obstacle.reason is Reason.OUTBID) == (index in had_room)
                if obstacle.vlan:
                    check_tag_obstacle(scene, call.alternatives[index], obstacle, won)
                elif obstacle.reason is not Reason.NO_PATH:
                    assert obstacle.resource
                    assert obstacle.free < 2 * max(
                        call.alternatives[index].bandwidth,
                        call.alternatives[index].reverse_bandwidth,
                    )


def check_tag_obstacle(scene, one, obstacle, won):
    ((port, asked),) = [
        (port, asked)
        for port, asked in tagged.ends(scene.network, one)
        if port and obstacle.resource == f"port {port.node}:{port.name}"
    ]
    assert obstacle.vlan == asked
    holders = {Reason.TOO_LARGE: [], Reason.BOOKED_OUT: scene.standing}
    load = scene.loads.total(holders.get(obstacle.reason, [*scene.standing, *won]))
    during = [time for time in scene.loads.times if one.start <= time < one.end]
    for tag in tagged.choices(port, asked):
        assert any(load[("tag", port.node, port.name, tag), time] for time in during)


@pytest.mark.random
@pytest.mark.parametrize("seed", seeds(12))
def test_moves_against_brute_force(seed, is_exact):
    options = SolveOptions(Method.EXACT if seed % 2 else Method.AUTO, time_limit=20)
    check_moves(Scene(seed, early=5, late=seed % 5), options, is_exact)


def check_moves(scene, options, is_exact):
    movable = [(keeping_tags(call, place), place) for call, place in scene.standing]
    best = scene.loads.optimum(scene.calls, must_serve=[call for call, _ in movable])
    decision, steps = replan(*scene.room, Asked(scene.calls, movable), options)
    after = moved(scene, movable, steps)
    won = scene.winners(decision, after)
    assert decision.profit == profit(after + won) - profit(movable)
    assert best - profit(movable) <= decision.upper_bound + 1e-15 * best
    if is_exact or decision.summary.optimal:
        assert math.isclose(profit(after + won), best)
    for call, why in zip(scene.calls, decision.outcomes, strict=True):
        assert isinstance(why, Reservation) or not scene.fitting(call, after + won)


def moved(scene, movable, steps):
    """Take the steps, each of which must fit in its turn, and return the calls' new places."""
    room, state = scene.room.copy(), list(movable)
    for step in steps:
        for n, _ in step:
            room.book(*state[n], 0, -1)
        for n, place in step:
            state[n] = call, _ = state[n][0], place
            assert tagged.is_placement(scene.network, call, place) and room.fits(call, place, 0)
            room.book(call, place, 0)
        assert scene.loads.feasible(state)
    return state


@pytest.mark.random
@pytest.mark.parametrize("seed", seeds(10))
def test_a_priced_batch_is_valid_and_its_bound_ignores_the_prices(seed):
    scene = Scene(seed, early=3, late=5)
    movable = [(keeping_tags(*pair), pair[1]) for pair in scene.standing[:1]]
    asked = Asked(scene.calls, movable, [random.Random(seed).choice([0.01, 1])] * 5)
    decision, steps = replan(*scene.room, asked, SolveOptions(work=1))
    scene.winners(decision, moved(scene, movable, steps) + scene.standing[1:])
    best = scene.loads.optimum(scene.calls, scene.standing[1:], [call for call, _ in movable])
    assert best - profit(movable) <= decision.upper_bound + 1e-15 * best


def network_offering(vlans, capacity=100):
    ports = tuple(Port(node, name, capacity, vlans) for node in "ab" for name in "pq")
    return Network(links("ab", capacity=capacity), ports=ports)


def on_port(vlan, start=0, end=10, profit=1, far="", bandwidth=1):
    """An alternative from the port a:p, and with a `far` tag to the port b:p."""
    one = alternative(bandwidth, start, end, profit)
    ends = {"ingress_port": "p", "ingress_vlan": vlan, "egress_vlan": far}
    return replace(one, egress_port="p" if far else "", **ends)


def calls_of(*alternatives):
    return [Call(f"c{n}", (one,)) for n, one in enumerate(alternatives)]


def tags_of(decision):
    return [getattr(outcome, "ingress_vlan", None) for outcome in decision.outcomes]


def test_any_tag_makes_way_for_a_fixed_one_which_first_come_would_not_do():
    decision = solve(network_offering("2-99"), calls_of(on_port("any"), on_port("2", profit=5)))
    assert tags_of(decision) == [3, 2]
    assert (decision.profit, decision.summary.first_come_profit) == (6, 1)


def test_counting_tags_is_not_enough(is_exact):
    """At each moment one of the two tags is spare, but neither is so all the time."""
    calls = calls_of(on_port("1-2", profit=2), on_port("1", 0, 5, 3), on_port("2", 5, 10, 4))
    decision = solve(network_offering("1-2"), calls)
    assert tags_of(decision) == [None, 1, 2]
    assert (decision.upper_bound, decision.summary.optimal) == (
        (7, True) if is_exact else (9, False)
    )


@pytest.mark.random
@pytest.mark.parametrize("seed", seeds(8))
def test_overlapping_ranges_on_one_port_against_brute_force(seed, is_exact):
    """Here counting tags often misleads, so winners are dropped, and movable calls sent home."""
    rng, network = random.Random(seed), network_offering("1-3")

    def drawn(id):
        starts = [rng.randrange(8) for _ in range(2)]
        tags = rng.choices(["1", "2", "3", "1-2", "2-3", "1,3"], k=2)
        ones = zip(tags, starts, strict=True)
        return Call(id, tuple(on_port(t, s, s + 3 * len(t), rng.randint(1, 20)) for t, s in ones))

    scene, calls = Scene(seed), [drawn(f"c{n}") for n in range(8)]
    scene.room = Room(topology := Topology(network), topology.unbooked.copy())
    scene.network, scene.calls, scene.loads = network, calls[3:], tagged.Loads(network, calls)
    scene.standing = admitted(scene.room, calls[:3])
    check_moves(scene, SolveOptions(time_limit=20), is_exact)


def test_exchanging_tags_wins_back_what_was_dropped(monkeypatch):
    """Counting prefers the first three. The first is dropped, and the last needs the second's
    place."""
    monkeypatch.setattr("cac_controller.solver.tags.pools.TAGGING", TAGGING._replace(most_atoms=0))
    ones = on_port("1-2", profit=3), on_port("1", 0, 5, 4), on_port("2", 5, 10, 4)
    calls = calls_of(*ones, on_port("1", profit=6))
    decision = solve(network_offering("1-2"), calls, work=1)
    assert tags_of(decision) == [None, None, 2, 1] and decision.upper_bound == 11


def test_windows_bound_a_group_with_too_many_ranges_to_list(monkeypatch):
    """Twenty-two ranges compete for eight tags. A chain of others joins them to idle tags."""
    monkeypatch.setattr("cac_controller.solver.tags.pools.TAGGING", TAGGING._replace(most_atoms=0))
    ranges = [f"{a}-{b}" for a, b in itertools.combinations(range(8, 16), 2) if b - a < 5]
    ones = [*map(on_port, ranges), *[on_port("15-40", 20, 30)] * 27]
    decision = solve(network_offering(""), calls_of(*ones), work=0.3)
    assert decision.profit == decision.upper_bound == 8 + 26


def test_a_series_holds_its_tag_between_occurrences_and_a_loser_learns_the_tags_price():
    series = Call("s", (on_port("5", 0, 1, 9),), recurrence=Recurrence("FREQ=MINUTELY;COUNT=50"))
    calls = [series, *calls_of(on_port("5", 20, 30, 4), on_port("5", 4000, 4010))]
    decision = solve(network_offering(""), calls)
    assert tags_of(decision) == [5, None, 5]
    why = decision.outcomes[1]
    assert [(o.reason, o.resource, o.vlan) for o in why.obstacles] == [("outbid", "port a:p", "5")]
    assert 3.9 < why.price < 9.1
    assert not decision.summary.bottlenecks


def test_a_call_moves_aside_so_that_another_has_one_tag_at_both_ends():
    ones = on_port("1-2", 0, 10), on_port("1-2", 1, 10, far="1"), on_port("1-2", 2, 10)
    decision = solve(
        network_offering("1-2"), calls_of(*ones[:2], replace(ones[2], profit=0.5))[::-1]
    )
    assert decision.outcomes[1].tags == (1, 1)


def test_a_calls_own_hold_is_not_in_its_way_but_is_in_that_of_others():
    """That is how a repair asks."""
    room = Room(topology := Topology(network_offering("1-2")), topology.unbooked.copy())
    ((own, place),) = admitted(room, calls_of(on_port("any")))
    room.book_legs(own, place, 0, -1)
    rivals = [Call("rich", (on_port("1", profit=9),)), Call("x", (on_port("any", profit=2),))]
    calls = [*rivals, Call("y", (on_port("any", profit=3),)), keeping_tags(own, place)]
    decision = decide(*room, calls, SolveOptions(work=1), T0)
    assert tags_of(decision) == [None, None, 2, 1] and decision.summary.optimal
    assert [why.reason for why in decision.outcomes[:2]] == [Reason.BOOKED_OUT, Reason.OUTBID]


def test_a_pool_counts_a_tag_that_one_of_the_batchs_calls_holds(is_exact):
    room = Room(topology := Topology(network_offering("1-3")), topology.unbooked.copy())
    calls = calls_of(on_port("1-2", profit=2), *[on_port("2-3", profit=2)] * 2, on_port("2"))
    admitted(room, calls[:1])
    decision = decide(*room, calls[::-1], SolveOptions(work=1))
    assert decision.profit == decision.upper_bound == 6


def test_a_move_that_finds_no_tag_is_undone(is_exact):
    room = Room(topology := Topology(network_offering("1-3")), topology.unbooked.copy())
    movable = admitted(room, [Call("m", (on_port("3"), on_port("1-2", profit=2)))])
    calls = calls_of(on_port("1", 0, 5, 3), on_port("2", 5, 10, 4), on_port("3", profit=1.5))
    decision, steps = replan(*room, Asked(calls, movable), SolveOptions(work=1))
    assert tags_of(decision) == [1, 2, None] and not steps


def test_an_earlier_end_takes_another_tag_to_make_way():
    calls = calls_of(on_port("1-2", 0, 6), on_port("1,3", 2, 8), on_port("3", 7, 9))
    ends, everyone = job_for(network_offering("1-3"), calls).problem.tags.ends, np.arange(3)
    colouring = Colouring(ends, everyone, np.ones(3))
    colouring.run(ends.peeled(everyone, 0), {})
    assert colouring.tags.tags_of(everyone) == [(2, None), (1, None), (3, None)]


def test_calls_that_swap_tags_move_in_one_step():
    room = Room(topology := Topology(network_offering("1-2")), topology.unbooked.copy())
    calls = [Call(a + b, (on_port(a), on_port(b, profit=2))) for a, b in ("12", "21")]
    movable = [(keeping_tags(*pair), pair[1]) for pair in admitted(room, calls)]
    _, (step,) = replan(*room, Asked([], movable), SolveOptions(work=1))
    assert sorted((n, place.ingress_vlan) for n, place in step) == [(0, 2), (1, 1)]


def test_a_port_that_has_been_closed_to_the_tenant_is_named():
    network = network_offering("")
    closed = tuple(replace(port, tenants=("acme",)) for port in network.ports)
    topology = Topology(replace(network, ports=closed))
    (why,) = decide(topology, topology.unbooked, calls_of(on_port("")), SolveOptions()).outcomes
    assert (why.reason, why.obstacles[0].resource) == (Reason.NO_PATH, "port a:p")


@pytest.mark.parametrize("method", list(Method))
def test_a_port_is_a_knapsack_for_calls_within_a_node_that_has_no_link(method):
    ports = Port("z", "p", 10), Port("z", "q", 100)
    network = Network(links("ab", "bc", "ca"), ports=ports)
    ones = [alternative(rate, profit=worth, ends="zz") for rate, worth in ((6, 7), (5, 5), (5, 5))]
    calls = calls_of(*(replace(one, ingress_port="p", egress_port="q") for one in ones))
    summary = solve(network, calls, method=method).summary
    assert summary.upper_bound >= 10 and summary.guarantee is None
    assert summary.profit == 10 or method in (Method.PAPER, Method.FIRST_COME)


@pytest.mark.parametrize(("variant", "is_large"), [*itertools.product(("wide", "narrow"), (0, 1))])
def test_hundreds_of_circuits_on_a_mesh(variant, is_large, monkeypatch):
    limit = NEGOTIATING._replace(least_work=0 if is_large else math.inf)
    monkeypatch.setattr("cac_controller.solver.problem.statement.NEGOTIATING", limit)
    problem = generate(variant, calls=400, ports=28, nodes=12)
    decision = solve(problem["network"], problem["calls"], work=1)
    named = [Call(call["id"], ()) for call in problem["calls"]]
    assert check.profit_of(problem, decision_json(named, decision)) == decision.profit
    assert decision.summary.gap < 0.1 and decision.profit > 1.1 * decision.summary.first_come_profit
