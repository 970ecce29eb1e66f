"""A call gets the least sum of metrics, then the fewest hops, then the least latency."""

import itertools
import random

import networkx as nx
import pytest
from msgspec.structs import replace

from cac_controller import Link, Maintenance, Network, PathConstraints, Reservation, solve
from cac_controller.capacity.placing import PlacementRequest, Placer
from cac_controller.capacity.ranking import RANK_LIMIT, ranking_of
from cac_controller.capacity.routing import heuristics
from cac_controller.capacity.topology import Topology
from cac_controller.model import limits
from cac_controller.model.network import with_ids
from tests.capacity.rooms import with_occurrences
from tests.support import circuits
from tests.support.builders import T0, call, grid
from tests.support.randomness import examples

METRICS = ([0, 1, 2, 3], [10, 20, 50], [1, 2, limits.METRIC - 1, limits.METRIC])


def with_metrics(rng, network):
    metrics = rng.choice(METRICS)
    weighed = tuple(replace(link, metric=rng.choice(metrics)) for link in network.links)
    return replace(network, links=weighed)


def length(network, ids):
    used = [link for link in network.links if link.id in ids]
    return sum(k.metric or 1 for k in used), len(used), sum(k.latency_us for k in used)


def total(network, place):
    return length(network, place.links + place.backup_links)


def admitted(network, asked):
    topology = Topology(network)
    request = PlacementRequest(with_occurrences(asked), 0, 0, in_legs=True)
    return Placer(topology).place(topology.unbooked, request)


def decided(network, asked):
    return solve(network, [asked], method="first-come").outcomes[0]


@pytest.mark.parametrize("place", [admitted, decided])
@pytest.mark.parametrize("kind", circuits.KINDS)
def test_every_kind_of_call_gets_the_shortest_route_with_room(kind, place):
    rng = random.Random(kind)
    for _ in range(examples(30)):
        network = with_metrics(rng, circuits.random_network(rng, "abcdefg", rng.randint(1, 5)))
        one = circuits.random_call(rng, network, "x", [kind, kind])
        one = replace(one, alternatives=one.alternatives[:1])
        places = circuits.placements(network, one)
        fitting = [each for each in places if circuits.feasible(network, [(one, each)])]
        found = place(network, one)
        assert isinstance(found, Reservation) == bool(fitting)
        if fitting:
            assert circuits.is_placement(network, one, found)
            assert total(network, found) == min(total(network, each) for each in fitting)
        if fitting and found.backup_links:
            assert length(network, found.links) <= length(network, found.backup_links)


@pytest.mark.parametrize("trees", [1, 3, 36], ids=["a landmark", "landmarks", "all trees"])
def test_a_batch_agrees_with_networkx_whatever_guides_its_searches(trees, monkeypatch):
    monkeypatch.setattr(heuristics, "MOST_CELLS", 36 * trees)
    rng = random.Random(trees)
    network = with_metrics(rng, Network(grid(6, 10**6)))
    network = replace(
        network, links=tuple(replace(k, drained=n % 13 == 5) for n, k in enumerate(network.links))
    )
    graph = nx.Graph()
    for k in (link for link in network.links if not link.drained):
        graph.add_edge(k.a, k.b, weight=((k.metric or 1) * 100 + 1) * 10**6 + k.latency_us)
    pairs = rng.sample(list(itertools.permutations(graph, 2)), 200)
    calls = [call(str(n), 1, ends=pair) for n, pair in enumerate(pairs)]
    for pair, found in zip(pairs, solve(network, calls, work=0.05).outcomes, strict=True):
        least = nx.dijkstra_path_length(graph, *pair)
        assert nx.path_weight(graph, found.path, "weight") == least


def weighed(**metrics):
    return with_ids(Link(*pair, 100, metric=metric) for pair, metric in metrics.items())


def test_each_leg_round_a_window_has_the_least_metric():
    windows = (
        Maintenance("1", T0, T0 + 5, link="a-c"),
        Maintenance("2", T0, T0 + 5, link="a-e"),
        Maintenance("3", T0 + 5, T0 + 10, link="a-b"),
        Maintenance("4", T0 + 5, T0 + 10, link="a-d"),
    )
    network = Network(weighed(ab=9, ac=5, cb=1, ad=3, db=4, ae=1, ec=1), maintenance=windows)
    assert ["".join(leg.path) for leg in admitted(network, call("x", 1)).legs] == ["adb", "aecb"]


def test_a_hop_limit_takes_the_least_metric_within_it():
    network = Network(weighed(ab=100, ac=20, cb=20, ad=1, de=1, eb=1))
    asked = [call("x", 1, constraints=PathConstraints(max_hops=most)) for most in (1, 2, 3)]
    assert ["".join(admitted(network, one).path) for one in asked] == ["ab", "acb", "adeb"]


def test_the_longest_ring_at_the_highest_metrics_is_still_exact():
    """Its two halves have metrics that differ by 1, and latencies that favour the worse one."""
    count, half = limits.LINKS_OR_HOSES, limits.LINKS_OR_HOSES // 2
    ring = [
        Link(str(n), str((n + 1) % count), 9, id=str(n), metric=limits.METRIC - (n == 0))
        for n in range(count)
    ]
    ring[:half] = [replace(link, latency_us=limits.LATENCY_US) for link in ring[:half]]
    assert sum(ranking_of(ring, count).ranks.values()) < RANK_LIMIT
    pair = call("x", 1, ends=(str(half), "0"), constraints=PathConstraints(protection="node"))
    found = admitted(Network(tuple(ring)), pair)
    assert (found.links[-1], found.backup_links[-1]) == ("0", str(count - 1))
    assert len(found.links) == len(found.backup_links) == half
