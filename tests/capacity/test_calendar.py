import itertools

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from cac_controller.capacity.calendar import Amounts, Bookings, Calendar


@given(
    st.lists(
        st.tuples(st.integers(0, 1), st.integers(0, 40), st.integers(1, 20), st.integers(-9, 9)),
        max_size=60,
    )
)
def test_the_calendar_matches_an_array_of_seconds(rows):
    calendar, seconds = Calendar.constant([500, 500]), np.full((2, 61), 500)
    for now, (resource, start, length, bandwidth) in enumerate(rows):
        calendar.book(Amounts.on(resource, bandwidth), start, start + length, now // 3)
        seconds[resource, start : start + length] -= bandwidth
    resource, start, length, bandwidth = np.array(rows, np.int64).reshape(-1, 4).T
    at_once = Calendar.constant([500, 500]).less(
        Bookings(resource, start, start + length, bandwidth)
    )
    for resource, time in itertools.product((0, 1), range(20, 58)):
        expected = seconds[resource, time : time + 3].min()
        assert (
            calendar.least_free(resource, time, time + 3)
            == at_once.least_free(resource, time, time + 3)
            == expected
        )


def test_an_overload_beyond_64_bits_still_reads_as_one():
    calendar = Calendar.constant([2**63 - 1]).less(
        Bookings(*(np.full(4, value) for value in (0, 5, 9, 2**62)))
    )
    assert calendar.overloads() == [(0, 5, 9)]


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 2), st.integers(0, 30), st.booleans())))
def test_copies_never_see_each_others_bookings(rows):
    calendars, seconds = [Calendar.constant([500] * 3)], [np.full((3, 40), 500)]
    for which, resource, start, copies in rows:
        which %= len(calendars)
        if copies:
            calendars.append(calendars[which].copy()), seconds.append(seconds[which].copy())
        calendars[which].book(Amounts.on(resource, 1 + start), start, start + 5, 0)
        seconds[which][resource, start : start + 5] -= 1 + start
    for calendar, expected in zip(calendars, seconds, strict=True):
        found = [[calendar.least_free(r, t, t + 1) for t in range(40)] for r in range(3)]
        assert found == expected.tolist()


def test_years_of_bookings_and_copies_leave_a_calendar_small():
    calendar = Calendar.constant([500])
    for now in range(5000):
        calendar.copy()
        calendar.book(Amounts.on(0, 1 + now % 7), now + 1, now + 3, now)
    assert len(calendar.steps.time) < 200
