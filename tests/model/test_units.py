from datetime import UTC, datetime, timedelta
from fractions import Fraction
from zoneinfo import ZoneInfo

import pytest

from cac_controller import Alternative, InvalidInput
from cac_controller.model.times import parse_time
from cac_controller.model.units import (
    format_duration,
    format_rate,
    parse_duration,
    parse_rate,
    parse_volume,
)
from tests.support.builders import T0

ZURICH = ZoneInfo("Europe/Zurich")


@pytest.mark.parametrize(
    "text", ["400M", "400 Mbit/s", "400mbps", "0.4G", "50 MB/s", "50MBps", 4e8, " 400000000 "]
)
def test_rates_in_any_spelling(text):
    assert parse_rate(text) == 400_000_000


def test_large_rates_stay_exact():
    assert parse_rate("9007199254.740993M") == 2**53 + 1


@pytest.mark.parametrize(
    "text", ["400 MB", "50 MB/S", "fast", "1.5", True, float("nan"), "1e9999", [], "4M/s"]
)
def test_unclear_rates_are_refused(text):
    with pytest.raises(InvalidInput):
        parse_rate(text)


def test_volumes_tell_bits_from_bytes():
    assert (
        parse_volume("40 TB")
        == parse_volume("320 Tbit")
        == parse_volume(40 * 10**12)
        == 320 * 10**12
    )
    with pytest.raises(InvalidInput, match="bits or bytes"):
        parse_volume("40T")


@pytest.mark.parametrize(
    "text", [5400, "90m", "1h30m", "1.5 hours", "PT1H30M", "01:30:00", timedelta(minutes=90)]
)
def test_durations_in_any_spelling(text):
    assert parse_duration(text) == 5400


@pytest.mark.parametrize("text", ["1:30", "P1M2", "soon", "5 months", "P1M"])
def test_unclear_durations_are_refused(text):
    with pytest.raises(InvalidInput):
        parse_duration(text)


@pytest.mark.parametrize(
    "text",
    [
        T0,
        str(T0),
        "2035-01-01T00:00:00Z",
        "2035-01-01 01:00+01:00",
        "1 Jan 2035 00:00 UTC",
        "12/31/2034 7:00 PM -05:00",
        datetime(2035, 1, 1, tzinfo=UTC),
    ],
)
def test_times_in_any_spelling(text):
    assert parse_time(text) == T0


@pytest.mark.parametrize(
    ("text", "zone", "advice"),
    [
        ("2035-01-01 02:00", None, "--timezone"),
        ("03/04/2035 10:00Z", None, "--date-order"),
        ("2035-03-25 02:30", ZURICH, "clock change"),
        ("2035-10-28 02:30", ZURICH, "clock change"),
        ("3/4/35 10:00Z", None, "four digits"),
    ],
)
def test_ambiguous_times_name_their_remedy(text, zone, advice):
    with pytest.raises(InvalidInput, match=advice):
        parse_time(text, zone, has_flags=True)


def test_options_settle_ambiguous_times():
    assert (
        parse_time("02.01.2035 01:00", ZURICH, "dmy")
        == parse_time("01/02/2035 01:00", ZURICH, "mdy")
        == T0 + 86_400
    )


def test_a_fraction_of_a_second_widens_the_interval():
    alternative = Alternative.of("a", "b", "1M", T0 + Fraction(9, 10), 1.2)
    assert (alternative.start, alternative.end) == (T0, T0 + 3)


def test_values_are_written_for_people():
    assert (format_rate(2_500_000_000), format_duration(5400)) == ("2.5 Gbit/s", "1h30m")
