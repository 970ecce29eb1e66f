"""Expands a recurring call into its occurrences, which keep their local time."""

import math
import re
from collections.abc import Iterator, Sequence
from datetime import MAXYEAR, UTC, datetime, tzinfo
from functools import lru_cache
from itertools import count, islice, pairwise

from msgspec.structs import replace

from cac_controller.model import limits
from cac_controller.model.calls import Alternative, Call, Recurrence
from cac_controller.model.checks import check_count, check_length, check_range, each
from cac_controller.model.errors import CacError, InvalidInput, shown
from cac_controller.model.times import format_time, parse_zone

CYCLE_YEARS = 400
"""The calendar repeats after so many years, weekdays included."""

MOST_TIMES_OF_DAY = 100
RULES_KEPT = 256

_EXAMPLE = "FREQ=DAILY;COUNT=200"
_DAY = "(?:MO|TU|WE|TH|FR|SA|SU)"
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

Parts = dict[str, str]


def with_occurrences(call: Call, recurrence: Recurrence, before: Call) -> Call:
    """Return a call with the occurrences of each alternative filled in. The alternatives must be
    valid.

    If a change leaves the cancelled numbers as they were `before`, they are renumbered so that they
    still mean the same days.
    """
    try:
        check_length(recurrence.rule, "rule")
        check_count(recurrence.cancelled, "cancelled", limits.OCCURRENCES)
        each("cancelled", recurrence.cancelled, lambda n: check_range(n, "", 1, limits.OCCURRENCES))
        zone, alternatives, total = _zone(recurrence.time_zone), [], 0
        if (
            recurrence.cancelled
            and before.recurrence
            and before.recurrence.cancelled == recurrence.cancelled
        ):
            old = _starts_of(
                before.alternatives[0], before.recurrence, _zone(before.recurrence.time_zone)
            )
            new = _starts_of(call.alternatives[0], recurrence, zone)
            recurrence = replace(
                recurrence, cancelled=_renumbered(recurrence.cancelled, old, new, zone)
            )
        for one in call.alternatives:
            alternatives.append(expanded := _expanded(one, recurrence, zone))
            if (total := total + len(expanded.occurrences)) > limits.OCCURRENCES_PER_CALL:
                most = f"{limits.OCCURRENCES_PER_CALL:,} occurrences"
                raise InvalidInput(f"gives the call's alternatives more than {most} in all", "rule")
    except CacError as error:
        raise error.within("recurrence") from None
    return replace(call, alternatives=tuple(alternatives), recurrence=recurrence)


def _renumbered(
    cancelled: Sequence[int], old: Sequence[int], new: Sequence[int], zone: tzinfo
) -> tuple[int, ...]:
    """Return the numbers that the cancelled occurrences of the `old` starts have among the `new`.

    They are matched by day, or by exact time if some day has several.
    """
    days = [
        [datetime.fromtimestamp(start, zone).toordinal() for start in each] for each in (old, new)
    ]
    if all(len(set(each)) == len(each) for each in days):
        old, new = days
    gone = {old[number - 1] for number in cancelled if number <= len(old)}
    return tuple(number for number, mark in enumerate(new, 1) if mark in gone)


def without_occurrence(call: Call, position: int) -> Call:
    """Return a series whose alternatives each lack the occurrence at a position, unless that is
    their only one."""
    assert call.recurrence is not None
    gone = set(call.recurrence.cancelled)
    number = next(islice((n for n in count(1) if n not in gone), position, None))
    alternatives = []
    for one in call.alternatives:
        left = one.occurrences[:position] + one.occurrences[position + 1 :]
        alternatives.append(replace(one, occurrences=left) if left else one)
    recurrence = replace(call.recurrence, cancelled=tuple(sorted(gone | {number})))
    return replace(call, alternatives=tuple(alternatives), recurrence=recurrence)


def _zone(name: str) -> tzinfo:
    try:
        return parse_zone(name) if name else UTC
    except InvalidInput as error:
        raise error.within("time_zone") from None


def _starts_of(one: Alternative, recurrence: Recurrence, zone: tzinfo) -> tuple[int, ...]:
    """Return the starts of an alternative's occurrences, cancelled ones included."""
    try:
        return _starts(recurrence.rule, zone, one.start)
    except InvalidInput as error:
        raise error.within("rule") from None


def _expanded(one: Alternative, recurrence: Recurrence, zone: tzinfo) -> Alternative:
    """Return an alternative with its occurrences, less the cancelled ones. They may not overlap."""
    if one.open_ended:
        raise InvalidInput("cannot go with an alternative that is open-ended")
    starts = _starts_of(one, recurrence, zone)
    for start, following in pairwise(starts):
        if start + one.duration > following:
            cause = f"the occurrence at {format_time(start)} would still run when the next starts"
            raise InvalidInput(cause, "rule")
    if starts[-1] + one.duration >= limits.LAST_SECOND:
        raise InvalidInput("the series would end after the year 9999", "rule")
    gone = set(recurrence.cancelled)
    spans = [(start, start + one.duration) for n, start in enumerate(starts, 1) if n not in gone]
    if not spans:
        raise InvalidInput("leaves no occurrence", "cancelled")
    return replace(one, occurrences=tuple(spans))


def _is_valid(name: str, value: str) -> bool:
    """Whether a value has the form and the range that RFC 5545 gives for one part of a rule."""
    if not re.fullmatch(_FORMS[name], value, re.ASCII):
        return False
    low, high = _RANGES.get(name, (0, 0))
    return not high or (low <= int(value) <= high and (int(value) != 0 or low == 0))


def _parse_rule(rule: str) -> Parts:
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
    return parts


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
    endless = ";".join(f"{k}={v}" for k, v in parts.items() if k not in ("COUNT", "UNTIL"))
    for moment in rrulestr(endless, dtstart=first.replace(year=first.year + shift)):
        yield moment.replace(year=moment.year - shift)


@lru_cache(RULES_KEPT)
def _starts(rule: str, zone: tzinfo, start: int) -> tuple[int, ...]:
    """Return the start of each occurrence of a rule, in Unix seconds and in order.

    A local time that a clock change repeats counts once. One that it skips comes late by the length
    of the skip.
    """
    parts, starts = _parse_rule(rule), {start}
    try:
        first = datetime.fromtimestamp(start, zone).replace(tzinfo=None, fold=0)
        last = _last_start(parts["UNTIL"], zone) if "UNTIL" in parts else math.inf
        wanted, times = int(parts.get("COUNT", 0)), _local_times(parts, first)
        if start > last or next(times, None) != first:
            raise InvalidInput(f"does not include the start, {first:%A %Y-%m-%d %H:%M} in {zone}")
        while len(starts) != wanted:
            moment = next(times, None)
            time = moment.replace(tzinfo=zone).timestamp() if moment else math.inf
            if time > last:
                break
            if not moment or moment.year > first.year + limits.SERIES_YEARS:
                raise InvalidInput(f"does not end within {limits.SERIES_YEARS} years")
            starts.add(max(start, int(time)))
            if max(wanted, len(starts)) > limits.OCCURRENCES:
                raise InvalidInput(f"has more than {limits.OCCURRENCES:,} occurrences")
    except InvalidInput:
        raise
    except (ValueError, OverflowError, IndexError):
        raise InvalidInput(f"{shown(rule)} names a day or a time that does not exist") from None
    return tuple(sorted(starts))
