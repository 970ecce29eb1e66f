"""Faults that other reservation systems have shipped. Capacity is 100.

Malformed times and equal ends are in test_bad_input.py, and tenants in test_access.py.
"""

from concurrent.futures import ThreadPoolExecutor

import pytest

from cac_controller import Network, State, TrafficClass
from cac_controller.client import FailedPrecondition, InvalidInput
from cac_controller.model.lifecycle import Kind
from tests.support.builders import NET, T0, call, hoses, links
from tests.support.service import Process


@pytest.fixture
def admit(client):
    client.set_hose_limits(NET, hoses())
    return lambda *words, hold=None, **fields: client.admit_call(
        NET, call(*words, **fields), hold=hold
    )


def test_one_too_many_is_rejected_by_name(admit):
    assert str(admit("over", 101).rejection) == "too large for ingress a, which carries 100 bit/s"
    assert admit("all", 100).state is State.RESERVED


def test_the_peak_counts_and_not_the_sum(admit):
    admit("x", 60, 0, 10), admit("y", 60, 10, 20)
    assert admit("41", 41, 0, 20).state is State.REJECTED
    assert admit("40", 40, 0, 20).state is State.RESERVED


def test_an_end_precedes_a_start_at_the_same_instant(service, admit):
    admit("second", 100, 10, 20), admit("first", 100, 0, 10)
    service.at(10)
    assert service.story()[2:] == [
        (Kind.STARTED, "first"),
        (Kind.ENDED, "first"),
        (Kind.STARTED, "second"),
    ]


def test_removing_a_node_is_refused_unless_forced(service, client):
    client.register_topology(NET, links("ab", "bc", "ad", "de", "ec"))
    for id, ends in (("through", "ac"), ("ending", "ab")):
        client.admit_call(NET, call(id, 10, ends=ends))
    with pytest.raises(FailedPrecondition, match="through, ending") as caught:
        client.register_topology(NET, links("ad", "de", "ec"))
    assert (
        caught.value.subjects == ("through", "ending")
        and len(client.get_network(NET).network.links) == 5
    )
    client.register_topology(NET, links("ad", "de", "ec"), force=True)
    client = service.restart()
    assert client.get_call(NET, "through").reservation.path == tuple("adec")
    ending = client.get_call(NET, "ending")
    assert (ending.state, ending.reservation.path, str(ending.rejection)) == (
        State.DISPLACED,
        ("a", "b"),
        "no path",
    )
    assert service.story()[-2:] == [(Kind.DISPLACED, "ending"), (Kind.MOVED, "through")]


def test_a_hold_runs_out(service, client, admit):
    admit("held", 100, hold=60)
    service.at(-941)
    assert admit("early", 1).state is State.REJECTED
    service.at(-940)
    assert client.get_call(NET, "held").state is State.EXPIRED
    assert admit("next", 100).state is State.RESERVED
    with pytest.raises(FailedPrecondition, match="is expired"):
        client.confirm_call(NET, "held")
    assert service.story().count((Kind.EXPIRED, "held")) == 1
    assert service.metrics()["cac_events_total", "expired", NET] == 1


def test_a_running_reservation_extends_into_free_time_only(service, client, admit):
    admit("running", 60, 0, 100), admit("later", 60, 200, 300)
    service.at(50)
    assert client.modify_call(NET, call("running", 60, 0, 200)).state is State.ACTIVE
    with pytest.raises(FailedPrecondition, match="booked out"):
        client.modify_call(NET, call("running", 60, 0, 201))
    service.at(199)
    record = client.get_call(NET, "running")
    assert (record.state, record.reservation.end) == (State.ACTIVE, T0 + 200)


def test_a_refused_change_changes_nothing(client, admit):
    before = admit("x", 90)
    with pytest.raises(FailedPrecondition):
        client.modify_call(NET, call("x", 110))
    with pytest.raises(InvalidInput):
        client.modify_call(NET, call("x", 90, 10, 5))
    assert client.get_call(NET, "x") == before
    assert client.get_availability(NET, "a", "b", T0, T0 + 10) == [(T0, 10)]


def test_of_two_at_once_exactly_one_gets_it(admit):
    with ThreadPoolExecutor(16) as threads:
        records = list(
            threads.map(lambda n: admit(f"c{n}", 60, n // 2 * 10, n // 2 * 10 + 10), range(100))
        )
    assert all(
        {x.state, y.state} == {State.RESERVED, State.REJECTED}
        for x, y in zip(records[::2], records[1::2], strict=True)
    )


@pytest.mark.parametrize(
    ("spares", "paths"), [(["ac", "cb", "ad", "db"], {"acb", "adb"}), (["ac", "cb"], {"acb"})]
)
def test_a_failure_moves_what_it_can_and_displaces_the_less_profitable(client, spares, paths):
    client.register_topology(NET, links(*spares, ab=200))
    (
        client.admit_call(NET, call("poor", 60, profit=1)),
        client.admit_call(NET, call("rich", 60, profit=2)),
    )
    preview = client.set_link_state(NET, ["a-b"], down=True, validate_only=True)
    assert client.get_call(NET, "rich").reservation.path == ("a", "b")
    assert client.set_link_state(NET, ["a-b"], down=True) == preview
    assert {
        "".join(record.reservation.path) for record in client.list_calls(NET, state="reserved")
    } == paths
    assert [record.call.id for record in client.list_calls(NET, state="displaced")] == ["poor"] * (
        2 - len(paths)
    )


@pytest.mark.slow
@pytest.mark.postgres
def test_a_booking_survives_a_kill(database, tmp_path):
    with Process(database, tmp_path / "log") as server, server.client() as client:
        client.set_hose_limits(NET, hoses())
        client.admit_call(NET, call("x", 60))
        server.kill()
        server.start()
        assert client.admit_call(NET, call("50", 50)).state is State.REJECTED
        client.cancel_call(NET, "x")
        assert client.admit_call(NET, call("100", 100)).state is State.RESERVED


@pytest.mark.parametrize(("model", "left"), [("russian-dolls", 30), ("maximum-allocation", 50)])
def test_nested_pools_count_the_inner_class_against_the_outer(client, model, left):
    classes = TrafficClass("outer", 10, limit=200), TrafficClass("inner", 46, limit=100)
    client.apply_network(NET, Network(links(ab=1000), classes=classes, pool_model=model))
    assert client.admit_call(NET, call("x", 50, traffic_class="inner")).reservation.dscp == 46
    client.admit_call(NET, call("y", 120, traffic_class="outer"))
    assert client.get_availability(NET, "a", "b", T0, T0 + 10, traffic_class="inner") == [
        (T0, left)
    ]
    assert "class" in str(
        client.admit_call(NET, call("z", left + 1, traffic_class="inner")).rejection
    )
