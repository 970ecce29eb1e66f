from datetime import datetime
from itertools import pairwise
from zoneinfo import ZoneInfo

import pytest

from cac_controller import Alternative, Call, Network, Recurrence, solve
from cac_controller.client import InvalidInput
from tests.support.builders import hoses

ZURICH = ZoneInfo("Europe/Zurich")
HOUR = 3600


def starts(rule, first="2035-01-01T09:00+01:00", zone="Europe/Zurich", duration="10m", **more):
    one = Alternative.of("a", "b", 1, first, duration)
    series = Call("x", (one,), recurrence=Recurrence(rule, zone, **more))
    (booked,) = solve(Network(hoses=hoses()), [series], method="first-come").outcomes
    assert {end - start for start, end in booked.occurrences} == {one.duration}
    return [start for start, _ in booked.occurrences]


def local(times):
    return [f"{datetime.fromtimestamp(time, ZURICH):%m-%d %H:%M}" for time in times]


def test_a_series_keeps_its_local_time_across_both_clock_changes():
    found = starts("FREQ=DAILY;COUNT=365")
    assert {each[6:] for each in local(found)} == {"09:00"}
    odd = {local([b])[0]: (b - a) / HOUR for a, b in pairwise(found) if b - a != 24 * HOUR}
    assert odd == {"03-25 09:00": 23, "10-28 09:00": 25}  # the last Sundays


def test_a_skipped_time_comes_late_and_a_repeated_one_counts_once():
    spring = starts("FREQ=DAILY;COUNT=3", "2035-03-24T02:30+01:00")
    assert local(spring) == ["03-24 02:30", "03-25 03:30", "03-26 02:30"]
    autumn = starts("FREQ=DAILY;COUNT=3", "2035-10-27T02:30+02:00")
    assert [time - autumn[0] for time in autumn] == [0, 24 * HOUR, 49 * HOUR]
    hourly = starts("FREQ=HOURLY;COUNT=4", "2035-03-25T01:00+01:00")
    assert [time - hourly[0] for time in hourly] == [0, HOUR, 2 * HOUR, 3 * HOUR]


@pytest.mark.parametrize("first", ["2035-03-24T22:00+01:00", "2035-10-27T22:00+02:00"])
@pytest.mark.parametrize(
    ("rule", "step"),
    [
        ("FREQ=HOURLY", HOUR),
        ("FREQ=HOURLY;INTERVAL=2", 2 * HOUR),
        ("FREQ=MINUTELY;INTERVAL=45", 2700),
        ("FREQ=HOURLY;BYDAY=SA,SU;BYMINUTE=0,30", 1800),
    ],
)
def test_steps_of_hours_or_less_stay_even_across_a_clock_change(first, rule, step):
    assert {b - a for a, b in pairwise(starts(f"{rule};COUNT=13", first))} == {step}


def test_a_night_lasts_its_duration_whatever_the_clocks_do():
    for first, end in (
        ("2035-03-24T22:00+01:00", "03-25 07:00"),
        ("2035-10-27T22:00+02:00", "10-28 05:00"),
    ):
        night, _ = starts("FREQ=DAILY;COUNT=2", first, duration="8h")
        assert local([night + 8 * HOUR]) == [end]


def test_a_position_in_the_first_week_counts_from_that_weeks_beginning():
    found = starts("FREQ=WEEKLY;BYDAY=MO,WE,FR;BYSETPOS=1,2;COUNT=3", "2035-01-03T09:00+01:00")
    assert local(found) == ["01-03 09:00", "01-08 09:00", "01-10 09:00"]


@pytest.mark.parametrize(
    ("rule", "days"),
    [
        ("RRULE:FREQ=WEEKLY;BYDAY=MO,FR;COUNT=3", ["01-01", "01-05", "01-08"]),
        ("freq=monthly;byday=1mo;count=3;", ["01-01", "02-05", "03-05"]),
        (
            "FREQ=MONTHLY;BYDAY=MO,-1FR;COUNT=6",
            ["01-01", "01-08", "01-15", "01-22", "01-26", "01-29"],
        ),
        ("FREQ=DAILY;UNTIL=20350103", ["01-01", "01-02", "01-03"]),
        ("FREQ=DAILY;UNTIL=20350103T080000Z", ["01-01", "01-02", "01-03"]),
        ("FREQ=DAILY;UNTIL=20350103T085959", ["01-01", "01-02"]),
    ],
)
def test_rules_give_the_days_of_the_calendar(rule, days):
    assert local(starts(rule)) == [f"{day} 09:00" for day in days]


def test_a_thousand_occurrences_are_allowed_and_cancelled_ones_left_out():
    assert len(starts("FREQ=WEEKLY;COUNT=1000")) == 1000
    assert local(starts("FREQ=DAILY;COUNT=3", cancelled=(1, 3))) == ["01-02 09:00"]


@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        ("FREQ=DAILY", "has no end"),
        ("FREQ=DAILY;COUNT=1001", "more than 1,000"),
        ("FREQ=DAILY;UNTIL=20400101", "more than 1,000"),
        ("FREQ=DAILY;COUNT=2;UNTIL=20400101", "not both"),
        ("FREQ=DAILY;COUNT=0", "no part of"),
        ("FREQ=DAILY;INTERVAL=0;COUNT=2", "no part of"),
        ("FREQ=DAILY;COUNT=2\nEXDATE:20350102", "no part of"),
        ("COUNT=2", "needs FREQ"),
        ("FREQ=WEEKLY;BYDAY=TU;COUNT=2", "does not include the start, Monday 2035-01-01 09:00"),
        ("FREQ=YEARLY;BYMONTH=2;BYMONTHDAY=30;COUNT=2", "does not include the start"),
        ("FREQ=DAILY;UNTIL=20341231", "does not include the start"),
        ("FREQ=DAILY;UNTIL=20350231", "does not exist"),
        ("FREQ=YEARLY;COUNT=200", "within 100 years"),
        ("FREQ=WEEKLY;BYDAY=1MO;COUNT=2", "a numbered BYDAY needs"),
        ("FREQ=MONTHLY;BYDAY=MO,6FR;COUNT=2", "no weekday more than 5 times"),
        ("FREQ=WEEKLY;BYMONTHDAY=1;COUNT=2", "does not allow BYMONTHDAY"),
        ("FREQ=MONTHLY;BYSETPOS=1;COUNT=2", "needs another BY part"),
        ("FREQ=YEARLY;BYWEEKNO=1;COUNT=2", "needs BYDAY"),
        ("FREQ=YEARLY;INTERVAL=2;BYWEEKNO=1;BYDAY=MO;COUNT=2", "two years"),
        ("FREQ=SECONDLY;BYMONTH=1;COUNT=2", "not supported"),
        ("FREQ=MINUTELY;INTERVAL=9;COUNT=2", "would still run"),
    ],
)
def test_a_bad_rule_is_refused_with_its_cause(rule, cause):
    with pytest.raises(InvalidInput, match=cause) as refusal:
        starts(rule)
    assert refusal.value.field == "calls[0].recurrence.rule"


def test_an_unknown_zone_is_refused():
    with pytest.raises(InvalidInput, match=r"recurrence\.time_zone"):
        starts("FREQ=DAILY;COUNT=2", zone="CEST")
