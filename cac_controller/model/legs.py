"""Legs: the stretches of time into which a reservation is divided, each with a path or none."""

from collections.abc import Iterable, Sequence

from cac_controller.model.calls import Value
from cac_controller.model.times import format_interval

Interval = tuple[int, int]


class Leg(Value, frozen=True):
    """The path during [start, end). A leg without a path is a gap."""

    start: int
    end: int
    path: tuple[str, ...] = ()
    links: tuple[str, ...] = ()

    def __str__(self) -> str:
        return f"{' → '.join(self.path) or 'no path'}, {format_interval(self.start, self.end)}"

    def during(self, start: int, end: int) -> "Leg":
        return Leg(start, end, self.path, self.links)

    def goes_like(self, other: "Leg") -> bool:
        return self.links == other.links and self.path == other.path


def clipped(legs: Iterable[Leg], start: int, end: int) -> list[Leg]:
    """Return the parts of some legs that lie within [start, end)."""
    return [
        leg.during(max(leg.start, start), min(leg.end, end))
        for leg in legs
        if max(leg.start, start) < min(leg.end, end)
    ]


def overlaid(legs: Sequence[Leg], patch: Iterable[Leg]) -> list[Leg]:
    """Return legs with others laid over them. Both are in order, and the patch lies within."""
    result: list[Leg] = []
    time = legs[0].start
    for leg in patch:
        if time < leg.start:
            result += clipped(legs, time, leg.start)
        result.append(leg)
        time = leg.end
    return result + clipped(legs, time, legs[-1].end)


def joined(legs: Iterable[Leg]) -> list[Leg]:
    """Return the legs with neighbours that go the same way made into one."""
    result: list[Leg] = []
    for leg in legs:
        if result and result[-1].goes_like(leg):
            result[-1] = leg.during(result[-1].start, leg.end)
        else:
            result.append(leg)
    return result


def gaps(legs: Iterable[Leg], now: int) -> list[Interval]:
    """Return the times from now on that have no path."""
    return [(max(leg.start, now), leg.end) for leg in legs if not leg.path and leg.end > now]


def lost(before: Sequence[Leg], after: Iterable[Leg], now: int) -> list[Interval]:
    """Return the times from now on that had a path before, and have none after."""
    return merged(
        (leg.start, leg.end)
        for gap in gaps(after, now)
        for leg in clipped(before, *gap)
        if leg.path
    )


def merged(intervals: Iterable[Interval]) -> list[Interval]:
    """Return intervals in order, with those that touch or overlap made into one."""
    result: list[Interval] = []
    for start, end in sorted(intervals):
        if result and start <= result[-1][1]:
            result[-1] = result[-1][0], max(end, result[-1][1])
        else:
            result.append((start, end))
    return result
