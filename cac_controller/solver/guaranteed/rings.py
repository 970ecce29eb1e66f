"""Partitioning in trees of rings (§3), which may have bridges."""

from collections.abc import Sequence
from itertools import pairwise

import networkx as nx

from cac_controller.capacity.columns import Columns, columns_of
from cac_controller.solver.guaranteed.bins import Bins, FirstFit, Piece
from cac_controller.solver.problem import Problem

RATIO = 18
BLOCKED_RATIO = 34
"""The ratio on duplex links that not every call can use, where `on_a_tree` does not apply.

docs/algorithms.md derives both ratios.
"""


def partition(pieces: Sequence[Piece], first_fit: FirstFit, graph: nx.Graph) -> list[Bins]:
    """Pack pieces into bins, in order of the least depth-first number on each path.

    The ratio is 18 if capacities are equal and all calls overlap in time (unit-BCA, Theorem 4).
    """
    preorder = {node: number for number, node in enumerate(nx.dfs_preorder_nodes(graph))}
    return [
        first_fit(sorted(pieces, key=lambda piece: min(preorder[node] for node in piece.nodes)))
    ]


def on_a_tree(problem: Problem, columns: Columns) -> tuple[Columns, list[int]]:
    """Reroute columns on a spanning tree, and return them with each node's depth in that tree.

    The tree drops one link of each ring, a shared one if it has any. That at most doubles each
    load.
    """
    arcs, graph = problem.graph.arcs, nx.MultiGraph()
    for number, arc in enumerate(problem.topology.arcs):
        if arc.tail == arc.link.a:
            tail, head, reverse = (int(arcs[name][number]) for name in ("tail", "head", "reverse"))
            graph.add_edge(
                tail, head, weight=arc.link.shared, leaving={tail: number, head: reverse}
            )
    tree, depth = nx.Graph(nx.minimum_spanning_tree(graph)), [0] * len(problem.graph.nodes)
    for part in nx.connected_components(tree):
        for node, hops in nx.single_source_shortest_path_length(tree, min(part)).items():
            depth[node] = hops
    routed = []
    for index in columns.alternative.tolist():
        ends = problem.alternatives[["source", "destination"]][index].item()
        steps = pairwise(nx.shortest_path(tree, *ends))
        routed.append((index, [tree.edges[step]["leaving"][step[0]] for step in steps]))
    return columns_of(routed), depth
