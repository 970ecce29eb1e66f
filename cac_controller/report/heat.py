"""The report's picture of utilisation over time, as SVG. Every name goes through `escape`."""

from html import escape

import numpy as np

from cac_controller.model.display_names import DisplayNames
from cac_controller.model.resources import ResourceMap
from cac_controller.model.times import format_interval
from cac_controller.report.colours import colour
from cac_controller.report.maps import shortened
from cac_controller.report.ticks import ticks
from cac_controller.report.usage import Usage

HEAT_ROWS = 40
MOST_TICKS = 12
_LEFT, _WIDTH, _ROW = 290, 780, 15


def heat_map(resources: ResourceMap, usage: Usage, labels: DisplayNames) -> str:
    """Draw the fullest resources as rows, with time as columns."""
    fullest = np.argsort(-usage.share.mean(axis=1), kind="stable")[:HEAT_ROWS]
    rows, edges = [row for row in fullest if usage.share[row].any()], usage.edges.tolist()
    scale, bottom, parts = _WIDTH / (edges[-1] - edges[0]), len(rows) * _ROW, []
    for place, row in enumerate(rows):
        name, y = labels.of(resources.resources[row].name), place * _ROW
        parts.append(
            f'<text x="{_LEFT - 8}" y="{y + 11}" text-anchor="end"><title>'
            f"{escape(name)}</title>{escape(shortened(name, 48))}</text>"
        )
        parts += (
            f'<rect x="{_LEFT + (start - edges[0]) * scale:.1f}" y="{y}" '
            f'width="{(end - start) * scale + 0.2:.1f}" height="{_ROW - 1}" fill="{colour(share)}">'
            f"<title>{share:.0%}, {format_interval(start, end)}</title></rect>"
            for start, end, share in zip(edges, edges[1:], usage.share[row], strict=False)
        )
    for time, label in ticks(edges[0], edges[-1] + 1, MOST_TICKS) if rows else ():
        x = _LEFT + (time - edges[0]) * scale
        parts.append(
            f'<path d="M{x:.1f} {bottom}v5" stroke="#3b4754"/>'
            f'<text class="tick" x="{x:.1f}" y="{bottom + 17}" text-anchor="middle">{label}</text>'
        )
    return (
        f'<svg id="heat" viewBox="0 0 1100 {bottom + 22}" role="img" '
        f'aria-label="Utilisation by resource and time">{"".join(parts)}</svg>'
    )
