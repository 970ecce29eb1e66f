"""Legs: the stretches of time into which a reservation is divided, each with a path or none."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from operator import attrgetter

from msgspec.structs import astuple, replace

from cac_controller.model.calls import Ends, Value
from cac_controller.model.intervals import Interval, merged, overlap
from cac_controller.model.times import format_interval

_START, _END = attrgetter("start"), attrgetter("end")


class Leg(Value, frozen=True, omit_defaults=True):
    """The path during [start, end), any backup for it, and the bit/s carried each way.

    Path and backup run between the same ports, if the call has any. A leg without a path is a gap,
    and carries nothing.
    """

    start: int
    end: int
    path: tuple[str, ...] = ()
    links: tuple[str, ...] = ()
    backup_path: tuple[str, ...] = ()
    backup_links: tuple[str, ...] = ()
    bandwidth: int = 0
    reverse_bandwidth: int = 0
    ingress_port: str = ""
    egress_port: str = ""

    def __str__(self) -> str:
        way = f"{' → '.join(self.path) or 'no path'}{backup_text(self.backup_path)}"
        return f"{way}, {format_interval(self.start, self.end)}"

    def during(self, start: int, end: int) -> "Leg":
        """Return the same leg at another time."""
        return replace(self, start=start, end=end)

    def at_rates(self, forth: int, back: int) -> "Leg":
        """Return the same leg at other rates. A gap stays as it is."""
        return replace(self, bandwidth=forth, reverse_bandwidth=back) if self.path else self

    @property
    def ends(self) -> Ends:
        """Where its path begins and ends. A gap has no ends."""
        source, destination = (self.path[0], self.path[-1]) if self.path else ("", "")
        return source, destination, self.ingress_port, self.egress_port

    @property
    def route(self) -> tuple[object, ...]:
        """Its paths, rates and ports, which are equal for legs that differ only in their times."""
        return astuple(self)[2:]

    def goes_like(self, other: "Leg") -> bool:
        """Whether two legs differ at most in their times."""
        return self.links == other.links and self.route == other.route

    @property
    def paths(self) -> set[tuple[tuple[str, ...], tuple[str, ...]]]:
        """The nodes and links of its path and of its backup, as far as it has those."""
        return {(self.path, self.links), (self.backup_path, self.backup_links)} - {((), ())}

    @property
    def primary(self) -> "Leg":
        """The leg without its backup."""
        return replace(self, backup_path=(), backup_links=())

    @property
    def backup(self) -> "Leg":
        """The leg on which its backup has taken over, or a gap if it has none."""
        if not self.backup_path:
            return Leg(self.start, self.end)
        return replace(self.primary, path=self.backup_path, links=self.backup_links)

    def backed_by(self, other: "Leg") -> "Leg":
        """Return this leg with another leg's path as its backup, during that other leg's
        interval."""
        backed = replace(self, backup_path=other.path, backup_links=other.links)
        return backed.during(other.start, other.end)


def backup_text(path: tuple[str, ...]) -> str:
    """Return " (backup a → b)" for a backup path, or nothing if there is none."""
    return f" (backup {' → '.join(path)})" if path else ""


def first_not_over(legs: Sequence[Leg], time: int) -> int:
    """Return the index of the first of some ordered legs that ends after a time."""
    return bisect_right(legs, time, key=_END)


def clipped(legs: Sequence[Leg], start: int, end: int) -> list[Leg]:
    """Return the parts of some ordered legs that lie within [start, end)."""
    inside = list(legs[first_not_over(legs, start) : bisect_left(legs, end, key=_START)])
    if not inside or start >= end:
        return []
    inside[0] = inside[0].during(max(inside[0].start, start), inside[0].end)
    inside[-1] = inside[-1].during(inside[-1].start, min(inside[-1].end, end))
    return [leg for leg in inside if leg.start < leg.end]


def clipped_to(legs: Sequence[Leg], spans: Iterable[Interval]) -> list[Leg]:
    """Return the parts of some ordered legs that lie within some spans."""
    return [leg for span in spans for leg in clipped(legs, *span)]


def overlaid(legs: Sequence[Leg], patch: Iterable[Leg]) -> list[Leg]:
    """Return `legs` with the legs of `patch` in their place wherever the two overlap.

    Both must be in order, and the patch must lie within the time of `legs`.
    """
    result: list[Leg] = []
    time = legs[0].start
    for leg in patch:
        if time < leg.start:
            result += clipped(legs, time, leg.start)
        result.append(leg)
        time = leg.end
    return result + clipped(legs, time, legs[-1].end)


def by_route(legs: Iterable[Leg]) -> Iterable[list[Leg]]:
    """Group the legs that differ only in their times."""
    groups: dict[object, list[Leg]] = {}
    for leg in legs:
        groups.setdefault(leg.route, []).append(leg)
    return groups.values()


def distinct_routes(legs: Iterable[Leg]) -> list[Leg]:
    """Return one leg for each path that some legs take, in order of first use."""
    return list({(leg.path, leg.links): leg for leg in legs if leg.path}.values())


def joined(legs: Iterable[Leg]) -> list[Leg]:
    """Return the legs with neighbours that go the same way made into one."""
    result: list[Leg] = []
    for leg in legs:
        if result and result[-1].goes_like(leg):
            result[-1] = leg.during(result[-1].start, leg.end)
        else:
            result.append(leg)
    return result


def fitted(legs: Iterable[Leg], occurrences: Sequence[Interval]) -> list[Leg]:
    """Return legs adjusted to the occurrences of a series.

    A leg in which the series never runs is dropped. The idle time before an occurrence goes to that
    occurrence's first leg.
    """
    result: list[Leg] = []
    for leg in legs:
        if busy := overlap(occurrences, [(leg.start, leg.end)]):
            start, end = result[-1].end if result else busy[0][0], busy[-1][1]
            result.append(leg if (start, end) == (leg.start, leg.end) else leg.during(start, end))
    return result


def gaps(legs: Iterable[Leg], now: int) -> list[Interval]:
    """Return the times from now on that have no path."""
    return [(max(leg.start, now), leg.end) for leg in legs if not leg.path and leg.end > now]


def lost(before: Sequence[Leg], after: Iterable[Leg], now: int) -> list[Interval]:
    """Return the times from now on that had a path before, and have none after."""
    if not (missing := gaps(after, now)):
        return []
    return overlap(merged((leg.start, leg.end) for leg in before if leg.path), merged(missing))


def without_backup(legs: Iterable[Leg], now: int) -> list[Interval]:
    """Return the times from now on that have a path but no backup."""
    bare = (leg for leg in legs if leg.path and not leg.backup_path and leg.end > now)
    return [(max(leg.start, now), leg.end) for leg in bare]


def lost_backups(before: Sequence[Leg], after: Iterable[Leg], now: int) -> list[Interval]:
    """Return the times from now on that had a backup before, and have only a path after."""
    had = clipped_to(before, without_backup(after, now))
    return merged((leg.start, leg.end) for leg in had if leg.backup_path)
