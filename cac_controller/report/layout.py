"""Where a map's nodes go: at their coordinates, or else so that distances follow the links."""

import math
from functools import lru_cache
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Points: TypeAlias = NDArray[np.float64]
Edges = tuple[tuple[int, int], ...]
Coordinates = tuple[tuple[float, float] | None, ...]
"""Each node's latitude and longitude, if they are known."""

ROUNDS = 300
MARGIN = np.array([46.0, 26.0])
"""The pixels beside and above the outermost nodes, which leave room for their labels."""

NODE_SPACING = np.array([58.0, 28.0])
"""The most pixels across and down by which two nodes are pushed apart."""

CROWDED = 0.3
"""The share of the picture that this spacing may take in all."""

MAPS_KEPT = 32


@lru_cache(maxsize=MAPS_KEPT)
def layout(edges: Edges, known: Coordinates, width: int, height: int) -> Points:
    """Return each node's pixels. Coordinates count if at least half of the nodes have them."""
    frame = np.array([width, height]) - 2 * MARGIN
    places = [place for place in known if place]
    if 2 * len(places) >= len(known) and len(set(places)) > 1:
        points = _geographic(edges, known)
        points = points * (frame / np.maximum(np.ptp(points, axis=0), 1e-9)).min()
    else:
        points = _by_distances(_distances(edges, len(known)))
        points = points[:, ::-1] if height > width else points
        extent = np.ptp(points, axis=0)
        points = points * frame / np.maximum(extent, max(extent.max() / 3, 1e-9))
    points += (frame - points.min(axis=0) - points.max(axis=0)) / 2
    return np.asarray(_spread(points, frame) + MARGIN)


def star(count: int, width: int, height: int) -> Points:
    """Return the centre, and then so many points around it."""
    centre = np.array([width, height]) / 2
    angles = np.arange(count) * math.tau / count
    radii = np.minimum(centre - MARGIN, (centre - MARGIN).min() * 1.4)
    return np.vstack([centre, centre + np.column_stack([np.sin(angles), -np.cos(angles)]) * radii])


def _geographic(edges: Edges, known: Coordinates) -> Points:
    """Project the coordinates onto a plane, cutting the globe where it is emptiest.

    A node without coordinates goes between its neighbours.
    """
    is_known = np.array([place is not None for place in known])
    north, east = np.array([place for place in known if place]).T
    around = np.sort(east)
    east = (east - around[np.diff(around, prepend=around[-1] - 360).argmax()]) % 360
    placed = np.column_stack([east * math.cos(math.radians(north.mean())), -north])
    points = np.tile(placed.mean(axis=0), (len(known), 1))
    neighbours = _adjacency(edges, len(known)) + np.eye(len(known))
    for _ in range(ROUNDS):
        points[is_known] = placed
        points = neighbours @ points / neighbours.sum(axis=1, keepdims=True)
    points[is_known] = placed
    return points


def _adjacency(edges: Edges, count: int) -> Points:
    joined = np.zeros((count, count))
    for a, b in edges:
        joined[a, b] = joined[b, a] = 1
    return joined


def _distances(edges: Edges, count: int) -> Points:
    """Return the length of the shortest path between each two nodes.

    A link is longer the more neighbours its ends have, which gives hubs their room.
    """
    joined = _adjacency(edges, count)
    degrees = joined.sum(axis=0)
    distances = np.where(joined > 0, np.sqrt(degrees[:, None] + degrees), np.inf)
    np.fill_diagonal(distances, 0)
    for via in range(count):
        np.minimum(distances, distances[:, via, None] + distances[via], out=distances)
    is_apart = np.isinf(distances)
    distances[is_apart] = distances[~is_apart].max() / 2 + 2
    return distances


def _by_distances(distances: Points) -> Points:
    """Place nodes so that they are about their `distances` apart, with the longer axis first.

    The method is stress majorisation, starting from classical scaling.
    """
    squares = distances**2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    values, vectors = np.linalg.eigh(-centred / 2)
    points = np.random.default_rng(0).normal(0, 0.05, (len(distances), 2))
    if len(distances) < 2:
        return points
    points += vectors[:, -2:] * np.sqrt(np.abs(values[-2:]))
    weights = np.divide(1, squares, out=np.zeros_like(squares), where=squares > 0)
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights)
    for _ in range(ROUNDS):
        pulls = weights * distances / np.maximum(np.hypot(*_offsets(points)), 1e-9)
        points = inverse @ (pulls.sum(axis=1, keepdims=True) * points - pulls @ points)
    turned: Points = points @ np.linalg.svd(points - points.mean(axis=0))[2].T
    return turned


def _offsets(points: Points) -> tuple[Points, Points]:
    """Return the differences in x and in y between each two points."""
    return points[:, 0, None] - points[:, 0], points[:, 1, None] - points[:, 1]


def _spread(points: Points, frame: Points) -> Points:
    """Push nodes that crowd each other apart, such as the routers of one site."""
    room = NODE_SPACING * min(
        1, math.sqrt(CROWDED * frame.prod() / NODE_SPACING.prod() / len(points))
    )
    points = (points + np.random.default_rng(0).normal(0, 0.01, points.shape)) / room
    for _ in range(ROUNDS):
        across, down = _offsets(points)
        apart = np.maximum(np.hypot(across, down), 1e-9)
        np.fill_diagonal(apart, 1)
        if apart.min() > 0.98:
            break
        push = np.maximum(1 - apart, 0) / apart / 3
        moves = np.column_stack([(push * across).sum(axis=1), (push * down).sum(axis=1)])
        points = np.clip(points + moves, 0, frame / room)
    spread: Points = points * room
    return spread
