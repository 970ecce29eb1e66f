"""Holds the expansion of random rules to a plain reading of RFC 5545 §3.3.10, day by day."""

import calendar
import random
from datetime import UTC, date, datetime, time, timedelta
from itertools import groupby, islice, product

import pytest

from cac_controller.model.errors import InvalidInput
from cac_controller.model.recurrence_rules import starts_of
from tests.support.randomness import seeds

DAYS = ["MO", "TU", "WE", "TH", "FR", "SA", "SU"]
RULES_PER_SEED, MOST = 60, 12
YEARS = {"HOURLY": 0.2, "DAILY": 2, "WEEKLY": 3, "MONTHLY": 5, "YEARLY": 13}


def week_start(day, rule):
    return day - timedelta((day.weekday() - DAYS.index(rule.get("WKST", ["MO"])[0])) % 7)


def both_ways(position, size):
    return {position, position - size - 1}


def year_of(day):
    return day.timetuple().tm_yday, 365 + calendar.isleap(day.year)


def is_day(day, rule, first):
    """What a rule leaves out comes from the start. A week is in the year of its 4th day."""
    frequency, weekday = rule["FREQ"][0], DAYS[day.weekday()]
    in_month = day.day, calendar.monthrange(day.year, day.month)[1]
    position, size = in_month if frequency == "MONTHLY" or "BYMONTH" in rule else year_of(day)
    middle, days = year_of(week_start(day, rule) + timedelta(3))
    facts = {
        "BYMONTH": {day.month},
        "BYMONTHDAY": both_ways(*in_month),
        "BYYEARDAY": both_ways(*year_of(day)),
        "BYWEEKNO": {(middle + 6) // 7, -((days - middle) // 7 + 1)},
        "BYDAY": {
            weekday,
            f"{(position + 6) // 7}{weekday}",
            f"-{(size - position) // 7 + 1}{weekday}",
        },
    }
    if rule.keys().isdisjoint(facts.keys() - {"BYMONTH"}):
        implied = {
            "WEEKLY": {"BYDAY": [DAYS[first.weekday()]]},
            "MONTHLY": {"BYMONTHDAY": [first.day]},
            "YEARLY": {"BYMONTHDAY": [first.day], "BYMONTH": [first.month]},
        }
        rule = implied.get(frequency, {}) | rule
    return all(facts[name].intersection(rule[name]) for name in facts if name in rule)


def period(moment, rule):
    return {
        "HOURLY": 24 * moment.toordinal() + moment.hour,
        "DAILY": moment.toordinal(),
        "WEEKLY": week_start(moment, rule).toordinal() // 7,
        "MONTHLY": 12 * moment.year + moment.month,
        "YEARLY": moment.year,
    }[rule["FREQ"][0]]


def expansion(rule, first, last):
    hours = rule.get("BYHOUR", range(24) if rule["FREQ"] == ["HOURLY"] else [first.hour])
    times = sorted(time(*each) for each in product(hours, rule.get("BYMINUTE", [first.minute])))
    back = 366 if rule["FREQ"] == ["YEARLY"] else 31
    days = map(date.fromordinal, range(first.toordinal() - back, last.toordinal() + back))
    moments = (datetime.combine(d, t, UTC) for d in days if is_day(d, rule, first) for t in times)
    for number, members in groupby(moments, lambda moment: period(moment, rule)):
        if (number - period(first, rule)) % rule.get("INTERVAL", [1])[0] == 0:
            members = list(members)
            for position, moment in enumerate(members, 1):
                is_chosen = both_ways(position, len(members)) & {*rule.get("BYSETPOS", [position])}
                if is_chosen and first <= moment <= last:
                    yield moment


def random_rule(rng):
    frequency = rng.choice([*YEARS, "MONTHLY", "YEARLY", "YEARLY"])
    numbered = [f"{n}{day}" for n in (1, 2, 5, -1, -5) for day in rng.sample(DAYS, 2)]
    is_long, is_yearly = frequency in ("MONTHLY", "YEARLY"), frequency == "YEARLY"
    choices = {
        "INTERVAL": (0.4, [2, 3, 5]),
        "WKST": (0.4, DAYS),
        "BYMONTH": (0.25, [1, 2, 3, 7, 12]),
        "BYDAY": (0.7, DAYS + numbered * (rng.random() < 0.05 + 0.4 * is_long)),
        "BYMONTHDAY": (0.2, [1, 2, 13, 29, 31, -1, -3, -31]),
        "BYYEARDAY": (0.03 + 0.1 * is_yearly, [1, 60, 200, 366, -1, -366]),
        "BYWEEKNO": (0.02 + 0.35 * is_yearly, [1, 2, 20, 51, 52, 53, -1, -2, -51, -52, -53]),
        "BYHOUR": (0.2, [0, 9, 15, 23]),
        "BYMINUTE": (0.2, [0, 15, 59]),
        "BYSETPOS": (0.25, [1, 2, 3, -1, -2]),
    }
    return {"FREQ": [frequency]} | {
        name: rng.sample(values, rng.randint(1, 3) if name.startswith("BY") else 1)
        for name, (chance, values) in choices.items()
        if rng.random() < chance
    }


def test_week_52_is_the_one_that_iso_8601_names_also_across_new_year():
    saturdays = [datetime.fromisocalendar(year, 52, 6) for year in range(2035, 2064)]
    expected = tuple(int(day.replace(tzinfo=UTC).timestamp()) for day in saturdays)
    assert starts_of("FREQ=YEARLY;BYWEEKNO=52;BYDAY=SA;COUNT=29", UTC, expected[0]) == expected


@pytest.mark.random
@pytest.mark.parametrize("seed", seeds(3))
def test_a_rule_gives_the_times_of_the_rfc_or_is_refused_for_its_form(seed):
    rng, expanded = random.Random(seed), 0
    for _ in range(RULES_PER_SEED):
        rule = random_rule(rng)
        near = datetime(2030, 1, 1, 9, 30, tzinfo=UTC) + timedelta(rng.randrange(28 * 365))
        last = near + timedelta(365 * YEARS[rule["FREQ"][0]])
        if not (some := list(islice(expansion(rule, near, last), 3))):
            continue
        first = rng.choice(some)
        expected = [int(each.timestamp()) for each in islice(expansion(rule, first, last), MOST)]
        text = ";".join(f"{name}={','.join(map(str, values))}" for name, values in rule.items())
        try:
            found = starts_of(f"{text};COUNT={len(expected)}", UTC, int(first.timestamp()))
        except InvalidInput as error:
            assert "BY" in error.cause or "two years" in error.cause, (text, first)
            continue
        assert list(found) == expected, (text, first)
        expanded += 1
    assert expanded > RULES_PER_SEED / 4
