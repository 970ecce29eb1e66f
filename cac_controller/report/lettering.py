"""Puts a map's labels beside their nodes, so that none covers another label or a node."""

import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cac_controller.report.layout import Points

FONT_PIXELS = 11
CELL_PIXELS = 0.61 * FONT_PIXELS
"""The width of one character of a monospaced font."""

LINE_PIXELS = 14
NODE_PIXELS = 6
OTHER_NODE_PIXELS = 14
"""A label so near to another node could be taken for that one's."""

POINTS_PER_LINE = 24
"""A link is sampled at so many points, to count how much of it a label would cover."""

_SIDES = ((0, -1), (0, 1), (1, 0), (-1, 0), (1, -1), (-1, -1), (1, 1), (-1, 1))


class Label(NamedTuple):
    """`x` and `y` are the middle of its text."""

    text: str
    x: float
    y: float


@lru_cache(maxsize=4096)
def _width(text: str) -> float:
    """Return a text's width in pixels. East Asian wide characters count twice."""
    return CELL_PIXELS * sum(1 + (unicodedata.east_asian_width(char) in "WF") for char in text)


def place_labels(
    texts: Sequence[str], points: Points, edges: Sequence[tuple[int, int]], size: tuple[int, int]
) -> list[Label | None]:
    """Return each node's label, or None if it finds no room. Nodes with more links choose first."""
    ends, along = np.array(edges, int).reshape(-1, 2), np.linspace(0, 1, POINTS_PER_LINE)
    first, last = points[ends[:, 0]], points[ends[:, 1]]
    link_points = (first + along[:, None, None] * (last - first)).reshape(-1, 2)
    middles, halves = points, np.full(points.shape, float(NODE_PIXELS))
    labels: list[Label | None] = [None] * len(texts)
    for node in np.argsort(-np.bincount(ends.ravel(), minlength=len(texts)), kind="stable"):
        half = np.array([_width(texts[node]), LINE_PIXELS]) / 2
        spots = points[node] + np.array(_SIDES) * (half + NODE_PIXELS + 1)
        spots = np.clip(spots, half, np.array(size) - half)
        is_taken = (np.abs(spots[:, None] - middles) < half + halves).all(axis=2).any(axis=1)
        if not texts[node] or is_taken.all():
            continue
        near = link_points[
            (np.abs(link_points - points[node]) < 2 * half + NODE_PIXELS).all(axis=1)
        ]
        covered = (np.abs(spots[:, None] - near) < half).all(axis=2).sum(axis=1)
        beside = (
            (np.abs(spots[:, None] - points) < half + OTHER_NODE_PIXELS).all(axis=2).sum(axis=1)
        )
        covered += POINTS_PER_LINE * beside
        spot = spots[np.where(is_taken, np.inf, covered).argmin()]
        middles, halves = np.vstack([middles, spot]), np.vstack([halves, half])
        labels[node] = Label(texts[node], *spot)
    return labels
