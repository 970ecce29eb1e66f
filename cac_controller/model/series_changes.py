"""Works out the occurrences of a series after a change, which leaves its past as it was.

Each old occurrence is matched with a new one. That decides which of the new ones are cancelled,
and which are over or running.
"""

from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime, tzinfo
from itertools import count, pairwise

from msgspec.structs import replace

from cac_controller.model.calls import Alternative, Call, Recurrence
from cac_controller.model.changes import Standing
from cac_controller.model.errors import InvalidInput
from cac_controller.model.intervals import Interval
from cac_controller.model.recurrence_rules import parts_of, pattern_of, rule_of
from cac_controller.model.series import all_starts, with_occurrences, zone_of
from cac_controller.model.times import format_time

SAME_DAY_WEIGHT = 0.25
"""In finding the occurrence that a new start is meant for, the first one of the same day counts as
this much of its distance. So 09:00 may be moved to 23:00, and 23:45 to 00:15."""

Numbering = dict[int, int]
"""For each number of an old occurrence that goes on, its number in the changed series."""


def with_changed_occurrences(call: Call, recurrence: Recurrence, old: Standing, now: int) -> Call:
    """Return a changed call with its occurrences. Its alternatives must be valid, and have none."""
    index = old.successor(call.alternatives, range(len(call.alternatives)))
    one, has_begun = call.alternatives[index], old.has_begun(now)
    was_cancelled = old.call.recurrence.cancelled if old.call.recurrence else ()
    if recurrence == old.call.recurrence and _timing(one) == _timing(old.alternative):
        return with_occurrences(_with_stored_occurrences(call, old), recurrence)
    if not (has_begun or was_cancelled):
        return with_occurrences(call, recurrence)
    gone = set(was_cancelled)
    stored = dict(zip((n for n in count(1) if n not in gone), old.alternative.spans, strict=False))
    ahead = (number for number, span in stored.items() if span[0] > now)
    begun = next(ahead, max(stored) + 1) - 1 if has_begun else 0
    recurrence, numbering = _matched(one, recurrence, old, begun, now)
    if recurrence.cancelled == was_cancelled:
        recurrence = replace(recurrence, cancelled=_renumbered(was_cancelled, numbering))
    if not has_begun:
        return with_occurrences(call, recurrence)
    is_running = old.call.recurrence and begun in stored and stored[begun][1] > now
    if (
        is_running
        and begun not in numbering
        and (earlier := _one_earlier(one, recurrence, old, begun))
    ):
        one, recurrence = earlier
        numbering = {begun: 1} | {number: new + 1 for number, new in numbering.items()}
    kept = {numbering[number]: span for number, span in stored.items() if number in numbering}
    recurrence, one = _continued(one, recurrence, kept, old.alternative.duration, now)
    alternatives = (*call.alternatives[:index], one, *call.alternatives[index + 1 :])
    return with_occurrences(replace(call, alternatives=alternatives), recurrence)


def _timing(one: Alternative) -> tuple[int, int]:
    return one.start, one.duration


def _with_stored_occurrences(call: Call, old: Standing) -> Call:
    """Give the alternatives whose times are unchanged the occurrences that they were promised."""
    stored = {_timing(one): one.occurrences for one in (*old.call.alternatives, old.alternative)}
    alternatives = (
        replace(one, occurrences=stored.get(_timing(one), ())) for one in call.alternatives
    )
    return replace(call, alternatives=tuple(alternatives))


def _renumbered(numbers: Sequence[int], numbering: Numbering) -> tuple[int, ...]:
    return tuple(sorted({numbering[number] for number in numbers if number in numbering}))


def _matched(
    one: Alternative, recurrence: Recurrence, old: Standing, begun: int, now: int
) -> tuple[Recurrence, Numbering]:
    """Match the old occurrences, of which some have `begun`, with those of a changed alternative.

    A series that is shifted keeps its numbers, and one with another rule keeps its days. If the new
    start is meant for a later occurrence, the numbers and an unchanged COUNT go on from there.
    """
    starts, zone, before = all_starts(one, recurrence), zone_of(recurrence), old.call.recurrence
    if before is None:
        return recurrence, {1: past} if (past := sum(start <= now for start in starts)) else {}
    parts = parts_of(recurrence.rule)
    old_parts, old_starts = parts, starts
    with suppress(InvalidInput):  # the rule may be one that an earlier release allowed
        old_parts, old_starts = parts_of(before.rule), all_starts(old.alternative, before)
    skipped = min(begun, _nearest(old_starts, one.start, zone))
    if pattern_of(parts) != pattern_of(old_parts) and not _is_shifted(
        old_starts[skipped:], starts, zone
    ):
        return recurrence, _by_day(old_starts, starts, zone)
    if skipped and "COUNT" in parts and parts["COUNT"] == old_parts.get("COUNT"):
        parts["COUNT"] = str(len(starts) - skipped)
        recurrence = replace(recurrence, rule=rule_of(parts))
    numbers = range(skipped + 1, max(len(old_starts), len(starts)) + 1)
    return recurrence, {number: number - skipped for number in numbers}


