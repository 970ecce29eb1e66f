"""A call: what a user asks for.

The ledger stores these values by position, so a new field goes last and has a default.
"""

import math
from collections.abc import Callable
from typing import Any, Self

from msgspec import Struct
from msgspec.structs import replace

from cac_controller.model.enums import OpenEnum
from cac_controller.model.errors import InvalidInput, shown
from cac_controller.model.intervals import Interval, covers, length, within
from cac_controller.model.labels import Labels
from cac_controller.model.limits import LAST_SECOND
from cac_controller.model.times import Moment, format_interval, parse_time, widen
from cac_controller.model.units import (
    Exact,
    Rate,
    Span,
    exact_number,
    format_rate,
    parse_duration,
    parse_rate,
    parse_volume,
)
from cac_controller.model.vlans import asks_within

NOW = -(2**62)
"""The `start` of an alternative that begins as soon as it is admitted."""


Ends = tuple[str, str, str, str]
"""A source, a destination, and the port at each or else nothing."""


class Value(Struct, frozen=True, array_like=True, gc=False):
    """Base class of the values that exist by the million. They are stored by position, and must
    never be part of a reference cycle."""


class Alternative(Value, frozen=True, omit_defaults=True):
    """One way to serve a call, in bits per second, Unix seconds and seconds.

    With a `reverse_bandwidth` it is two-way. One that is `open_ended` has a duration of zero.
    In a series it is the first occurrence, and checking the call fills in all `occurrences`.

    It may begin and end at ports of its source and its destination. At each it may ask for a VLAN
    tag: "3001", any of "3000-3099", "any" or "untagged".
    """

    source: str
    destination: str
    bandwidth: int
    start: int
    duration: int
    profit: float = 1.0
    reverse_bandwidth: int = 0
    open_ended: bool = False
    occurrences: tuple[Interval, ...] = ()
    ingress_port: str = ""
    egress_port: str = ""
    ingress_vlan: str = ""
    egress_vlan: str = ""

    @classmethod
    def of(
        cls,
        source: str,
        destination: str,
        bandwidth: Rate,
        start: Moment | None,
        duration: Span = 0,
        profit: float = 1.0,
        *,
        reverse_bandwidth: Rate = 0,
        open_ended: bool = False,
        ingress_port: str = "",
        egress_port: str = "",
        ingress_vlan: str | int = "",
        egress_vlan: str | int = "",
    ) -> Self:
        """Make an alternative from "400M", a datetime and "90m". No start means now."""
        times = widen(NOW if start is None else parse_time(start), parse_duration(duration))
        rate, back = parse_rate(bandwidth), parse_rate(reverse_bandwidth)
        ports = ingress_port, egress_port, str(ingress_vlan), str(egress_vlan)
        return cls(source, destination, rate, *times, profit, back, open_ended, (), *ports)

    def __str__(self) -> str:
        during = format_spans(self.spans) if self.start != NOW else "from now"
        rates = format_rates(self.bandwidth, self.reverse_bandwidth)
        source = format_end(self.source, self.ingress_port, self.ingress_vlan)
        destination = format_end(self.destination, self.egress_port, self.egress_vlan)
        return f"{rates}, {source} → {destination}, {during}"

    @property
    def ends(self) -> Ends:
        return self.source, self.destination, self.ingress_port, self.egress_port

    @property
    def begins(self) -> int:
        """When it first runs: `start`, or for a series the start of its first remaining
        occurrence."""
        return self.occurrences[0][0] if self.occurrences else self.start

    @property
    def end(self) -> int:
        """When it ends: for a series with its last occurrence, and if open-ended at LAST_SECOND."""
        if self.occurrences:
            return self.occurrences[-1][1]
        return LAST_SECOND if self.open_ended else self.start + self.duration

    @property
    def spans(self) -> tuple[Interval, ...]:
        """The intervals in which it runs."""
        return self.occurrences or ((self.start, self.end),)

    def seconds_from(self, time: int) -> int:
        """Return for how many seconds it runs from some time on."""
        return length(within(self.spans, time, self.end))

    def is_within(self, other: "Alternative") -> bool:
        """Whether it has the same ends as another, and asks for no other tag, no more bandwidth
        and no other time."""
        return (
            self.ends == other.ends
            and asks_within(self.ingress_vlan, other.ingress_vlan)
            and asks_within(self.egress_vlan, other.egress_vlan)
            and self.bandwidth <= other.bandwidth
            and self.reverse_bandwidth <= other.reverse_bandwidth
            and covers(other.spans, self.spans)
        )

    def during(self, start: int, end: int) -> "Alternative":
        """Return the part of it within an interval. It must run at some time in that interval."""
        if self.occurrences:
            return replace(self, occurrences=within(self.occurrences, start, end))
        return replace(self, start=start, duration=end - start, open_ended=False)

    def ahead(self, now: int) -> "Alternative":
        """Return it without the occurrences that are over, unless all are."""
        left = tuple(span for span in self.occurrences if span[1] > now)
        return replace(self, occurrences=left) if left else self


