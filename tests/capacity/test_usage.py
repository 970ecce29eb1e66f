"""`usage_of` says what a leg uses, and the kernels must say the same."""

import random
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec import msgpack
from msgspec.structs import replace

from cac_controller import Call, Leg, Link, Network, Quota, Reservation, TrafficClass
from cac_controller.capacity.columns import bookings, columns_of
from cac_controller.capacity.topology import Topology
from cac_controller.model.resources import ResourceMap
from cac_controller.model.usage import usage_of
from tests.capacity.rooms import with_occurrences
from tests.support import circuits
from tests.support.builders import hoses, links

TRIANGLE = Network(
    (*links("ab", "ac"), Link("b", "c", 100, shared=True, id="b-c")),
    hoses("ab"),
    classes=(TrafficClass("outer", share=0.5), TrafficClass("inner", limit=9)),
    pool_model="russian-dolls",
    quotas=(Quota("acme", 50),),
)
DIRECT, DETOUR = (("a", "b"), ("a-b",)), (("a", "c", "b"), ("a-c", "b-c"))


def used(leg, **fields):
    usage = usage_of(ResourceMap(TRIANGLE), Call("x", **fields), leg)
    return {resource.name: rate for resource, rate in usage.items()}


def test_both_directions_add_up_and_a_backup_adds_only_its_links():
    leg = Leg(0, 1, *DIRECT, *DETOUR, bandwidth=7, reverse_bandwidth=2)
    assert used(leg, tenant="acme") == {
        "ingress a": 7,
        "egress b": 7,
        "ingress b": 2,
        "egress a": 2,
        "quota acme": 9,
        "link a-b from a": 7,
        "link a-b from b": 2,
        "link a-c from a": 7,
        "link a-c from c": 2,
        "link b-c": 9,
    }


def test_an_inner_class_uses_the_pools_around_it_too():
    wholes = ("ingress a", "egress b", "link a-b from a")
    pools = ("", "class outer on ", "class inner on ")
    expected = {pool + whole: 3 for pool in pools for whole in wholes}
    assert used(Leg(0, 1, *DIRECT, bandwidth=3), traffic_class="inner") == expected


@pytest.mark.parametrize("paths", [(), (("a", "b"), ("gone",)), (("a", "z"), ("a-b",))])
def test_a_gap_and_a_path_that_is_gone_use_nothing(paths):
    assert used(Leg(0, 1, *paths, bandwidth=3), tenant="acme") == {}


def test_each_leg_counts_at_its_own_rate():
    legs = Leg(0, 5, *DIRECT, bandwidth=3), Leg(5, 9, *DIRECT, bandwidth=8)
    booked = Reservation(0, *DIRECT, 3, 0, 9, 1.0).along(legs, 0)
    assert [used(piece)["link a-b from a"] for piece in booked.pieces()] == [3, 8]
    assert booked.as_of(5).bandwidth == 8


def test_legs_that_were_stored_without_a_rate_have_the_reservations():
    stored = [0, *DIRECT, 7, 0, 9, 1.0, 0, [[0, 5, *DIRECT], [5, 9]], 2]
    booked = msgpack.decode(msgpack.encode(stored), type=Reservation)
    assert [(leg.bandwidth, leg.reverse_bandwidth) for leg in booked.legs] == [(7, 2), (0, 0)]


def arcs_of(topology, place):
    number = {(arc.link.id, arc.tail): n for n, arc in enumerate(topology.arcs)}
    ways = (place.links, place.path), (place.backup_links, place.backup_path)
    return [number[hop] for ids, nodes in ways for hop in zip(ids, nodes, strict=False)]


@given(
    st.integers(0, 2**32), st.sampled_from(["maximum-allocation", "russian-dolls"]), st.booleans()
)
def test_the_kernels_and_the_oracle_agree_with_it(seed, pool_model, only_hoses):
    rng = random.Random(seed)
    network = circuits.random_network(rng)
    classes = (TrafficClass("outer", limit=9), *network.classes)
    network = replace(network, classes=classes, pool_model=pool_model)
    if only_hoses:
        network = replace(network, links=(), hoses=hoses("abcd"))
    topology = Topology(network)
    for _ in range(5):
        call = with_occurrences(circuits.random_call(rng, network, "x"))
        for place in circuits.placements(network, call):
            usage = usage_of(topology.resources, call, place.legs[0])
            expected = [
                (resource.number, *span, rate)
                for resource, rate in usage.items()
                for span in place.spans
            ]
            columns = columns_of([(place.alternative, arcs_of(topology, place))])
            rows = zip(*bookings(topology.demand([call]), columns), strict=True)
            assert sorted(rows) == sorted(expected)
            naive = Counter()
            for key, capacity, rate in circuits.taken(network, call, place, place.start):
                naive[key, capacity] += rate
            sizes = [(capacity, rate) for (_, capacity), rate in naive.items() if rate]
            assert sorted(sizes) == sorted((each.capacity, rate) for each, rate in usage.items())
