"""A reservation: an accepted alternative, and the legs on which it is carried."""

from collections.abc import Iterable, Sequence

from msgspec.structs import force_setattr, replace

from cac_controller.model import limits
from cac_controller.model.calls import Value, format_end, format_rates, format_spans
from cac_controller.model.intervals import Interval, length, overlap, within
from cac_controller.model.legs import (
    Leg,
    backup_text,
    by_route,
    clipped,
    first_not_over,
    fitted,
    gaps,
    joined,
)
from cac_controller.model.vlans import format_tag


class Reservation(Value, frozen=True, omit_defaults=True):
    """An accepted alternative, and the `legs` on which it is carried.

    alternative: its index among the call's alternatives.
    path, links: those of the leg in force. In a gap or before the start they are the next to come,
        or else the last that there were. On hoses alone the path is the two ends, and between two
        ports of one node it is that node.
    backup_path, backup_links, bandwidth, reverse_bandwidth: those of the same leg.
    ingress_port, egress_port: the ports at its ends, if it has any.
    ingress_vlan, egress_vlan: the tags that it was given there, if it asked. Zero is untagged.
    split: the legs, or nothing if there is only one and that has a path.
    occurrences: for a series, those that are not over. It reaches from the first one's start to the
        last one's end, and holds nothing between two of them.
    """

    alternative: int
    path: tuple[str, ...]
    links: tuple[str, ...]
    bandwidth: int
    start: int
    end: int
    profit: float
    dscp: int = 0
    split: tuple[Leg, ...] = ()
    reverse_bandwidth: int = 0
    backup_path: tuple[str, ...] = ()
    backup_links: tuple[str, ...] = ()
    occurrences: tuple[Interval, ...] = ()
    ingress_port: str = ""
    egress_port: str = ""
    ingress_vlan: int | None = None
    egress_vlan: int | None = None

    def __post_init__(self) -> None:
        """Give the reservation's rates to legs that state none, such as those of ledger
        format 2."""
        if self.split and not any(leg.bandwidth for leg in self.split):
            rates = self.bandwidth, self.reverse_bandwidth
            force_setattr(self, "split", tuple([leg.at_rates(*rates) for leg in self.split]))

    def __str__(self) -> str:
        rates = format_rates(self.bandwidth, self.reverse_bandwidth)
        way = " → ".join(self._stops()) + backup_text(self.backup_path)
        text = f"{rates}, {way}, {format_spans(self.spans)}"
        if len(self.split) < 2:
            return text
        bare = sum(not leg.path for leg in self.split)
        return f"{text}, in {len(self.split)} legs" + (f", {bare} without a path" if bare else "")

    def _stops(self) -> tuple[str, ...]:
        """Return the nodes of its path, with the port and the tag at each end that has them."""
        if not (self.ingress_port or self.egress_port):
            return self.path
        tags = ["" if tag is None else format_tag(tag) for tag in self.tags]
        first = format_end(self.path[0], self.ingress_port, tags[0])
        return first, *self.path[1:-1], format_end(self.path[-1], self.egress_port, tags[1])

    @property
    def tags(self) -> tuple[int | None, int | None]:
        return self.ingress_vlan, self.egress_vlan

    @property
    def has_tags(self) -> bool:
        return self.ingress_vlan is not None or self.egress_vlan is not None

    @property
    def legs(self) -> tuple[Leg, ...]:
        """The legs in order. They cover the reservation's interval without overlap."""
        return self.split or (self.shown_leg,)

    @property
    def shown_leg(self) -> Leg:
        """The `path`, its backup and the rates, as one leg for the whole interval."""
        paths = self.path, self.links, self.backup_path, self.backup_links
        rates, ports = (
            (self.bandwidth, self.reverse_bandwidth),
            (self.ingress_port, self.egress_port),
        )
        return Leg(self.start, self.end, *paths, *rates, *ports)

    @property
    def open_ended(self) -> bool:
        """Whether it runs until it is cancelled. Its `end` is then the last second of 9999."""
        return self.end == limits.LAST_SECOND

    @property
    def spans(self) -> tuple[Interval, ...]:
        """The times at which it runs."""
        return self.occurrences or ((self.start, self.end),)

    def spans_in(self, intervals: Iterable[Interval]) -> list[Interval]:
        """Return the parts of some intervals during which it runs."""
        return overlap(self.spans, intervals)

    @property
    def all_links(self) -> set[str]:
        """The ids of the links on every leg's path and backup."""
        routes: tuple[Leg | Reservation, ...] = (self, *self.split)
        return {id for route in routes for id in route.links + route.backup_links}

    def leg_at(self, time: int) -> Leg:
        """Return the leg in force, or the nearest one."""
        legs = self.legs
        return legs[min(first_not_over(legs, time), len(legs) - 1)]

    def pieces(self, now: int = 0) -> Sequence["Reservation"]:
        """Return a reservation of one leg for each leg that has a path and is not over."""
        if not self.split:
            return (self,) if self.end > now else ()
        return [self.on(leg) for leg in self.split if leg.path and leg.end > now]

    def routes(self, now: int = 0) -> Sequence["Reservation"]:
        """Return the `pieces`, with those on the same paths and at the same rates made into one.

        Such a piece runs in its `occurrences`, as a series does. A reservation may have thousands
        of legs, but seldom more than a few routes.
        """
        if not self.split:
            return (self,) if self.end > now else ()
        ahead = (leg for leg in self.split if leg.path and leg.end > now)
        return [self._on_all(legs) for legs in by_route(ahead)]

    def _on_all(self, legs: list[Leg]) -> "Reservation":
        """Return this reservation reduced to some legs that differ only in their times."""
        if len(legs) == 1:
            return self.on(legs[0])
        times = [(leg.start, leg.end) for leg in legs]
        spans = tuple(self.spans_in(times) if self.occurrences else times)
        piece = self._with_route_of(legs[0])
        return replace(piece, start=times[0][0], end=times[-1][1], split=(), occurrences=spans)

    def on(self, leg: Leg) -> "Reservation":
        """Return this reservation reduced to one leg, with that leg's interval, paths and rates."""
        piece = replace(self._with_route_of(leg), start=leg.start, end=leg.end, split=())
        if not self.occurrences:
            return piece
        return replace(piece, occurrences=within(self.occurrences, leg.start, leg.end))

    def _with_route_of(self, route: "Leg | Reservation") -> "Reservation":
        """Return this reservation showing the paths and rates of a leg or of another
        reservation."""
        return replace(
            self,
            path=route.path,
            links=route.links,
            backup_path=route.backup_path,
            backup_links=route.backup_links,
            bandwidth=route.bandwidth,
            reverse_bandwidth=route.reverse_bandwidth,
            ingress_port=route.ingress_port,
            egress_port=route.egress_port,
        )

    def only(self, occurrences: tuple[Interval, ...], now: int) -> "Reservation":
        """Return a series with only some of its occurrences, each on the legs that it had."""
        start, end = occurrences[0][0], occurrences[-1][1]
        fewer = replace(self, start=start, end=end, occurrences=occurrences)
        return fewer.along(clipped(self.legs, start, end), now) if self.split else fewer

    def after_first(self) -> "Reservation":
        """Return a series as it is once its first occurrence has ended.

        The legs that are left fit the occurrences already, so they are only clipped.
        """
        rest = replace(self, start=self.occurrences[1][0], occurrences=self.occurrences[1:])
        if not self.split:
            return rest
        legs = clipped(self.split, rest.start, rest.end)
        if len(legs) == 1 and legs[0].path:
            return rest.on(legs[0])
        return replace(rest, split=tuple(legs)).as_of(rest.start)

    def lacks_backup(self, now: int) -> bool:
        """Whether a leg that is not over has a path but no backup."""
        return any(leg.path and not leg.backup_path for leg in self.legs if leg.end > now)

    def gaps(self, now: int) -> list[Interval]:
        """Return the intervals from now on in which it has no path."""
        return gaps(self.split, now)

    def seconds_without_path(self, now: int) -> int:
        return length(self.spans_in(self.gaps(now)))

    def worth(self, now: int) -> float:
        """Return the profit, times the share of the remaining time that has a path."""
        if not (missing := self.seconds_without_path(now)):
            return self.profit
        return self.profit * (1 - missing / length(within(self.spans, now, self.end)))

    def along(self, legs: Iterable[Leg], now: int) -> "Reservation":
        """Return this reservation on other legs.

        Only about `limits.LEGS_BEHIND` legs that are over are kept. The first of them is stretched
        back over the time of those that are dropped.
        """
        kept = joined(fitted(legs, self.occurrences) if self.occurrences else legs)
        if (extra := sum(leg.end <= now for leg in kept) - limits.LEGS_BEHIND) > 0:
            extra += not kept[extra].path
            kept[: extra + 1] = [kept[extra].during(self.start, kept[extra].end)]
        if len(kept) == 1 and kept[0].path:
            return self.on(kept[0])
        return replace(self, split=tuple(kept)).as_of(now)

    def as_of(self, now: int) -> "Reservation":
        """Return this reservation with its `path` set to that of the leg in force, or of the next
        leg that has one."""
        if leg := next((leg for leg in self.split if leg.path and leg.end > now), None):
            return self._with_route_of(leg)
        return self

    def holds_all_of(self, other: "Reservation", now: int) -> bool:
        """Whether this plan of a call keeps, from now on, every path that another plan has."""
        return self is other or (
            self.alternative == other.alternative
            and all(
                leg.paths <= mine.paths
                for leg in clipped(other.legs, now, other.end)
                for mine in clipped(self.legs, leg.start, leg.end)
            )
        )

    def is_booked_like(self, other: "Reservation") -> bool:
        """Whether the two differ at most in which of their legs they show."""
        if not self.split:
            return self == other
        return self == other._with_route_of(self)
