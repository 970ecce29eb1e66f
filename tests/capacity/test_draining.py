"""A drained link keeps its calls, and gets no more."""

import pytest
from msgspec.structs import replace

from cac_controller import Network, PathConstraints
from cac_controller.capacity.draining import naming_drained_links
from cac_controller.capacity.placing import PlacementRequest, Placer
from cac_controller.capacity.room import Room
from cac_controller.capacity.topology import Topology
from cac_controller.model.legs import Leg
from tests.support.builders import T0, call, links

NOW = T0 - 1000


def drained(network, *ids):
    return replace(network, links=tuple(replace(k, drained=k.id in ids) for k in network.links))


def empty_room(topology):
    return Room(topology, topology.unbooked.copy())


def placed(topology, asked):
    return Placer(topology).place(topology.unbooked, PlacementRequest(asked, NOW, NOW))


TRIANGLE = Topology(drained(Network(links("ab", "ac", "cb")), "a-b"))


def test_a_new_call_goes_round_and_only_the_twin_crosses():
    asked = call("x", 10)
    assert placed(TRIANGLE, asked).links == ("a-c", "b-c")
    direct = placed(TRIANGLE.undrained, asked)
    assert direct.links == ("a-b",)
    room = empty_room(TRIANGLE)
    assert room.fits(asked, direct, NOW) and not room.confirmed(asked, direct, NOW)
    assert room.confirmed(asked, direct, NOW, direct) == direct
    assert TRIANGLE.undrained.undrained is TRIANGLE.undrained
    assert TRIANGLE.undrained.resource_names == TRIANGLE.resource_names


AROUND = {"path": ("a", "c", "b"), "links": ("a-c", "b-c")}


@pytest.mark.parametrize(
    ("change", "adds"),
    [
        ({}, False),
        ({"bandwidth": 9}, False),
        ({"bandwidth": 11}, True),
        ({"reverse_bandwidth": 1}, True),
        ({"end": T0 + 9}, False),
        ({"end": T0 + 11}, True),
        ({"start": T0 - 1}, True),
        ({"occurrences": ((T0, T0 + 2), (T0 + 8, T0 + 10))}, False),
        ({**AROUND, "bandwidth": 50}, False),
        ({**AROUND, "backup_path": ("a", "b"), "backup_links": ("a-b",)}, False),
        ({**AROUND, "backup_path": ("a", "b"), "backup_links": ("a-b",), "bandwidth": 11}, True),
    ],
)
def test_more_time_or_a_higher_rate_is_an_addition(change, adds):
    old = placed(TRIANGLE.undrained, asked := call("x", 10))
    assert empty_room(TRIANGLE).adds_to_drained(asked, replace(old, **change), old, NOW) == adds


def test_a_gap_is_not_had_and_the_past_does_not_count():
    whole = placed(TRIANGLE.undrained, asked := call("x", 10))
    old = whole.along([Leg(T0, T0 + 4), whole.shown_leg.during(T0 + 4, T0 + 10)], NOW)
    room = empty_room(TRIANGLE)
    assert [room.adds_to_drained(asked, whole, old, T0 + now) for now in (3, 4)] == [True, False]


def test_legs_do_not_follow_a_known_path_onto_a_drained_link():
    known = placed(TRIANGLE.undrained, asked := call("x", 10)).shown_leg
    planner = Placer(TRIANGLE).leg_planner(TRIANGLE.unbooked, asked, 0)
    assert [leg.links for leg in planner.cover(T0, T0 + 10, known, [known])] == [("a-c", "b-c")]


@pytest.mark.parametrize(
    ("ends", "rules", "resource", "no_backup"),
    [
        ("da", None, "link b-d", False),
        ("ab", PathConstraints(max_hops=1), "link a-b", False),
        ("ab", PathConstraints(pinned_links=("a-b",)), "link a-b", False),
        ("ab", PathConstraints(protection="link"), "link a-b", True),
        ("ad", PathConstraints(protection="link"), "", False),
        ("ae", None, "", False),
    ],
)
def test_a_rejection_names_a_drained_link_only_if_that_is_the_cause(
    ends, rules, resource, no_backup
):
    topology = Topology(drained(Network(links("ab", "ac", "cb", "bd", "ef")), "a-b", "b-d"))
    asked = call("x", 10, ends=ends, constraints=rules)
    (why,) = naming_drained_links(topology, [asked], [placed(topology, asked)])
    assert (why.obstacles[0].resource, why.obstacles[0].no_backup) == (resource, no_backup)
