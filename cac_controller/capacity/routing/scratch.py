"""The router's preallocated working arrays, and the binary heap that every search uses."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cac_controller.capacity.graph import NO_LIMIT, Graph
from cac_controller.kernels.jit import Ints, kernel_inline
from cac_controller.model import limits

ENTRY = np.dtype([("cost", np.float64), ("rank", np.int64), ("item", np.int64)])
"""An entry of the heap, or the best known route to a node, whose `item` is then its last arc."""

LABEL = np.dtype(
    [(name, np.int64) for name in ("hops", "latency", "rank", "arc", "parent", "sibling")]
)
"""A partial route in the search under hop and latency limits. `sibling` links the labels that are
settled at one node."""

RISK = np.dtype([("blocked", np.int64), ("user", np.int64)])
"""The state of one node, link or risk group while a route in segments is searched for. `blocked`
has a bit for each segment that must avoid it. `user` is the segment that was last seen on it."""

ARC_COST = np.dtype([("cost", np.float64), ("is_used", np.int64)])
"""What an arc costs the alternative at hand, and whether a pair's flow uses it."""

LABELS_PER_ARC = 32
MOST_SEGMENTS = limits.WAYPOINTS_PER_CALL + 1
MOST_BRANCHES = 4096


class Scratch(NamedTuple):
    """The working arrays for one thread's routing, since kernels cannot allocate.

    labels: the partial routes of the search under limits.
    heap: the priority queue.
    ways: the best known route to each node.
    settled: after a search has failed, 0 or more for each node that it reached.
    spare: space that each search uses in its own way.
    route: the arcs of the route that was found.
    footprint, amounts: the resources along a route, and the bit/s on each.
    risks, arc_costs: the state of a search for a route in segments.
    work_left: a budget in its one element, of which routing spends about 1 a nanosecond. Once it is
        negative, no route is found.
    """

    labels: NDArray[Any]
    heap: NDArray[Any]
    ways: NDArray[Any]
    settled: Ints
    spare: Ints
    route: Ints
    footprint: Ints
    amounts: Ints
    risks: NDArray[Any]
    arc_costs: NDArray[Any]
    work_left: Ints


def scratch_for(graph: Graph) -> Scratch:
    nodes, labels = len(graph.nodes), LABELS_PER_ARC * len(graph.arcs) + 1
    on_paths = 4 * (nodes + 1) * 17  # each hop and end, both ways on two paths, in 16 pools
    resources = on_paths + 5  # and two ports both ways, and a quota
    spare = max(2 * nodes + len(graph.arcs), (MOST_SEGMENTS + 2) * (nodes + 1) + MOST_BRANCHES)
    return Scratch(
        labels=np.empty(labels, LABEL),
        heap=np.empty(labels + nodes, ENTRY),
        ways=np.empty(nodes, ENTRY),
        settled=np.empty(nodes, np.int64),
        spare=np.empty(spare, np.int64),
        route=np.empty(2 * nodes, np.int64),
        footprint=np.empty(resources, np.int64),
        amounts=np.empty(resources, np.int64),
        risks=np.empty(graph.risk_count, RISK),
        arc_costs=np.empty(len(graph.arcs), ARC_COST),
        work_left=np.array([NO_LIMIT]),
    )


@kernel_inline
def is_before(cost: float, rank: int, other: Any) -> bool:
    """Whether a cost and a rank sort before an entry's: by cost, and then by rank."""
    return bool((cost < other.cost) | ((cost == other.cost) & (rank < other.rank)))


@kernel_inline
def put(entry: Any, cost: float, rank: int, item: int) -> None:
    """Overwrite an entry's fields."""
    entry.cost, entry.rank, entry.item = cost, rank, item


@kernel_inline
def push(heap: NDArray[Any], size: int, cost: float, rank: int, item: int) -> None:
    """Add an entry to a heap of `size` entries. The caller keeps count of the size."""
    while size:
        above = heap[np.uint64((size - 1) >> 1)]
        if not is_before(cost, rank, above):
            break
        put(heap[np.uint64(size)], above.cost, above.rank, above.item)
        size = (size - 1) >> 1
    put(heap[np.uint64(size)], cost, rank, item)


@kernel_inline
def pop(heap: NDArray[Any], size: int) -> tuple[float, int]:
    """Remove the least entry from a heap of `size` entries, and return its cost and item."""
    first_cost, first_item, size = heap[0].cost, heap[0].item, size - 1
    cost, rank, item, place = heap[size].cost, heap[size].rank, heap[size].item, 0
    while 2 * place + 1 < size:
        child = 2 * place + 1
        right = heap[np.uint64(child + 1)]  # at worst the last entry, which then ends the loop
        child += is_before(right.cost, right.rank, heap[np.uint64(child)])
        below = heap[np.uint64(child)]
        if child == size or is_before(cost, rank, below):
            break
        put(heap[np.uint64(place)], below.cost, below.rank, below.item)
        place = child
    put(heap[np.uint64(place)], cost, rank, item)
    return first_cost, first_item
