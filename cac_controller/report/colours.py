"""The colour scale for utilisation, shared by every picture."""

import numpy as np

_RAMP = np.array([(238, 242, 246), (168, 205, 226), (247, 214, 120), (232, 130, 60), (158, 27, 50)])
_STOPS = (0, 0.35, 0.65, 0.85, 1)
_BY_PERCENT = [
    "#" + "".join(f"{round(np.interp(percent / 100, _STOPS, channel)):02x}" for channel in _RAMP.T)
    for percent in range(101)
]


def colour(share: float) -> str:
    """Return the CSS colour for a share of capacity from 0 to 1."""
    return _BY_PERCENT[round(100 * min(max(share, 0), 1))]


def legend() -> str:
    """Return the HTML that shows the scale."""
    stops = ", ".join(f"{colour(stop)} {stop:.0%}" for stop in _STOPS)
    return (
        f'<span class="legend">0%<i style="background: linear-gradient(90deg, {stops})">'
        "</i>100%</span>"
    )
