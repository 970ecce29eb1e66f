"""Setting and registering ports, and what outlasts a registration."""

import pytest
from msgspec.structs import replace

from cac_controller import Link, Maintenance, Network, Port
from cac_controller.client import Aborted, InvalidInput
from cac_controller.control.networks.workflows import change
from cac_controller.v1 import network_service_pb2 as pb
from tests.control.steps import faults, states
from tests.support.builders import NET, T0, call, links

LINKS = links("ab", "bc")
A1, A2, C1 = Port("a", "e1", 100), Port("a", "e2", 100, "10-19"), Port("c", "e1", 100)
WINDOW = Maintenance("w", T0 + 100, T0 + 200, node="a", port="e1")
OWNER = (("owner", "noc"),)


@pytest.fixture(autouse=True)
def line(service, client):
    register(client, A1, A2, C1)
    service.at(0)


def register(client, *ports, **mode):
    return client.apply_network(NET, Network(LINKS, ports=ports), **mode)


def network(client):
    return client.get_network(NET).network


def test_set_ports_replaces_a_port_whole_or_only_what_a_mask_names(client):
    client.set_ports(NET, [Port("a", "e2", 0, tenants=("red",))], only=["tenants"])
    assert network(client).ports == (A1, replace(A2, tenants=("red",)), C1)
    client.set_ports(NET, [Port("a", "e2", 7), Port("b", "e1", 8)], remove=[("a", "e1")])
    assert network(client).ports == (Port("a", "e2", 7), C1, Port("b", "e1", 8))


@pytest.mark.parametrize(
    ("arguments", "field", "cause"),
    [
        ({}, "ports", "give ports"),
        ({"ports": [A1, Port("z", "e1", 1)]}, "ports[1].node", "needs a link or a hose"),
        ({"ports": [A1, A1]}, "ports[1].name", "also the name"),
        ({"ports": [Port("a", "e3", 0)]}, "ports[0].capacity", "must be"),
        ({"ports": [Port("a", "e3", 1, "4095")]}, "ports[0].vlans", "1 to 4094"),
        ({"ports": [Port("a", "e3", 1)], "only": ["vlans"]}, "ports[0].name", "no port on"),
        ({"ports": [A1], "only": ["down"]}, "update_mask.paths[0]", "not one of"),
        ({"remove": [("b", "e1")]}, "remove_ports[0].name", "no port on"),
        ({"remove": ("a", "e1")}, "remove[0]", "a pair"),
    ],
)
def test_bad_ports_are_refused_by_place_and_cause(client, arguments, field, cause):
    with pytest.raises(InvalidInput, match=cause) as refused:
        client.set_ports(NET, **arguments)
    assert refused.value.field.removesuffix("_bps") == field
    assert network(client).ports == (A1, A2, C1)


def test_ports_alone_make_a_network_and_are_counted(service, client):
    client.set_ports("switch", [A1, A2])
    listed = service.networks.ListNetworks(pb.ListNetworksRequest()).networks
    assert [(each.name, each.nodes, each.ports) for each in listed] == [
        (NET, 3, 3),
        ("switch", 1, 2),
    ]


def test_the_last_link_between_ports_cannot_go(client):
    with pytest.raises(InvalidInput, match="to join its nodes"):
        client.set_links(NET, remove=["a-b", "b-c"], force=True)


def test_a_registration_replaces_the_ports_only_if_it_has_some(client):
    client.register_topology(NET, links("ab"), reset=True)
    assert network(client).ports == (A1, A2, C1)
    client.register_topology(NET, LINKS, ports=[C1])
    assert network(client).ports == (C1,)
    with pytest.raises(InvalidInput, match="no node"):
        client.apply_network(NET, Network(ports=(Port("z", "e1", 1),)))
    register(client, whole=True)
    assert network(client).ports == ()


def test_what_an_operator_set_on_a_port_stays_until_a_registration_states_it(client):
    client.set_ports(NET, [replace(A2, capacity=5, tenants=("red",), labels=OWNER)])
    register(client, Port("a", "e2", 100))
    assert network(client).ports == (Port("a", "e2", 100, "", ("red",), OWNER),)
    register(client, Port("a", "e2", 100, tenants=("blue",)))
    register(client, Port("a", "e2", 100))
    assert network(client).ports == (Port("a", "e2", 100, labels=OWNER),)
    register(client, Port("a", "e2", 100), whole=True)
    assert network(client).ports == (Port("a", "e2", 100),)


def with_facts_then_dropped(client):
    client.set_ports(NET, [replace(A1, vlans="7")])
    client.set_maintenance(NET, [WINDOW])
    client.set_link_state(NET, ports=[A1.key], down=True)
    register(client, C1)
    found = network(client)
    assert (found.ports, found.maintenance, found.failures) == ((C1,), (), ())


