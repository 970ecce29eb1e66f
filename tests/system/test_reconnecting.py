"""The Python client behind a TCP balancer, when a replica or a connection goes bad."""

import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from cac_controller import Client, State
from cac_controller.client import NotFound, Unavailable, channel, transport
from cac_controller.ledger.database import Ledger
from tests.support.builders import NET, call, hoses
from tests.support.proxy import Proxy
from tests.support.service import Process, Service, eventually, free_port

PINGS_BEFORE_GOAWAY = 5
"""A server hangs up at the fifth ping of a client that pings too often."""


@pytest.fixture
def threads():
    pool = ThreadPoolExecutor(8)
    yield pool
    pool.shutdown(wait=False)  # closing the client ends what a failed test leaves waiting


@pytest.fixture
def site(postgres):
    """Two replicas behind a balancer. The first reaches the database over a `line`."""
    url = postgres.new_database()
    with (
        Proxy(f"127.0.0.1:{postgres.port}") as line,
        Service(url.replace(f":{postgres.port}/", f":{line.port}/")) as first,
        Service(url) as second,
        Proxy(first.address, second.address) as balancer,
        Client(balancer.address, retry_for=10) as client,
    ):
        client.set_hose_limits(NET, hoses())
        yield SimpleNamespace(
            line=line, first=first, second=second, balancer=balancer, client=client
        )


def ended(proxy):
    return [route.ended for route in proxy.routes]


def next_id(watch):
    return next(watch).events[0].record.call.id


def test_threads_leave_a_replica_without_a_database_on_one_new_connection(site, threads):
    site.line.cut()
    records = list(threads.map(lambda n: site.client.admit_call(NET, call(f"c{n}", 1)), range(40)))
    assert {record.state for record in records} == {State.RESERVED}
    assert len(list(site.second.client.list_calls(NET))) == 40
    eventually(lambda: ended(site.balancer) == [True, False], 10)


def test_a_watch_leaves_it_too_and_misses_nothing(site):
    watch = site.client.watch_events(NET, 1)
    site.client.admit_call(NET, call("before", 1))
    assert next_id(watch) == "before"
    site.line.cut()
    for id in "xy":
        site.second.client.admit_call(NET, call(id, 1))
    assert [next_id(watch), next_id(watch)] == ["x", "y"]


def test_a_client_that_does_not_retry_sends_its_next_request_elsewhere(site):
    site.balancer.backends = site.second.address, site.first.address
    with Client(site.balancer.address, retry_for=0) as client:
        site.line.cut()
        with pytest.raises(Unavailable):
            client.list_networks()
        assert client.list_networks() == [NET]


def test_of_several_addresses_another_is_tried(site):
    with Client(f"ipv4:{site.first.address},{site.second.address}") as client:
        client.list_networks()
        site.line.cut()
        assert client.list_networks() == [NET]


def test_a_refusal_keeps_the_connection(service):
    with Proxy(service.address) as proxy, Client(proxy.address) as client:
        for _ in range(2):
            with pytest.raises(NotFound):
                client.get_network(NET)
        assert ended(proxy) == [False]


def test_other_calls_go_on_over_the_old_connection_until_the_client_closes(database, threads):
    with (
        Service(database) as service,
        Proxy(service.address) as proxy,
        Client(proxy.address, retry_for=0) as client,
    ):
        service.client.set_hose_limits(NET, hoses())
        watch = client.watch_events(NET)
        next(watch)
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(Ledger, "write", out_of_order)
            with pytest.raises(Unavailable):
                client.admit_call(NET, call("x", 1))
        client.admit_call(NET, call("y", 1))
        assert next_id(watch) == "y" and ended(proxy) == [False, False]
        rest = threads.submit(list, watch)
        client.close()
        assert rest.result(10) == []
        eventually(lambda: all(ended(proxy)), 10)


def out_of_order(_):
    raise Unavailable("the ledger failed")


LEAVES_A_WATCH_OPEN = """
import sys
from cac_controller.client import Client, DeadlineExceeded

client = Client(sys.argv[1], timeout=-1, retry_for=0)  # every deadline has passed
next(watch := client.watch_events(sys.argv[2]))
try:
    client.list_networks()
except DeadlineExceeded:
    print("moved")
"""


def test_a_program_can_exit_with_a_watch_open_on_an_old_connection(service, client):
    client.set_hose_limits(NET, hoses())
    command = [sys.executable, "-c", LEAVES_A_WATCH_OPEN, service.address, NET]
    assert subprocess.check_output(command, text=True, timeout=20) == "moved\n"


def test_closing_ends_a_watch_that_is_waiting_to_reconnect(monkeypatch):
    with Client(f"127.0.0.1:{free_port()}") as client:
        monkeypatch.setattr(transport, "time", SimpleNamespace(sleep=lambda _: client.close()))
        assert list(client.watch_events(NET)) == []


def test_servers_bear_the_pings_of_an_idle_watch_and_its_silence_is_noticed(
    release, tmp_path, threads, monkeypatch
):
    """The pings come faster than they really do, which only makes them harder to bear."""
    assert channel.PING_AFTER_MS + channel.PING_TIMEOUT_MS < 20_000
    monkeypatch.setattr(channel, "PING_AFTER_MS", interval := channel.PING_AFTER_MS * 55 // 100)
    monkeypatch.setattr(channel, "PING_TIMEOUT_MS", 2000)
    with ExitStack() as stack:
        servers = [
            stack.enter_context(Service(str(tmp_path / "today.db"))),
            stack.enter_context(
                Process(str(tmp_path / "released.db"), tmp_path / "log", command=release.cac)
            ),
        ]
        watched = []
        for server in servers:
            direct = stack.enter_context(Client(server.address))
            direct.set_hose_limits(NET, hoses())
            proxy = stack.enter_context(Proxy(server.address))
            watch = stack.enter_context(Client(proxy.address)).watch_events(NET, 1)
            watched.append((direct, proxy, threads.submit(next_id, watch)))
        time.sleep((PINGS_BEFORE_GOAWAY + 0.5) * interval / 1000)
        for direct, proxy, _ in watched:
            assert ended(proxy) == [False]
            proxy.silence()
            direct.admit_call(NET, call("x", 1))
        assert [seen.result(15) for *_, seen in watched] == ["x", "x"]
