"""The check against brute force, closed forms and cuts. None of those share code with it."""

import itertools
import random
from collections import Counter
from fractions import Fraction

import networkx as nx
import pytest
from msgspec.structs import replace

from cac_controller import Hose, InvalidInput, Link, Network
from cac_controller.hoses.checking import check_hoses
from cac_controller.model.link_metrics import Metric
from cac_controller.model.network import with_ids
from tests.support.builders import grid, hoses, links


def tiny(seed):
    rng, nodes = random.Random(seed), "abcdef"
    pairs = [(node, rng.choice(nodes[:index])) for index, node in enumerate(nodes) if index]
    pairs += [rng.sample(nodes, 2) for _ in range(rng.randint(1, 5))]
    made = (
        Link(
            a,
            b,
            rng.randint(1, 4),
            rng.random() < 0.2,
            latency_us=rng.randint(1, 3),
            risk_groups=("duct",) * (rng.random() < 0.3),
        )
        for a, b in pairs
    )
    sites = rng.sample(nodes, rng.randint(2, 4))
    return Network(
        with_ids(made), tuple(Hose(n, rng.randint(1, 2), rng.randint(1, 2)) for n in sites)
    )


def name_of(link, tail):
    return f"link {link.id}" if link.shared else f"link {link.id} from {tail}"


def split(links, source, destination, cost):
    """Follow one unit along every shortest path, halving it or worse at each fork."""
    graph = nx.MultiGraph([(link.a, link.b, {"weight": cost(link)}) for link in links])
    graph.add_nodes_from((source, destination))
    distance, shares = (
        nx.shortest_path_length(graph, target=destination, weight="weight"),
        Counter(),
    )

    def walk(node, amount):
        ways = [
            (link, far)
            for link in links
            for near, far in ((link.a, link.b), (link.b, link.a))
            if near == node
        ]
        ways = [(link, far) for link, far in ways if distance[far] + cost(link) == distance[node]]
        for link, far in ways:
            shares[name_of(link, node)] += amount / len(ways)
            walk(far, amount / len(ways))

    if source not in distance:
        return None
    walk(source, Fraction(1))
    return shares


def matrices(sites):
    """Yield every traffic matrix in whole numbers. A worst one is always among them."""
    rows = [
        [
            {
                (hose.node, other.node): rate
                for other, rate in zip(sites, rates, strict=True)
                if rate
            }
            for rates in itertools.product(
                *(range(1 + (other is not hose) * other.egress) for other in sites)
            )
            if sum(rates) <= hose.ingress
        ]
        for hose in sites
    ]
    for chosen in itertools.product(*rows):
        traffic = {pair: rate for row in chosen for pair, rate in row.items()}
        if keeps_to(sites, traffic):
            yield traffic


def keeps_to(sites, traffic):
    return all(
        sum(rate for pair, rate in traffic.items() if pair[side] == hose.node) <= limit
        for hose in sites
        for side, limit in enumerate((hose.ingress, hose.egress))
    )


def loads_of(traffic, routes):
    loads = Counter()
    for pair, rate in traffic.items():
        loads.update({name: rate * share for name, share in (routes[pair] or {}).items()})
    return loads


def brute_force(every, routes):
    worst = Counter()
    for traffic in every:
        worst |= loads_of(traffic, routes)
    return worst


def capacities(network):
    return {
        name_of(link, tail): link.capacity for link in network.links for tail in (link.a, link.b)
    }


@pytest.mark.parametrize("seed", range(24))
def test_every_worst_load_agrees_with_brute_force(seed):
    network, metric = tiny(seed), list(Metric)[seed % 4]
    weighed = (replace(link, metric=(seed + n * n) % 5) for n, link in enumerate(network.links))
    network = replace(network, links=tuple(weighed))
    largest, sizes = max(link.capacity for link in network.links), capacities(network)
    cost = {
        "hops": lambda link: 1,
        "metric": lambda link: link.metric or 1,
        "latency": lambda link: link.latency_us,
        "capacity": lambda link: largest // link.capacity,
    }[metric]
    every, verdict = list(matrices(network.hoses)), check_hoses(network, metric, failures=True)
    groups = {link.risk_groups for link in network.links} - {()}
    assert len(verdict.failures) == len(network.links) + len(groups)
    for finding in (verdict.intact, *verdict.failures):
        left = [link for link in network.links if link.id not in finding.failed]
        pairs = itertools.permutations([hose.node for hose in network.hoses], 2)
        routes = {pair: split(left, *pair, cost) for pair in pairs}
        worst = brute_force(every, routes)
        assert finding.apart == sorted(pair for pair, route in routes.items() if route is None)
        over = {name for name, load in worst.items() if load > sizes[name]}
        assert {load.resource for load in finding.loads if load.overflows} == over
        assert finding.carries == (not over and not finding.apart)
        factor = min((sizes[name] / load for name, load in worst.items()), default=None)
        assert finding.factor == pytest.approx(factor)
        assert finding.failed or len(finding.loads) == len(worst)
        for load in finding.loads:
            traffic = {(source, destination): rate for source, destination, rate in load.traffic}
            assert keeps_to(network.hoses, traffic)
            assert load.load == pytest.approx(worst[load.resource])
            assert loads_of(traffic, routes)[load.resource] == worst[load.resource]


