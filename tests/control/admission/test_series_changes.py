"""A change of a series leaves the occurrences that are over, and those that are cancelled."""

import pytest

from cac_controller import Call, Flexible, Recurrence, State, TenantRules
from cac_controller.client import FailedPrecondition, InvalidInput, PermissionDenied
from cac_controller.model.lifecycle import Kind
from tests.control.steps import faults, legs
from tests.support.builders import NET, T0, alternative, call, links

HOUR, DAY = 3600, 86_400
NINE = 9 * HOUR
DAILY = Recurrence("FREQ=DAILY;COUNT=4")
START, DURATION = ["alternatives.start"], ["alternatives.duration"]


@pytest.fixture(autouse=True)
def network(client):
    client.register_topology(NET, links("ab", "ac", "cb"))


def series(start=NINE, duration=600, recurrence=DAILY, **fields):
    return call("x", 10, start, start + duration, recurrence=recurrence, **fields)


def spans(record):
    return [(start - T0, end - start) for start, end in record.reservation.occurrences]


def on_days(days, start=NINE, duration=600):
    return [(day * DAY + start, duration) for day in days]


@pytest.mark.parametrize("today", [0, 1])
@pytest.mark.parametrize(
    ("start", "duration"), [(NINE + 1800, 600), (NINE, HOUR), (23 * HOUR, 600)]
)
def test_only_later_days_change_once_today_is_over(service, client, today, start, duration):
    client.admit_call(NET, series())
    service.at(today * DAY + NINE + 900)
    seen, later = client.revision(NET), on_days(range(today + 1, 4), start, duration)
    changed = client.modify_call(NET, series(start, duration))
    assert (spans(changed), changed.call) == (later, series(start, duration))
    client = service.restart()
    assert (
        spans(client.modify_call(NET, call("x", 20), only=["alternatives.bandwidth_bps"])) == later
    )
    assert spans(client.cancel_call(NET, "x", occurrence=T0 + later[-1][0])) == later[:-1]
    assert client.get_call(NET, "x").call.recurrence.cancelled == (4,) and faults(service) == []
    service.at(5 * DAY)
    assert service.story(seen).count((Kind.STARTED, "x")) == len(later) - 1


def test_a_tenants_limit_counts_past_occurrences_as_they_were(service, client):
    client.set_tenant_rules(NET, [TenantRules("red", max_duration=600 + 3 * 900)])
    client.admit_call(NET, series(tenant="red"))
    service.at(NINE + 700)
    with pytest.raises(PermissionDenied):
        client.modify_call(NET, series(duration=901, tenant="red"))
    longer = client.modify_call(NET, series(duration=900, tenant="red"))
    assert spans(longer) == on_days([1, 2, 3], duration=900)


@pytest.mark.parametrize(
    ("now", "start", "duration", "today"),
    [
        (NINE + 300, NINE + 1800, 600, 600),
        (NINE + 300, NINE, 900, 900),
        (NINE + 300, NINE, 200, 600),
        (NINE - 300, NINE - 1800, 600, 600),
    ],
    ids=["shifted", "lengthened", "shortened into the past", "shifted into the past"],
)
def test_an_occurrence_keeps_a_start_that_cannot_move(service, client, now, start, duration, today):
    client.admit_call(NET, series())
    service.at(DAY + now)
    changed = client.modify_call(NET, series(start, duration))
    assert spans(changed) == [(DAY + NINE, today), *on_days([2, 3], start, duration)]
    assert (changed.state is State.ACTIVE, faults(service)) == (now > NINE, [])


def test_a_shift_that_would_run_into_an_occurrence_that_stays_is_refused(service, client):
    client.admit_call(NET, series(duration=20 * HOUR))
    service.at(NINE + 1)
    with pytest.raises(InvalidInput, match="cannot be moved any more"):
        client.modify_call(NET, series(0, 20 * HOUR))


