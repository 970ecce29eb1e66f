"""Partitioning in stars (§2.3). Hoses are a star whose leaves are ingress and egress sides."""

import math
from collections.abc import Sequence

from cac_controller.solver.guaranteed.bins import Bins, FirstFit, Piece


def group(piece: Piece) -> int:
    """Return 1 if a piece takes more than half of each of its edges, 2 if of none, else 3."""
    over_half = [2 * piece.bandwidth > edge.capacity for edge in piece.edges]
    return 1 if all(over_half) else 3 if any(over_half) else 2


def figure_1(pieces: Sequence[Piece], first_fit: FirstFit) -> Bins:
    """At most 5 in weight (Lemma 1): group 1, and then group 2."""
    return first_fit(sorted((piece for piece in pieces if group(piece) < 3), key=group))


def figure_2(pieces: Sequence[Piece], first_fit: FirstFit) -> Bins:
    """At most 5 in weight (Lemma 2): group 3, by its wider edge, the widest edges first."""
    mixed = (piece for piece in pieces if group(piece) == 3)
    return first_fit(sorted(mixed, key=lambda piece: max(piece.edges), reverse=True))


def partition_bca(pieces: Sequence[Piece], first_fit: FirstFit) -> list[Bins]:
    """Ratio 10, or 5 with equal capacities, where group 3 is empty (Theorem 1)."""
    return [figure_1(pieces, first_fit), figure_2(pieces, first_fit)]


def partition_gca(pieces: Sequence[Piece], first_fit: FirstFit) -> list[Bins]:
    """Figure 3, by start. Ratio 10 with equal capacities, else `gca_ratio` (Theorem 2)."""
    return [first_fit(sorted(pieces, key=lambda piece: piece.start))]


def gca_ratio(spread: float) -> float:
    """Lemma 3's bound, where the largest capacity is `spread` times the smallest."""
    return 7 + 5.5 * (1 + math.log(spread, 1.5))
