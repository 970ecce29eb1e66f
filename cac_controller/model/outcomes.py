"""What becomes of a call, and of a batch of them."""

from enum import StrEnum

from msgspec import Struct

from cac_controller.model.calls import Value
from cac_controller.model.times import format_interval
from cac_controller.model.units import format_profit, format_rate


class Reservation(Value, frozen=True):
    """An accepted alternative on a path. On hoses alone `path` is its two ends."""

    alternative: int
    path: tuple[str, ...]
    links: tuple[str, ...]
    bandwidth: int
    start: int
    end: int
    profit: float
    dscp: int = 0

    def __str__(self) -> str:
        during = format_interval(self.start, self.end)
        return f"{format_rate(self.bandwidth)}, {' → '.join(self.path)}, {during}"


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
    theorem gives for this input. `bin_weight` is the total weight of the paper's bins.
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
