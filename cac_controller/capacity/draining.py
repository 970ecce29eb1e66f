"""Drained links in batches and in rejections.

Every profile bans a drained link's arcs, so no search finds a route across one. The exception is a
movable call that is there already.
"""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from cac_controller.capacity.columns import Columns, cheapest_routes
from cac_controller.capacity.graph import Demand
from cac_controller.capacity.topology import Topology
from cac_controller.kernels.arrays import owners
from cac_controller.model.calls import Call
from cac_controller.model.outcomes import Reason, Rejection


def with_homes_allowed(topology: Topology, demand: Demand, homes: Columns) -> Demand:
    """Return the demand in which each movable call may keep the drained arcs that it is on.

    Only the alternative that it has now may. That gets a profile of its own, so the call's home is
    a route like any other to the router, the integer programs and the bounds.
    """
    if not topology.drained_arcs:
        return demand
    graph, table, drained = demand.graph, demand.alternatives.copy(), topology.drained_arcs
    profiles, lists = graph.profiles.tolist(), graph.lists.tolist()
    made: dict[tuple[int, frozenset[int]], int] = {}
    for column in np.unique(owners(homes.at)[np.isin(homes.arcs, list(drained))]):
        kept = drained.intersection(homes.arcs[homes.at[column] : homes.at[column + 1]].tolist())
        key = int(table["profile"][index := homes.alternative[column]]), kept
        if key not in made:
            old, new = graph.profiles[key[0]], graph.profiles[key[0]].copy()
            listed = set(lists[old["banned"] : old["stop"]])
            new["layers"] = len(lists)
            lists += lists[old["layers"] : old["banned"]]
            new["banned"] = len(lists)
            lists += sorted(listed | kept if old["is_pinned"] else listed - kept)
            new["stop"] = len(lists)
            lists += lists[old["stop"] : old["via_stop"]]
            new["via_stop"], made[key] = len(lists), len(profiles)
            profiles.append(new.item())
        table["profile"][index] = made[key]
    graph = graph._replace(
        profiles=np.array(profiles, graph.profiles.dtype), lists=np.array(lists, np.int64)
    )
    return demand._replace(graph=graph, alternatives=table)


def off_drained_links(demand: Demand) -> Demand:
    """Undo `with_homes_allowed`: return the demand in which no route crosses a drained link."""
    strict = demand.graph.profiles["strict"]
    if np.array_equal(strict, np.arange(len(strict))):
        return demand
    table = demand.alternatives.copy()
    table["profile"] = strict[table["profile"]]
    return demand._replace(alternatives=table)


def naming_drained_links(
    topology: Topology, calls: Sequence[Call], rejections: Sequence[Rejection]
) -> Sequence[Rejection]:
    """Return the calls' rejections, with a drained link named in each NO_PATH obstacle that
    draining alone has caused."""
    if not topology.drained_arcs:
        return rejections
    stuck = [
        (number, index)
        for number, why in enumerate(rejections)
        for index, obstacle in enumerate(why.obstacles)
        if obstacle.reason is Reason.NO_PATH and not obstacle.resource
    ]
    if not stuck:
        return rejections
    asked = [replace(calls[n], alternatives=(calls[n].alternatives[index],)) for n, index in stuck]
    named = list(rejections)
    for position, link in _links_needed(topology, asked).items():
        number, index = stuck[position]
        obstacles = list(named[number].obstacles)
        obstacles[index] = replace(obstacles[index], resource=f"link {link}")
        named[number] = replace(named[number], obstacles=tuple(obstacles))
    return named


def _links_needed(topology: Topology, calls: Sequence[Call]) -> dict[int, str]:
    """Return a drained link on the route of each call that has one if nothing is drained, by the
    call's position. Each call has one alternative.

    The route is one with the fewest drained links, so it could not do without the one named. The
    search is the quick one, since the writer may be waiting.
    """
    twin = topology.undrained
    demand = twin.demand(calls)
    arcs = demand.graph.arcs.copy()
    is_drained = np.isin(np.arange(len(arcs)), list(topology.drained_arcs))
    arcs["rank"] = 1 + len(arcs) * is_drained
    graph = demand.graph._replace(arcs=arcs, hop=1, shortest_only=True)
    found, _ = cheapest_routes(demand._replace(graph=graph), twin.unlimited, np.arange(len(calls)))
    positions = found.alternative[owners(found.at)[is_drained[found.arcs]]].tolist()
    links = (topology.arcs[arc].link.id for arc in found.arcs[is_drained[found.arcs]])
    return dict(zip(positions, links, strict=True))
