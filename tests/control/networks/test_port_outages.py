"""Failures, windows and harmful changes of ports, and what they do to circuits."""

import pytest
from msgspec.structs import replace

from cac_controller import Call, Maintenance, Network, Port, State
from cac_controller.client import FailedPrecondition, InvalidInput
from cac_controller.control.networks.workflows import change
from tests.control.steps import faults, states
from tests.support.builders import NET, T0, alternative, links

A1, A2, B1 = Port("a", "e1", 100, "5-9", ("red",)), Port("a", "e2", 100), Port("b", "e1", 100)
LONE = Port("z", "e1", 100)
NETWORK = Network(links("ab"), ports=(A1, A2, B1, LONE))


@pytest.fixture(autouse=True)
def circuit(service, client):
    client.apply_network(NET, NETWORK)
    service.at(0)
    one = replace(alternative(60, 0, 1000), ingress_port="e1", egress_port="e1", ingress_vlan="7")
    client.admit_call(NET, Call("x", (one,), tenant="red"))


def down(client):
    ports = client.get_network(NET).network.ports
    return {port.id: port.down_until and port.down_until - T0 for port in ports if port.down}


def fail(client, *ports, **more):
    return client.set_link_state(NET, ports=[port.key for port in ports], down=True, **more)


def restore(client, *ports, **more):
    return client.set_link_state(NET, ports=[port.key for port in ports], down=False, **more)


def test_a_ports_failure_takes_down_only_that_port_and_builds_no_calendar(
    service, client, monkeypatch
):
    monkeypatch.delattr(change, "assess_change")
    assert fail(client, A2).calls == ()
    assert fail(client, A1).displaced == 1
    assert down(client) == {"a:e1": 0, "a:e2": 0}
    assert not client.get_network(NET).network.links[0].down
    assert restore(client, A1).restored == 1
    assert (states(client), faults(service)) == ({"x": State.ACTIVE}, [])


def test_a_nodes_failure_covers_its_ports_except_those_restored_by_name(service, client):
    fail(client, A2, nodes=["a", "z"])
    assert down(client) == {"a:e1": 0, "a:e2": 0, "z:e1": 0}
    restore(client, A1, nodes=["z"])
    client = service.restart()
    client.apply_network("copy", client.get_network(NET).network, whole=True)
    assert client.get_network("copy").network == client.get_network(NET).network
    assert down(client) == {"a:e2": 0}
    fail(client, nodes=["a"])
    assert down(client) == {"a:e1": 0, "a:e2": 0}
    restore(client, nodes=["a"])
    assert down(client) == {"a:e2": 0} and states(client) == {"x": State.ACTIVE}


def test_a_short_outage_of_a_port_costs_only_its_time_and_doubles(service, client):
    assert fail(client, A1, expected_duration=100).seconds_lost == 100
    service.at(99)
    assert down(client) == {"a:e1": 200}
    assert fail(client, A1, expected_duration=11).seconds_restored == 90
    assert (down(client), faults(service)) == ({"a:e1": 110}, [])


def test_only_a_port_that_is_there_can_fail(client):
    with pytest.raises(InvalidInput, match=r"ports\[0\].name.*no port on .a."):
        fail(client, Port("a", "e3", 1))


@pytest.mark.parametrize(("port", "lost"), [("e1", 100), ("e2", 0)])
def test_a_window_lowers_one_port_until_it_is_removed(service, client, port, lost):
    window = Maintenance("w", T0 + 100, T0 + 200, 50, node="a", port=port)
    assert client.set_maintenance(NET, [window], force=True).seconds_lost == lost
    assert client.set_maintenance(NET, remove=["w"]).seconds_restored == lost
    assert all(leg.path for leg in legs_of(client)) and not faults(service)


def legs_of(client):
    return client.get_call(NET, "x", tenant="red").reservation.legs


@pytest.mark.parametrize(
    "harm",
    [
        {"remove": [A1.key]},
        {"ports": [replace(A1, capacity=59)]},
        {"ports": [replace(A1, vlans="5-6,8-9")]},
        {"ports": [replace(A1, tenants=("blue",))]},
    ],
)
def test_a_change_that_a_circuit_does_not_fit_needs_force_and_can_be_undone(service, client, harm):
    for mode in ({}, {"allow_moves": True}):
        with pytest.raises(FailedPrecondition, match=r"left without room.*: x"):
            client.set_ports(NET, **harm, **mode)
    token = client.set_ports(NET, **harm, validate_only=True).preview_token
    assert client.set_ports(NET, **harm, preview_token=token).displaced == 1
    assert client.set_ports(NET, [A1]).restored == 1
    assert client.get_call(NET, "x", tenant="red").reservation.ingress_vlan == 7
    assert (states(client), faults(service)) == ({"x": State.ACTIVE}, [])


def test_a_change_that_a_circuit_fits_needs_nothing(client):
    assert not client.set_ports(NET, [Port("a", "e1", 60, "7", ("blue", "red"))]).calls


def test_a_renamed_node_keeps_its_ports_failures_and_circuits(service, client):
    fail(client, A2), client.rename_node(NET, "a", "q")
    assert down(client) == {"q:e2": 0}
    assert client.set_link_state(NET, ports=[("q", "e1")], down=True).displaced == 1
    assert not faults(service)


def test_a_node_cannot_take_the_name_of_a_dropped_one_whose_circuits_wait(service, client):
    client.admit_call(NET, Call("plain", (alternative(10, 0, 1000),)))
    client.register_topology(NET, links("zb"), ports=(B1, LONE), force=True)
    one = replace(alternative(10, 0, 1000, ends="zb"), ingress_port="e1", ingress_vlan="7")
    client.admit_call(NET, Call("y", (one,)))
    with pytest.raises(FailedPrecondition, match="'x' still asks for the port 'e1' of an earlier"):
        client.rename_node(NET, "z", "a")
    client.cancel_call(NET, "x", tenant="red")
    with pytest.raises(FailedPrecondition, match="'plain' still asks for a path to or from"):
        client.rename_node(NET, "b", "a")
    client.rename_node(NET, "z", "a")
    assert client.get_call(NET, "y").reservation.path == ("a", "b")
    assert not faults(service)


def test_a_call_within_a_node_that_has_only_ports_follows_the_nodes_outages(service, client):
    client.set_ports(NET, [Port("z", "e2", 100)])
    one = replace(alternative(10, 0, 1000, ends="zz"), ingress_port="e1", egress_port="e2")
    client.admit_call(NET, Call("local", (one,)))
    assert fail(client, nodes=["z"]).displaced == restore(client, nodes=["z"]).restored == 1
    window = Maintenance("w", T0 + 100, T0 + 200, node="z", whole_node=True)
    assert client.set_maintenance(NET, [window], force=True).seconds_lost == 100
    assert client.set_maintenance(NET, remove=["w"]).seconds_restored == 100
    assert not faults(service)


def test_a_call_takes_its_alternative_on_a_port_that_works(client):
    ends = [{"ingress_port": port, "egress_port": "e1"} for port in ("e1", "e2")]
    options = (replace(alternative(10, 50, 90, 9 - n), **each) for n, each in enumerate(ends))
    client.admit_call(NET, Call("y", tuple(options), tenant="red"))
    fail(client, A1)
    assert client.get_call(NET, "y", tenant="red").reservation.ingress_port == "e2"
