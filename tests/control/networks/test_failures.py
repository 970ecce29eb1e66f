"""Each failure is a fact of its own, and a link's state follows from those that cover it."""

import grpc
import pytest
from msgspec.structs import replace

from cac_controller import Link, State
from cac_controller.model.network import Failure
from cac_controller.v1.network_service_pb2 import ApplyNetworkRequest
from cac_controller.wire import networks as wire
from tests.control.steps import faults, head, repair_now, states, stop_owed_work, unanswered
from tests.support.builders import NET, T0, call, links
from tests.support.service import eventually


def down(client):
    return {link.id for link in client.get_network(NET).network.links if link.down}


def failures(client):
    return client.get_network(NET).network.failures


def fail(client, *ids, nodes=(), lasting=None):
    return client.set_link_state(NET, ids, nodes=list(nodes), down=True, expected_duration=lasting)


def restore(client, *ids, nodes=()):
    return client.set_link_state(NET, ids, nodes=list(nodes), down=False)


@pytest.fixture(autouse=True)
def line(service, client):
    client.register_topology(NET, links("ab", "bc"))
    service.at(0)


@pytest.mark.postgres
def test_a_call_stays_displaced_until_the_last_node_on_its_path_is_back(service, client):
    client.admit_call(NET, call("x", 10, ends="ac"))
    fail(client, nodes="bc"), restore(client, nodes="b")
    client = service.restart()
    assert (states(client), down(client)) == ({"x": State.DISPLACED}, {"b-c"})
    assert restore(client, nodes="c").restored == 1
    assert (states(client), failures(client), faults(service)) == ({"x": State.ACTIVE}, (), [])


@pytest.mark.parametrize("link_first", [True, False])
def test_restoring_a_node_does_not_revive_a_cut_link(client, link_first):
    reports = [lambda: fail(client, "a-b"), lambda: fail(client, nodes="b")]
    for report in reports if link_first else reversed(reports):
        report()
    restore(client, nodes="b")
    assert failures(client) == (Failure("a-b", since=T0),) and down(client) == {"a-b"}


def test_a_link_restored_by_name_is_exempt_until_its_node_fails_again(client):
    fail(client, "a-b", nodes="ab"), restore(client, "a-b")
    assert down(client) == {"b-c"}
    assert [(each.node, each.exempt_links) for each in failures(client)] == [
        ("a", ("a-b",)),
        ("b", ("a-b",)),
    ]
    fail(client, nodes="a")
    assert down(client) == {"a-b", "b-c"}
    restore(client, nodes="a")
    assert down(client) == {"b-c"}


def test_a_link_that_was_only_marked_as_down_comes_back_with_its_node(client):
    marked = [replace(link, down=True) for link in links("ab", "bc")]
    client.register_topology(NET, marked)
    assert [each.legacy for each in failures(client)] == [True, True]
    fail(client, "b-c"), restore(client, nodes="b")
    assert down(client) == {"b-c"}


@pytest.mark.parametrize("write", ["register_topology", "set_links"])
def test_writing_back_what_was_read_adds_no_failure(client, write):
    fail(client, nodes="b"), fail(client, nodes="c", lasting=60)
    revision = client.revision(NET)
    getattr(client, write)(NET, client.get_network(NET).network.links)
    assert client.revision(NET) == revision
    restore(client, nodes="b")
    assert down(client) == {"b-c"}


def test_a_link_added_to_a_failed_node_is_down(client):
    fail(client, nodes="b")
    client.set_links(NET, links("bd", "cd"))
    assert down(client) == {"a-b", "b-c", "b-d"}


def test_failures_and_exemptions_follow_new_names(client):
    client.set_links(NET, links("bd"))
    fail(client, "b-d", nodes="b"), restore(client, "a-b")
    client.rename_node(NET, "b", "z")
    client.register_topology(NET, [Link("z", end, 100, id=end.upper()) for end in "acd"])
    assert down(client) == {"C", "D"}
    restore(client, nodes="z")
    assert down(client) == {"D"}


def test_each_short_outage_is_extended_on_its_own(service, client):
    fail(client, "a-b", lasting=100), fail(client, nodes="a", lasting=150), fail(client, nodes="b")
    service.at(99)
    eventually(lambda: [each.until for each in failures(client)] == [T0 + 200, T0 + 150, 0])
    assert client.get_network(NET).network.links[0].down_until == 0
    restore(client, nodes="b")
    assert client.get_network(NET).network.links[0].down_until == T0 + 200


def test_a_short_outage_of_a_node_does_not_shorten_that_of_its_link(client):
    fail(client, "a-b"), fail(client, nodes="b", lasting=60)
    assert [link.down_until for link in client.get_network(NET).network.links] == [0, T0 + 60]


def test_a_failure_that_takes_nothing_more_down_is_recorded_during_a_repair(service, client):
    client.admit_call(NET, call("x", 10))
    stop_owed_work(service)
    with (
        unanswered(lambda: fail(client, nodes="b"), lambda: head(service).repairs) as first,
        unanswered(lambda: fail(client, "a-b"), lambda: len(failures(client)) == 2) as second,
    ):
        repair_now(service)
        assert (first.result().displaced, second.result().displaced) == (1, 0)


@pytest.mark.parametrize(
    ("failure", "field"),
    [
        (Failure(), "link"),
        (Failure("x-y"), "link"),
        (Failure(node="x"), "node"),
        (Failure(node="a", exempt_links=("b-c",)), r"exempt_links\[0\]"),
        (Failure(node="a", legacy=True), "legacy"),
        (Failure("a-b", until=T0 + 5, since=T0 + 5), "until"),
        (Failure("a-b", until=T0), "until"),
    ],
)
def test_a_faulty_failure_is_refused_with_all_that_came_with_it(service, client, failure, field):
    before = client.get_network(NET)
    request = ApplyNetworkRequest(
        network=NET,
        links=map(wire.write_link, links("ab", "bc", "cd")),
        failures=[wire.write_failure(failure)],
    )
    with pytest.raises(grpc.RpcError, match=rf"(?s)INVALID_ARGUMENT.*failures\[0\].{field}"):
        service.networks.ApplyNetwork(request)
    assert client.get_network(NET) == before


def test_a_copy_of_a_network_has_the_failures_that_its_links_still_show(client):
    client.set_links(NET, links("bd", "de"))
    fail(client, "a-b", "d-e", nodes="bce"), restore(client, "b-c")
    read = client.get_network(NET).network
    edited = tuple(replace(k, down=k.id == "b-d") for k in read.links if k.id in ("a-b", "b-d"))
    client.apply_network("copy", replace(read, links=edited))
    copy = client.get_network("copy").network
    assert (copy.links, copy.failures) == (edited, (Failure("", "b", 0, T0, ("a-b",)),))
