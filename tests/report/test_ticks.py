from datetime import UTC, datetime
from itertools import pairwise
from zoneinfo import ZoneInfo

import pytest

from cac_controller.model.limits import LAST_SECOND
from cac_controller.report.ticks import DAY, HOUR, MONTH, WEEK, edges, ticks

ZURICH, KATHMANDU = ZoneInfo("Europe/Zurich"), ZoneInfo("Asia/Kathmandu")


def at(text, zone=UTC):
    return int(datetime.fromisoformat(text).replace(tzinfo=zone).timestamp())


@pytest.mark.parametrize(
    ("start", "end", "zone", "labels"),
    [
        ("2035-01-01 07:13", "2035-01-02 07:13", UTC, ["12:00", "18:00", "2 Jan", "06:00"]),
        ("2035-01-01 07:13", "2035-01-01 10:13", KATHMANDU, ["08:00", "09:00", "10:00"]),
        ("2035-01-03 07:13", "2035-01-24 00:00", ZURICH, ["8 Jan", "15 Jan", "22 Jan"]),
        ("2035-02-10 00:00", "2036-01-20 00:00", ZURICH, ["Apr", "Jul", "Oct", "2036"]),
    ],
)
def test_ticks_fall_on_round_local_times(start, end, zone, labels):
    assert [tick.label for tick in ticks(at(start, zone), at(end, zone), 4, zone)] == labels


def test_days_follow_both_clock_changes():
    for day, hours in (("2035-03-24", 23), ("2035-10-27", 25)):
        found = edges(start := at(f"{day} 05:00", ZURICH), start + 2 * DAY, DAY, ZURICH)
        assert [(b - a) // HOUR for a, b in pairwise(found)] == [24, hours, 24]


@pytest.mark.parametrize("step", [1, HOUR, 2 * HOUR, DAY, WEEK, MONTH])
@pytest.mark.parametrize(
    "start", [0, at("2035-03-25 00:10"), at("2035-10-28 01:10"), LAST_SECOND - 9]
)
def test_edges_rise_and_cover_the_interval(step, start):
    found = edges(start, start + 9, step, ZURICH)
    assert found[0] <= start and found[-1] >= start + 9 and found == sorted(set(found))
