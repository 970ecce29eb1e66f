"""What becomes of a call, and of a batch of them."""

from collections.abc import Iterable, Sequence
from enum import StrEnum

from msgspec import Struct
from msgspec.structs import replace

from cac_controller.model import limits
from cac_controller.model.calls import Value
from cac_controller.model.legs import Interval, Leg, gaps, joined
from cac_controller.model.times import format_interval
from cac_controller.model.units import format_profit, format_rate


class Reservation(Value, frozen=True, omit_defaults=True):
    """An accepted alternative, and the `legs` on which it is carried.

    `path` is that of the leg in force. In a gap or before the start it is the next path to come,
    or else the last that there was. On hoses alone it is the two ends. `split` holds the legs,
    unless there is only one and that has a path.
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

    def __str__(self) -> str:
        during = format_interval(self.start, self.end)
        text = f"{format_rate(self.bandwidth)}, {' → '.join(self.path)}, {during}"
        if len(self.split) < 2:
            return text
        bare = sum(not leg.path for leg in self.split)
        return f"{text}, in {len(self.split)} legs" + (f", {bare} without a path" if bare else "")

    @property
    def legs(self) -> tuple[Leg, ...]:
        """They tile the reservation's interval, in order."""
        return self.split or (Leg(self.start, self.end, self.path, self.links),)

    def leg_at(self, time: int) -> Leg:
        """Return the leg in force, or the nearest one."""
        legs = self.legs
        return next((leg for leg in legs if leg.end > time), legs[-1])

    def pieces(self, now: int = 0) -> Sequence["Reservation"]:
        """Return a reservation of one leg for each leg that has a path and is not over."""
        if not self.split:
            return (self,) if self.end > now else ()
        return [self.on(leg) for leg in self.split if leg.path and leg.end > now]

    def on(self, leg: Leg) -> "Reservation":
        """Return a reservation of the same rate that is nothing but one leg."""
        return replace(self, path=leg.path, links=leg.links, start=leg.start, end=leg.end, split=())

    def gaps(self, now: int) -> list[Interval]:
        return gaps(self.split, now)

    def seconds_without_path(self, now: int) -> int:
        return sum(end - start for start, end in self.gaps(now))

    def worth(self, now: int) -> float:
        """Return the profit, times the share of the remaining time that has a path."""
        if not (missing := self.seconds_without_path(now)):
            return self.profit
        return self.profit * (1 - missing / (self.end - max(self.start, now)))

    def along(self, legs: Iterable[Leg], now: int) -> "Reservation":
        """Return this reservation on other legs.

        Only so many legs that are over are kept. The first then stands for the earlier ones too.
        """
        kept = joined(legs)
        if (extra := sum(leg.end <= now for leg in kept) - limits.LEGS_BEHIND) > 0:
            extra += not kept[extra].path
            kept[: extra + 1] = [kept[extra].during(self.start, kept[extra].end)]
        if len(kept) == 1 and kept[0].path:
            return self.on(kept[0])
        return replace(self, split=tuple(kept)).as_of(now)

    def as_of(self, now: int) -> "Reservation":
        """Return this reservation with the `path` that it shows at some time."""
        routed = [leg for leg in self.split if leg.path]
        if leg := next((leg for leg in routed if leg.end > now), None):
            return replace(self, path=leg.path, links=leg.links)
        return self

    def is_booked_like(self, other: "Reservation") -> bool:
        """Whether the two differ at most in which of their legs they show."""
        if not self.split:
            return self == other
        return self == replace(other, path=self.path, links=self.links)


class Reason(StrEnum):
    """Why an alternative was not accepted, from the least to the most nearly accepted."""

    NO_PATH = "no_path"
    TOO_LARGE = "too_large"
    ALREADY_STARTED = "already_started"
    BOOKED_OUT = "booked_out"
    OUTBID = "outbid"
    PRICED_OUT = "priced_out"


class Obstacle(Value, frozen=True):
    """What stops one alternative: `resource` has only `free` bit/s during [start, end)."""

    reason: Reason
    resource: str
    start: int
    end: int
    free: int

    def __str__(self) -> str:
        words = self.reason.replace("_", " ")
        if self.reason is Reason.TOO_LARGE:
            return f"too large for {self.resource}, which carries {format_rate(self.free)}"
        if not self.resource:
            return words
        during = format_interval(self.start, self.end)
        return f"{words}: {self.resource} has {format_rate(self.free)} free {during}"


class Rejection(Value, frozen=True):
    """One obstacle for each alternative, and the reason of the one that came closest.

    `price` estimates what the cheapest alternative would have had to be worth.
    """

    reason: Reason
    obstacles: tuple[Obstacle, ...]
    price: float | None = None

    def __str__(self) -> str:
        text = str(next(each for each in self.obstacles if each.reason is self.reason))
        if self.price is None:
            return text
        return f"{text}; estimated price {format_profit(self.price)}"


Outcome = Reservation | Rejection


class Bottleneck(Struct, frozen=True):
    """A congested resource and interval, and the relaxation's worth of one more Gbit/s there."""

    resource: str
    start: int
    end: int
    worth_per_gbps: float


class Summary(Struct, frozen=True, omit_defaults=True):
    """How good a decision is.

    No solver could earn more than `upper_bound`. `guarantee` is the worst-case ratio that a
    theorem gives for this input. `bin_weight` is the total weight of the paper's bins. If
    standing calls were `moved`, the profit and the bound count the net gain.
    """

    profit: float = 0.0
    upper_bound: float = 0.0
    optimal: bool = False
    guarantee: float | None = None
    algorithm: str = ""
    seconds: float = 0.0
    accepted: int = 0
    rejected: int = 0
    first_come_profit: float | None = None
    bin_weight: float | None = None
    notes: tuple[str, ...] = ()
    bottlenecks: tuple[Bottleneck, ...] = ()
    moved: int = 0

    @property
    def gap(self) -> float:
        """The share of the upper bound that is not earned, from 0 to 1."""
        return max(0.0, 1 - self.profit / self.upper_bound) if self.upper_bound else 0.0


class Decision(Struct, frozen=True):
    """A batch's summary, and one outcome for each of its calls, in their order."""

    summary: Summary
    outcomes: list[Outcome]

    @property
    def profit(self) -> float:
        return self.summary.profit

    @property
    def upper_bound(self) -> float:
        return self.summary.upper_bound
