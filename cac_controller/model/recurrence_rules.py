"""Reads a recurrence rule of RFC 5545, and works out the starts that it gives.

dateutil finds the local times. Where it departs from the RFC, it is given an equivalent rule.
"""

import math
import re
from collections.abc import Iterator
from datetime import MAXYEAR, date, datetime, time, timedelta, tzinfo
from functools import lru_cache

from cac_controller.model import limits
from cac_controller.model.errors import InvalidInput, shown

CYCLE_YEARS = 400
"""The calendar repeats after so many years, weekdays included."""

MOST_TIMES_OF_DAY = 100
RULES_KEPT = 256

_EXAMPLE = "FREQ=DAILY;COUNT=200"
_WEEKDAYS = ("MO", "TU", "WE", "TH", "FR", "SA", "SU")
_DAY = f"(?:{'|'.join(_WEEKDAYS)})"
_RANGES = {
    "BYSECOND": (0, 59),
    "BYMINUTE": (0, 59),
    "BYHOUR": (0, 23),
    "BYMONTH": (1, 12),
    "BYMONTHDAY": (-31, 31),
    "BYYEARDAY": (-366, 366),
    "BYWEEKNO": (-53, 53),
    "BYSETPOS": (-366, 366),
}
_FORMS = dict.fromkeys(_RANGES, r"[+-]?\d{1,3}") | {
    "FREQ": "SECONDLY|MINUTELY|HOURLY|DAILY|WEEKLY|MONTHLY|YEARLY",
    "COUNT": r"0*[1-9]\d*",
    "INTERVAL": r"0*[1-9]\d{0,7}",
    "UNTIL": r"\d{8}(?:T\d{6}Z?)?",
    "BYDAY": rf"(?:[+-]?(?:0?[1-9]|[1-4]\d|5[0-3]))?{_DAY}",
    "WKST": _DAY,
}
"""The parts of a rule, from RFC 5545 §3.3.10. Those that begin with BY are lists."""

_NOT_WITH = {
    "BYMONTHDAY": ("WEEKLY",),
    "BYYEARDAY": ("DAILY", "WEEKLY", "MONTHLY"),
    "BYWEEKNO": ("HOURLY", "DAILY", "WEEKLY", "MONTHLY"),
}
"""The frequencies that the RFC forbids each part to go with."""

_STEP_SECONDS = {"SECONDLY": 1, "MINUTELY": 60, "HOURLY": 3600}
_DAY_FILTERS = ("BYMONTH", "BYYEARDAY", "BYMONTHDAY", "BYDAY")
_LAST_WHOLE_WEEK = 51
"""Week 1 and the weeks after this one can lie in two years, whichever end they are counted from."""

Parts = dict[str, str]


def _is_valid(name: str, value: str) -> bool:
    """Whether a value has the form and the range that RFC 5545 gives for one part of a rule."""
    if not re.fullmatch(_FORMS[name], value, re.ASCII):
        return False
    low, high = _RANGES.get(name, (0, 0))
    return not high or (low <= int(value) <= high and (int(value) != 0 or low == 0))


def parts_of(rule: str) -> Parts:
    """Validate a rule, and return its parts by name."""
    parts: Parts = {}
    for part in filter(None, rule.strip().upper().removeprefix("RRULE:").split(";")):
        name, _, value = (word.strip() for word in part.partition("="))
        values = value.split(",") if name.startswith("BY") else [value]
        if name not in _FORMS or not all(_is_valid(name, one) for one in values):
            raise InvalidInput(f"{shown(part)} is no part of an RFC 5545 rule such as {_EXAMPLE}")
        if name in parts:
            raise InvalidInput(f"gives {name} twice")
        parts[name] = value
    if "FREQ" not in parts:
        raise InvalidInput(f"needs FREQ, as in {_EXAMPLE}")
    if "COUNT" in parts and "UNTIL" in parts:
        raise InvalidInput("may have COUNT or UNTIL, but not both")
    if "COUNT" not in parts and "UNTIL" not in parts:
        raise InvalidInput("has no end; add COUNT or UNTIL")
    _check_cost(parts)
    _check_combination(parts)
    return parts


def rule_of(parts: Parts) -> str:
    """Return the rule that has some parts."""
    return ";".join(f"{name}={value}" for name, value in parts.items())


def pattern_of(parts: Parts) -> Parts:
    """Return the parts of a rule without those that end it."""
    return {name: value for name, value in parts.items() if name not in ("COUNT", "UNTIL")}