def format_end(node: str, port: str, vlan: str) -> str:
    """Return one end of a call: "zrh", "zrh:eth1", "zrh:eth1 VLAN 3001" or "zrh:eth1 untagged"."""
    tag = f" {vlan}" if vlan == "untagged" else f" VLAN {vlan}" if vlan else ""
    return f"{node}:{port}{tag}" if port else node


def format_rates(forth: int, back: int) -> str:
    """Return "1 Gbit/s", or for a two-way call "1 Gbit/s and 100 Mbit/s back"."""
    return f"{format_rate(forth)} and {format_rate(back)} back" if back else format_rate(forth)


def format_spans(spans: tuple[Interval, ...]) -> str:
    """Return the first interval as text, and how many more there are."""
    more = f" and {len(spans) - 1:,} more" if len(spans) > 1 else ""
    return format_interval(*spans[0]) + more


class Flexible(Value, frozen=True):
    """A request that may run at any time in a window, which `latest_start` or `deadline` closes.

    It has a fixed `bandwidth` and `duration`, or a `volume` in bits and a range of rates.
    Zero means not given. Prefer `of`, whose volume names its unit: the API and files count bytes.
    """

    source: str
    destination: str
    earliest_start: int = NOW
    latest_start: int = 0
    deadline: int = 0
    bandwidth: int = 0
    duration: int = 0
    volume: int = 0
    min_bandwidth: int = 0
    max_bandwidth: int = 0
    step: int = 0
    profit: float = 1.0
    reverse_bandwidth: int = 0
    ingress_port: str = ""
    egress_port: str = ""
    ingress_vlan: str = ""
    egress_vlan: str = ""

    @classmethod
    def of(
        cls,
        source: str,
        destination: str,
        *,
        earliest_start: Moment | None = None,
        latest_start: Moment | None = None,
        deadline: Moment | None = None,
        bandwidth: Rate = 0,
        duration: Span = 0,
        volume: str | None = None,
        min_bandwidth: Rate = 0,
        max_bandwidth: Rate = 0,
        step: Span = 0,
        profit: float = 1.0,
        reverse_bandwidth: Rate = 0,
        ingress_port: str = "",
        egress_port: str = "",
        ingress_vlan: str | int = "",
        egress_vlan: str | int = "",
    ) -> Self:
        """Make a request from "4 TB", "400M", datetimes and "90m". No earliest start means now.

        A `volume` without a unit is refused. Fractions of a second narrow the window.
        """

        def read(field: str, value: object, parse: Callable[[Any], Exact], unset: int = 0) -> Exact:
            try:
                return unset if value is None else parse(value)
            except InvalidInput as error:
                raise error.within(field) from None

        return cls(
            source,
            destination,
            earliest_start=math.ceil(read("earliest_start", earliest_start, parse_time, NOW)),
            latest_start=math.floor(read("latest_start", latest_start, parse_time)),
            deadline=math.floor(read("deadline", deadline, parse_time)),
            bandwidth=int(read("bandwidth", bandwidth, parse_rate)),
            duration=math.ceil(read("duration", duration, parse_duration)),
            volume=int(read("volume", volume, _parse_volume_with_unit)),
            min_bandwidth=int(read("min_bandwidth", min_bandwidth, parse_rate)),
            max_bandwidth=int(read("max_bandwidth", max_bandwidth, parse_rate)),
            step=math.ceil(read("step", step, parse_duration)),
            profit=profit,
            reverse_bandwidth=int(read("reverse_bandwidth", reverse_bandwidth, parse_rate)),
            ingress_port=ingress_port,
            egress_port=egress_port,
            ingress_vlan=str(ingress_vlan),
            egress_vlan=str(egress_vlan),
        )


