"""`cac verify` finds each fault of ports and tags that is planted in a ledger."""

import itertools

import pytest
from msgspec.structs import replace

from cac_controller import (
    Call,
    Hose,
    Maintenance,
    Network,
    PathConstraints,
    Port,
    Recurrence,
    Reservation,
    TrafficClass,
)
from cac_controller.model.legs import Leg
from tests.control.steps import faults, order
from tests.control.test_verify import booking
from tests.support import circuits
from tests.support.builders import NET, T0, alternative, links

PORTS = (
    Port("a", "p", 10, "5-7, 9,untagged"),
    Port("a", "q", 10),
    Port("a", "own", 10, "none", ("acme",)),
    Port("b", "p", 10),
    Port("b", "q", 10),
)
SERIES = Recurrence("FREQ=SECONDLY;INTERVAL=20;COUNT=2")


def at(second):
    return f"at 2035-01-01T00:00:{second:02}Z"


@pytest.fixture
def plant(service, client):
    """Return a function that stores the calls c1, c2 and so on unchecked, and gives the faults."""
    gold = TrafficClass("gold", share=0.5)
    client.apply_network(NET, Network(links("ab", "ab"), classes=(gold,), ports=PORTS))
    numbers = itertools.count(1)

    def planted(
        ends="a:p b:p", tags=(None, None), *, asked=None, rates=(1, 0), during=(0, 10), **more
    ):
        (source, near), (destination, far) = (end.split(":") for end in ends.split())
        vlans = asked or ["" if tag is None else str(tag or "untagged") for tag in tags]
        shared = {"ingress_port": near, "egress_port": far, "reverse_bandwidth": rates[1]}
        one = alternative(rates[0], *during, ends=(source, destination))
        one = replace(one, **shared, ingress_vlan=vlans[0], egress_vlan=vlans[1])
        given, call = more.pop("given", {}), Call("", (one,), **more)
        spans = tuple(circuits.spans(call, one))
        shared["occurrences"] = spans if call.recurrence else ()
        call = replace(call, alternatives=(replace(one, occurrences=shared["occurrences"]),))
        way = ((source,), ()) if source == destination else ((source, destination), ("a-b",))
        booked = Reservation(0, *way, rates[0], spans[0][0], spans[-1][1], 1.0, **shared)
        booked = replace(booked, **{"ingress_vlan": tags[0], "egress_vlan": tags[1]} | given)
        order(service, booking(call, booked, f"c{next(numbers)}"))
        return [fault.removeprefix("net: ") for fault in faults(service)]

    return planted


@pytest.mark.parametrize(
    ("ends", "rates", "side"),
    [
        ("a:p b:q", (1, 0), "a:p in"),
        ("a:q b:p", (1, 0), "b:p out"),
        ("b:q a:p", (7, 0), "a:p out"),
        ("b:q a:p", (1, 1), "a:p in"),
        ("b:p b:q", (7, 0), "b:p in"),
        ("b:p b:q", (1, 1), "b:p out"),
    ],
)
def test_each_direction_of_a_port_has_its_capacity(plant, ends, rates, side):
    assert plant(rates=(10, 4), traffic_class="gold") == []
    found = plant(ends, rates=rates, during=(9, 12))
    assert found == [f"port {side} is overbooked by 1 bit/s {at(9)}"]


def test_a_backup_takes_nothing_of_the_ports(plant):
    backup = {"backup_path": ("a", "b"), "backup_links": ("a-b#2",)}
    assert plant(rates=(10, 10), constraints=PathConstraints(protection="link"), given=backup) == []


@pytest.mark.parametrize(
    ("target", "lowered"),
    [
        ({"port": "p"}, ["port a:p in"]),
        ({"port": "own"}, []),
        ({}, ["ingress a", "egress a"]),
        ({"whole_node": True}, ["ingress a", "egress a", "port a:p in", "port a:q out"]),
    ],
)
def test_a_window_lowers_only_what_it_names(plant, client, target, lowered):
    client.set_hose_limits(NET, [Hose("a", 10, 10)])
    client.set_maintenance(NET, [Maintenance("w", T0 + 4, T0 + 5, 2, node="a", **target)])
    found = plant("a:p a:q", rates=(3, 0))
    assert found == [f"{name} is overbooked by 1 bit/s {at(4)}" for name in lowered]