@pytest.mark.parametrize(
    ("shift", "rule"), [(1800, "BYHOUR=9,15"), (HOUR, "BYHOUR=10,16"), (DAY, "BYHOUR=9,15")]
)
@pytest.mark.parametrize("is_pending", [False, True])
def test_a_cancelled_occurrence_keeps_its_number_through_a_shift(client, shift, rule, is_pending):
    twice = series(recurrence=Recurrence("FREQ=DAILY;BYHOUR=9,15;COUNT=4"))
    client.submit_calls(NET, [twice]) if is_pending else client.admit_call(NET, twice)
    client.cancel_call(NET, "x", occurrence=T0 + 15 * HOUR)
    shifted = series(NINE + shift, recurrence=Recurrence(f"FREQ=DAILY;{rule};COUNT=4"))
    client.modify_call(NET, shifted, only=[*START, "recurrence.rule"])
    if is_pending:
        client.commit_batch(NET, method="first-come")
    starts = [start - shift for start, _ in spans(client.get_call(NET, "x"))]
    assert starts == [NINE, DAY + NINE, DAY + 15 * HOUR]


def test_another_rule_keeps_the_cancelled_days_and_adds_nothing_to_the_past(service, client):
    client.admit_call(NET, series(recurrence=Recurrence("FREQ=DAILY;INTERVAL=2;COUNT=4")))
    client.cancel_call(NET, "x", occurrence=T0 + 4 * DAY + NINE)
    service.at(DAY + NINE + 300)
    daily = Call("x", recurrence=Recurrence("FREQ=DAILY;COUNT=6"))
    changed = client.modify_call(NET, daily, only=["recurrence.rule"])
    assert (spans(changed), changed.call.recurrence.cancelled) == (on_days([2, 3, 5]), (2, 5))


@pytest.mark.parametrize(("day", "left"), [(2, [2, 4]), (1, [2, 4]), (10, [10, 12])])
def test_a_new_start_does_not_begin_the_count_again(service, client, day, left):
    client.admit_call(NET, series(recurrence=Recurrence("FREQ=DAILY;COUNT=5")))
    client.cancel_call(NET, "x", occurrence=T0 + 3 * DAY + NINE)
    service.at(DAY + NINE + 900)
    changed = client.modify_call(NET, series(day * DAY + 10 * HOUR), only=START)
    assert (spans(changed), faults(service)) == (on_days(left, 10 * HOUR), [])
    assert client.modify_call(NET, changed.call).reservation == changed.reservation


def test_a_series_that_has_begun_does_not_book_today_on_another_alternative(service, client):
    morning, evening = (alternative(10, start, start + 600) for start in (NINE, 12 * HOUR))
    client.admit_call(NET, Call("x", (morning, evening), recurrence=DAILY))
    service.at(10 * HOUR)
    changed = client.modify_call(NET, Call("x", (evening,), recurrence=DAILY))
    assert spans(changed) == on_days([1, 2, 3], 12 * HOUR)


def test_only_the_occurrence_that_lacks_room_moves_and_a_refusal_names_it(service, client):
    client.admit_call(NET, series())
    client.admit_call(NET, call("other", 90, 2 * DAY, 3 * DAY))
    client.modify_call(NET, call("x", 20), only=["alternatives.bandwidth_bps"])
    assert [path for _, _, path in legs(client, "x")] == ["ab", "acb", "ab"]
    client.admit_call(NET, call("third", 80, 2 * DAY, 3 * DAY))
    with pytest.raises(FailedPrecondition, match="in the occurrence at 2035-01-03T09:00"):
        client.modify_call(NET, call("x", 21), only=["alternatives.bandwidth_bps"])


def test_a_running_call_becomes_a_series_and_a_single_call_again(service, client):
    client.admit_call(NET, series(recurrence=None))
    service.at(NINE + 100)
    assert spans(client.modify_call(NET, series())) == on_days(range(4))
    client.modify_call(NET, series(recurrence=None))
    assert (legs(client, "x"), faults(service)) == ([(NINE, NINE + 600, "ab")], [])


def test_confirming_a_held_series_drops_the_occurrences_that_went_by(service, client):
    client.admit_call(NET, series(), hold=3 * DAY)
    service.at(DAY + NINE + 600)
    seen = client.revision(NET)
    assert spans(client.confirm_call(NET, "x")) == on_days([2, 3])
    service.at(DAY + NINE + 601)
    assert (service.story(seen), faults(service)) == ([(Kind.CONFIRMED, "x")], [])


