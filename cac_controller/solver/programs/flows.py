"""States the batch as a multicommodity flow program, which covers all paths (§3 of the paper).

Each alternative is a commodity, with a variable on every arc that it could use.

A protected alternative is two units of flow. Waypoints, and what a pair may not share beyond links,
are left out. So for those the program gives a bound, and its answer may be of no use.
"""

from collections.abc import Iterator
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import networkx as nx
import numpy as np

from cac_controller.capacity.columns import Columns, cover
from cac_controller.capacity.graph import NO_LIMIT
from cac_controller.capacity.topology import Topology
from cac_controller.kernels.arrays import offsets, owners, ranges
from cac_controller.kernels.jit import Flags, Floats, Ints
from cac_controller.solver.packing import Packing, pack_cover
from cac_controller.solver.parameters import PROGRAMS
from cac_controller.solver.problem import Problem
from cac_controller.solver.programs.formulation import capacity_rows, must_serve_rows, one_per_call
from cac_controller.solver.programs.program import Program, Rows


class Flows(NamedTuple):
    """A flow program, and the meaning of its variables.

    Variable v is the share of `alternative[v]` that flows on `arc[v]`. With arc -1, it is the share
    of that alternative that is accepted.
    """

    packing: Packing
    program: Program
    alternative: Ints
    arc: Ints

    def point(self, columns: Columns) -> Floats:
        """Return the values of the variables that stand for a set of columns."""
        width = int(self.arc.max()) + 2
        used = np.append(
            columns.alternative * width,
            columns.alternative[owners(columns.at)] * width + columns.arcs + 1,
        )
        return np.isin(self.alternative * width + self.arc + 1, used).astype(np.float64)

    def stripped(self, problem: Problem, x: Floats) -> Iterator[tuple[int, list[int], float]]:
        """Decompose each flow into paths (path stripping), and yield (alternative, arcs, share).

        Cycles are left out.
        """
        arcs, flows = problem.graph.arcs, dict[int, dict[int, float]]()
        for variable in np.flatnonzero(x > 1e-9).tolist():
            flow = flows.setdefault(int(self.alternative[variable]), {})
            flow[int(self.arc[variable])] = float(x[variable])
        tails, heads = arcs["tail"].tolist(), arcs["head"].tolist()
        for alternative, flow in flows.items():
            left = flow.pop(-1, 0.0) * float(_paths(problem, np.array([alternative]))[0])
            ends = problem.alternatives[["source", "destination"]][alternative].item()
            while left > 1e-9:
                routes, reached = {ends[0]: list[int]()}, [ends[0]]
                for node in reached:
                    for arc, amount in flow.items():
                        if tails[arc] == node and amount > 1e-9 and heads[arc] not in routes:
                            routes[heads[arc]] = [*routes[node], arc]
                            reached.append(heads[arc])
                if ends[1] not in routes:
                    break
                share = min([left, *(flow[arc] for arc in routes[ends[1]])])
                flow.update({arc: flow[arc] - share for arc in routes[ends[1]]})
                left -= share
                yield alternative, routes[ends[1]], share


def _usable_arcs(topology: Topology, pairs: list[tuple[int, int]], most: int) -> list[Ints] | None:
    """Return, for each pair of nodes, -1 and then the arcs that a simple path could use.

    Those are the arcs of the biconnected blocks between the two. Return None if there are more than
    `most` in all.
    """
    arcs = topology.graph_for(("", "", None)).arcs
    blocks = list(
        nx.biconnected_components(
            nx.Graph(zip(arcs["tail"].tolist(), arcs["head"].tolist(), strict=True))
        )
    )
    tree = nx.Graph((node, -1 - number) for number, block in enumerate(blocks) for node in block)

    @cache
    def across(entry: int, block: int, exit: int) -> Ints:
        nodes = list(blocks[-1 - block])
        inside = np.isin(arcs["tail"], nodes) & np.isin(arcs["head"], nodes)
        return np.flatnonzero(inside & (arcs["head"] != entry) & (arcs["tail"] != exit))

    @cache
    def between(source: int, destination: int) -> Ints:
        path = nx.shortest_path(tree, source, destination) if source != destination else []
        hops = zip(pairwise(path[::2]), path[1::2], strict=True)
        return np.concatenate(
            [[-1], *(across(entry, block, exit) for (entry, exit), block in hops)]
        )

    found = []
    for pair in pairs:
        found.append(between(*pair))
        if (most := most - len(found[-1])) < 0:
            return None
    return found


