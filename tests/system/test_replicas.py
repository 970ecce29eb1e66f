import signal
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest

from benchmarks.workload import generate
from cac_controller import State
from cac_controller.client import NotFound
from cac_controller.model.lifecycle import Kind
from cac_controller.model.records import BatchState
from tests.support.builders import NET, call, hoses, values_of
from tests.support.service import Process, Service, eventually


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
    held.cursor().execute("SELECT * FROM networks FOR UPDATE")
    assert two.client.admit_call(NET, call("x", 1)).state is State.RESERVED
    with pytest.raises(psycopg.Error):
        held.commit()
    held.invalidate()