def _one_earlier(
    one: Alternative, recurrence: Recurrence, old: Standing, running: int
) -> tuple[Alternative, Recurrence] | None:
    """Return a series with one more occurrence in front, to stand for the old one that is
    `running`, or None if its rule has no such place."""
    parts, zone = parts_of(recurrence.rule), zone_of(recurrence)
    if "COUNT" in parts:
        parts["COUNT"] = str(int(parts["COUNT"]) + 1)
    cancelled = tuple(number + 1 for number in recurrence.cancelled)
    longer = replace(recurrence, rule=rule_of(parts), cancelled=cancelled)
    old_starts: Sequence[int] = ()
    with suppress(InvalidInput):  # the rule may be one that an earlier release allowed
        old_starts = all_starts(old.alternative, old.call.recurrence or recurrence)
    for present, following in pairwise(old_starts[running - 1 : running + 1]):
        for start in _a_step_before(one.start, present, following, zone):
            earlier = replace(one, start=start)
            with suppress(InvalidInput):
                if all_starts(earlier, longer)[1:] == all_starts(one, recurrence):
                    return earlier, longer
    return None


def _a_step_before(time: int, first: int, second: int, zone: tzinfo) -> list[int]:
    """Return the times that lie before one as far as a first start lies before a second: on the
    local clock, in whole days, and in elapsed time. They differ when the clocks change."""
    local, low, high = (_local(each, zone) for each in (time, first, second))
    by_clock = local - (high - low), local - (high.date() - low.date())
    return [
        *(int(each.replace(tzinfo=zone).timestamp()) for each in by_clock),
        time - second + first,
    ]


def _local(time: int, zone: tzinfo) -> datetime:
    return datetime.fromtimestamp(time, zone).replace(tzinfo=None)


def _nearest(starts: Sequence[int], time: int, zone: tzinfo) -> int:
    """Return the position of the start that a time is most likely meant to replace."""
    day = _local(time, zone).date()
    first_that_day = next((start for start in starts if _local(start, zone).date() == day), None)
    distances = [
        abs(start - time) * (SAME_DAY_WEIGHT if start == first_that_day else 1) for start in starts
    ]
    return distances.index(min(distances))


def _is_shifted(old: Sequence[int], new: Sequence[int], zone: tzinfo) -> bool:
    """Whether all starts have moved by the same time on the local clock."""
    return len({_local(b, zone) - _local(a, zone) for a, b in zip(old, new, strict=False)}) == 1


def _by_day(old: Sequence[int], new: Sequence[int], zone: tzinfo) -> Numbering:
    """Match the starts of each local day in order if it has as many as before, and else by time."""
    days: dict[date, tuple[dict[int, int], dict[int, int]]] = {}
    for side, starts in enumerate((old, new)):
        for number, start in enumerate(starts, 1):
            days.setdefault(_local(start, zone).date(), ({}, {}))[side][start] = number
    numbering: Numbering = {}
    for before, after in days.values():
        if len(before) == len(after):
            numbering.update(zip(before.values(), after.values(), strict=True))
        else:
            numbering.update((before[start], after[start]) for start in before.keys() & after)
    return numbering


def _continued(
    one: Alternative, recurrence: Recurrence, kept: dict[int, Interval], old_duration: int, now: int
) -> tuple[Recurrence, Alternative]:
    """Return the recurrence and the booked alternative of a series that has begun.

    `kept` are the old occurrences by their new numbers. One changes its start only if the old and
    the new one both lie ahead. Any that the change would add in the past is cancelled.
    """
    starts = all_starts(one, recurrence)
    if late := {n for n, start in enumerate(starts, 1) if start < now and n not in kept}:
        recurrence = replace(recurrence, cancelled=tuple(sorted(late.union(recurrence.cancelled))))
    (one,) = with_occurrences(Call("", (one,)), recurrence).alternatives
    gone, spans = set(recurrence.cancelled), []
    for number, new in zip((n for n in count(1) if n not in gone), one.occurrences, strict=False):
        start, end = kept.get(number, new)
        if start > now and new[0] >= now:
            start, end = new
        elif end > now and one.duration != old_duration and start + one.duration > now:
            end = start + one.duration
        spans.append((start, end))
    for (start, end), (following, _) in pairwise(spans):
        if end > following:
            cause = f"the occurrence at {format_time(start)} cannot be moved any more"
            raise InvalidInput(f"{cause}, and would not be over when the next starts", "rule")
    return recurrence, replace(one, occurrences=tuple(spans))
