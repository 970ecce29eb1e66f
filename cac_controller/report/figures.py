"""The report's pictures, as SVG. Every name goes through `escape`."""

import math
from html import escape

import networkx as nx
import numpy as np

from cac_controller.model.labels import Labels
from cac_controller.model.resources import ResourceMap
from cac_controller.model.times import format_interval, format_time
from cac_controller.model.units import format_rate
from cac_controller.report.usage import Usage

HEAT_ROWS = 40
MOST_NODES = 300
_RAMP = np.array([(238, 242, 246), (168, 205, 226), (247, 214, 120), (232, 130, 60), (158, 27, 50)])
_STOPS = (0, 0.35, 0.65, 0.85, 1)


def colour(share: float) -> str:
    return "#" + "".join(f"{round(np.interp(share, _STOPS, channel)):02x}" for channel in _RAMP.T)


def legend() -> str:
    stops = ", ".join(f"{colour(stop)} {stop:.0%}" for stop in _STOPS)
    return (
        f'<span class="legend">0%<i style="background: linear-gradient(90deg, {stops})">'
        "</i>100%</span>"
    )


def _short(name: str, most: int) -> str:
    return escape(name if len(name) <= most else f"{name[: most - 1]}…")


def heat_map(resources: ResourceMap, usage: Usage, labels: Labels) -> str:
    """The fullest resources as rows, and time as columns."""
    rows = [
        row
        for row in np.argsort(-usage.share.mean(axis=1), kind="stable")[:HEAT_ROWS]
        if usage.share[row].any()
    ]
    left, height, edges = 290, 15, usage.edges.tolist()
    width, parts = 780 / (len(edges) - 1), []
    for place, row in enumerate(rows):
        name, y = labels.of(resources.resources[row].name), place * height
        parts.append(
            f'<text x="{left - 8}" y="{y + 11}" text-anchor="end"><title>'
            f"{escape(name)}</title>{_short(name, 48)}</text>"
        )
        parts += (
            f'<rect x="{left + column * width:.1f}" y="{y}" width="{width + 0.2:.1f}" '
            f'height="{height - 1}" fill="{colour(share)}">'
            f"<title>{share:.0%}, "
            f"{format_interval(edges[column], edges[column + 1])}</title></rect>"
            for column, share in enumerate(usage.share[row])
        )
    for column in range(0, len(edges) - 1, math.ceil(len(edges) / 7)):
        label = format_time(edges[column])[:16].replace("T", " ")
        parts.append(
            f'<text x="{left + column * width:.1f}" y="{len(rows) * height + 14}">{label}</text>'
        )
    return (
        f'<svg id="heat" viewBox="0 0 1100 {len(rows) * height + 22}" role="img" '
        f'aria-label="Utilisation by resource and time">{"".join(parts)}</svg>'
    )


def topology(resources: ResourceMap, usage: Usage) -> str:
    """Links coloured by their mean load, or without links the hoses as a star."""
    load: dict[tuple[bool, str], float] = {}
    for resource, shares in zip(
        resources.resources[: resources.physical], usage.share, strict=False
    ):
        key = resource.kind == "link", resource.subject
        load[key] = max(load.get(key, 0.0), float(shares.mean()))
    network, graph = resources.network, nx.Graph()
    lines = [
        (load.get((True, k.id), 0.0), k.a, k.b, f"{k.id}, {format_rate(k.capacity)}")
        for k in network.links
    ]
    lines = lines or [
        (load[False, h.node], "", h.node, f"{h.node}, {format_rate(h.ingress)} in")
        for h in network.hoses
    ]
    for _, a, b, _ in sorted(lines, reverse=True):
        if len(graph) < MOST_NODES or (a in graph and b in graph):
            graph.add_edge(a, b)
    spots = _layout(graph)
    parts = []
    for share, a, b, title in sorted(line for line in lines if graph.has_edge(*line[1:3])):
        parts.append(
            f'<path d="M{spots[a]}L{spots[b]}" '
            f'stroke="{colour(share) if share else "#d5dbe1"}" '
            f'stroke-width="{1.5 + 3 * share:.1f}">'
            f"<title>{escape(title)}: {share:.0%}</title></path>"
        )
    for node, spot in spots.items():
        label = ""
        if len(graph) <= 100:
            label = f'<text y="-8" text-anchor="middle">{_short(node, 18)}</text>'
        fill = colour(load[False, node]) if (False, node) in load else "#fff"
        parts.append(
            f'<g transform="translate({spot})"><title>{escape(node)}</title><circle r="4.5" '
            f'fill="{fill}"/>{label}</g>'
        )
    return (
        '<svg id="topology" viewBox="0 0 1100 620" role="img" aria-label="The topology by load">'
        f"{''.join(parts)}</svg>"
    )


def _layout(graph: nx.Graph) -> dict[str, str]:
    if "" in graph:
        spots = nx.shell_layout(graph, [[""], sorted(node for node in graph if node)])
    else:
        joined = graph.copy()  # or separate components would drift far apart
        nx.add_path(joined, [min(component) for component in nx.connected_components(graph)])
        spots = nx.spring_layout(joined, iterations=400, seed=1)
    points = np.array(list(spots.values()))
    points = (points - points.min(axis=0)) / np.maximum(np.ptp(points, axis=0), 1e-9) * (
        980,
        570,
    ) + (60, 30)
    return {node: f"{x:.0f} {y:.0f}" for node, (x, y) in zip(spots, points, strict=True)}
