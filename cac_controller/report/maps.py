"""A network as an SVG map, coloured by load. Every name goes through `escape`."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from html import escape
from typing import NamedTuple

from cac_controller.model.network import Link, Network
from cac_controller.model.resources import Resource
from cac_controller.model.units import format_rate
from cac_controller.report.colours import colour
from cac_controller.report.layout import Points, layout, star
from cac_controller.report.lettering import FONT_PIXELS, place_labels

MOST_NODES = 300
LABEL_LENGTH = 18
LINKS_NAMED = 8
WIDE = (1100, 680)

_IDLE, _FAILED, _INK = "#c5cdd6", "#1d2733", "#3b4754"
_FAINTEST = 0.2
"""A line that carries anything is drawn as at least this full, or it would vanish on white."""


class Loads(NamedTuple):
    """The utilisation of each link and of each node's hose, in its fuller direction."""

    links: dict[str, float]
    hoses: dict[str, float]

    @classmethod
    def of(cls, shares: Iterable[tuple[Resource, float]]) -> "Loads":
        loads = cls({}, {})
        for resource, share in shares:
            if resource.kind not in ("quota", "port") and not resource.traffic_class:
                kind = loads.links if resource.kind == "link" else loads.hoses
                kind[resource.subject] = max(kind.get(resource.subject, 0.0), share)
        return loads


class Line(NamedTuple):
    """One line of the map, which stands for all the links between two nodes.

    A hose is a line from the centre, whose name is empty.
    """

    share: float
    a: str
    b: str
    title: str
    links: int = 1
    failed: int = 0


def shortened(name: str, most: int) -> str:
    return name if len(name) <= most else f"{name[: most - 1]}…"


def draw(
    network: Network,
    loads: Loads,
    size: tuple[int, int] = WIDE,
    around: Iterable[str] = (),
    href: Callable[[str], str] | None = None,
) -> str:
    """Draw the links, or without any the hoses as a star.

    With `around`, only those nodes are drawn. With `href`, each node leads to a page.
    """
    lines = _link_lines(network.links, loads) or _hose_lines(network, loads)
    nodes = sorted(set(around) or _most_loaded(lines) | _all_if_few(network))
    number = {node: index for index, node in enumerate(nodes)}
    lines = [line for line in lines if line.a in number and line.b in number]
    edges = tuple(sorted((number[line.a], number[line.b]) for line in lines))
    if not nodes:
        return ""
    if network.links:
        places = {place.node: (place.latitude, place.longitude) for place in network.places}
        points = layout(edges, tuple(map(places.get, nodes)), *size)
    else:
        points = star(len(nodes) - 1, *size)
    parts = [_line(line, points[[number[line.a], number[line.b]]]) for line in sorted(lines)]
    labels = place_labels([shortened(node, LABEL_LENGTH) for node in nodes], points, edges, size)
    for node, (x, y), label in zip(nodes, points, labels, strict=True):
        share = loads.hoses.get(node)
        title = node if share is None else f"{node}: its hose is {share:.0%} full"
        fill = "#fff" if share is None else colour(share)
        mark = (
            f'<title>{escape(title)}</title><circle cx="{x:.1f}" cy="{y:.1f}" r="5" '
            f'stroke="{_INK}" stroke-width="1.3" fill="{fill}"/>'
        )
        if label:
            mark += f'<text x="{label.x:.1f}" y="{label.y + 4:.1f}">{escape(label.text)}</text>'
        parts.append(
            f'<a href="{escape(href(node))}">{mark}</a>' if href and node else f"<g>{mark}</g>"
        )
    top, bottom = max(points[:, 1].min() - 30, 0), min(points[:, 1].max() + 30, size[1])
    return (
        f'<svg id="topology" viewBox="0 {top:.0f} {size[0]} {bottom - top:.0f}" role="img" '
        f'aria-label="The network by load" font-family="monospace" font-size="{FONT_PIXELS}" '
        f'text-anchor="middle" stroke-linecap="round">{"".join(parts)}</svg>'
    )


def _link_lines(links: Iterable[Link], loads: Loads) -> list[Line]:
    between: defaultdict[tuple[str, str], list[Link]] = defaultdict(list)
    for link in links:
        between[min(link.a, link.b), max(link.a, link.b)].append(link)

    def load_of(link: Link) -> float:
        return 0.0 if link.down else loads.links.get(link.id, 0.0)

    def title_of(link: Link) -> str:
        state = "down" if link.down else f"{load_of(link):.0%}" if link.id in loads.links else "up"
        return f"{link.id}, {format_rate(link.capacity)}: {state}"

    lines = []
    for (a, b), parallel in between.items():
        parallel.sort(key=lambda link: (link.down, load_of(link)), reverse=True)
        title = "\n".join(map(title_of, parallel[:LINKS_NAMED]))
        failed = sum(link.down for link in parallel)
        lines.append(Line(max(map(load_of, parallel)), a, b, title, len(parallel), failed))
    return lines


def _hose_lines(network: Network, loads: Loads) -> list[Line]:
    return [
        Line(
            loads.hoses.get(hose.node, 0.0),
            "",
            hose.node,
            f"{hose.node}, {format_rate(hose.ingress)} in and {format_rate(hose.egress)} out",
        )
        for hose in network.hoses
    ]


def _most_loaded(lines: list[Line]) -> set[str]:
    """Return the ends of the failed and the fullest lines, up to about `MOST_NODES`."""
    nodes: set[str] = set()
    for line in sorted(lines, key=lambda line: (line.failed > 0, line), reverse=True):
        if len(nodes) < MOST_NODES:
            nodes |= {line.a, line.b}
    return nodes


def _all_if_few(network: Network) -> set[str]:
    """Return every node, even those without a link, or none if there are too many to draw."""
    if len(nodes := set(network.nodes)) > MOST_NODES:
        return set()
    return nodes


def _line(line: Line, ends: Points) -> str:
    """Return a line's SVG, with a cross on it if any of its links is down."""
    (x1, y1), (x2, y2) = ends
    stroke = colour(max(line.share, _FAINTEST)) if line.share else _IDLE
    look = f'stroke="{stroke}" stroke-width="{1.6 + 3.4 * min(line.share, 1):.1f}"'
    if line.failed == line.links:
        look = f'stroke="{_FAILED}" stroke-width="1.6" stroke-dasharray="2 5"'
    title = f"<title>{escape(line.title)}</title>"
    drawn = f'<path d="M{x1:.1f} {y1:.1f}L{x2:.1f} {y2:.1f}" {look}>{title}</path>'
    if line.failed:
        x, y = ends.mean(axis=0) - 5
        drawn += (
            f'<path class="failed" d="M{x:.1f} {y:.1f}l10 10m0 -10l-10 10" '
            f'stroke="{_FAILED}" stroke-width="2.6">{title}</path>'
        )
    return drawn
