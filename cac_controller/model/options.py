"""How a batch is to be solved."""

from msgspec import Struct

from cac_controller.model import limits
from cac_controller.model.enums import OpenEnum
from cac_controller.model.errors import InvalidInput, shown


class Method(OpenEnum):
    """The algorithm that decides a batch."""

    AUTO = "auto"
    PAPER = "paper"
    EXACT = "exact"
    FIRST_COME = "first-come"


class SolveOptions(Struct, frozen=True, omit_defaults=True):
    """The options for solving a batch.

    time_limit: in seconds.
    target_gap: `auto` also stops once it has proved a gap this small.
    work: replaces the clock with a count of steps, so that a seed always gives one decision.
    epsilon: the accuracy of the paper's scheme for one link.
    lp_solver: names the PuLP solver for `paper` and `exact`.
    """

    method: Method = Method.AUTO
    time_limit: float | None = None
    seed: int = 0
    target_gap: float = 0.0
    work: float | None = None
    epsilon: float = 0.01
    lp_solver: str = "HiGHS"

    def __post_init__(self) -> None:
        day = limits.TIME_LIMIT_SECONDS
        seconds, work = self.time_limit, self.work
        for field, valid, rule in (
            ("method", self.method in list(Method), f"one of {', '.join(Method)}"),
            ("time_limit", seconds is None or 0 < seconds <= day, f"above 0 and at most {day} s"),
            ("seed", 0 <= self.seed < 2**63, "from 0 to 2^63 - 1"),
            ("target_gap", 0 <= self.target_gap < 1, "at least 0 and below 1"),
            ("work", work is None or 0 < work <= day, f"above 0 and at most {day}"),
            ("epsilon", 0 < self.epsilon <= 1, "above 0 and at most 1"),
        ):
            if not valid:
                raise InvalidInput(f"must be {rule}, not {shown(getattr(self, field))}", field)

    @property
    def seconds(self) -> float:
        """The time limit in force."""
        if self.time_limit is not None:
            return self.time_limit
        if self.work is not None:
            return limits.TIME_LIMIT_SECONDS
        return 10.0 if self.method == Method.AUTO else 60.0
