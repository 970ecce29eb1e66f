"""A change disturbs nothing that it does not name."""

import pytest
from msgspec.structs import replace

from cac_controller import (
    Call,
    FlowMatch,
    Hose,
    Link,
    Maintenance,
    Network,
    PathConstraints,
    Quota,
    Schedule,
    State,
    TrafficClass,
)
from cac_controller.client import Aborted, AlreadyExists, FailedPrecondition, InvalidInput
from cac_controller.model.records import Damage, Effect
from tests.control.steps import faults, legs, states
from tests.support.builders import NET, T0, alternative, call, hoses, links

MONTH = 30 * 86_400
VOICE = TrafficClass("voice", 46)


def network_of(client):
    return client.get_network(NET).network


def parallel(*capacities, ports):
    plugs = [(f"p{n}", f"q{n}") if ports else ("", "") for n in range(len(capacities))]
    pairs = sorted(zip(capacities, plugs, strict=True))  # as some controllers list them
    return [Link("a", "b", size, port_a=p, port_b=q) for size, (p, q) in pairs]


def test_parallel_links_are_known_by_their_ports(client):
    client.register_topology(NET, parallel(10, 40, ports=True))
    client.set_link_state(NET, "a-b#2", down=True)
    client.register_topology(NET, parallel(100, 40, ports=True))
    found = {(k.id, k.capacity, k.down) for k in network_of(client).links}
    assert found == {("a-b", 100, False), ("a-b#2", 40, True)}


def test_ids_are_not_guessed_where_state_hangs_on_them(client):
    client.register_topology(NET, parallel(10, 40, ports=False))
    client.set_link_state(NET, "a-b#2", down=True)
    client.register_topology(NET, parallel(10, 40, ports=False)[::-1])
    assert [k.capacity for k in network_of(client).links if k.down] == [40]
    with pytest.raises(FailedPrecondition, match="cannot be told apart"):
        client.register_topology(NET, parallel(100, 40, ports=False))


@pytest.mark.postgres
def test_windows_failures_and_calls_follow_links_to_new_ids(service, client):
    work = Maintenance("work", T0 + 50, T0 + 60, 0, "a-b")
    client.apply_network(NET, Network(links("ab", "bc", "ac"), maintenance=(work,)))
    client.set_link_state(NET, "a-c", down=True)
    client.admit_call(NET, call("x", 100, constraints=PathConstraints(excluded_links=("b-c",))))
    renamed = [replace(link, id=link.id.upper()) for link in links("ab", "bc", "ac")]
    assert client.register_topology(NET, renamed, validate_only=True) == Damage()
    assert client.register_topology(NET, renamed) == Damage()
    network, record = network_of(service.restart()), service.client.get_call(NET, "x")
    assert [k.id for k in network.links if k.down] == ["A-C"]
    assert network.maintenance == (replace(work, link="A-B"),)
    assert (record.reservation.links, record.call.constraints.excluded_links) == (
        ("A-B",),
        ("B-C",),
    )
    assert service.client.admit_call(NET, call("y", 1)).state is State.REJECTED


@pytest.mark.postgres
def test_a_node_is_renamed_under_its_calls(service, client):
    client.apply_network(NET, Network(links("ab", "bc"), hoses("a")))
    client.admit_call(NET, call("running", 100, ends="ac"))
    client.submit_calls(NET, [call("pending", 100, 10, 20)])
    service.at(1)
    with pytest.raises(AlreadyExists):
        client.rename_node(NET, "a", "b")
    client.rename_node(NET, "a", "z"), client.rename_node(NET, "b", "a")
    client.commit_batch(NET)
    assert (legs(client, "running"), legs(client, "pending")) == (
        [(0, 10, "zac")],
        [(10, 20, "za")],
    )
    assert states(client, node="z") == {"running": State.ACTIVE, "pending": State.RESERVED}
    assert network_of(client).hoses == hoses("z") and faults(service) == []


def test_one_link_is_added_changed_and_removed_without_touching_a_call(client):
    client.set_links(NET, links("ab", "bc"))
    record = client.admit_call(NET, call("x", 50, ends="ac"))
    for change in ({"links": links("ac")}, {"links": links(ab=60)}, {"remove": ["a-c"]}):
        assert client.set_links(NET, **change) == Damage()
        assert client.get_call(NET, "x") == record
    assert network_of(client).links == links(ab=60, bc=100)
    with pytest.raises(FailedPrecondition, match="x"):
        client.set_links(NET, remove=["a-b"])


@pytest.mark.postgres
def test_an_operator_finds_the_calls_on_a_link_and_reroutes_them(service, client):
    client.register_topology(NET, links("ab", "ac", "cb"))
    client.admit_call(NET, call("x", 60)), client.admit_call(NET, call("y", 60, 10, 20, ends="cb"))
    assert list(states(client, link="a-b")) == ["x"]
    service.at(4)
    client.reroute_call(NET, "x", avoid_links=["a-b"])
    assert legs(client, "x") == [(0, 4, "ab"), (4, 10, "acb")]
    assert list(states(client, link="b-c")) == ["x", "y"]
    with pytest.raises(FailedPrecondition, match="stays where it is"):
        client.reroute_call(NET, "x", avoid_links=["a-b", "a-c"])
    assert client.reroute_call(NET, "x").reservation.path == tuple("ab")