@pytest.mark.postgres
@pytest.mark.parametrize("by_name", [False, True])
def test_a_dropped_port_returns_with_its_facts_under_its_nodes_new_name(service, client, by_name):
    with_facts_then_dropped(client)
    client.rename_node(NET, "a", "z")
    client, back = service.restart(), replace(A1, node="z")
    if by_name:
        client.set_ports(NET, [back])
    else:
        client.apply_network(NET, Network(ports=(C1, back)))
    found = network(client)
    assert found.ports == (C1, replace(back, vlans="7", down=True))
    assert found.maintenance == (replace(WINDOW, node="z"),)
    assert [failure.name for failure in found.failures] == ["z:e1"] and not faults(service)


@pytest.mark.parametrize("how", ["by name", "by reset"])
def test_a_dropped_ports_facts_can_be_discarded(client, how):
    with_facts_then_dropped(client)
    if how == "by name":
        client.set_ports(NET, remove=[A1.key])
    else:
        register(client, C1, whole=True)
    register(client, A1)
    found = network(client)
    assert (found.ports, found.maintenance, found.failures) == ((A1,), (), ())


def test_a_client_that_cannot_see_the_new_fields_erases_none(client):
    stated = replace(LINKS[0], metric=30, drained=True, labels=OWNER)
    client.register_topology(NET, [stated, LINKS[1]])
    client.set_maintenance(NET, [WINDOW])
    client.register_topology(NET, LINKS)
    client.set_links(NET, [replace(LINKS[0], capacity=70)])
    client.set_maintenance(NET, [replace(WINDOW, port="", capacity=5)])
    found = network(client)
    assert found.links[0] == replace(stated, capacity=70)
    assert found.maintenance == (replace(WINDOW, capacity=5),)
    client.set_links(NET, [LINKS[0]], only=["drained", "labels"])
    assert network(client).links[0] == replace(LINKS[0], capacity=70, metric=30)
    client.register_topology(NET, LINKS, reset=True)
    assert network(client).links == LINKS


def test_a_dropped_link_returns_drained(client):
    client.set_links(NET, [replace(LINKS[0], drained=True, metric=9)], only=["drained", "metric"])
    client.register_topology(NET, LINKS[1:]), client.register_topology(NET, LINKS)
    assert network(client).links[0] == replace(LINKS[0], drained=True, metric=9)


def test_metrics_draining_and_labels_move_no_call_and_book_none_anew(service, client, monkeypatch):
    client.set_links(NET, [Link("a", "c", 100)])
    before = client.admit_call(NET, call("x", 10, 0, 300, ends="ac"))
    monkeypatch.delattr(change, "assess_change")
    damage = client.set_links(NET, [Link("a", "c", 100, metric=50, drained=True, labels=OWNER)])
    client.set_ports(NET, [replace(A1, labels=OWNER)])
    assert not damage.calls and client.get_call(NET, "x").reservation == before.reservation
    assert list(states(client)) == ["x"] and not faults(service)


def test_an_expected_revision_covers_the_named_ports_and_even_their_labels(client):
    seen = client.revision(NET)
    client.set_link_state(NET, ports=[C1.key], down=True)
    client.set_ports(NET, [replace(A1, labels=OWNER)], expected_revision=seen)
    client.set_ports(NET, [replace(C1, capacity=5)], expected_revision=seen)
    with pytest.raises(Aborted, match="a:e1"):
        client.set_ports(NET, remove=[A1.key], expected_revision=seen)
    client.register_topology(NET, LINKS, expected_revision=seen)
    with pytest.raises(Aborted, match="network's ports"):
        client.register_topology(NET, LINKS, ports=[A1], expected_revision=seen)


def test_a_dry_run_lists_ports_metrics_draining_and_labels(client):
    client.set_maintenance(NET, [WINDOW])
    changed = replace(LINKS[0], metric=30, drained=True, labels=OWNER), LINKS[1]
    ports = replace(A2, vlans="", tenants=("red",)), C1, Port("b", "e1", 10**9, "5")
    preview = client.apply_network(NET, Network(changed, ports=ports), validate_only=True)
    assert list(map(str, preview.changes)) == [
        "remove port a:e1: capacity 100 bit/s",
        "change link a-b: metric from 1 to 30",
        "change link a-b: drained from no to yes",
        "change link a-b: labels from none to owner=noc",
        "change port a:e2: vlans from 10-19 to all",
        "change port a:e2: tenants from all to red",
        "change window w: dormant from no to yes",
        "add port b:e1: capacity 1 Gbit/s, vlans 5",
    ]
    assert network(client).ports == (A1, A2, C1)
