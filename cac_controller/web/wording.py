"""How pages put values into words. Times are in the viewer's zone."""

import math
from datetime import datetime

from cac_controller.model.calls import Alternative, format_end
from cac_controller.model.limits import LAST_SECOND
from cac_controller.model.reservation import Reservation
from cac_controller.model.units import format_duration
from cac_controller.model.vlans import format_tag
from cac_controller.web.visits import Visit


def _day(visit: Visit, local: datetime) -> str:
    year = "" if local.year == visit.local(visit.now).year else f" {local.year}"
    return f"{local:%a} {local.day} {local:%b}{year}"


def _clock(local: datetime, *, seconds: bool) -> str:
    """Format a time of day. An hour that the clocks repeat gets its zone's short name."""
    is_twice = local.replace(fold=0).utcoffset() != local.replace(fold=1).utcoffset()
    return f"{local:%H:%M}" + f":{local:%S}" * seconds + f" {local:%Z}" * is_twice


def when(visit: Visit, time: int) -> str:
    """Format a time, as in "Mon 5 Jan 14:30"."""
    local = visit.local(time)
    return f"{_day(visit, local)} {_clock(local, seconds=bool(local.second))}"


def during(visit: Visit, start: int, end: int) -> str:
    """Format an interval, as in "Mon 5 Jan 14:30–16:00"."""
    if end >= LAST_SECOND:
        return f"from {when(visit, start)} on"
    first, last = visit.local(start), visit.local(end)
    seconds = bool(first.second or last.second) and end - start < 3600
    day = "" if first.date() == last.date() else f" {_day(visit, last)} "
    opening = f"{_day(visit, first)} {_clock(first, seconds=seconds)}"
    return f"{opening}{day[:1]}–{day}{_clock(last, seconds=seconds)}"


def within(visit: Visit, time: int) -> str:
    """Return how far ahead a time is, roughly: "40s", "9m" or "2h5m"."""
    seconds = max(0, time - visit.now)
    return format_duration(seconds if seconds < 60 else seconds - seconds % 60)


def typed(visit: Visit, time: int) -> str:
    """Format a time as the value of a `datetime-local` input."""
    local = visit.local(time)
    return local.replace(tzinfo=None).isoformat(timespec="seconds" if local.second else "minutes")


def ends(one: Alternative, booked: Reservation | None = None) -> tuple[str, str]:
    """Format an alternative's ends, with the tags that it has if it is `booked`, and else with
    those that it asks for."""
    near, far = one.ingress_vlan, one.egress_vlan
    if booked:
        near, far = ("" if tag is None else format_tag(tag) for tag in booked.tags)
    return (
        format_end(one.source, one.ingress_port, near),
        format_end(one.destination, one.egress_port, far),
    )


def counted(count: int, noun: str, plural: str = "") -> str:
    """Format a count with its noun, as in "1 call" or "1,200 calls"."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def gap(share: float) -> str:
    """Format an optimality gap as a percentage, rounded up since it is a guarantee."""
    return f"{math.ceil(share * 1000 - 1e-6) / 1000:.1%}"
