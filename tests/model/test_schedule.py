import pytest

from cac_controller import InvalidInput, Schedule
from cac_controller.model.times import parse_time


@pytest.mark.parametrize(
    ("daily_at", "since", "due"),
    [
        ("17:00", "2035-03-24T16:00:00Z", "2035-03-25T15:00:00Z"),  # 23 hours on, in summer time
        ("17:00", "2035-10-27T15:00:00Z", "2035-10-28T16:00:00Z"),  # 25 hours on
        ("02:30", "2035-03-24T12:00:00Z", "2035-03-25T01:30:00Z"),  # skipped, so at 03:30
        ("02:30", "2035-10-28T00:30:00Z", "2035-10-29T01:30:00Z"),  # not again when it repeats
    ],
)
def test_a_daily_commit_follows_the_local_clock(daily_at, since, due):
    schedule = Schedule(daily_at=daily_at, time_zone="Europe/Zurich")
    since, due = int(parse_time(since)), int(parse_time(due))
    assert not schedule.is_due(since, 1, due - 1)
    assert schedule.is_due(since, 1, due)


@pytest.mark.parametrize(
    ("schedule", "field"),
    [
        (Schedule(daily_at="5pm"), "daily_at"),
        (Schedule(daily_at="17:00"), "time_zone"),
        (Schedule(time_limit=0), "time_limit"),
    ],
)
def test_a_faulty_schedule_names_its_field(schedule, field):
    with pytest.raises(InvalidInput) as caught:
        schedule.check()
    assert caught.value.field == field
