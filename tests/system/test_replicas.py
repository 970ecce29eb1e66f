import signal
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest

from benchmarks.workload import generate
from cac_controller import Quota, State
from cac_controller.client import NotFound, Unavailable
from cac_controller.control.runtime import writer
from cac_controller.model.lifecycle import Kind
from cac_controller.model.records import BatchState
from tests.control.steps import stop_owed_work
from tests.support.builders import NET, T0, call, hoses, links, values_of
from tests.support.postgres import Postgres
from tests.support.service import Process, Service, eventually, is_healthy
from tests.system.faults import commits_hanging


@pytest.fixture
def pair(postgres):
    with Service(url := postgres.new_database()) as one, Service(url) as two:
        one.client.set_hose_limits(NET, hoses())
        yield one, two


def test_of_two_replicas_racing_for_the_last_capacity_one_wins(pair):
    def ask(n):
        return pair[n % 2].client.admit_call(NET, call(f"c{n}", 60, n // 2, n // 2 + 1)).state

    with ThreadPoolExecutor(8) as threads:
        states = list(threads.map(ask, range(200)))
    assert all(
        set(two) == {State.RESERVED, State.REJECTED}
        for two in zip(states[::2], states[1::2], strict=True)
    )


def test_timers_fire_once_and_both_replicas_tell_the_same(pair):
    one, two = pair
    watch = two.client.watch_events(NET, 1)
    assert one.client.admit_call(NET, call("x", 60), request_id="r") == two.client.admit_call(
        NET, call("x", 60), request_id="r"
    )
    assert next(watch).events[0].kind is Kind.RESERVED
    one.at(10), two.at(10)
    assert (
        one.story() == two.story() == [(Kind.RESERVED, "x"), (Kind.STARTED, "x"), (Kind.ENDED, "x")]
    )
    assert (
        one.metrics()["cac_calls_accepted_total", NET]
        == two.metrics()["cac_calls_accepted_total", NET]
        == 1
    )


def test_a_network_deleted_on_one_replica_is_new_on_the_other(pair):
    one, two = pair
    two.client.admit_call(NET, call("x", 100))
    one.client.delete_network(NET, force=True)
    with pytest.raises(NotFound):
        two.client.admit_call(NET, call("y", 1))
    one.client.set_hose_limits(NET, hoses())
    assert two.client.admit_call(NET, call("x", 100)).state is State.RESERVED


@pytest.mark.parametrize("fate", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "frozen"])
def test_a_commit_is_taken_over_and_stored_once(postgres, tmp_path, fate):
    network, calls = values_of(generate("hose 1500"))
    with (
        Process(url := postgres.new_database(), tmp_path / "log") as first,
        first.client(retry_for=0) as client,
        ThreadPoolExecutor() as threads,
    ):
        client.apply_network(NET, network)
        client.submit_calls(NET, calls)
        threads.submit(client.commit_batch, NET, time_limit=2)
        eventually(lambda: any(line["message"] == "solving a batch" for line in first.logged()))
        first.process.send_signal(fate)
        with Service(url, retention="7300d") as second:  # its clock is years ahead
            try:
                eventually(lambda: second.client.get_batch(NET, 1).state is BatchState.COMMITTED)
            finally:
                first.process.send_signal(signal.SIGCONT)
            if fate == signal.SIGSTOP:
                assert (
                    client.admit_call(NET, call("after", 1, ends=("r0", "r1"))).call.id == "after"
                )
            decided = [
                id
                for kind, id in second.story()
                if kind in (Kind.RESERVED, Kind.REJECTED) and id != "after"
            ]
            assert sorted(decided) == sorted(call.id for call in calls)


def test_a_lock_left_by_a_frozen_replica_is_taken_away(pair):
    one, two = pair
    held = one.running.controller.ledger._engine.raw_connection()
    held.cursor().execute("SET lock_timeout = 0; SELECT * FROM networks FOR UPDATE")
    assert two.client.admit_call(NET, call("x", 1)).state is State.RESERVED
    with pytest.raises(psycopg.Error):
        held.commit()
    held.invalidate()


def test_a_locked_network_holds_up_neither_its_readers_nor_other_networks(pair):
    one, two = pair
    one.client.set_hose_limits("other", hoses())
    one.client.admit_call(NET, call("x", 60))
    with psycopg.connect(one.settings.database) as holder, ThreadPoolExecutor() as threads:
        holder.execute("SELECT * FROM networks WHERE name = %s FOR UPDATE", [NET])
        waiting = threads.submit(two.client.admit_call, NET, call("y", 40))
        assert two.client.get_availability(NET, "a", "b", T0, T0 + 1) == [(T0, 40)]
        assert two.client.admit_call("other", call("x", 1)).state is State.RESERVED
        assert not waiting.done()
        holder.rollback()
        assert waiting.result().state is State.RESERVED


def test_a_lock_that_is_never_given_up_fails_its_networks_writes(pair, monkeypatch):
    monkeypatch.setattr(writer, "LOCKED_SECONDS", 1)
    with psycopg.connect(pair[0].settings.database) as holder:
        holder.execute("SELECT * FROM networks FOR UPDATE")
        with pytest.raises(Unavailable, match="keeps the network locked"):
            pair[0].client.admit_call(NET, call("x", 1))
    assert pair[0].client.admit_call(NET, call("x", 1)).state is State.RESERVED


def test_one_replica_finishes_the_repair_that_another_recorded(pair):
    one, two = pair
    one.client.register_topology(NET, links("ab", "ac", "cb"))
    one.client.admit_call(NET, call("cut", 60))
    stop_owed_work(one)
    assert one.client.set_link_state(NET, "a-b", down=True).moved == 1
    assert two.client.get_call(NET, "cut").reservation.path == tuple("acb")


def test_a_replica_follows_another_through_a_large_batch_and_a_new_quota(pair):
    one, two = pair
    one.client.set_hose_limits(NET, hoses(capacity=10_000))
    one.client.submit_calls(NET, [call(f"c{n}", 1, tenant="acme") for n in range(6000)])
    one.client.commit_batch(NET)
    one.client.set_quotas(NET, [Quota("acme", 6001)])
    assert two.client.admit_call(NET, call("x", 2, tenant="acme")).state is State.REJECTED
    assert two.client.admit_call(NET, call("y", 1, tenant="acme")).state is State.RESERVED


def has_a_hung_commit(url):
    with psycopg.connect(url) as connection:
        waiting = "SELECT 1 FROM pg_stat_activity WHERE wait_event = 'SyncRep'"
        return connection.execute(waiting).fetchone()


def test_health_fails_while_commits_hang_even_if_nobody_writes(monkeypatch):
    monkeypatch.setattr(writer, "STALL_SECONDS", 1.0)
    with Postgres() as postgres, Service(url := postgres.new_database()) as service:
        service.client.set_hose_limits(NET, hoses())
        eventually(lambda: is_healthy(service.address))  # which follows the start by a moment
        with commits_hanging(url):
            eventually(lambda: has_a_hung_commit(url))
            eventually(lambda: not is_healthy(service.address))
            eventually(lambda: service.metrics()[("cac_ledger_up",)] == 0)
            assert is_healthy(service.address, "liveness")
            with pytest.raises(Unavailable, match="has not answered"):
                service.client.admit_call(NET, call("x", 1))
            assert service.client.get_network(NET).network.hoses
        eventually(lambda: is_healthy(service.address))
        assert service.client.admit_call(NET, call("x", 1)).state is State.RESERVED
