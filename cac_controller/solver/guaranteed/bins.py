"""Decomposes a fractional solution into weighted bins, each a feasible whole solution (§2.2).

The bins lie end to end on a line, each as long as its weight. A piece of weight x takes the first x
of the line where it fits, splitting the last bin that it needs only part of. A bin is then any
stretch on which nothing changes, so splitting one copies nothing.
"""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from itertools import accumulate
from typing import NamedTuple

WHOLE = 2**40
"""The weight that stands for x = 1. Weights are integers, so stretches meet exactly."""

Stretch = tuple[float, float]


class Edge(NamedTuple):
    """A resource on a path. Edges sort by capacity."""

    capacity: int
    resource: int


class Piece(NamedTuple):
    """A routed call instance with a positive LP value. It takes room in each of its `slots`."""

    column: int
    call: int
    weight: int
    profit: float
    bandwidth: int
    start: int
    nodes: tuple[int, ...]
    edges: tuple[Edge, ...]
    slots: Sequence[int]


class _Load:
    """One slot's load in every bin, as a step function along the line."""

    def __init__(self) -> None:
        self._points: list[float] = [0, math.inf]
        self._loads = [0, 0]

    def above(self, limit: int) -> list[Stretch]:
        """Return the stretches of the line on which the load exceeds a limit."""
        return [
            (self._points[n], self._points[n + 1])
            for n, load in enumerate(self._loads[:-1])
            if load > limit
        ]

    def add(self, stretch: Stretch, amount: int) -> None:
        first, stop = self._split(stretch[0]), self._split(stretch[1])
        self._loads[first:stop] = [load + amount for load in self._loads[first:stop]]

    def _split(self, point: float) -> int:
        """Make sure that a step begins at a point, and return its index."""
        index = bisect_right(self._points, point)
        if self._points[index - 1] == point:
            return index - 1
        self._points.insert(index, point)
        self._loads.insert(index, self._loads[index - 1])
        return index


class Bins:
    """A family of weighted bins, the paper's feasible solutions A₁, A₂, ...

    `capacity` is by slot. `placed` lists each piece with the stretches of the line that it took.
    """

    def __init__(self, capacity: Sequence[int]) -> None:
        self.placed: list[tuple[Piece, list[Stretch]]] = []
        self._capacity = capacity
        self._loads: defaultdict[int, _Load] = defaultdict(_Load)
        self._of_call: defaultdict[int, list[Stretch]] = defaultdict(list)

    def add(self, piece: Piece) -> None:
        """Put a piece into the first bins that stay feasible, until they weigh its x."""
        blocked = list(self._of_call[piece.call])
        for slot in piece.slots:
            blocked += self._loads[slot].above(self._capacity[slot] - piece.bandwidth)
        taken: list[Stretch] = []
        position: float = 0
        wanted: float = piece.weight
        for start, end in [*sorted(blocked), (math.inf, math.inf)]:
            if wanted and position < start:
                taken.append((position, min(start, position + wanted)))
                wanted -= taken[-1][1] - position
            position = max(position, end)
        for stretch in taken:
            for slot in piece.slots:
                self._loads[slot].add(stretch, piece.bandwidth)
        self._of_call[piece.call] += taken
        self.placed.append((piece, taken))

    @property
    def weight(self) -> float:
        """The total weight of the bins that are not empty: k / N in the paper's lemmas."""
        return max((taken[-1][1] for _, taken in self.placed if taken), default=0) / WHOLE

    def at(self, point: float) -> list[Piece]:
        """Return the pieces of the bin that covers a point of the line."""
        return [
            piece
            for piece, taken in self.placed
            if any(start <= point < end for start, end in taken)
        ]

    def best(self) -> list[Piece]:
        """Return the pieces of the most profitable bin."""
        change: defaultdict[float, float] = defaultdict(float, {0: 0.0})
        for piece, taken in self.placed:
            for start, end in taken:
                change[start] += piece.profit
                change[end] -= piece.profit
        points = sorted(change)
        return self.at(
            max(zip(accumulate(change[point] for point in points), points, strict=True))[1]
        )


class FirstFit:
    """A callable that packs pieces, in the order given, into a new family of bins.

    Once `go_on` returns False, later pieces are left out and `complete` becomes False.
    """

    def __init__(self, capacity: Sequence[int], go_on: Callable[[], bool] = lambda: True) -> None:
        self._capacity, self._go_on = capacity, go_on
        self.complete = True

    def __call__(self, pieces: Iterable[Piece]) -> Bins:
        bins = Bins(self._capacity)
        for piece in pieces:
            if not self._go_on():
                self.complete = False
                break
            bins.add(piece)
        return bins
