"""Routing one alternative through time, against a search of every path in every second."""

from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from cac_controller.capacity.placing import Placer
from tests.capacity.rooms import RandomRoom
from tests.support import circuits
from tests.support.builders import T0

SECONDS = range(T0, T0 + 12)


def fewest_legs(usable):
    """Count the legs that some seconds need, given each one's usable paths. A gap is a leg too."""
    count, lasting = 0, set()
    for paths in usable:
        if not (lasting := lasting & (paths or {None})):
            count, lasting = count + 1, paths or {None}
    return count


@given(st.integers(0, 2**32))
def test_no_second_with_a_path_is_left_without_and_the_legs_are_fewest(seed):
    case = RandomRoom(seed, windows=6)
    call = case.call(kinds=("two-way", "via"))
    one = replace(call.alternatives[0], start=T0, duration=len(SECONDS))
    call = replace(call, alternatives=(one,))
    usable = [
        {
            place.links
            for place in circuits.placements(case.network, call)
            if circuits.fits_at(case.network, [*case.booked, (call, place)], time)
        }
        for time in SECONDS
    ]
    planner = Placer(case.room.topology).leg_planner(case.room.calendar, call, 0)
    legs = planner.cover(one.start, one.end, None, ())
    in_force = [leg for leg in legs for _ in range(leg.start, leg.end)]
    for leg, paths in zip(in_force, usable, strict=True):
        assert leg.links in (paths or {()})
        assert leg.bandwidth == (one.bandwidth if paths else 0)
    assert len(legs) == fewest_legs(usable)
