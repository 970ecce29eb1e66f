import pytest

from cac_controller import (
    Alternative,
    Call,
    Flexible,
    Link,
    Maintenance,
    Network,
    PathConstraints,
    Quota,
    State,
    TrafficClass,
)
from cac_controller.client import FailedPrecondition, HistoryGone, NotFound
from cac_controller.model.lifecycle import Kind
from cac_controller.model.outcomes import Reason
from cac_controller.v1 import admission_service_pb2 as pb
from tests.support.builders import NET, T0, alternative, call, hoses, links
from tests.support.service import Service


def test_no_start_means_now_and_cancelling_frees_the_rest(service, client):
    client.set_hose_limits(NET, hoses())
    record = client.admit_call(NET, Call("now", (Alternative.of("a", "b", 100, None, "1h"),)))
    assert (record.state, record.reservation.start) == (State.ACTIVE, service.now)
    service.at(0)
    assert client.cancel_call(NET, "now") == client.cancel_call(NET, "now")
    assert client.admit_call(NET, call("next", 100)).state is State.ACTIVE


def test_the_best_alternative_that_fits_is_taken(client):
    client.register_topology(NET, links("ab", "ac", "cb"))
    client.admit_call(NET, call("direct", 100))
    booked = client.admit_call(
        NET, Call("x", (alternative(10), alternative(101, profit=9), alternative(50, profit=5)))
    ).reservation
    assert (booked.alternative, booked.path, booked.links) == (2, tuple("acb"), ("a-c", "b-c"))


@pytest.mark.postgres
def test_a_confirmed_hold_outlives_its_expiry_and_a_restart(service, client):
    client.set_hose_limits(NET, hoses())
    assert client.admit_call(NET, call("x", 1), hold="1m").hold_until == service.now + 60
    client = service.restart()
    assert client.confirm_call(NET, "x") == client.confirm_call(NET, "x")
    service.at(10)
    assert [kind for kind, _ in service.story()] == [
        Kind.HELD,
        Kind.CONFIRMED,
        Kind.STARTED,
        Kind.ENDED,
    ]


def test_a_volume_with_a_deadline_finds_a_gap(client):
    client.set_hose_limits(NET, hoses())
    client.admit_call(NET, call("busy", 100, 0, 500))
    request = Flexible("a", "b", T0, deadline=T0 + 1000, volume=16_000, max_bandwidth=80)
    booked = client.admit_call(NET, Call("bulk", flexible=(request,))).reservation
    assert booked.start >= T0 + 500 and booked.end <= T0 + 1000
    assert booked.bandwidth * (booked.end - booked.start) >= 16_000


def test_availability_follows_the_widest_path_and_the_earliest_start_needs_one_path(client):
    client.register_topology(NET, links("ab", ac=60, cb=70))
    client.admit_call(NET, call("x", 90, 0, 10))
    client.admit_call(
        NET, call("y", 60, 10, 20, constraints=PathConstraints(excluded_links=("a-b",)))
    )
    assert client.get_availability(NET, "a", "b", T0, T0 + 30) == [(T0, 60), (T0 + 10, 100)]
    assert client.find_earliest_start(NET, alternative(50, 0, 15)).start == T0 + 10
    assert client.find_earliest_start(NET, alternative(50, 0, 15), latest_start=T0 + 9) is None
    (line,) = client.list_resources(NET, T0, T0 + 30, resource="link a-b from a")
    assert line.steps == [(T0, 90, 10), (T0 + 10, 0, 100)]


@pytest.mark.parametrize(
    ("rules", "path"),
    [
        (None, "ab"),
        (PathConstraints(max_latency_us=20), "acb"),
        (PathConstraints(excluded_nodes=("c",), max_latency_us=20), "adeb"),
        (PathConstraints(max_hops=2, max_latency_us=5), None),
    ],
)
def test_paths_keep_to_their_constraints(client, rules, path):
    delays = {"ab": 50, "ac": 5, "cb": 5, "ad": 1, "de": 1, "eb": 1}
    client.register_topology(
        NET, [Link(*ends, 100, latency_us=delay) for ends, delay in delays.items()]
    )
    booked = client.admit_call(NET, call("x", 1, constraints=rules)).reservation
    assert (booked and "".join(booked.path)) == path


def test_a_quota_limits_one_tenant_everywhere(client):
    client.apply_network(NET, Network(hoses=hoses("abcd"), quotas=(Quota("acme", 50),)))
    client.admit_call(NET, call("x", 40, tenant="acme"))
    assert "quota acme" in str(
        client.admit_call(NET, call("y", 20, ends="cd", tenant="acme")).rejection
    )
    assert client.admit_call(NET, call("y", 20, ends="cd", tenant="other")).state is State.RESERVED


