"""Partitioning in trees of rings (§3), which may have bridges."""

from collections.abc import Sequence

import networkx as nx

from cac_controller.solver.guaranteed.bins import Bins, FirstFit, Piece

SHARED_RATIO = 18
DUPLEX_RATIO = 34
"""The proof's four edges are eight arcs on full-duplex links; docs/algorithms.md derives this."""


def partition(pieces: Sequence[Piece], first_fit: FirstFit, graph: nx.Graph) -> list[Bins]:
    """By the least depth-first number on each path. Ratio 18 for unit-BCA (Theorem 4)."""
    pre = {node: number for number, node in enumerate(nx.dfs_preorder_nodes(graph))}
    return [first_fit(sorted(pieces, key=lambda piece: min(pre[node] for node in piece.nodes)))]
