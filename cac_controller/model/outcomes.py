"""The outcome of a call, which is a reservation or a rejection, and the decision on a batch."""

from msgspec import Struct

from cac_controller.model.calls import Value
from cac_controller.model.enums import OpenEnum
from cac_controller.model.reservation import Reservation
from cac_controller.model.times import format_interval, format_time
from cac_controller.model.units import format_profit, format_rate


class Reason(OpenEnum):
    """Why an alternative was not accepted, from the least to the most nearly accepted."""

    NO_PATH = "no_path"
    TOO_LARGE = "too_large"
    ALREADY_STARTED = "already_started"
    BOOKED_OUT = "booked_out"
    OUTBID = "outbid"
    PRICED_OUT = "priced_out"


class Obstacle(Value, frozen=True, omit_defaults=True):
    """What stops one alternative: `resource` has only `free` bit/s during [start, end).

    In a series, `occurrence` is the start of the first one that does not fit. With `no_backup`, one
    path would pass this obstacle, but not a path and the backup that the call asks for. With a
    `vlan`, the resource is a port, and what it lacks is one of those tags.
    """

    reason: Reason
    resource: str
    start: int
    end: int
    free: int
    occurrence: int | None = None
    no_backup: bool = False
    vlan: str = ""

    def __str__(self) -> str:
        if not self.no_backup:
            return self._in_words()
        if self.reason is Reason.NO_PATH and not self.resource:
            return "no backup: the network has no second path that is far enough apart"
        return f"no backup: {self._in_words().removeprefix('no path: ')}"

    def _in_words(self) -> str:
        words = self.reason.replace("_", " ")
        if self.vlan:
            return self._about_tags(words)
        if self.reason is Reason.NO_PATH and self.resource.startswith("link "):
            return f"no path: {self.resource} is drained"
        if self.reason is Reason.NO_PATH and self.resource:
            return f"no path: {self.resource} is gone, or is not open to this tenant"
        if self.reason is Reason.TOO_LARGE:
            return f"too large for {self.resource}, which carries {format_rate(self.free)}"
        if not self.resource:
            return words
        if self.occurrence is not None:
            words += f" in the occurrence at {format_time(self.occurrence)}"
        during = format_interval(self.start, self.end)
        return f"{words}: {self.resource} has {format_rate(self.free)} free {during}"

    def _about_tags(self, reason: str) -> str:
        words = {"any": "any VLAN", "untagged": "the untagged VLAN"}
        tags = words.get(self.vlan, f"VLAN {self.vlan}")
        if self.reason is Reason.TOO_LARGE:
            return f"{self.resource} does not offer {tags}"
        during = format_interval(self.start, self.end)
        return f"{reason}: {self.resource} does not have {tags} free for all of {during}"


class Rejection(Value, frozen=True, omit_defaults=True):
    """Why a call was rejected: an obstacle for each alternative, and the `reason` of the one that
    came closest.

    `price` estimates what the cheapest alternative would have had to be worth. `message` has
    a newer server's own words, if this release cannot name the reason.
    """

    reason: Reason
    obstacles: tuple[Obstacle, ...]
    price: float | None = None
    message: str = ""

    def __str__(self) -> str:
        if self.message:
            return self.message
        closest = (each for each in self.obstacles if each.reason is self.reason)
        text = str(next(closest, self.reason.replace("_", " ")))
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
    """The totals of a decision, and how far it is from the best possible.

    upper_bound: no solver could earn more.
    guarantee: the worst-case ratio that a theorem gives for this input.
    bin_weight: the total weight of the paper's bins.
    moved: how many standing calls were moved. If any were, the profit and the bound count the net
        gain.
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
