"""Finds which of the paper's algorithms suits a batch (Table 1), and the ratio that it guarantees.

BCA means that all calls overlap in time, GCA that they need not, and "unit" that capacities are
equal.
"""

from enum import Enum
from typing import NamedTuple

import networkx as nx
import numpy as np

from cac_controller.capacity.graph import NO_LIMIT
from cac_controller.kernels.arrays import END_OF_TIME
from cac_controller.kernels.jit import Ints
from cac_controller.solver.guaranteed import rings, stars
from cac_controller.solver.problem import Problem


class Algorithm(Enum):
    """The paper's algorithms. Each value is the name that a summary shows."""

    FPTAS = "knapsack FPTAS (Table 1)"
    LINK = "local ratio on one link (Table 1)"
    LINE = "local ratio on a line (Table 1)"
    STAR_BCA = "star BCA (Figures 1 and 2)"
    STAR_GCA = "star GCA (Figure 3)"
    TREE = "tree (Figure 4)"
    RINGS = "tree of rings (depth-first order)"
    ROUNDING = "randomised rounding (§1.3)"


class Case(NamedTuple):
    """The algorithm that suits a batch, and what it needs to know of the network."""

    algorithm: Algorithm
    ratio: float | None
    """The approximation ratio that is guaranteed, if any."""
    failed_hypothesis: str
    """Why no ratio is guaranteed, or empty if one is."""
    capacity: Ints
    """Each resource's least free bandwidth while the batch runs."""
    graph: nx.Graph
    """The links that are up."""


def recognise(problem: Problem) -> Case:
    """Choose the paper's algorithm for a problem, and check the hypotheses of its theorem."""
    network, resources = problem.topology.network, problem.topology.resources
    alternatives = problem.alternatives[problem.eligible]
    starts, ends = alternatives["start"], alternatives["end"]
    first, last = int(starts.min(initial=END_OF_TIME)), int(ends.max(initial=0))
    at_once = starts.max(initial=0) < ends.min(initial=END_OF_TIME)
    capacity, steady = _free_during(problem, first, last)
    levels = capacity[: resources.physical][capacity[: resources.physical] > 0]
    spread = float(levels.max() / levels.min()) if len(levels) else 1.0
    equal = len(np.unique(levels)) <= 1
    links = [link for link in network.links if not link.is_out]
    graph = nx.MultiGraph((resources.nodes[link.a], resources.nodes[link.b]) for link in links)
    if problem.uses_ports:
        return Case(Algorithm.ROUNDING, None, "calls use ports", capacity, graph)
    algorithm, ratio = _algorithm_and_ratio(
        problem, graph, at_once=bool(at_once), equal=equal, spread=spread
    )
    profiles = problem.graph.profiles
    if algorithm is Algorithm.RINGS and ratio and not all(link.shared for link in links):
        is_blocked = not capacity[problem.graph.arcs["resource"]].all()
        if is_blocked or (profiles["stop"] > profiles["banned"]).any():
            ratio = rings.BLOCKED_RATIO
    if algorithm is Algorithm.LINE and len({link.shared for link in links}) > 1:
        algorithm, ratio = Algorithm.TREE, 10
    constrained = algorithm is Algorithm.RINGS and bool(
        (np.minimum(profiles["max_hops"], profiles["max_latency"]) < NO_LIMIT).any()
    )
    is_routed_in_parts = (profiles["protection"] > 0) | (profiles["via_stop"] > profiles["stop"])
    recurs = problem.real.demand.alternatives["first"][problem.eligible].any()
    is_circuit = bool(alternatives["reverse"].any() or recurs or is_routed_in_parts.any())
    if is_circuit:
        algorithm = Algorithm.ROUNDING
    exclusions = {
        "calls are two-way, recurring or protected, or have waypoints": is_circuit,
        "the network has both hoses and links": bool(network.hoses and network.links),
        "class pools or quotas apply": bool(
            (profiles["quota"] >= 0).any() or (profiles["banned"] > profiles["layers"] + 1).any()
        ),
        "calls may move, or pay for congestion": bool(
            problem.must_serve.any() or problem.is_charged
        ),
        "calls limit their hops or latency": constrained,
        "free capacity varies over time": not steady,
        "the paper has no theorem for this network and batch": ratio is None,
    }
    failed_hypothesis = next((text for text, applies in exclusions.items() if applies), "")
    if failed_hypothesis and algorithm in (Algorithm.FPTAS, Algorithm.LINK, Algorithm.LINE):
        algorithm = Algorithm.TREE if algorithm is Algorithm.LINE else Algorithm.STAR_GCA
    return Case(algorithm, None if failed_hypothesis else ratio, failed_hypothesis, capacity, graph)


def _algorithm_and_ratio(
    problem: Problem, graph: nx.MultiGraph, *, at_once: bool, equal: bool, spread: float
) -> tuple[Algorithm, float | None]:
    """Look up the algorithm and ratio for the network's shape in Table 1.

    `at_once` says that all calls overlap in time, and `equal` that all capacities are equal.
    `spread` is the largest capacity over the smallest.
    """
    if graph.number_of_edges() == 1:
        if at_once and _one_way_each(problem):
            return Algorithm.FPTAS, 1 + problem.options.epsilon
        return Algorithm.LINK, 5
    is_forest = not graph or nx.is_forest(graph)
    if is_forest and all(1 in (graph.degree[a], graph.degree[b]) for a, b in graph.edges()):
        if at_once:
            return Algorithm.STAR_BCA, 5 if equal else 10
        return Algorithm.STAR_GCA, 10 if equal else stars.gca_ratio(spread)
    unit_bca = at_once and equal
    if is_forest:
        if unit_bca and max(degree for _, degree in graph.degree) == 2:
            return Algorithm.LINE, 5
        return Algorithm.TREE, 10 if unit_bca else None
    blocks = nx.biconnected_component_edges(nx.Graph(graph))
    if all(_is_ring_or_bridge(graph, block) for block in blocks):
        return Algorithm.RINGS, rings.RATIO if unit_bca else None
    return Algorithm.ROUNDING, None


def _is_ring_or_bridge(graph: nx.MultiGraph, block: list[tuple[int, int]]) -> bool:
    nodes = {node for pair in block for node in pair}
    return bool(sum(graph.number_of_edges(*pair) for pair in block) <= len(nodes))


def _one_way_each(problem: Problem) -> bool:
    """Whether each call keeps to one resource, which makes a duplex link two knapsacks."""
    resource = problem.graph.arcs["resource"][problem.shortest.arcs]
    same_call = np.diff(problem.alternatives["call"][problem.shortest.alternative]) == 0
    return not (same_call & (np.diff(resource) != 0)).any()


def _free_during(problem: Problem, first: int, last: int) -> tuple[Ints, bool]:
    """Return each resource's least free bandwidth during an interval, and whether none varies.
    Ports are left out."""
    calendar, (first, last) = problem.calendar, (first, last) if first < last else (0, 1)
    resources = problem.topology.resources.resources[: problem.first_port]
    least = calendar.least_during(np.arange(len(resources)), first, last)
    up = np.array([not each.down for each in resources], np.bool_)
    return least * up, not (up & calendar.varies(first, last)[: len(up)]).any()