def test_a_mask_changes_only_what_it_names(client):
    client.apply_network(NET, Network(links("ab"), classes=(VOICE,)))
    rich = {
        "traffic_class": "voice",
        "constraints": PathConstraints(max_hops=2),
        "match": FlowMatch(protocol=17),
    }
    client.admit_call(NET, call("x", 10, profit=7, **rich))
    changed = client.modify_call(NET, call("x", 20, 5, 6), only=["alternatives.bandwidth_bps"])
    assert changed.call == call("x", 20, profit=7, **rich)
    changed = client.modify_call(NET, Call("x"), only=["match", "constraints.max_latency"])
    assert changed.call == call("x", 20, profit=7, **rich | {"match": None})
    with pytest.raises(InvalidInput, match=r"update_mask.paths\[0\]"):
        client.modify_call(NET, Call("x"), only=["colour"])


def test_a_call_keeps_its_place_although_a_better_one_has_come_free(client):
    client.register_topology(NET, links("ab", "ac", "cb"))
    client.admit_call(NET, call("early", 100, 0, 10)), client.admit_call(NET, call("too", 100))
    client.admit_call(NET, call("direct", 100, 10, 20))
    wanted = Call("x", (alternative(50, 0, 10, 9), alternative(50, 10, 20, 1)))
    place = client.admit_call(NET, wanted).reservation
    client.cancel_call(NET, "early"), client.cancel_call(NET, "direct")
    assert (
        client.modify_call(NET, replace(wanted, match=FlowMatch(protocol=6))).reservation == place
    )
    forbidden = replace(wanted, constraints=PathConstraints(("c",)))
    assert client.modify_call(NET, forbidden).reservation.path == tuple("ab")


def test_a_hold_lasts_as_long_as_was_asked_when_its_call_is_put_off(service, client):
    client.set_hose_limits(NET, hoses())
    service.at(0)
    assert client.admit_call(NET, call("x", 1, 0, 2), hold=300).hold_until == T0 + 2
    assert client.modify_call(NET, call("x", 1, MONTH, MONTH + 2)).hold_until == T0 + 300
    for time, state in ((299, State.HELD), (300, State.EXPIRED)):
        service.at(time)
        assert states(client) == {"x": state}


def test_a_call_that_names_what_is_gone_can_still_be_extended(client):
    client.apply_network(NET, Network(links("ab", "ac", "cb"), classes=(VOICE,)))
    gone = {"traffic_class": "voice", "constraints": PathConstraints(("c",), ("a-c",))}
    client.admit_call(NET, call("x", 1, **gone))
    client.register_topology(NET, links("ab")), client.set_traffic_classes(NET, [])
    assert client.modify_call(NET, call("x", 1, 0, 20, **gone)).reservation.end == T0 + 20
    with pytest.raises(InvalidInput, match="excluded_links"):
        client.modify_call(NET, call("x", 1, constraints=PathConstraints((), ("typo",))))


def test_removing_a_class_lists_the_calls_that_lose_their_mark(client):
    client.apply_network(NET, Network(links("ab"), classes=(VOICE,)))
    (
        client.admit_call(NET, call("x", 1, traffic_class="voice")),
        client.admit_call(NET, call("y", 1)),
    )
    preview = client.set_traffic_classes(NET, [], validate_only=True)
    assert [(each.id, each.effect) for each in preview.calls] == [("x", Effect.REMARKED)]
    assert client.set_traffic_classes(NET, []) == preview


WRITES = {
    "topology": lambda c, n, **o: c.register_topology(NET, links("ab", capacity=n), **o),
    "link": lambda c, n, **o: c.set_links(NET, links("ab", capacity=n), **o),
    "hose": lambda c, n, **o: c.set_hose_limits(NET, [Hose("a", n, n)], **o),
    "quota": lambda c, n, **o: c.set_quotas(NET, [Quota("acme", n)], **o),
    "classes": lambda c, n, **o: c.set_traffic_classes(NET, [TrafficClass("gold", n)], **o),
    "window": lambda c, n, **o: c.set_maintenance(
        NET, [Maintenance("w", T0, T0 + 1, n, "a-b")], **o
    ),
    "schedule": lambda c, n, **o: c.set_commit_schedule(NET, Schedule(at_pending=n), **o),
    "policy": lambda c, n, **o: c.set_admission_policy(NET, "first-come", **o),
    "recovery": lambda c, n, **o: c.set_recovery(NET, enabled=bool(n % 2), **o),
    "call": lambda c, n, **o: c.modify_call(NET, call("x", 1, profit=n), **o),
}


@pytest.mark.parametrize("thing", WRITES)
def test_a_write_is_aborted_only_if_what_it_replaces_has_changed(service, client, thing):
    client.apply_network(NET, Network(links("ab"), hoses()))
    client.admit_call(NET, call("x", 1))
    read = client.revision(NET)
    client.admit_call(NET, call("unrelated", 1)), client.set_hose_limits(NET, [Hose("b", 9, 9)])
    WRITES[thing](client, 10, expected_revision=read)
    with pytest.raises(Aborted, match="expected_revision"):
        WRITES[thing](service.restart(), 11, expected_revision=read)
