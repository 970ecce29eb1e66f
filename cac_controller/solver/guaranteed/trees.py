"""Partitioning in trees (§3)."""

from collections.abc import Sequence

from cac_controller.solver.guaranteed.bins import Bins, FirstFit, Piece


def partition(pieces: Sequence[Piece], first_fit: FirstFit, depth: Sequence[int]) -> list[Bins]:
    """Pack pieces into bins, in order of the depth of each path's highest node (Figure 4).

    The ratio is 10 if capacities are equal and all calls overlap in time (unit-BCA, Theorem 3).
    """
    return [first_fit(sorted(pieces, key=lambda piece: min(depth[node] for node in piece.nodes)))]