def flow_model(problem: Problem, most_variables: int, *, integer: bool) -> Flows | None:
    """Build the flow program for a problem, or return None if it would be too large."""
    pairs = problem.alternatives[["source", "destination"]][problem.eligible].tolist()
    if (usable := _usable_arcs(problem.topology, pairs, most_variables)) is None:
        return None
    alternative = np.repeat(problem.eligible, [len(each) for each in usable])
    arc = np.concatenate(usable)
    allowed = _allowed(problem, alternative, arc)
    alternative, arc = alternative[allowed], arc[allowed]
    packing = _pack(problem, alternative, arc)
    fitting = np.flatnonzero(packing.fitting())
    alternative, arc = alternative[fitting], arc[fitting]
    packing = packing.take(fitting).contested()
    if packing.nonzeros > PROGRAMS.most_nonzeros:
        return None
    accepts = np.flatnonzero(arc < 0)
    one_each = one_per_call(offsets(np.bincount(packing.call[accepts])), accepts)
    capacities = capacity_rows(packing, integer=integer)
    served = must_serve_rows(packing.call[accepts], accepts, problem.must_serve)
    at_most = capacities, one_each, served, *_path_limits(problem, alternative, arc)
    program = Program(packing.profit, at_most, (_conservation(problem, alternative, arc),), integer)
    return Flows(packing, program, alternative, arc)


def _allowed(problem: Problem, alternative: Ints, arc: Ints) -> Flags:
    """Return, for each variable, whether its call's constraints leave its arc open."""
    graph, profile = problem.graph, problem.alternatives["profile"][alternative].astype(np.int64)
    counts = graph.profiles["stop"] - graph.profiles["banned"]
    banned = owners(offsets(counts)) << 32 | graph.lists[ranges(graph.profiles["banned"], counts)]
    is_listed = np.isin(profile << 32 | arc, banned)
    return np.asarray((arc < 0) | (is_listed == (graph.profiles["is_pinned"][profile] > 0)))


def _paths(problem: Problem, alternative: Ints) -> Ints:
    """Return how many paths each alternative needs: two if it is protected, or else one."""
    profile = problem.alternatives["profile"][alternative]
    return np.where(problem.graph.profiles["protection"][profile] > 0, 2, 1)


def _pack(problem: Problem, alternative: Ints, arc: Ints) -> Packing:
    """Build the packing problem whose columns are the flow variables.

    An accepted share takes the hoses, ports, claims and quota, and a flow takes its link.
    """
    columns = Columns(alternative, offsets(arc >= 0), arc[arc >= 0])
    taken, resources = cover(problem.demand, columns), problem.topology.resources.resources
    on_link = np.isin(taken.resource, [each.number for each in resources if each.kind == "link"])
    taken = taken.where(on_link == (arc >= 0)[owners(taken.at)])
    packing = pack_cover(problem.demand, problem.calendar, alternative, taken)
    return packing._replace(profit=packing.profit * (arc < 0))


def _rows(key: Ints, column: Ints, value: Floats) -> Rows:
    """Return one row with a limit of zero for each distinct key."""
    order = np.argsort(key, kind="stable")
    counts = np.unique(key, return_counts=True)[1]
    return Rows(offsets(counts), column[order], value[order], np.zeros(len(counts)))


def _conservation(problem: Problem, alternative: Ints, arc: Ints) -> Rows:
    """Return the flow conservation rows, one for each alternative and node.

    The accepted share flows back from the destination to the source, so every node balances. A
    call within one node has no flow.
    """
    arcs, table = problem.graph.arcs, problem.alternatives
    variables = np.flatnonzero((table["source"] != table["destination"])[alternative])
    alternative, arc = alternative[variables], arc[variables]
    tail = np.where(arc < 0, problem.alternatives["destination"][alternative], arcs["tail"][arc])
    head = np.where(arc < 0, problem.alternatives["source"][alternative], arcs["head"][arc])
    units = np.where(arc < 0, _paths(problem, alternative), 1.0)
    return _rows(
        np.append(alternative << 32 | tail, alternative << 32 | head),
        np.tile(variables, 2),
        np.append(units, -units),
    )


def _path_limits(problem: Problem, alternative: Ints, arc: Ints) -> Iterator[Rows]:
    """Yield the rows that enforce the calls' limits on hops, and then those on latency."""
    profile = problem.graph.profiles[problem.alternatives["profile"][alternative]]
    for most, cost in (
        (profile["max_hops"], 1),
        (profile["max_latency"], problem.graph.arcs["latency"][arc]),
    ):
        limited = np.flatnonzero(most < NO_LIMIT)
        value = np.where(arc < 0, -1.0 * most * _paths(problem, alternative), cost)[limited].astype(
            np.float64
        )
        yield _rows(alternative[limited], limited, value)
