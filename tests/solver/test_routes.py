"""Which path a call gets: one that is allowed, and no longer than it need be."""

import networkx as nx
import pytest
from hypothesis import given, note
from msgspec.structs import replace

from benchmarks import check
from benchmarks.workload import generate
from cac_controller import Link, Network, PathConstraints, solve
from cac_controller.formats.decisions import decision_json
from cac_controller.model.network import with_ids
from cac_controller.solver.problem import statement
from tests.support import oracle
from tests.support.builders import call, links, values_of
from tests.support.strategies import problems

METHODS = ("auto", "exact", "paper", "first-come")


def rank(network, place):
    return len(place.links), sum(k.latency_us for k in network.links if k.id in place.links)


@given(problems())
def test_no_accepted_call_has_a_free_path_that_is_shorter_or_quicker(problem):
    network, calls = problem
    for method in METHODS:
        note(f"{method=}")
        check_paths(network, oracle.accepted(network, calls, solve(network, calls, method=method)))


def check_paths(network, booked):
    for own, place in booked:
        others = [pair for pair in booked if pair[0] is not own]
        for better in oracle.placements(network, own):
            is_better = rank(network, better) < rank(network, place)
            if better.alternative == place.alternative and is_better:
                assert not oracle.feasible(network, [*others, (own, better)])


def test_a_searched_mesh_has_no_needless_detour():
    network, calls = values_of(generate("mesh 150 --nodes 10"))
    booked = oracle.accepted(network, calls, solve(network, calls, work=0.3))
    graph = nx.Graph((link.a, link.b, {"id": link.id}) for link in network.links)
    detours = 0
    for own, place in booked:
        others = [p for p in booked if p[0] is not own and p[1].start < place.end]
        for path in nx.all_simple_paths(graph, place.path[0], place.path[-1], len(place.links) - 1):
            ids = tuple(graph.edges[hop]["id"] for hop in nx.utils.pairwise(path))
            shorter, detours = replace(place, path=tuple(path), links=ids), detours + 1
            assert not oracle.feasible(network, [*others, (own, shorter)], place.start)
    assert detours


@pytest.mark.parametrize("method", METHODS)
def test_the_one_quick_enough_path_is_found_among_many_that_are_shorter(method):
    """Shortcuts save hops and cost latency, so each node is reached in many unbeaten ways."""
    chain = [Link(f"n{n}", f"n{n + 1}", 10, latency_us=100) for n in range(60)]
    shortcuts = [Link(f"n{n}", f"n{n + 2}", 10, latency_us=201 + n) for n in range(59)]
    network, rules = Network(with_ids([*chain, *shortcuts])), PathConstraints(max_latency_us=6000)
    wanted = call("x", 10, ends=("n0", "n60"), constraints=rules)
    (place,) = solve(network, [wanted], method=method).outcomes
    assert len(place.links) == 60


def test_a_tie_in_hops_goes_to_the_lower_latency():
    slow, quick = links("ac", "cb"), links("ad", "db")
    network = Network((*(replace(k, latency_us=9) for k in slow), *quick))
    assert solve(network, [call("x", 10)]).outcomes[0].path == ("a", "d", "b")


def test_the_method_for_large_meshes_is_feasible_and_its_bound_holds(monkeypatch):
    network, calls = values_of(problem := generate("mesh 600 --nodes 30"))
    usual = solve(network, calls, work=1)
    monkeypatch.setattr(statement, "NEGOTIATING", statement.NEGOTIATING._replace(least_work=0))
    large = solve(network, calls, work=1)
    check.profit_of(problem, decision_json(calls, large))
    assert large.upper_bound >= usual.profit and usual.upper_bound >= large.profit
    assert large.profit > 1.1 * large.summary.first_come_profit
