"""Parses and formats points in time, which are whole Unix seconds inside. Ambiguous text is
refused."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import UTC, date, datetime, timedelta, tzinfo
from fractions import Fraction
from functools import cache
from typing import Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from cac_controller.model.errors import InvalidInput, shown
from cac_controller.model.limits import LAST_SECOND
from cac_controller.model.units import Exact, exact_number

Moment = int | float | str | datetime
DateOrder = Literal["dmy", "mdy"]

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MONTHS = [
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
]
_WRITTEN = re.compile(
    r"(?P<date>\w{1,9}[-/. ] ?\w{1,9}(?:[-/.]|,? ) ?\d{1,4}),?"
    r"(?:[ t](?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?P<fraction>[.,]\d+)?)?"
    r" ?(?P<half>[ap]m)?)? ?(?P<zone>z|utc|gmt|(?:utc|gmt)?[+-]\d\d(?::?\d\d)?)?"
)
_COMPACT = re.compile(
    r"(20\d\d)(0[1-9]|1[0-2])([0-2]\d|3[01])(?:([01]\d|2[0-3])([0-5]\d)([0-5]\d)?)?"
)
_shown_zone: ContextVar[tzinfo] = ContextVar("shown_zone", default=UTC)


class _AmbiguousDateOrder(Exception):
    """Raised for a date that could have either its day or its month first."""


def compact_date(digits: str) -> str | None:
    """Return digits such as 20350101 or 203501010200 as a written date and time, or else None.

    As Unix seconds, those would lie in 1970 or after the year 8000.
    """
    if not (match := _COMPACT.fullmatch(digits)):
        return None
    return "{}-{}-{} {}:{}:{}".format(*match.groups("00"))


def parse_zone(name: str) -> ZoneInfo:
    """Return the time zone of an IANA name, such as Europe/Zurich, in any case."""
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        if spelled := _zone_names().get(name.lower()):
            return ZoneInfo(spelled)
        raise InvalidInput(f"{shown(name)} is not a time zone such as Europe/Zurich") from None


@cache
def _zone_names() -> dict[str, str]:
    """Return the IANA name of each time zone, by its lower-case form."""
    return {name.lower(): name for name in available_timezones()}


def parse_time(
    value: object,
    zone: tzinfo | None = None,
    date_order: DateOrder | None = None,
    *,
    has_flags: bool = False,
) -> Exact:
    """Return Unix seconds for a number, a datetime or a written time.

    `zone` applies to times that name none, and `date_order` to dates such as 03/04/2035. Errors
    recommend the options for those only to a command that `has_flags`.
    """
    if type(value) is int:
        return value
    if isinstance(value, date):
        value = value.isoformat()
    if (number := exact_number(value)) is not None:
        return number
    try:
        moment = _parse_datetime(value, date_order)
    except _AmbiguousDateOrder:
        advice = "pass --date-order dmy or mdy" if has_flags else "put the year first"
        raise InvalidInput(f"{shown(value)} may be day first or month first; {advice}") from None
    if moment.tzinfo is None:
        if zone is None:
            advice = ", or pass --timezone" if has_flags else ""
            raise InvalidInput(f"{shown(value)} has no time zone; add Z or an offset{advice}")
        moment = moment.replace(tzinfo=zone)
        if moment.utcoffset() != moment.replace(fold=1).utcoffset():
            raise InvalidInput(
                f"{shown(value)} is skipped or repeated by a clock change in {zone}; add its offset"
            )
    return Fraction((moment - _EPOCH) // timedelta(microseconds=1), 10**6)


def _parse_datetime(value: object, date_order: DateOrder | None) -> datetime:
    """Parse a written time. The result has no zone if the text names none."""
    text = " ".join(value.split()) if isinstance(value, str) and len(value) < 100 else ""
    try:
        if match := _WRITTEN.fullmatch(text.lower()):
            text = _as_iso(match, value, date_order)
        return datetime.fromisoformat(text)
    except InvalidInput:
        raise
    except ValueError:
        raise InvalidInput(f"{shown(value)} is not a time such as 2035-01-01T02:00:00Z") from None


def _as_iso(match: re.Match[str], value: object, date_order: DateOrder | None) -> str:
    """Return a time that `_WRITTEN` has matched in ISO 8601 form."""
    first, second, third = re.findall(r"\w+", match["date"])
    if len(first) == 4 and first.isdigit():
        year, month, day = first, second, third
    elif len(third) != 4:
        raise InvalidInput(f"{shown(value)} needs a year of four digits")
    else:
        if first.isalpha() or second.isalpha():
            date_order = "mdy" if first.isalpha() else "dmy"
        elif date_order is None:
            if int(first) != int(second) and max(int(first), int(second)) <= 12:
                raise _AmbiguousDateOrder
            date_order = "mdy" if int(second) > 12 else "dmy"
        year = third
        day, month = (first, second) if date_order == "dmy" else (second, first)
    named = [n for n, name in enumerate(_MONTHS, 1) if len(month) > 2 and name.startswith(month)]
    hour = int(match["hour"] or 0)
    if match["half"]:
        if not 1 <= hour <= 12:
            raise ValueError(hour)
        hour = hour % 12 + (12 if match["half"] == "pm" else 0)
    offset = (match["zone"].lstrip("zutcgm") or "Z") if match["zone"] else ""
    return (
        f"{year}-{named[0] if named else int(month):02}-{int(day):02}T{hour:02}:"
        f"{match['minute'] or '00'}:{match['second'] or '00'}{match['fraction'] or ''}{offset}"
    )


def widen(start: Exact, duration: Exact) -> tuple[int, int]:
    """Return the start and the duration of the whole seconds that cover an interval."""
    first = math.floor(start)
    return first, math.ceil(start + duration) - first if duration > 0 else math.floor(duration)


@contextmanager
def times_in(zone: tzinfo | None) -> Iterator[None]:
    """Have this thread write times in a zone, or with None in UTC."""
    before = _shown_zone.set(zone or UTC)
    try:
        yield
    finally:
        _shown_zone.reset(before)


def format_time(seconds: int) -> str:
    """Return "2035-01-01T02:00:00Z" for Unix seconds, or its like with another offset."""
    moment = _EPOCH + timedelta(seconds=seconds)
    if moment.year < date.max.year:  # or another zone's date might not exist
        moment = moment.astimezone(_shown_zone.get())
    return moment.isoformat().replace("+00:00", "Z")


def format_interval(start: int, end: int) -> str:
    """Return "2035-01-01 02:00–03:30Z", naming the day or the offset again only if it changes."""
    first, last = format_time(start), format_time(end)
    if end == LAST_SECOND:
        return f"from {first[:10]} {first[11 : 19 if start % 60 else 16]}{first[19:]} on"
    clock = slice(11, 16 if start % 60 == end % 60 == 0 else 19)
    offset = first[19:] if first[19:] != last[19:] else ""
    day = f"{last[:10]} " if first[:10] != last[:10] else ""
    return f"{first[:10]} {first[clock]}{offset}–{day}{last[clock]}{last[19:]}"
