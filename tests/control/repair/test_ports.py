"""Repairs and recovery of calls between ports, which keep their tags."""

import pytest
from msgspec.structs import replace

from cac_controller import Call, Maintenance, PathConstraints, Port, Protection, State
from tests.control.steps import faults, legs, states
from tests.support.builders import NET, T0, alternative, links

PORTS = [Port(node, name, 100, "5-9") for node in "abc" for name in "pq"]


def between(near="any", far="any", ports="pp", ends="ab", profit=1, start=0, end=100, rate=10):
    one = alternative(rate, start, end, profit, ends)
    return replace(
        one, ingress_port=ports[0], egress_port=ports[1], ingress_vlan=near, egress_vlan=far
    )


def tags(client, id):
    return client.get_call(NET, id).reservation.tags


@pytest.fixture
def triangle(client):
    client.register_topology(NET, links("ab", "ac", "bc"))
    client.set_ports(NET, PORTS)


@pytest.fixture
def second(client, triangle):
    """Book the call "x" with the tag 6, and leave the lower tag 5 free."""

    def admit(*alternatives, **fields):
        client.admit_call(NET, Call("first", (between(end=10_000),)))
        client.admit_call(NET, Call("x", alternatives or (between(),), **fields))
        client.cancel_call(NET, "first")
        assert tags(client, "x") == (6, 6)

    return admit


def test_a_rerouted_call_keeps_its_tags(service, client, second):
    second()
    client.set_link_state(NET, ["a-b"], down=True)
    assert (legs(client, "x"), tags(client, "x")) == ([(0, 100, "acb")], (6, 6))
    assert not faults(service)


def test_another_alternative_on_the_same_port_keeps_its_tag_there(client, second):
    second(between(profit=2), between(ends="ac"))
    client.set_link_state(NET, nodes=["b"], down=True)
    booked = client.get_call(NET, "x").reservation
    assert (booked.path, booked.tags) == (("a", "c"), (6, 6))


@pytest.mark.parametrize("protection", [None, Protection.LINK])
def test_a_failed_port_displaces_a_call_that_keeps_its_tag_and_returns(
    service, client, second, protection
):
    second(constraints=PathConstraints(protection=protection))
    before = client.get_call(NET, "x").reservation
    assert client.set_link_state(NET, ports=[("b", "p")], down=True).displaced == 1
    assert "port b:p" in str(client.get_call(NET, "x").rejection)
    rival = client.admit_call(NET, Call("rival", (between("6", ends="ac"),)))
    assert (rival.state, rival.rejection.obstacles[0].vlan) == (State.REJECTED, "6")
    client.set_link_state(NET, ports=[("b", "p")], down=False)
    assert client.get_call(NET, "x").reservation == before
    assert not faults(service)


def test_a_call_within_a_node_fails_with_that_node(client, triangle):
    client.admit_call(NET, Call("x", (between(ports="pq", ends="aa"),)))
    client.set_link_state(NET, nodes=["a"], down=True)
    assert states(client) == {"x": State.DISPLACED}
    client.set_link_state(NET, nodes=["a"], down=False)
    assert legs(client, "x") == [(0, 100, "a")]


def test_a_window_on_a_port_takes_only_its_own_time(client, second):
    second()
    client.set_maintenance(
        NET, [Maintenance("w", T0 + 20, T0 + 30, node="a", port="p")], force=True
    )
    assert legs(client, "x") == [(0, 20, "ab"), (20, 30, ""), (30, 100, "ab")]


@pytest.mark.parametrize("change", [{"vlans": "5,7-9"}, {"tenants": ("other",)}, {"capacity": 9}])
def test_a_port_that_no_longer_allows_a_call_displaces_it_until_it_does(
    service, client, second, change
):
    second()
    client.set_ports(NET, [replace(PORTS[0], **change)], force=True)
    assert "port a:p" in str(client.get_call(NET, "x").rejection)
    assert states(client)["x"] is State.DISPLACED
    client.set_ports(NET, [PORTS[0]], only=["vlans", "tenants", "capacity_bps"])
    assert (legs(client, "x"), tags(client, "x")) == ([(0, 100, "ab")], (6, 6))
    assert not faults(service)


def test_a_flap_gives_a_tag_back_that_another_call_took_meanwhile(service, client, triangle):
    client.admit_call(
        NET, Call("rich", (between("5", profit=9), between("7", ends="ac", ports="qq", profit=8)))
    )
    client.admit_call(NET, Call("poor", (between("6", profit=2), between("5", ends="ac"))))
    before = [record.reservation for record in client.list_calls(NET)]
    client.set_link_state(NET, nodes=["b"], down=True)
    assert (tags(client, "rich")[0], tags(client, "poor")[0]) == (7, 5)
    client.set_link_state(NET, nodes=["b"], down=False)
    assert [record.reservation for record in client.list_calls(NET)] == before
    assert not faults(service)


def test_a_freed_tag_goes_to_a_call_that_waits_for_it(client, triangle):
    client.admit_call(NET, Call("x", (between(profit=2), between("", "9", ends="ac"))))
    client.admit_call(NET, Call("holder", (between("9", "", "pq", "cc", rate=1),)))
    client.set_link_state(NET, nodes=["b"], down=True)
    assert states(client)["x"] is State.DISPLACED
    client.cancel_call(NET, "holder")
    assert (legs(client, "x"), tags(client, "x")) == ([(0, 100, "ac")], (None, 9))