def _check_combination(parts: Parts) -> None:
    """Refuse parts that the RFC forbids together, or whose meaning together it leaves open."""
    frequency = parts["FREQ"]
    for name, frequencies in _NOT_WITH.items():
        if name in parts and frequency in frequencies:
            raise InvalidInput(f"RFC 5545 does not allow {name} with FREQ={frequency}")
    if _has_numbered_day(parts) and (frequency not in ("MONTHLY", "YEARLY") or "BYWEEKNO" in parts):
        raise InvalidInput("a numbered BYDAY needs FREQ=MONTHLY or YEARLY, and no BYWEEKNO")
    if "BYSETPOS" in parts and sum(name.startswith("BY") for name in parts) == 1:
        raise InvalidInput("BYSETPOS needs another BY part to choose from")
    if "BYWEEKNO" in parts:
        if parts.keys().isdisjoint(("BYDAY", "BYMONTHDAY", "BYYEARDAY")):
            raise InvalidInput("BYWEEKNO needs BYDAY, to say which days of the week are meant")
        counts_by_year = "BYSETPOS" in parts or int(parts.get("INTERVAL", 1)) > 1
        if counts_by_year and _has_week_in_two_years(parts):
            raise InvalidInput(
                "a week that can lie in two years cannot go with INTERVAL or BYSETPOS"
            )


def _has_numbered_day(parts: Parts) -> bool:
    return any(map(str.isdigit, parts.get("BYDAY", "")))


def _has_week_in_two_years(parts: Parts) -> bool:
    weeks = _numbers(parts, "BYWEEKNO") if "BYWEEKNO" in parts else ()
    return not all(1 < abs(week) <= _LAST_WHOLE_WEEK for week in weeks)


def _numbers(parts: Parts, name: str, default: int = 0) -> list[int]:
    """Return the numbers that a part lists, in order."""
    return sorted({int(word) for word in parts.get(name, str(default)).split(",")})


def _check_cost(parts: Parts) -> None:
    """Refuse a rule that would take dateutil seconds to search through."""
    frequency, filters = parts["FREQ"], [name for name in parts if name.startswith("BY")]
    is_fine = frequency in ("SECONDLY", "MINUTELY")
    for name in filters:
        if is_fine or (name == "BYSETPOS" and frequency in ("HOURLY", "DAILY")):
            raise InvalidInput(f"{name} is not supported with FREQ={frequency}")
    clock = (parts.get(name, "").count(",") + 1 for name in ("BYHOUR", "BYMINUTE", "BYSECOND"))
    if math.prod(clock) > MOST_TIMES_OF_DAY:
        raise InvalidInput(f"names more than {MOST_TIMES_OF_DAY} times of day")


def _last_start(until: str, zone: tzinfo) -> float:
    """Return a rule's UNTIL in Unix seconds. A date means all of that day, and a time without Z is
    local."""
    moment = datetime.fromisoformat(until if "T" in until else f"{until}T235959")
    return moment.replace(tzinfo=moment.tzinfo or zone).timestamp()


def _local_times(parts: Parts, first: datetime) -> Iterator[datetime]:
    """Yield a rule's local times from `first` on, ignoring COUNT and UNTIL.

    dateutil searches until the year 9999 for a time that never comes. To cut that short, the rule
    is run a whole number of calendar cycles later.
    """
    from dateutil.rrule import rrulestr

    shift = max(0, MAXYEAR - limits.SERIES_YEARS - first.year) // CYCLE_YEARS * CYCLE_YEARS
    parts, begin = _with_all_days_numbered(pattern_of(parts)), first
    if parts["FREQ"] == "WEEKLY":  # BYSETPOS counts from the week's beginning, even in the first
        parts.setdefault("BYDAY", _WEEKDAYS[first.weekday()])
        begin -= _days_into_week(first, parts)
    weeks = _numbers(parts, "BYWEEKNO") if _has_week_in_two_years(parts) else []
    if weeks:  # dateutil miscounts those, so it is asked for all that lie around New Year
        if _week_numbers(first, parts).isdisjoint(weeks):
            return
        parts["BYWEEKNO"] += ",1,-1"
    for found in rrulestr(rule_of(parts), dtstart=begin.replace(year=begin.year + shift)):
        moment = found.replace(year=found.year - shift)
        if moment >= first and not (weeks and _week_numbers(moment, parts).isdisjoint(weeks)):
            yield moment


def _days_into_week(day: datetime, parts: Parts) -> timedelta:
    return timedelta((day.weekday() - _WEEKDAYS.index(parts.get("WKST", "MO"))) % 7)


