"""Partitioning in stars (§2.3). Hoses are a star whose leaves are ingress and egress sides."""

import math
from collections.abc import Sequence

from cac_controller.solver.guaranteed.bins import Bins, FirstFit, Piece


def group(piece: Piece) -> int:
    """Return 1 if a piece takes more than half of each of its edges, 2 if of none, else 3."""
    over_half = [2 * piece.bandwidth > edge.capacity for edge in piece.edges]
    return 1 if all(over_half) else 3 if any(over_half) else 2


def figure_1(pieces: Sequence[Piece], first_fit: FirstFit) -> Bins:
    """Pack the pieces of group 1 into bins, and then those of group 2 (Figure 1).

    The bins weigh at most 5 (Lemma 1).
    """
    return first_fit(sorted((piece for piece in pieces if group(piece) < 3), key=group))


def figure_2(pieces: Sequence[Piece], first_fit: FirstFit) -> Bins:
    """Pack the pieces of group 3 into bins, by their wider edge, the widest first (Figure 2).

    The bins weigh at most 5 (Lemma 2).
    """
    mixed = (piece for piece in pieces if group(piece) == 3)
    return first_fit(sorted(mixed, key=lambda piece: max(piece.edges), reverse=True))


def partition_bca(pieces: Sequence[Piece], first_fit: FirstFit) -> list[Bins]:
    """Pack calls that all overlap in time (BCA) into two families of bins.

    The ratio is 10, or 5 with equal capacities, where group 3 is empty (Theorem 1).
    """
    return [figure_1(pieces, first_fit), figure_2(pieces, first_fit)]


def partition_gca(pieces: Sequence[Piece], first_fit: FirstFit) -> list[Bins]:
    """Pack calls at any times (GCA) into bins, in order of start (Figure 3).

    The ratio is 10 with equal capacities, or else `gca_ratio` (Theorem 2).
    """
    return [first_fit(sorted(pieces, key=lambda piece: piece.start))]


def gca_ratio(spread: float) -> float:
    """Return Lemma 3's ratio, where the largest capacity is `spread` times the smallest."""
    return 7 + 5.5 * (1 + math.log(spread, 1.5))