def test_cancelling_the_last_occurrence_ahead_cancels_a_held_series(service, client):
    client.admit_call(NET, series(), hold=4 * DAY)
    service.at(3 * DAY)
    assert client.cancel_call(NET, "x", occurrence=T0 + 3 * DAY + NINE).state is State.CANCELLED


@pytest.mark.parametrize(
    ("now", "day"), [(0, 1), (NINE + 1, 1), (DAY + NINE + 100, 1), (DAY + NINE + 600, 2)]
)
def test_a_series_that_stops_repeating_is_its_present_or_next_occurrence(service, client, now, day):
    client.admit_call(NET, series())
    client.cancel_call(NET, "x", occurrence=T0 + NINE)
    service.at(now)
    client.modify_call(NET, Call("x"), only=["recurrence"])
    start = day * DAY + NINE
    assert (legs(client, "x"), faults(service)) == ([(start, start + 600, "ab")], [])


@pytest.mark.parametrize(("day", "left"), [(2, [2, 4]), (10, [10, 12])])
def test_the_next_start_may_be_given_while_an_occurrence_runs(service, client, day, left):
    client.admit_call(NET, series(recurrence=Recurrence("FREQ=DAILY;COUNT=5")))
    client.cancel_call(NET, "x", occurrence=T0 + 3 * DAY + NINE)
    service.at(DAY + NINE + 300)
    changed = client.modify_call(NET, series(day * DAY + 10 * HOUR), only=START)
    assert spans(changed) == on_days([1]) + on_days(left, 10 * HOUR)
    assert changed.call.recurrence == Recurrence("FREQ=DAILY;COUNT=4", cancelled=(3,))
    assert (changed.state, faults(service)) == (State.ACTIVE, [])
    assert client.modify_call(NET, changed.call).reservation == changed.reservation


@pytest.mark.parametrize("start", [NINE, 5400], ids=["by day", "in the hour that is skipped"])
def test_the_next_start_may_lie_beyond_a_change_of_the_clocks(service, client, start):
    """Zurich's clocks go forward at 01:00 UTC on day 83."""
    daily = Recurrence("FREQ=DAILY;COUNT=3", "Europe/Zurich")
    client.admit_call(NET, series(82 * DAY + start, recurrence=daily))
    service.at(82 * DAY + start + 300)
    changed = client.modify_call(NET, series(83 * DAY + 10 * HOUR), only=START)
    assert spans(changed) == on_days([82], start) + on_days([83, 84], 10 * HOUR)


def test_a_rule_without_the_running_occurrence_waits_until_that_is_over(service, client):
    client.admit_call(NET, series())
    weekly = series(recurrence=Recurrence("FREQ=WEEKLY;COUNT=2"))
    service.at(DAY + NINE + 300)
    with pytest.raises(FailedPrecondition, match="the occurrence that is running"):
        client.modify_call(NET, weekly)
    service.at(DAY + NINE + 600)
    assert spans(client.modify_call(NET, weekly)) == on_days([7])


def test_a_series_that_becomes_one_call_gains_no_past(service, client):
    client.register_topology(NET, links("ab"))
    client.admit_call(
        NET, call("x", 3, 0, 1, recurrence=Recurrence("FREQ=SECONDLY;INTERVAL=4;COUNT=3"))
    )
    service.at(2)
    client.modify_call(
        NET, Call("x", (alternative(1, 50, 60, ends="ba"), alternative(5, -1, 20, profit=9)))
    )
    assert not [path for start, _, path in legs(client, "x") if start < 2 and path]


def test_a_series_that_stops_repeating_moves_on_beside_a_flexible_request_too(service, client):
    client.admit_call(NET, series())
    service.at(NINE + HOUR)
    spare = Flexible("a", "b", T0 + 9 * DAY, T0 + 9 * DAY, bandwidth=1, duration=1, profit=0.0)
    client.modify_call(NET, Call("x", series().alternatives, flexible=(spare,)))
    assert legs(client, "x") == [(DAY + NINE, DAY + NINE + 600, "ab")]
