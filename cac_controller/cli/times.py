"""Reads times as people type them in a command: now, +2h, tomorrow 09:00, or a date."""

import math
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from typing import Annotated, NamedTuple
from zoneinfo import ZoneInfo

from cac_controller.cli import common
from cac_controller.cli.output import warn
from cac_controller.model import limits
from cac_controller.model.errors import InvalidInput, shown
from cac_controller.model.times import DateOrder, compact_date, parse_time, parse_zone, times_in
from cac_controller.model.units import Exact, parse_duration

_DAYS = {"yesterday": -1, "today": 0, "tomorrow": 1}
_FROM_NOW = re.compile(r"(?:now ?)?(?P<sign>[+-]|in ) ?(?P<span>[\d.].*[a-z])")
_ON_A_DAY = re.compile(rf"(?P<day>{'|'.join(_DAYS)})(?:,?(?: at)? (?P<clock>.+))?")
_OWN_ZONE = re.compile(r"(?:z|utc|gmt|(?:utc|gmt)?[+-]\d\d(?::?\d\d)?)$")


class Clock(NamedTuple):
    """Reads a command's times, by its --timezone and --date-order. `now` is when it began."""

    now: int
    zone: ZoneInfo | None = None
    date_order: DateOrder | None = None

    def start(self, flag: str, text: str | None) -> int | None:
        """Parse a flag's time, if it was given, and round it down to the second."""
        return common.parsed(flag, text, lambda given: math.floor(self.read(given)))

    def end(self, flag: str, text: str | None) -> int | None:
        """Parse a flag's time, if it was given, and round it up to the second."""
        return common.parsed(flag, text, lambda given: math.ceil(self.read(given)))

    def read(self, text: str) -> Exact:
        """Return a time in Unix seconds."""
        words = " ".join(text.lower().split())
        if words == "now":
            return self.now
        if relative := _FROM_NOW.fullmatch(words):
            span = parse_duration(relative["span"])
            seconds = self.now - span if relative["sign"] == "-" else self.now + span
            if not 0 <= seconds <= limits.LAST_SECOND:
                raise InvalidInput(f"{shown(text)} is too far from now")
            return seconds
        if re.fullmatch(r"\+[\d.]+", words) and float(words.strip("+.") or 0) < self.now / 2:
            raise InvalidInput(f"{shown(text)} needs a unit, as in +2h")
        if named := _ON_A_DAY.fullmatch(words):
            return self._on_day(_DAYS[named["day"]], named["clock"] or "00:00", text)
        return parse_time(compact_date(words) or text, self.zone, self.date_order, has_flags=True)

    def _on_day(self, days: int, clock: str, text: str) -> Exact:
        """Return the time of day `clock`, some days from today.

        The day is that of the time's own zone, or of --timezone, or else of this machine.
        """
        zone = self.zone
        own = _OWN_ZONE.search(clock)
        try:
            ahead = -parse_time(f"1970-01-01 00:00{own[0]}") if own else 0
            if own:
                today = datetime(1970, 1, 1) + timedelta(seconds=int(self.now + ahead))
            else:
                today = datetime.fromtimestamp(self.now, zone)
            written = f"{today.date() + timedelta(days=days)} {clock}"
            as_if_utc = parse_time(written if own else f"{written}Z")
        except InvalidInput:
            raise InvalidInput(f'{shown(text)} is not a time such as "tomorrow 09:00"') from None
        if own or zone:
            return parse_time(written, zone)
        local = (datetime(1970, 1, 1) + timedelta(seconds=int(as_if_utc))).astimezone()
        warn(f"note: {shown(text)} is {local.isoformat()} here; --timezone names another zone")
        return int(local.timestamp())


def read_clock() -> int:
    return int(time.time())


@contextmanager
def _clock(
    timezone: Annotated[
        str | None,
        common.flag("Times", "Read and print times in this zone, such as Europe/Zurich."),
    ] = None,
    date_order: Annotated[
        common.DateOrderFlag | None, common.flag("Times", "How to read 03/04/2035.")
    ] = None,
) -> Iterator[Clock]:
    """Make a Clock from the flags, and print times in its zone."""
    zone = common.parsed("--timezone", timezone, parse_zone)
    with times_in(zone):
        yield Clock(read_clock(), zone, common.date_order_of(date_order))


@contextmanager
def _printing(
    timezone: Annotated[
        str | None, common.flag("Times", "Print times in this zone, such as Europe/Zurich.")
    ] = None,
) -> Iterator[None]:
    """Print times in the zone of --timezone."""
    with times_in(common.parsed("--timezone", timezone, parse_zone)):
        yield


takes_times = common.with_flags("clock", _clock)
prints_times = common.with_flags(None, _printing)
