"""When a network's pending calls are committed without a request."""

import re
from datetime import datetime, time, timedelta

from msgspec import Struct

from cac_controller.model import limits
from cac_controller.model.checks import check_length, check_range
from cac_controller.model.errors import InvalidInput, shown
from cac_controller.model.options import SolveOptions
from cac_controller.model.times import parse_zone


class Schedule(Struct, frozen=True, omit_defaults=True):
    """The triggers that commit a network's pending calls. Zero or empty turns a trigger off.

    every: commit at each multiple of so many seconds.
    at_pending: commit when so many calls are waiting.
    daily_at, time_zone: commit each day at a local time such as "17:00".
    time_limit: the solver's time limit for those commits, in seconds.
    """

    every: int = 0
    at_pending: int = 0
    daily_at: str = ""
    time_zone: str = ""
    time_limit: float | None = None

    def check(self) -> None:
        check_range(self.every, "every", 0, limits.LAST_SECOND)
        check_range(self.at_pending, "at_pending", 0)
        SolveOptions(time_limit=self.time_limit)
        if self.daily_at and not re.fullmatch(r"([01][0-9]|2[0-3]):[0-5][0-9]", self.daily_at):
            raise InvalidInput(f"{shown(self.daily_at)} is not a time such as 17:00", "daily_at")
        if self.daily_at and not self.time_zone:
            raise InvalidInput("a daily commit needs its zone, such as Europe/Zurich", "time_zone")
        if self.time_zone:
            check_length(self.time_zone, "time_zone")
            try:
                parse_zone(self.time_zone)
            except InvalidInput as error:
                raise error.within("time_zone") from None

    def is_due(self, waiting_since: int, pending: int, now: int) -> bool:
        """Whether a trigger has passed since calls began to wait.

        Triggers that were missed during downtime therefore give one commit, not one each.
        """
        return bool(
            0 < self.at_pending <= pending
            or (self.every and now // self.every > waiting_since // self.every)
            or (self.daily_at and self._next_daily(waiting_since) <= now)
        )

    def _next_daily(self, after: int) -> int:
        """Return the first daily commit time after some moment.

        A local time that a clock change repeats counts once, and one that it skips comes late.
        """
        zone = parse_zone(self.time_zone)
        today = datetime.fromtimestamp(after, zone).date()
        days = (today + timedelta(days=count) for count in (-1, 0, 1, 2))
        moments = (datetime.combine(day, time.fromisoformat(self.daily_at), zone) for day in days)
        return next(int(moment.timestamp()) for moment in moments if moment.timestamp() > after)