@pytest.mark.parametrize("metric", [Metric.HOPS, None])
@pytest.mark.parametrize("seed", range(4))
def test_on_a_tree_a_link_carries_the_lesser_of_what_enters_before_it_and_leaves_after(
    seed, metric
):
    rng, tree = random.Random(seed), nx.relabel_nodes(nx.random_labeled_tree(25, seed=seed), str)
    sites = [
        Hose(n, *(rng.randint(1, 10 ** rng.randint(6, 12)) for _ in "io"))
        for n in rng.sample(list(tree), 12)
    ]
    network, wanted = Network(with_ids(Link(a, b, 10**10) for a, b in tree.edges), tuple(sites)), {}
    for link in network.links:
        for tail in (link.a, link.b):
            near = nx.node_connected_component(
                nx.restricted_view(tree, [], [(link.a, link.b)]), tail
            )
            entering = sum(hose.ingress for hose in sites if hose.node in near)
            if load := min(entering, sum(hose.egress for hose in sites if hose.node not in near)):
                wanted[name_of(link, tail)] = load
    found = {load.resource: load.load for load in check_hoses(network, metric).intact.loads}
    assert found == pytest.approx(wanted, rel=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_the_best_routing_is_a_flow_that_does_what_is_claimed_and_beats_shortest_paths(seed):
    network, routes = tiny(seed), {}
    best, sizes = check_hoses(network, None), capacities(network)
    for source, destination, resource, share in best.routing:
        routes.setdefault((source, destination), {})[resource] = share
    for (source, destination), shares in routes.items():
        graph = nx.DiGraph()
        for link in network.links:
            for tail, head in ((link.a, link.b), (link.b, link.a)):
                before = graph.get_edge_data(tail, head, {"capacity": 0})["capacity"]
                graph.add_edge(
                    tail, head, capacity=before + round(1e9 * shares.get(name_of(link, tail), 0))
                )
        assert nx.maximum_flow_value(graph, source, destination) >= 1e9 - 100
    worst = brute_force(matrices(network.hoses), routes)
    assert best.factor == pytest.approx(min(sizes[name] / load for name, load in worst.items()))
    assert all(best.factor >= check_hoses(network, metric).factor - 1e-6 for metric in Metric)


@pytest.mark.parametrize("seed", range(6))
def test_between_two_sites_the_best_routing_reaches_the_minimum_cut(seed):
    made, graph = [replace(link, shared=False) for link in tiny(seed).links], nx.Graph()
    for link in made:
        before = graph.get_edge_data(link.a, link.b, {"capacity": 0})["capacity"]
        graph.add_edge(link.a, link.b, capacity=before + link.capacity)
    verdict = check_hoses(Network(tuple(made), hoses("af", 2)), None)
    assert verdict.factor == pytest.approx(nx.minimum_cut_value(graph, "a", "f") / 2)


def test_on_a_full_mesh_the_best_routing_balances_load_as_valiant_did():
    """With n sites of rate r, each link needs 2r/n, where shortest paths need r."""
    network = Network(links(*itertools.combinations("abcde", 2), capacity=40), hoses("abcde", 100))
    assert check_hoses(network).factor == pytest.approx(0.4)
    best = check_hoses(network, None)
    assert best.carries and best.factor == pytest.approx(1)


@pytest.mark.parametrize("seed", range(8))
def test_the_best_routing_bears_capacities_that_lie_far_apart(seed):
    rng = random.Random(seed)
    made = tuple(replace(link, capacity=10 ** rng.randint(3, 12)) for link in grid(3))
    sites = (
        Hose(node, *(10 ** rng.randint(5, 11) for _ in "io"))
        for node in ("0.0", "1.1", "2.1", "0.2")
    )
    network = Network(made, tuple(sites))
    assert check_hoses(network, None).factor >= check_hoses(network, Metric.CAPACITY).factor * (
        1 - 1e-6
    )


def test_input_past_a_limit_is_refused():
    mesh = grid(23)
    nodes = Network(mesh).nodes
    with pytest.raises(InvalidInput, match="takes 500 hoses"):
        check_hoses(Network(mesh, hoses(nodes)))
    with pytest.raises(InvalidInput, match="--routing best: takes at most"):
        check_hoses(Network(mesh, hoses(nodes[:30])), None)
    with pytest.raises(InvalidInput, match="has no latency"):
        check_hoses(Network(links("ab"), hoses()), Metric.LATENCY)
