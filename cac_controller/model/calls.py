"""A call: what a user asks for.

The ledger stores these values by position, so a new field goes last and has a default.
"""

from enum import StrEnum
from typing import Self

from msgspec import Struct

from cac_controller.model.times import Moment, format_interval, parse_time, widen
from cac_controller.model.units import Rate, Span, format_rate, parse_duration, parse_rate

NOW = -(2**62)
"""The `start` of an alternative that begins as soon as it is admitted."""


class Value(Struct, frozen=True, array_like=True, gc=False):
    """Base of the values that exist by the million: compact, and never part of a cycle."""


class Alternative(Value, frozen=True):
    """One way to serve a call, in bits per second, Unix seconds and seconds."""

    source: str
    destination: str
    bandwidth: int
    start: int
    duration: int
    profit: float = 1.0

    @classmethod
    def of(
        cls,
        source: str,
        destination: str,
        bandwidth: Rate,
        start: Moment | None,
        duration: Span,
        profit: float = 1.0,
    ) -> Self:
        """Make an alternative from "400M", a datetime and "90m". No start means now."""
        first, length = widen(NOW if start is None else parse_time(start), parse_duration(duration))
        return cls(source, destination, parse_rate(bandwidth), first, length, profit)

    def __str__(self) -> str:
        during = format_interval(self.start, self.end) if self.start != NOW else "from now"
        return f"{format_rate(self.bandwidth)}, {self.source} → {self.destination}, {during}"

    @property
    def end(self) -> int:
        return self.start + self.duration


class Flexible(Value, frozen=True):
    """A request that may run at any time in a window, which `latest_start` or `deadline` closes.

    It has a fixed `bandwidth` and `duration`, or a `volume` in bits and a range of rates.
    Zero means not given.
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


class PathConstraints(Value, frozen=True):
    """What a call's path must avoid and stay within. Zero means no limit."""

    excluded_nodes: tuple[str, ...] = ()
    excluded_links: tuple[str, ...] = ()
    max_hops: int = 0
    max_latency_us: int = 0


class FlowMatch(Value, frozen=True):
    """The packets that belong to a call. An empty or zero field matches anything."""

    source_prefix: str = ""
    destination_prefix: str = ""
    protocol: int = 0
    source_port: int = 0
    destination_port: int = 0


class Movable(StrEnum):
    """What a later commit may change about a reservation that has not started."""

    PATH = "path"
    ALTERNATIVE = "alternative"


class Call(Value, frozen=True, omit_defaults=True):
    """One or more alternatives, of which at most one is accepted.

    Each `flexible` request is expanded into more alternatives when the call is received.
    A call that is `movable` stays so until `notice` seconds before its start.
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

    @property
    def best_profit(self) -> float:
        return max([alternative.profit for alternative in self.alternatives])