def _week_numbers(day: datetime, parts: Parts) -> set[int]:
    """Return the number of a day's week from each end of the year that its fourth day is in."""
    fourth = (day - _days_into_week(day, parts) + timedelta(3)).date()
    before, after = fourth - date(fourth.year, 1, 1), date(fourth.year, 12, 31) - fourth
    return {before.days // 7 + 1, -(after.days // 7 + 1)}


def _with_all_days_numbered(parts: Parts) -> Parts:
    """Return a rule in which BYDAY=MO,-1FR is spelled out as BYDAY=1MO,2MO,...,-1FR.

    Of such a mixture dateutil takes the days that are in both kinds, and not those in either.
    """
    if not _has_numbered_day(parts):
        return parts
    most = 5 if parts["FREQ"] == "MONTHLY" or "BYMONTH" in parts else 53
    days = set(parts["BYDAY"].split(","))
    if any(abs(int(day[:-2] or 0)) > most for day in days):
        raise InvalidInput(f"a month has no weekday more than {most} times")
    every = {f"{n}{day}" for day in days.intersection(_WEEKDAYS) for n in range(1, most + 1)}
    return parts | {"BYDAY": ",".join(sorted(every | days.difference(_WEEKDAYS)))}


def _times_by_the_clock(parts: Parts, zone: tzinfo, start: int) -> Iterator[int]:
    """Yield the times of a rule that keeps to the local clock, from `start` on.

    A local time that a clock change repeats counts once. One that it skips comes late by the length
    of the skip.
    """
    first = datetime.fromtimestamp(start, zone).replace(tzinfo=None, fold=0)
    for moment in _local_times(parts, first):
        if moment == first:
            yield start
        elif (later := int(moment.replace(tzinfo=zone).timestamp())) > start:
            yield later


def _times_in_steps(parts: Parts, zone: tzinfo, start: int) -> Iterator[int]:
    """Yield the times of a rule that goes in steps of elapsed time, from `start` on."""
    first = datetime.fromtimestamp(start, zone)
    step = _STEP_SECONDS[parts["FREQ"]] * int(parts.get("INTERVAL", 1))
    hour = start - 60 * first.minute - first.second
    origins = [
        hour + 60 * minute + second
        for minute in _numbers(parts, "BYMINUTE", first.minute)
        for second in _numbers(parts, "BYSECOND", first.second)
    ]
    for opens, closes in _allowed_times(parts, first):
        opens = max(opens, start)
        for passed in range((opens - origins[-1]) // step * step, closes - origins[0], step):
            yield from (each + passed for each in origins if opens <= each + passed < closes)


def _allowed_times(parts: Parts, first: datetime) -> Iterator[tuple[int, int]]:
    """Yield the intervals that a rule's filters on days leave, from the day of `first` on."""
    if not (filters := {name: parts[name] for name in _DAY_FILTERS if name in parts}):
        yield 0, limits.LAST_SECOND
        return
    for day in _local_times({"FREQ": "DAILY"} | filters, datetime.combine(first, time())):
        opens = day.replace(tzinfo=first.tzinfo)
        yield int(opens.timestamp()), int((opens + timedelta(1)).timestamp())


@lru_cache(RULES_KEPT)
def starts_of(rule: str, zone: tzinfo, start: int) -> tuple[int, ...]:
    """Return the start of each occurrence of a rule, in Unix seconds and in order.

    A rule that repeats by the hour or faster goes by elapsed time, unless it names hours of the
    day. Any other keeps to the local clock.
    """
    parts, starts = parts_of(rule), {start}
    is_in_steps = parts["FREQ"] in _STEP_SECONDS and "BYHOUR" not in parts
    try:
        first = datetime.fromtimestamp(start, zone)
        last = _last_start(parts["UNTIL"], zone) if "UNTIL" in parts else math.inf
        horizon = _end_of_year(first.year + limits.SERIES_YEARS, zone)
        times = (_times_in_steps if is_in_steps else _times_by_the_clock)(parts, zone, start)
        if start > last or next(times, None) != start:
            raise InvalidInput(f"does not include the start, {first:%A %Y-%m-%d %H:%M} in {zone}")
        wanted = int(parts.get("COUNT", 0))
        while len(starts) != wanted and (following := next(times, math.inf)) <= last:
            if following > horizon:
                raise InvalidInput(f"does not end within {limits.SERIES_YEARS} years")
            starts.add(int(following))
            if max(wanted, len(starts)) > limits.OCCURRENCES:
                raise InvalidInput(f"has more than {limits.OCCURRENCES:,} occurrences")
    except InvalidInput:
        raise
    except (ValueError, OverflowError, IndexError):
        raise InvalidInput(f"{shown(rule)} names a day or a time that does not exist") from None
    return tuple(sorted(starts))


def _end_of_year(year: int, zone: tzinfo) -> float:
    return datetime(min(year, MAXYEAR), 12, 31, 23, 59, 59, tzinfo=zone).timestamp()