def test_maintenance_loses_the_least_profit_and_leaves_the_unaffected(service, client):
    client.set_hose_limits(NET, hoses(capacity=200))
    movable = Call("movable", (alternative(30, profit=9), alternative(30, 20, 30, profit=8)))
    for each in (
        call("large", 100, profit=10),
        call("x", 35, profit=6),
        call("y", 35, profit=6),
        movable,
        call("apart", 170, 10, 30),
    ):
        client.admit_call(NET, each)
    window, seen = (
        [Maintenance("work", T0 + 5, T0 + 10, 70, node="a")],
        client.list_calls(NET).revision,
    )
    with pytest.raises(FailedPrecondition):
        client.set_maintenance(NET, window)
    damage = client.set_maintenance(NET, window, force=True)
    assert (damage.moved, damage.interrupted, damage.profit_lost) == (1, 1, 10 / 2 + (9 - 8))
    assert service.story(seen) == [(Kind.MOVED, "large"), (Kind.MOVED, "movable")]
    assert client.set_maintenance(NET, remove=["work"]).restored == 1
    assert client.get_availability(NET, "a", "b", T0, T0 + 10) == [(T0, 0)]


def test_a_new_code_point_reaches_standing_reservations(service, client):
    client.apply_network(NET, Network(hoses=hoses(), classes=(TrafficClass("voice", 46),)))
    client.admit_call(NET, call("x", 1, traffic_class="voice"))
    client.set_traffic_classes(NET, [TrafficClass("voice", 44)])
    assert service.revisions()[-1].events[-1].record.reservation.dscp == 44


@pytest.mark.postgres
def test_a_watch_resumes_without_gaps_and_a_stalled_one_delays_nobody(service, client):
    client.set_hose_limits(NET, hoses())
    stalled = service.admission.WatchEvents(pb.WatchEventsRequest(network=NET))
    client.submit_calls(NET, [call(f"{n:0200}", 1, n, n + 1) for n in range(9000)])
    client.commit_batch(NET)
    whole = service.revisions()
    assert [revision.number for revision in whole] == list(range(1, len(whole) + 1))
    assert sum(len(revision.events) for revision in whole) == 1 + 9000 + 1 + 9000 + 1
    assert service.revisions(after=4) == whole[4:]
    assert next(stalled).revision == 1
    stalled.cancel()


@pytest.mark.postgres
def test_history_is_kept_for_its_retention_only(database):
    with Service(database, retention=100) as service:
        client = service.client
        client.set_hose_limits(NET, hoses())
        client.admit_call(NET, call("old", 1))
        service.at(-920)
        client.admit_call(NET, call("new", 1))
        service.at(-820)
        assert service.story(after=2) == [(Kind.RESERVED, "new")]
        for revision in (1, 99):
            with pytest.raises(HistoryGone, match="list again"):
                next(client.watch_events(NET, revision))
        assert client.get_call(NET, "old").state is State.RESERVED


@pytest.mark.postgres
def test_a_clock_that_steps_back_revives_nothing(service, client):
    client.set_hose_limits(NET, hoses())
    client.admit_call(NET, call("x", 100, 0, 100))
    service.at(100)
    service.now = T0 - 500
    client = service.restart()
    assert client.get_call(NET, "x").state is State.COMPLETED
    assert client.admit_call(NET, call("y", 100, 0, 200)).rejection.reason is Reason.ALREADY_STARTED


@pytest.mark.postgres
def test_a_deleted_network_starts_afresh_under_its_name(service, client):
    client.set_hose_limits(NET, hoses())
    client.admit_call(NET, call("x", 100))
    with pytest.raises(FailedPrecondition):
        client.delete_network(NET)
    client.delete_network(NET, force=True)
    with pytest.raises(NotFound):
        client.get_call(NET, "x")
    assert client.list_networks() == []
    client.set_hose_limits(NET, hoses())
    assert client.admit_call(NET, call("x", 100)).state is State.RESERVED
    assert [revision.number for revision in service.revisions()] == [4, 5]


def test_a_call_can_be_sent_back_after_one_of_its_alternatives_has_ended(service, client):
    client.set_hose_limits(NET, hoses())
    record = client.admit_call(
        NET, Call("x", (alternative(1, 0, 1), alternative(1, 0, 100, profit=2)))
    )
    service.at(50)
    assert client.modify_call(NET, record.call).reservation == record.reservation


def test_registering_again_does_not_repair_a_failed_link(client):
    client.register_topology(NET, links("ab"))
    client.set_link_state(NET, "a-b", down=True)
    client.register_topology(NET, links("ab", "bc"))
    assert [link.down for link in client.get_network(NET).network.links] == [True, False]
