"""Shortest paths, split as routers split them: equally over the next hops at every node."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import networkx as nx
import numpy as np

from cac_controller.hoses.backbone import Backbone, Floats, Ints, Routing, Shares
from cac_controller.model.resources import Arc


def shortest_routing(backbone: Backbone, arcs: Sequence[Arc], costs: Mapping[str, int]) -> Routing:
    """Each of several parallel links is a next hop of its own."""
    sites = [hose.node for hose in backbone.hoses]
    graph, leaving = nx.Graph(), defaultdict[str, list[Arc]](list)
    graph.add_nodes_from(sites)
    for arc in sorted(arcs, key=lambda arc: -costs[arc.link.id]):  # so the cheapest stays
        graph.add_edge(arc.tail, arc.head, weight=costs[arc.link.id])
        leaving[arc.tail].append(arc)
    pieces, apart = defaultdict[int, list[tuple[Ints, int, Floats]]](list), []
    for destination, name in enumerate(sites):
        distance = nx.single_source_dijkstra_path_length(graph, name)
        apart += [
            (source, destination) for source, site in enumerate(sites) if site not in distance
        ]
        passing = dict(zip(sites, np.eye(len(sites)), strict=True))  # by node, and then by source
        for node in sorted(distance, key=distance.__getitem__, reverse=True)[:-1]:
            if node not in passing:
                continue
            onward = [
                arc
                for arc in leaving[node]
                if distance[arc.head] + costs[arc.link.id] == distance[node]
            ]
            each = passing[node] / len(onward)
            sources = np.flatnonzero(each)
            for arc in onward:
                passing[arc.head] = passing.get(arc.head, 0) + each
                pieces[arc.resource].append((sources, destination, each[sources]))
    return Routing({resource: _joined(found) for resource, found in pieces.items()}, apart)


def _joined(pieces: list[tuple[Ints, int, Floats]]) -> Shares:
    sources, destinations, shares = zip(*pieces, strict=True)
    counts = [len(each) for each in sources]
    return Shares(np.concatenate(sources), np.repeat(destinations, counts), np.concatenate(shares))
