"""Expands a start window, or a volume with a deadline, into alternatives."""

from msgspec.structs import replace

from cac_controller.model import limits
from cac_controller.model.calls import Alternative, Flexible
from cac_controller.model.changes import Standing
from cac_controller.model.checks import check_range
from cac_controller.model.errors import InvalidInput
from cac_controller.model.units import format_rate

SPREAD = 32
"""How many alternatives a request without a step becomes, at most."""

RATES = 4
"""How many rates a volume is tried at."""

_HANDED_ON = (
    "profit",
    "reverse_bandwidth",
    "ingress_port",
    "egress_port",
    "ingress_vlan",
    "egress_vlan",
)


def expand(request: Flexible) -> tuple[Alternative, ...]:
    """Return alternatives from the fastest to the slowest, and each from earliest to latest.

    The window's first and last start are always among them.
    """
    closing = _closing_field(request)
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
        rest = {name: getattr(request, name) for name in _HANDED_ON}
        alternatives += [
            Alternative(*ends, bandwidth, start, duration, **rest) for start in sorted(starts)
        ]
    return tuple(alternatives)


def expand_again(request: Flexible, old: Standing, now: int, most: int) -> tuple[Alternative, ...]:
    """Return the alternatives of a booked call's changed request, from `now` on.

    Among them are some that keep the call's start, if the request allows that. Others make way for
    those if there would be more than `most`.
    """
    _closing_field(request)
    is_running = old.has_begun(now) and not old.call.recurrence
    kept = (
        _continuing(request, old, now) if is_running else _starting_like(request, old.alternative)
    )
    first = max(request.earliest_start, now + 1 if is_running and kept else now)
    try:
        fresh = expand(replace(request, earliest_start=first))
    except InvalidInput:
        if not kept or first == request.earliest_start:
            raise
        fresh = ()  # it is too late to start anew
    kept = [one for one in kept if one not in fresh]
    return (*kept, *fresh[: max(1, most - len(kept))]) if kept else fresh


def _starting_like(request: Flexible, booked: Alternative) -> list[Alternative]:
    """Return a request's alternative with the start of the booked one and the nearest rate, if it
    has any."""
    waited = booked.start - request.earliest_start
    if waited < 0 or (request.step and waited % request.step):
        return []
    try:
        return _starting_at(request, booked.start, booked.bandwidth)[:1]
    except InvalidInput:
        return []


def _continuing(request: Flexible, old: Standing, now: int) -> list[Alternative]:
    """Return the ways in which a running call can go on under a request, the nearest rate first.

    They keep its start, and carry only as much of a volume as is still to come.
    """
    start = old.alternative.start
    if request.earliest_start > now or 0 < request.latest_start < start:
        return []
    if not request.volume:
        if 0 < request.duration <= now - start:
            raise InvalidInput("the call has already run for longer", "duration")
        return _starting_at(request, start, request.bandwidth)
    if 0 < request.volume <= (moved := old.bits_until(now)):
        raise InvalidInput(f"the call has already been given {moved // 8:,} bytes", "volume")
    rest = replace(request, volume=request.volume - moved if request.volume > 0 else request.volume)
    ways = _starting_at(rest, now, old.alternative.bandwidth)
    return [replace(one, start=start, duration=one.end - start) for one in ways]


def _starting_at(request: Flexible, start: int, rate: int) -> list[Alternative]:
    """Return a request's alternatives with one start, from that nearest to a rate to the farthest.

    Raises InvalidInput if its window leaves none.
    """
    request = replace(request, earliest_start=start, step=0)
    ways = [one for one in expand(request) if one.start == start]
    if request.volume and ways[-1].bandwidth < rate < ways[0].bandwidth:
        ways.append(replace(ways[0], bandwidth=rate, duration=-(-request.volume // rate)))
    return sorted(dict.fromkeys(ways), key=lambda one: abs(one.bandwidth - rate))


def _closing_field(request: Flexible) -> str:
    """Validate a request's window and step, and return the name of the field that closes it."""
    if bool(request.latest_start) == bool(request.deadline):
        raise InvalidInput("give either deadline or latest_start", "deadline")
    closing = "deadline" if request.deadline else "latest_start"
    check_range(getattr(request, closing), closing, 0, limits.LAST_SECOND)
    check_range(request.step, "step", 0)
    return closing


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
