"""Round times in a time zone: the edges of a calendar's cells, and the ticks of an axis."""

from datetime import UTC, datetime, timedelta, tzinfo
from itertools import count
from typing import NamedTuple

from dateutil.relativedelta import relativedelta

from cac_controller.model.limits import LAST_SECOND

MINUTE, HOUR, DAY = 60, 3600, 86_400
WEEK, MONTH = 7 * DAY, 30 * DAY
YEAR = 12 * MONTH

STEPS = (
    *(1, 2, 5, 10, 15, 30),
    *(count * MINUTE for count in (1, 2, 5, 10, 15, 30)),
    *(count * HOUR for count in (1, 2, 3, 6, 12)),
    *(DAY, WEEK),
    *(count * MONTH for count in (1, 3, 6)),
    *(count * YEAR for count in (1, 2, 5, 10, 50, 100, 500, 1000, 5000)),
)
"""From an hour on, a step is only about so long: it follows the local clock and calendar."""

_LAST = LAST_SECOND - 2 * DAY  # which has a date in every zone


class Tick(NamedTuple):
    time: int
    label: str


def step_for(seconds: int, most: int) -> int:
    """Return the shortest round step that cuts `seconds` into at most `most` parts."""
    return next((step for step in STEPS if seconds <= most * step), STEPS[-1])


def edges(start: int, end: int, step: int, zone: tzinfo = UTC) -> list[int]:
    """Return the round times from the last one up to `start`, to the first one from `end` on."""
    local = datetime.fromtimestamp(min(start, _LAST), zone)
    if step <= HOUR:
        first = start - (local.minute * MINUTE + local.second) % step
        return list(range(first, end + step, step))
    origin, found = _rounded_down(local.replace(tzinfo=None, fold=0), step), list[int]()
    for number in count():
        try:
            time = int((origin + _length(number * step, step)).replace(tzinfo=zone).timestamp())
        except (ValueError, OverflowError):  # beyond the year 9999
            time = end
        if time not in found[-1:]:  # a time that the clocks skip may fall on the next
            found.append(time)
        if time >= end:
            break
    return found


def _length(seconds: int, step: int) -> relativedelta:
    """Return seconds as a calendar length, in whole months if the step is a month or more."""
    if step >= MONTH:
        return relativedelta(months=seconds // MONTH)
    return relativedelta(seconds=seconds)


def _rounded_down(local: datetime, step: int) -> datetime:
    midnight = local.replace(hour=0, minute=0, second=0)
    if step <= DAY:
        return midnight.replace(hour=local.hour - local.hour % (step // HOUR))
    if step == WEEK:
        return midnight - timedelta(days=local.weekday())
    months = local.year * 12 + local.month - 1
    year, month = divmod(months - months % (step // MONTH), 12)
    return midnight.replace(year=max(year, 1), month=month + 1, day=1)


def ticks(start: int, end: int, most: int, zone: tzinfo = UTC) -> list[Tick]:
    """Return the round times within [start, end), each with a short label."""
    step = step_for(end - start, most)
    times = [time for time in edges(start, end, step, zone) if start <= time < min(end, _LAST)]
    return [Tick(time, _label(datetime.fromtimestamp(time, zone), step)) for time in times]


def _label(local: datetime, step: int) -> str:
    if step >= MONTH:
        return f"{local:%Y}" if local.month == 1 else f"{local:%b}"
    if step >= DAY or (local.hour, local.minute, local.second) == (0, 0, 0):
        return f"{local.day} {local:%b}"
    return f"{local:%H:%M}" if step >= MINUTE else f"{local:%H:%M:%S}"
