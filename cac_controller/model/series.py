"""Expands a recurring call into its occurrences."""

from datetime import UTC, tzinfo
from itertools import count, islice, pairwise

from msgspec.structs import replace

from cac_controller.model import limits
from cac_controller.model.calls import Alternative, Call, Recurrence
from cac_controller.model.checks import check_count, check_length, check_range, each
from cac_controller.model.errors import InvalidInput
from cac_controller.model.recurrence_rules import starts_of
from cac_controller.model.times import format_time, parse_zone


def check_recurrence(recurrence: Recurrence) -> None:
    """Refuse a recurrence that passes the limits on its size."""
    check_length(recurrence.rule, "rule")
    check_count(recurrence.cancelled, "cancelled", limits.OCCURRENCES)
    each("cancelled", recurrence.cancelled, lambda n: check_range(n, "", 1, limits.OCCURRENCES))


def with_occurrences(call: Call, recurrence: Recurrence) -> Call:
    """Return a call with a recurrence, and the occurrences of each alternative that has none yet.

    An alternative has one for each number that is not cancelled. The alternatives must be valid.
    """
    alternatives, total = [], 0
    for one in call.alternatives:
        alternatives.append(expanded := one if one.occurrences else _expanded(one, recurrence))
        if (total := total + len(expanded.occurrences)) > limits.OCCURRENCES_PER_CALL:
            most = f"{limits.OCCURRENCES_PER_CALL:,} occurrences"
            raise InvalidInput(f"gives the call's alternatives more than {most} in all", "rule")
    return replace(call, alternatives=tuple(alternatives), recurrence=recurrence)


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


def zone_of(recurrence: Recurrence) -> tzinfo:
    try:
        return parse_zone(recurrence.time_zone) if recurrence.time_zone else UTC
    except InvalidInput as error:
        raise error.within("time_zone") from None


def all_starts(one: Alternative, recurrence: Recurrence) -> tuple[int, ...]:
    """Return the starts of an alternative's occurrences, cancelled ones included."""
    zone = zone_of(recurrence)
    try:
        return starts_of(recurrence.rule, zone, one.start)
    except InvalidInput as error:
        raise error.within("rule") from None


def _expanded(one: Alternative, recurrence: Recurrence) -> Alternative:
    """Return an alternative with its occurrences, less the cancelled ones. They may not overlap."""
    if one.open_ended:
        raise InvalidInput("cannot go with an alternative that is open-ended")
    starts = all_starts(one, recurrence)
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
