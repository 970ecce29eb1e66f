"""Reads a table's times, using its header and its other rows to settle what a cell leaves open."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cached_property, lru_cache
from zoneinfo import ZoneInfo

from cac_controller.formats.reading import Reading
from cac_controller.model.errors import InvalidInput, shown
from cac_controller.model.times import DateOrder, compact_date, parse_time, parse_zone
from cac_controller.model.units import Exact

SPREADSHEET_DAYS = range(36_526, 73_051)
"""The years 2000 to 2099 as a spreadsheet counts them, in days from the end of 1899."""

SMALL_SECONDS = 10**8
"""Unix seconds below this lie before 1974, so a file that has them counts from its own zero."""

_SECONDS = re.compile(r"(?i)s|secs?|seconds|(?:unix|epoch)(?:[ _](?:time|seconds|s))?")
_OFFSET = re.compile(r"(?i)(?:utc|gmt)? ?([+-])([01]?\d)(?::?([0-5]\d))?")
_ABBREVIATION = re.compile(r"(?i:[a-z]{1,4}t|mes?z|msk|eastern|central|mountain|pacific)")
_HINT = re.compile(r"(?i)local|(?:date/?)?time|date|zone|iso|8601|[ymdhs]+(?:[-/.:t][ymdhs]+)+")
_NUMERIC_DATE = re.compile(r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?\d{4}(?!\d)")
_BARE = re.compile(r"[\d.,'’ \u00a0\u202f]+")
_DOTTED_DATE = re.compile(r"\d\d?\. ?\d\d?\. ?\d+|\d{4}\.\d\d?\.\d\d?")
_EXPONENT = re.compile(r"[\d.,]+[eE]\+?\d+")
_OWN_ZONE = re.compile(r"(?i:z|utc|gmt|(?:utc|gmt|:\d\d(?:[.,]\d+)? ?(?:[ap]m ?)?)[+-][\d:]+)$")


def zone_named(name: str, given: ZoneInfo | None) -> tzinfo | None:
    """Return the zone that a header or a cell names, or None if the words name none.

    An abbreviation stands for several zones, and is often used all year, so it counts only if it
    is one of the `given` zone's.
    """
    if name.upper() in ("UTC", "GMT", "Z", "ZULU"):
        return UTC
    if offset := _OFFSET.fullmatch(name):
        span = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(-span if offset[1] == "-" else span)
    if "/" in name:
        return parse_zone(name)
    if not _ABBREVIATION.fullmatch(name):
        return None
    if given is None:
        raise InvalidInput(
            f"the zone {shown(name)} is ambiguous; write an offset or a name such as "
            "America/New_York, or pass --timezone"
        )
    known = {datetime(2035, month, 1, tzinfo=given).tzname() or "" for month in (1, 7)}
    is_comparable = len(name) in (3, 4) and name[-1] in "tT" and all(map(str.isalpha, known))
    if is_comparable and name.upper() not in known:
        raise InvalidInput(f"the zone {shown(name)} is not that of --timezone {given.key}")
    return given


def zone_key(words: str, given: ZoneInfo | None) -> str:
    """Return the IANA name of the zone in a header or a cell, or else nothing."""
    zone = zone_named(name, given) if (name := _zone_words(words)) else None
    return "UTC" if zone is UTC else getattr(zone, "key", "")


class Times:
    """Reads the time cells of one table. `cells` yields them all, and is used only in doubt."""

    def __init__(
        self,
        cells: Callable[[], Iterable[str]],
        number: Callable[[str], str],
        reading: Reading,
    ) -> None:
        self._cells, self._number, self._reading = cells, number, reading
        self._zones: dict[str, tzinfo | None] = {}

    def read(self, cell: str, title: str, zone: str = "") -> Exact:
        """Return a cell's time in Unix seconds.

        `title` is what the header adds to the column's name, and `zone` is the row's own zone.
        """
        if _EXPONENT.fullmatch(cell):
            raise _turned_into_a_number(cell)
        if _BARE.fullmatch(cell) and not _DOTTED_DATE.fullmatch(cell):
            number = self._number(cell)
            if not (date := self._date_in(number, title)):
                return (
                    int(number) if number.isdecimal() and len(number) < 40 else parse_time(number)
                )
            cell = date
        order = self._reading.date_order or _order_in_title(title)
        if order is None and _NUMERIC_DATE.match(cell):
            order = self._usual_order
        if zone and title and _zone_words(title) not in ("", _zone_words(zone)):
            self._reading.note(f"ignored {shown(title)} in a header where a row has its own zone")
        place = None if _OWN_ZONE.search(cell) else self._zone(zone or title, must=bool(zone))
        return parse_time(cell, place, order, has_flags=self._reading.has_flags)

    def _date_in(self, number: str, title: str) -> str | None:
        """Return the date that a bare number spells, or None if it counts seconds."""
        if title and _SECONDS.fullmatch(title):
            return None
        if title and _unit_of_time(title):
            raise InvalidInput(f"counts in {shown(title)}; write dates, or Unix seconds")
        is_day_count = _is_day_count(number)
        if not (is_day_count or compact_date(number)) or self._counts_from_zero:
            return None
        if is_day_count:
            raise _turned_into_a_number(number)
        return compact_date(number)

    @cached_property
    def _counts_from_zero(self) -> bool:
        """Whether the table has times so small that it must count seconds from its own zero."""
        wholes = (cell for cell in self._cells() if cell.isdecimal() and len(cell) < 10)
        return any(
            int(cell) < SMALL_SECONDS and not _is_day_count(cell) and not compact_date(cell)
            for cell in wholes
        )

    @cached_property
    def _usual_order(self) -> DateOrder | None:
        """Return the order of day and month that the unambiguous dates agree on."""
        orders: set[DateOrder] = set()
        for cell in self._cells():
            if date := _NUMERIC_DATE.match(cell):
                if int(date[1]) > 12:
                    orders.add("dmy")
                elif int(date[2]) > 12:
                    orders.add("mdy")
        if len(orders) > 1:
            self._reading.note("some dates put the day first, and others the month")
        return orders.pop() if len(orders) == 1 else None

    def _zone(self, words: str, *, must: bool) -> tzinfo | None:
        """Return the zone that some words name, or else --timezone. With `must` they have to."""
        if words not in self._zones:
            given = self._reading.timezone
            name = _zone_words(words)
            named = zone_named(name, given) if name else given
            if named is None and name:
                if must:
                    raise InvalidInput(f"{shown(words)} is not a time zone such as Europe/Zurich")
                self._reading.note(f"ignored {shown(words)} in the header of a time")
            self._zones[words] = named or given
        return self._zones[words]


@lru_cache(maxsize=1024)
def _zone_words(words: str) -> str:
    """Return what is left of a title without the words that only describe a format."""
    return "".join(part for part in re.split(r"[\s,;]+", words) if not _HINT.fullmatch(part))


def _order_in_title(title: str) -> DateOrder | None:
    if title and (pattern := re.search(r"(?i)\b(dd?[-/.]mm?|mm?[-/.]dd?)[-/.]yy", title)):
        return "dmy" if pattern[1][0] in "dD" else "mdy"
    return None


def _unit_of_time(title: str) -> bool:
    return title.lower() in ("ms", "us", "min", "minutes", "h", "hours", "d", "days")


def _is_day_count(number: str) -> bool:
    """Whether a number could be a date, as a spreadsheet counts days."""
    with suppress(ValueError):
        return int(number.partition(".")[0][:9]) in SPREADSHEET_DAYS
    return False


def _turned_into_a_number(cell: str) -> InvalidInput:
    """Return the error for a time that a spreadsheet has saved as a number."""
    return InvalidInput(
        f"{shown(cell)} looks like a time that a spreadsheet turned into a number; format the "
        'column as dates or as text, or add "(Unix)" to its header if it counts seconds'
    )
