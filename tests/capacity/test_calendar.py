import itertools

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from cac_controller.capacity.calendar import Bookings, Calendar


@given(
    st.lists(
        st.tuples(st.integers(0, 1), st.integers(0, 40), st.integers(1, 20), st.integers(-9, 9)),
        max_size=60,
    )
)
def test_the_calendar_matches_an_array_of_seconds(rows):
    calendar, seconds = Calendar.constant([500, 500]), np.full((2, 61), 500)
    for now, (resource, start, length, bandwidth) in enumerate(rows):
        calendar.book([resource], start, start + length, bandwidth, now // 3)
        seconds[resource, start : start + length] -= bandwidth
    resource, start, length, bandwidth = np.array(rows, np.int64).reshape(-1, 4).T
    at_once = Calendar.constant([500, 500]).less(
        Bookings(resource, start, start + length, bandwidth)
    )
    for resource, time in itertools.product((0, 1), range(20, 58)):
        expected = seconds[resource, time : time + 3].min()
        assert (
            calendar.least_free([resource], time, time + 3)
            == at_once.least_free([resource], time, time + 3)
            == expected
        )


def test_an_overload_beyond_64_bits_still_reads_as_one():
    calendar = Calendar.constant([2**63 - 1]).less(
        Bookings(*(np.full(4, value) for value in (0, 5, 9, 2**62)))
    )
    assert calendar.overloads() == [(0, 5, 9)]