def _parse_volume_with_unit(value: object) -> int:
    if exact_number(value) is not None:
        raise InvalidInput(
            f'{shown(value)} may be bits or bytes; write it as "4 TB" or "500 bytes"'
        )
    return parse_volume(value)


class StoredRequest(Value, frozen=True):
    """A flexible request as it was asked, and the indices of the `alternatives` that it became."""

    flexible: Flexible
    alternatives: tuple[int, ...]


class Protection(OpenEnum):
    """What a primary and its backup may not share. They never share a link."""

    LINK = "link"
    NODE = "node"
    RISK = "risk"


class PathConstraints(Value, frozen=True, omit_defaults=True):
    """What a call's path, and any backup, must avoid and stay within. Zero means no limit.

    At most one of the last three is set: a backup, waypoints in order, or the whole path.
    """

    excluded_nodes: tuple[str, ...] = ()
    excluded_links: tuple[str, ...] = ()
    max_hops: int = 0
    max_latency_us: int = 0
    protection: Protection | None = None
    via_nodes: tuple[str, ...] = ()
    pinned_links: tuple[str, ...] = ()


class Recurrence(Value, frozen=True, omit_defaults=True):
    """How a call repeats: an RFC 5545 rule, such as FREQ=DAILY;COUNT=200, in the local time of a
    zone or else in UTC.

    `cancelled` are the numbers of the occurrences that are left out, counted from 1.
    """

    rule: str
    time_zone: str = ""
    cancelled: tuple[int, ...] = ()


class FlowMatch(Value, frozen=True):
    """The packets that belong to a call. An empty or zero field matches anything."""

    source_prefix: str = ""
    destination_prefix: str = ""
    protocol: int = 0
    source_port: int = 0
    destination_port: int = 0


class Movable(OpenEnum):
    """What a later commit may change about a reservation that has not started."""

    PATH = "path"
    ALTERNATIVE = "alternative"


class Call(Value, frozen=True, omit_defaults=True):
    """A request for bandwidth: one or more alternatives, of which at most one is accepted.

    Each `flexible` request is expanded into more alternatives when the call is received, and is
    kept in `requested` from then on. A call that is `movable` stays so until `notice` seconds
    before its start. Its `description` and `labels` are its owner's, and bear on no decision.

    In a call from a newer server, `unknown_fields` holds what this release has no attribute for,
    so that sending the call back loses nothing. The service never stores it.
    """

    id: str
    alternatives: tuple[Alternative, ...] = ()
    tenant: str = ""
    traffic_class: str = ""
    constraints: PathConstraints | None = None
    match: FlowMatch | None = None
    flexible: tuple[Flexible, ...] = ()
    movable: Movable | None = None
    notice: int = 0
    recurrence: Recurrence | None = None
    requested: tuple[StoredRequest, ...] = ()
    description: str = ""
    labels: Labels = ()
    unknown_fields: str = ""

    @property
    def size(self) -> int:
        """The number of its alternatives, where each occurrence of a series counts as one."""
        if self.recurrence is None:
            return len(self.alternatives)
        return sum(len(one.spans) for one in self.alternatives)

    @property
    def asks_for_tags(self) -> bool:
        return any(one.ingress_vlan or one.egress_vlan for one in self.alternatives)

    @property
    def protection(self) -> Protection | None:
        return self.constraints.protection if self.constraints else None

    @property
    def requests(self) -> tuple[Flexible, ...]:
        """Its stored flexible requests. They take their ends from their alternatives, which follow
        a renaming of nodes."""
        firsts = (
            (each.flexible, self.alternatives[each.alternatives[0]]) for each in self.requested
        )
        return tuple(
            replace(request, source=one.source, destination=one.destination)
            for request, one in firsts
        )

    def is_within(self, other: "Call") -> bool:
        """Whether each of its alternatives is within one of another call's."""
        return all(any(map(one.is_within, other.alternatives)) for one in self.alternatives)

    def unprotected(self) -> "Call":
        """Return the same call without its request for a backup path."""
        if not self.constraints or not self.constraints.protection:
            return self
        return replace(self, constraints=replace(self.constraints, protection=None))

    def ahead(self, now: int) -> "Call":
        """Return it without the occurrences that are over."""
        if self.recurrence is None:
            return self
        return replace(self, alternatives=tuple(one.ahead(now) for one in self.alternatives))

    @property
    def best_profit(self) -> float:
        return max([alternative.profit for alternative in self.alternatives])
