"""Builds the shortest-path trees that guide the A* searches of a batch."""

import numpy as np

from cac_controller.capacity.graph import MESH, Demand, Graph
from cac_controller.capacity.routing.costs import CostModel
from cac_controller.capacity.routing.scratch import (
    Scratch,
    is_before,
    pop,
    push,
    put,
    scratch_for,
)
from cac_controller.kernels.jit import Floats, Ints, kernel, kernel_inline, signed

MOST_CELLS = 2**22
"""The limit on trees times nodes, at eight bytes each. Destinations without a tree use the others
as landmarks."""


def with_distance_trees(demand: Demand) -> Demand:
    """Return the demand with a shortest-path tree for each destination, as far as MOST_CELLS
    allows. The most frequent destinations come first."""
    graph, nodes = demand.graph, len(demand.graph.nodes)
    if graph.shape != MESH:
        return demand
    wanted = np.bincount(demand.alternatives["destination"] + 1, minlength=nodes + 1)[1:]
    roots = np.argsort(-wanted, kind="stable")[: min(np.count_nonzero(wanted), MOST_CELLS // nodes)]
    trees, tree_of = np.zeros(len(roots) * nodes, np.int64), np.full(nodes, -1)
    tree_of[roots] = np.arange(len(roots))
    _build_trees(
        graph, roots, np.zeros(len(graph.arcs)), trees, np.empty(len(trees)), scratch_for(graph)
    )
    return demand._replace(graph=graph._replace(trees=trees, tree_of=tree_of))


def with_cost_heuristic(graph: Graph, cost_model: CostModel, heuristic_weight: float) -> CostModel:
    """Add an A* heuristic to a cost model that has a price table.

    With a higher `heuristic_weight`, a search strays less from it.
    """
    if not len(cost_model.table) or not len(graph.trees):
        return cost_model
    table = cost_model.table.reshape(-1, cost_model.width)[:, graph.arcs["resource"]]
    roots = np.argsort(graph.tree_of)[(graph.tree_of < 0).sum() :]
    heuristic = np.empty(len(graph.trees))
    prices = table[-1, graph.arcs["reverse"]]
    _build_trees(graph, roots, prices, np.empty_like(graph.trees), heuristic, scratch_for(graph))
    sums = table.sum(axis=1)
    return cost_model._replace(
        heuristic=heuristic, shares=heuristic_weight * sums / (sums[-1] or 1.0)
    )


@kernel
def _build_trees(
    graph: Graph, roots: Ints, prices: Floats, ranks: Ints, costs: Floats, scratch: Scratch
) -> None:
    """Write the cost and rank of the best route from each root to every node, or else zeros.

    Drained links are left out, as they are from the searches that the trees guide.
    """
    nodes, heap, ways, done = len(graph.nodes), scratch.heap, scratch.ways, scratch.settled
    for index in range(len(roots)):
        for node in range(nodes):
            done[node], ways[node].cost = 0, np.inf
        put(ways[roots[index]], 0.0, signed(0), signed(0))
        put(heap[0], 0.0, signed(0), roots[index])
        waiting = signed(1)
        while waiting:
            paid, node = pop(heap, waiting)
            waiting -= 1
            for arc in range(graph.nodes[node].first, 0 if done[node] else graph.nodes[node].stop):
                head, cost = graph.arcs[arc].head, paid + prices[arc]
                rank = ways[node].rank + graph.arcs[arc].rank
                if not graph.arcs[arc].is_drained and is_before(cost, rank, ways[head]):
                    put(ways[head], cost, rank, arc)
                    push(heap, waiting, cost, rank, head)
                    waiting += 1
            done[node] = 1
        for node in range(nodes):
            ranks[index * nodes + node] = ways[node].rank if done[node] else 0
            costs[index * nodes + node] = ways[node].cost if done[node] else 0.0


@kernel_inline
def tree_for(graph: Graph, source: int, destination: int) -> int:
    """Return the offset in `graph.trees` of the tree that best guides a search between two nodes.

    That is the destination's own, or else the one in which their ranks differ most. In any tree,
    that difference is a lower bound on the rank of a route between them.
    """
    nodes, best, widest = len(graph.nodes), 0, -1
    if not len(graph.trees):
        return 0
    if graph.tree_of[destination] >= 0:
        best = graph.tree_of[destination] * nodes
    else:
        for first in range(0, len(graph.trees), nodes):
            width = abs(graph.trees[first + source] - graph.trees[first + destination])
            if width > widest:
                best, widest = first, width
    return best
