"""What a calendar leaves for a pair of nodes, against brute force."""

from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from cac_controller.capacity.availability import Availability
from cac_controller.kernels.stepwise import finished
from tests.capacity.rooms import RandomRoom
from tests.support.builders import T0

SEEDS = st.integers(0, 2**32)


def asking(call, **fields):
    return replace(call, alternatives=(replace(call.alternatives[0], **fields),))


def availability(case, call):
    return Availability(case.room, call, case.room.calendar.moments)


@given(SEEDS)
def test_the_widest_rate_fits_and_one_bit_more_does_not(seed):
    case = RandomRoom(seed, windows=2)
    call = asking(case.call(kinds=("via",)), bandwidth=1, start=T0, duration=8)
    steps = finished(availability(case, call).widest())
    for time in range(T0, T0 + 8):
        widest = [rate for start, rate in steps if start <= time][-1]
        for rate in {max(widest, 1), widest + 1}:
            probe = asking(call, bandwidth=rate, start=time, duration=1)
            assert bool(case.places(probe)) == (rate <= widest)


@given(SEEDS)
def test_the_earliest_start_is_the_first_that_fits(seed):
    case = RandomRoom(seed, calls=8)
    call = asking(case.call(kinds=("two-way", "link")), start=T0)
    first = next((t for t in range(T0, T0 + 25) if case.places(asking(call, start=t))), None)
    found = finished(availability(case, call).earliest(T0 + 24))
    assert (found and found.start) == first