def test_a_call_within_a_node_needs_two_ports_that_exist(plant):
    assert plant("a:p a:q") == []
    for ends in ("a:p a:p", "a:p a:", "a:p b:gone"):
        found = plant(ends)
    assert found == [f"call 'c{n}' is on a path that the network does not have" for n in (2, 3, 4)]


def test_no_call_is_on_a_port_while_it_is_down(plant, service, client):
    service.at(0)
    client.set_link_state(NET, [], ports=[("b", "p")], down=True, expected_duration=20)
    assert plant(during=(20, 30)) == plant("a:p b:q") == []
    assert plant(during=(19, 30)) == ["call 'c3' is on a path that the network does not have"]


def test_a_reservation_has_the_ports_of_its_alternative(plant):
    (found,) = plant(given={"egress_port": "q"})
    assert found.endswith("without a reservation for one of its alternatives")


@pytest.mark.parametrize(
    ("tag", "asked", "fault"),
    [
        (5, "any", None),
        (7, "2, 6 - 7", None),
        (9, "9", None),
        (0, "3,Untagged", None),
        (5, "6-7", "VLAN 5 on port a:p, but asked for '6-7'"),
        (0, "any", "untagged use on port a:p, but asked for 'any'"),
        (5, "", "VLAN 5 on port a:p, but asked for none"),
        (5, "5-x", "VLAN 5 on port a:p, but asked for '5-x'"),
        (None, "5", "no tag on port a:p, but asked for '5'"),
        (8, "any", "VLAN 8 on port a:p, which does not offer that"),
    ],
)
@pytest.mark.parametrize("step", [1, -1])
def test_a_tag_is_one_that_was_asked_for_and_is_offered(plant, tag, asked, fault, step):
    ends = " ".join(["a:p", "b:p"][::step])
    found = plant(ends, (tag, None)[::step], asked=(asked, "")[::step])
    assert found == ([f"call 'c1' has {fault}"] if fault else [])


def test_a_port_is_only_for_its_tenants_and_may_offer_no_tag(plant):
    assert plant("b:p a:own", tenant="acme") == []
    assert plant("b:p a:own", (0, 0), tenant="zeta") == [
        "call 'c2' is on port a:own, which is not open to its tenant",
        "call 'c2' has untagged use on port a:own, which does not offer that",
    ]


@pytest.mark.parametrize(("tag", "words"), [(5, "VLAN 5"), (0, "untagged use")])
def test_two_calls_never_hold_a_tag_at_once_whatever_their_directions(plant, tag, words):
    plant(tags=(tag, 6), during=(2, 30))
    plant(tags=(6, tag))
    plant("a:q b:q", (tag, tag))
    assert plant(tags=(tag, 6), during=(30, 40)) == []
    plant(tags=(tag, None), during=(4, 6))
    assert plant("b:p a:p", (None, tag), during=(29, 30)) == [
        f"calls 'c1' and 'c5' both hold {words} on port a:p {at(4)}",
        f"calls 'c1' and 'c6' both hold {words} on port a:p {at(29)}",
    ]


GAP = Leg(T0, T0 + 10, ("a", "b"), ("a-b",), (), (), 1, 0, "p", "p"), Leg(T0 + 10, T0 + 30)


@pytest.mark.parametrize(
    "idle", [{"recurrence": SERIES}, {"during": (0, 30), "given": {"split": GAP}}]
)
def test_a_tag_is_held_between_occurrences_and_through_a_gap(plant, idle):
    assert plant(tags=(5, None), **idle) == []
    found = plant(tags=(5, None), during=(12, 14))
    assert found == [f"calls 'c1' and 'c2' both hold VLAN 5 on port a:p {at(12)}"]


def test_a_port_may_change_under_a_call_that_is_displaced(plant, service, client):
    plant(tags=(5, None))
    client.set_ports(NET, [Port("a", "p", 10, "6", ("acme",))], force=True)
    assert client.get_call(NET, "c1").state == "displaced" and faults(service) == []
    assert plant(tags=(5, None), tenant="acme")[-1].startswith("calls 'c1' and 'c2' both hold")
