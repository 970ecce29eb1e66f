"""A room takes a reservation that fits to the last bit/s, and none that needs one more."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from cac_controller import Link, Maintenance, Network, PathConstraints, Quota, TrafficClass
from cac_controller.capacity.room import Room
from cac_controller.capacity.topology import Topology
from cac_controller.model.network import with_ids
from tests.support import oracle, strategies
from tests.support.builders import T0, call, hoses, links, one_link

NOW = T0 - 1000


def empty_room(network):
    topology = Topology(network)
    return Room(topology, topology.unbooked.copy())


def placed(network, *arguments, **fields):
    """Return a call, and its reservation on the first path that the oracle finds."""
    one = call("x", *arguments, **fields)
    return one, next(oracle.placements(network, one))


@pytest.mark.parametrize(
    ("network", "limit", "fields"),
    [
        (Network(links("ab")), 100, {}),
        (Network(links("ab", capacity=2**62)), 2**62, {}),
        (Network(links("ac", cb=70)), 70, {}),
        (Network(links("ab"), hoses("ab", 60)), 60, {}),
        (Network(hoses=hoses("ab", 60)), 60, {}),
        (Network(links("ab"), maintenance=(Maintenance("w", T0 + 9, T0 + 20, 50, "a-b"),)), 50, {}),
        (Network(links("ab"), quotas=(Quota("acme", 40),)), 40, {"tenant": "acme"}),
        (
            Network(links("ab"), classes=(TrafficClass("gold", 46, 0.3),)),
            30,
            {"traffic_class": "gold"},
        ),
    ],
    ids=["link", "vast link", "second hop", "hose", "hoses alone", "window", "quota", "class"],
)
def test_the_last_bit_fits_and_one_more_does_not(network, limit, fields):
    room = empty_room(network)
    for left in (limit, limit - 10):
        exact, over = (placed(network, rate, **fields) for rate in (left, left + 1))
        assert room.fits(*exact, NOW) and room.confirmed(*exact, NOW)
        assert not room.fits(*over, NOW) and room.confirmed(*over, NOW) is None
        room.book(*placed(network, 10, **fields), NOW)


def test_the_way_back_of_a_two_way_call_must_fit_too():
    room = empty_room(network := Network(links("ab")))
    room.book(*placed(network, 60, ends="ba"), NOW)
    one, place = placed(network, 100)
    assert room.fits(one, replace(place, reverse_bandwidth=40), NOW)
    assert not room.fits(one, replace(place, reverse_bandwidth=41), NOW)


@pytest.mark.parametrize(
    ("start", "end", "fits"), [(0, 10, True), (0, 11, False), (19, 30, False), (20, 30, True)]
)
def test_a_booking_holds_its_first_second_and_not_its_end(start, end, fits):
    room = empty_room(network := one_link())
    room.book(*placed(network, 100, 10, 20), NOW)
    assert room.fits(*placed(network, 1, start, end), NOW) == fits


def test_the_past_is_not_checked_and_what_is_over_does_not_fit():
    room = empty_room(network := one_link())
    room.book(*placed(network, 100, 0, 10), NOW)
    longer = placed(network, 100, 0, 20)
    assert [room.fits(*longer, T0 + now) for now in (9, 10, 19, 20)] == [False, True, True, False]


def test_taking_a_booking_out_of_a_copy_frees_only_the_copy():
    room, whole = empty_room(network := one_link()), placed(one_link(), 100)
    room.book(*whole, NOW)
    copy = room.copy()
    copy.book(*whole, NOW, -1)
    assert copy.fits(*whole, NOW) and not copy.fits(*placed(network, 101), NOW)
    assert not room.fits(*placed(network, 1), NOW)


def test_a_path_must_be_up_and_allowed():
    one, place = placed(network := Network(links("ac", "cb")), 1)
    assert empty_room(network).fits(one, place, NOW)
    short = replace(one, constraints=PathConstraints(max_hops=1))
    assert not empty_room(network).fits(short, place, NOW)
    failed = Network(with_ids([Link("a", "c", 100), Link("c", "b", 100, down=True)]))
    assert not empty_room(failed).fits(one, place, NOW)


@given(strategies.problems(), st.data())
def test_it_takes_exactly_what_the_oracle_takes(problem, data):
    network, calls = problem
    room, booked = empty_room(network), []
    for one in calls:
        fitting = []
        for place in oracle.placements(network, one):
            fits = oracle.feasible(network, [*booked, (one, place)])
            assert room.fits(one, place, NOW) == fits
            fitting += [place] * fits
        if fitting:
            booked.append((one, data.draw(st.sampled_from(fitting))))
            room.book(*booked[-1], NOW)


def test_a_short_outage_comes_and_goes_beside_windows_and_bookings():
    window = Maintenance("w", T0 + 20, T0 + 40, 50, node="a", whole_node=True)
    room = empty_room(network := Network(links("ab"), maintenance=(window,)))
    room.book(*placed(network, 10, 0, 50), NOW)

    def after(room, **state):
        changed = replace(network, links=(replace(network.links[0], **state),))
        return room.after_link_changes(Topology(changed), NOW)

    def free(room):
        return [room.calendar.least_free(0, T0 + t, T0 + t + 1) for t in range(0, 60, 10)]

    short = after(room, down=True, down_until=T0 + 30)
    assert free(short) == [-10, -10, -10, 40, 90, 100]
    assert free(after(short)) == free(room) == [90, 90, 40, 40, 90, 100]
    assert after(room, down=True).calendar is room.calendar
