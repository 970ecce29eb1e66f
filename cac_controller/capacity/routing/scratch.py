"""Working space for routing, and the queue that every search shares."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cac_controller.capacity.topology import NO_LIMIT, Graph
from cac_controller.kernels.jit import Ints, kernel_inline
from cac_controller.model import limits

HOP = 2**46
"""A route's *rank* is this for each hop, plus its latency: fewer hops first, then less latency."""

ENTRY = np.dtype([("cost", np.float64), ("rank", np.int64), ("item", np.int64)])
"""A place in the queue, or the best way known to a node, whose `item` is then its last arc."""

LABEL = np.dtype([(name, np.int64) for name in ("hops", "latency", "arc", "parent", "sibling")])
"""A partial route under limits. `sibling` links the labels that are settled at one node."""

RISK = np.dtype([("blocked", np.int64), ("user", np.int64)])
"""One bit for each part of a route that must avoid it, and the part that was last seen on it."""

ARC_COST = np.dtype([("cost", np.float64), ("is_used", np.int64)])
"""What an arc costs the alternative at hand, and whether a pair's flow uses it."""

LABELS_PER_ARC = 32
MOST_PARTS = limits.WAYPOINTS_PER_CALL + 1
MOST_BRANCHES = 4096


class Scratch(NamedTuple):
    """For one thread. A route that is found is left in `route`. After a search has failed, the
    nodes that it reached have `settled` at 0 or more. `amounts` go with the `footprint`.

    Routing burns `work_left[0]`, about one a nanosecond. Once that is negative nothing is found.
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
    resources = 4 * (nodes + 1) * 17 + 1  # each hop and end, both ways on two paths, in 16 pools
    spare = max(2 * nodes + len(graph.arcs), (MOST_PARTS + 2) * (nodes + 1) + MOST_BRANCHES)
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
    return bool((cost < other.cost) | ((cost == other.cost) & (rank < other.rank)))


@kernel_inline
def put(entry: Any, cost: float, rank: int, item: int) -> None:
    entry.cost, entry.rank, entry.item = cost, rank, item


@kernel_inline
def push(heap: NDArray[Any], size: int, cost: float, rank: int, item: int) -> None:
    while size:
        above = heap[np.uint64((size - 1) >> 1)]
        if not is_before(cost, rank, above):
            break
        put(heap[np.uint64(size)], above.cost, above.rank, above.item)
        size = (size - 1) >> 1
    put(heap[np.uint64(size)], cost, rank, item)


@kernel_inline
def pop(heap: NDArray[Any], size: int) -> tuple[float, int]:
    """Remove the first entry, and return its cost and item."""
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
