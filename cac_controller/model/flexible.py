"""Expands a start window, or a volume with a deadline, into alternatives."""

from cac_controller.model import limits
from cac_controller.model.calls import Alternative, Flexible
from cac_controller.model.checks import check_range
from cac_controller.model.errors import InvalidInput
from cac_controller.model.units import format_rate

SPREAD = 32
"""How many alternatives a request without a step becomes, at most."""

RATES = 4
"""How many rates a volume is tried at."""


def expand(request: Flexible) -> tuple[Alternative, ...]:
    """Return alternatives from the fastest to the slowest, and each from earliest to latest.

    The window's first and last start are always among them.
    """
    if bool(request.latest_start) == bool(request.deadline):
        raise InvalidInput("give either deadline or latest_start", "deadline")
    closing = "deadline" if request.deadline else "latest_start"
    check_range(getattr(request, closing), closing, 0, limits.LAST_SECOND)
    check_range(request.step, "step", 0)
    shapes = _volume_shapes(request) if request.volume else [_fixed_shape(request)]
    alternatives: list[Alternative] = []
    for bandwidth, duration in shapes:
        first, last = request.earliest_start, request.latest_start or request.deadline - duration
        if last < first:
            raise InvalidInput("the window closes before the call could run", closing)
        if request.step:
            if (
                len(alternatives) + -(-(last - first) // request.step)
                >= limits.ALTERNATIVES_PER_CALL
            ):
                cause = f"makes more than {limits.ALTERNATIVES_PER_CALL} alternatives"
                raise InvalidInput(f"{cause}; use a longer step, or none", "step")
            starts = {*range(first, last, request.step), last}
        else:
            gaps = SPREAD // len(shapes) - 1
            starts = {first + (last - first) * index // gaps for index in range(gaps + 1)}
        ends = request.source, request.destination
        rest = request.profit, request.reverse_bandwidth
        alternatives += [
            Alternative(*ends, bandwidth, start, duration, *rest) for start in sorted(starts)
        ]
    return tuple(alternatives)


def _fixed_shape(request: Flexible) -> tuple[int, int]:
    """Validate and return the (rate, duration) of a request that has no volume."""
    check_range(request.bandwidth, "bandwidth")
    check_range(request.duration, "duration")
    if request.min_bandwidth or request.max_bandwidth:
        raise InvalidInput("a range of rates needs a volume", "volume")
    return request.bandwidth, request.duration


def _volume_shapes(request: Flexible) -> list[tuple[int, int]]:
    """Return (rate, duration) pairs that each move the whole volume."""
    if request.bandwidth or request.duration:
        raise InvalidInput("give either a volume, or bandwidth and duration", "volume")
    check_range(request.volume, "volume", 1, 8 * limits.BANDWIDTH)
    check_range(request.max_bandwidth, "max_bandwidth")
    check_range(request.min_bandwidth, "min_bandwidth", 0, request.max_bandwidth)
    if request.deadline <= request.earliest_start:
        raise InvalidInput("a volume needs a deadline after the earliest start", "deadline")
    needed = -(-request.volume // (request.deadline - request.earliest_start))
    slowest, fastest = max(needed, request.min_bandwidth), request.max_bandwidth
    if slowest > fastest:
        raise InvalidInput(f"meeting the deadline takes {format_rate(needed)}", "max_bandwidth")
    between = (slowest * (fastest / slowest) ** (n / (RATES - 1)) for n in range(1, RATES - 1))
    rates = {slowest, fastest, *(min(fastest, max(slowest, round(rate))) for rate in between)}
    return [(rate, -(-request.volume // rate)) for rate in sorted(rates, reverse=True)]
