"""Placing one call, and so the routers and the explanations, against brute force."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cac_controller import Call, Network, PathConstraints
from cac_controller.capacity import placing
from cac_controller.capacity.placing import PlacementRequest, Placer
from cac_controller.capacity.room import Room
from cac_controller.capacity.topology import Topology
from cac_controller.kernels.stepwise import finished
from cac_controller.model.outcomes import Reason
from cac_controller.model.reservation import Reservation
from tests.capacity.rooms import RandomRoom
from tests.support import circuits
from tests.support.builders import T0, alternative, call, grid, links

SEEDS = st.integers(0, 2**32)


def empty_room(*some_links):
    topology = Topology(Network(some_links))
    return Room(topology, topology.unbooked.copy())


def place(room, call, now=T0, worth=0.0):
    return Placer(room.topology).place(room.calendar, PlacementRequest(call, now, now, worth))


def hops(booked):
    return len(booked.links) + len(booked.backup_links)


@given(SEEDS)
def test_it_takes_the_richest_alternative_that_fits_on_its_fewest_hops(seed):
    case = RandomRoom(seed)
    for asked in (case.call() for _ in range(4)):
        found, places = place(case.room, asked), case.places(asked)
        assert isinstance(found, Reservation) == bool(places)
        if places:
            assert circuits.is_placement(case.network, asked, found) and case.fits(asked, found)
            assert found.profit == max(each.profit for each in places)
            same = [each for each in places if each.alternative == found.alternative]
            assert hops(found) == min(map(hops, same))


@given(SEEDS, st.sampled_from([0.0, 0.5, 20.0]))
def test_the_search_in_steps_gives_the_same_outcome(seed, worth):
    case = RandomRoom(seed, windows=3)
    placer, calendar = Placer(case.room.topology), case.room.calendar
    for _ in range(4):
        ask = PlacementRequest(case.call(), T0, T0, worth, in_legs=True)
        assert finished(placer.place_in_steps(calendar, ask)) == placer.place(calendar, ask)


def test_a_quick_search_gives_up_rather_than_reject(monkeypatch):
    room = empty_room(*grid(12))
    placer = Placer(room.topology)
    ask = PlacementRequest(call("far", 1, ends=("0.0", "11.11")), T0, T0)
    assert len(placer.place_quickly(room.calendar, ask).links) == 22
    monkeypatch.setattr(placing, "QUICK_WORK", 1000)
    assert placer.place_quickly(room.calendar, ask) is None


def test_a_pair_is_found_where_the_shortest_path_blocks_every_second_one():
    room = empty_room(*links("ax", "xy", "yb", "ap", "pq", "qy", "xr", "rs", "sb"))
    found = place(room, call("x", 1, constraints=PathConstraints(protection="link")))
    assert {"".join(found.path), "".join(found.backup_path)} == {"axrsb", "apqyb"}


@pytest.mark.parametrize(
    ("asked", "worth", "reason", "resource", "free"),
    [
        (alternative(1, ends="ac"), 0.0, Reason.NO_PATH, "", 0),
        (alternative(101), 0.0, Reason.TOO_LARGE, "link a-b from a", 100),
        (alternative(1, start=-5), 0.0, Reason.ALREADY_STARTED, "", 0),
        (alternative(41), 0.0, Reason.BOOKED_OUT, "link a-b from a", 40),
        (alternative(40), 1.0, Reason.PRICED_OUT, "link a-b from a", 40),
    ],
)
def test_a_rejection_names_what_is_in_the_way(asked, worth, reason, resource, free):
    room = empty_room(*links("ab", "cd"))
    room.book(first := call("first", 60, 4, 6), place(room, first), 0)
    why = place(room, Call("x", (asked,)), worth=worth)
    (obstacle,) = why.obstacles
    assert (why.reason, obstacle.resource, obstacle.free) == (reason, resource, free)
    if free == 40:
        assert (obstacle.start, obstacle.end) == (T0 + 4, T0 + 6)
