"""The map: the network, coloured by its load at one time."""

from itertools import islice

import networkx as nx
from markupsafe import Markup
from msgspec.structs import replace

from cac_controller.model.checks import check_known
from cac_controller.report import maps
from cac_controller.web.views.calendar import cell_of
from cac_controller.web.visits import Shown, Visit

NARROW = (360, 560)
NEIGHBOURHOOD = 20
"""How many nodes are drawn around one that was chosen."""

BUSIEST = 8


def map_view(visit: Visit) -> Shown:
    """Show the whole network, or the nodes around the one that was chosen."""
    network, node = visit.settings.network, visit.exactly("node")
    time = max(visit.time("time") or 0, visit.now)
    asked = time if time > visit.now else 0
    cells = {}
    if visit.sees_load:  # for a minute, or the time could be over before the controller is asked
        lines = visit.client.list_resources(visit.name, time, time + 60)
        cells = {line.name: cell_of(line, *line.steps[0][1:]) for line in lines}
    known = [(each, cells[each.name]) for each in visit.resources.resources if each.name in cells]
    around: list[str] = []
    if node and network.links:
        check_known(node, network.nodes, "node", "Node")
        graph = nx.Graph((link.a, link.b) for link in network.links)
        graph.add_node(node)
        around = [node, *(far for _, far in islice(nx.bfs_edges(graph, node), NEIGHBOURHOOD - 1))]
    links = tuple(link.as_up() if 0 < link.down_until <= asked else link for link in network.links)
    picture = maps.draw(
        replace(network, links=links),
        maps.Loads.of((resource, cell.share) for resource, cell in known),
        NARROW if visit.screen.is_narrow else maps.WIDE,
        around,
        (lambda name: visit.url("/map", node=name, time=asked)) if network.links else None,
    )
    busiest = sorted((pair for pair in known if pair[1].booked), key=lambda pair: -pair[1].share)
    values = {
        "picture": Markup(picture),
        "time": time,
        "asked": asked,
        "node": node,
        "busiest": busiest[:BUSIEST],
        "is_partial": not around and len(network.nodes) > maps.MOST_NODES,
    }
    return Shown("map.html", values)
