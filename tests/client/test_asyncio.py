"""AsyncClient against a real server."""

import asyncio
import gc
import threading
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest
import uvloop

from cac_controller import AsyncClient, Client, Network, State
from cac_controller.client import CacError, InvalidInput, NotFound, Unauthenticated, Unavailable
from cac_controller.client.transport import AsyncioTransport
from cac_controller.ledger.database import Ledger
from tests.support.builders import NET, call, hoses
from tests.support.proxy import Proxy
from tests.support.service import Service, eventually, free_port


@pytest.fixture(params=[asyncio.new_event_loop, uvloop.new_event_loop], ids=["asyncio", "uvloop"])
def run(request):
    """Run a coroutine, on one loop for the whole test. The loop may report no stray error."""
    stray = []
    with asyncio.Runner(loop_factory=request.param) as runner:
        runner.get_loop().set_exception_handler(lambda _, context: stray.append(context))
        yield lambda awaitable: runner.run(asyncio.wait_for(awaitable, 60))
        gc.collect(1)
    assert stray == []


@pytest.fixture
def aio(service, run):
    service.client.set_hose_limits(NET, hoses())
    client = AsyncClient(service.address)  # no loop is running
    yield client
    run(client.close())


@pytest.fixture
def sent(monkeypatch):
    """The request of each attempt at an RPC."""
    requests, send = [], AsyncioTransport.call

    async def noting(self, request, *rest):
        requests.append(type(request).FromString(request.SerializeToString()))
        return await send(self, request, *rest)

    monkeypatch.setattr(AsyncioTransport, "call", noting)
    return requests


async def until(condition):
    await asyncio.to_thread(eventually, condition)


def id_in(revision):
    return revision.events[0].record.call.id


def test_tasks_share_a_client_and_get_the_answers_of_the_blocking_one(aio, run, client):
    async def admit():
        return await asyncio.gather(*(aio.admit_call(NET, call(f"c{n}", 30)) for n in range(5)))

    records = run(admit())
    assert sorted(record.state for record in records) == [State.REJECTED] * 2 + [State.RESERVED] * 3
    assert records == [client.get_call(NET, f"c{n}") for n in range(5)]
    assert run(aio.get_network(NET)) == client.get_network(NET)
    assert run(aio.list_networks()) == [NET]


def test_errors_keep_their_class_and_field(aio, run):
    with pytest.raises(NotFound) as refusal:
        run(aio.get_call(NET, "x"))
    assert refusal.value.field == "id"
    with pytest.raises(InvalidInput, match="bandwidth"):
        run(aio.admit_call(NET, call("x", 0)))


def test_a_token_is_sent(secured, run):
    async def tenant_of(token):
        async with AsyncClient(secured.address, token=token) as client:
            return (await client.get_caller()).caller.tenant

    assert run(tenant_of(secured.tokens["red"])) == "red"
    with pytest.raises(Unauthenticated):
        run(tenant_of("wrong"))


def test_pages_are_fetched_on_demand(aio, run, client, sent):
    ids = [f"c{n}" for n in range(5002)]
    run(aio.submit_calls(NET, [call(id, 1) for id in ids]))
    sent.clear()
    listing = run(aio.list_calls(NET))
    assert listing.revision == client.revision(NET)
    assert run(anext(listing)).call.id == "c0" and len(sent) == 1

    async def rest():
        return [record.call.id async for record in listing]

    assert run(rest()) == ids[1:] and len(sent) > 1


def test_a_write_whose_answer_is_lost_in_a_restart_takes_effect_once(service, run, sent):
    service.client.set_hose_limits(NET, hoses())

    async def admit(proxy):
        async with AsyncClient(proxy.address) as client:
            await client.list_networks()
            sent.clear()
            write, stored = Ledger.write, threading.Event()

            def losing_the_answer(ledger):
                proxy.silence()
                stored.set()
                return write(ledger)

            with pytest.MonkeyPatch.context() as patch:
                patch.setattr(Ledger, "write", losing_the_answer)
                answer = asyncio.create_task(client.admit_call(NET, call("x", 60)))
                await until(lambda: stored.is_set() and list(service.client.list_calls(NET)))
            assert not answer.done()
            proxy.routes[0].end()
            service.restart()  # blocks the loop, so the next attempt comes after it
            return await answer

    with Proxy(service.address) as proxy:
        assert run(admit(proxy)).state is State.RESERVED
    assert len(sent) > 1 and len({request.request_id for request in sent} - {""}) == 1
    assert len(service.story()) == 1


def test_other_tasks_run_during_retries_and_can_cancel_them(run, sent, monkeypatch):
    monkeypatch.setattr("cac_controller.client.transport.time", None)  # nothing may sleep

    async def give_up():
        async with AsyncClient(f"127.0.0.1:{free_port()}") as client:
            task = asyncio.create_task(client.list_networks())
            await until(lambda: len(sent) > 2 or task.done())
            task.cancel()
            await asyncio.wait([task])
            return task

    assert run(give_up()).cancelled()


def test_retries_end_and_name_the_address(run):
    client = AsyncClient(address := f"127.0.0.1:{free_port()}", retry_for=0.1)
    with pytest.raises(Unavailable, match=f"no service at {address}"):
        run(client.list_networks())
    run(client.close())


def test_cancelling_a_task_cancels_its_rpc_on_the_server(aio, run, monkeypatch):
    began, ended = threading.Event(), threading.Event()

    def endless(*arguments):
        began.set()
        eventually(arguments[-1], 20)  # is_cancelled
        ended.set()
        return 0, [], None

    async def cancel():
        task = asyncio.create_task(aio.list_calls(NET))
        await until(began.is_set)
        task.cancel()
        await asyncio.wait([task])
        return task

    monkeypatch.setattr("cac_controller.server.admission_service.list_calls", endless)
    assert run(cancel()).cancelled() and ended.wait(10)
    assert run(aio.list_networks()) == [NET]


def test_a_watch_resumes_after_a_restart_and_misses_nothing(aio, run, service):
    watch = aio.watch_events(NET, 1)
    service.client.admit_call(NET, call("before", 1))
    assert id_in(run(anext(watch))) == "before"
    client = service.restart()
    for id in "xy":
        client.admit_call(NET, call(id, 1))
    assert [id_in(run(anext(watch))) for _ in "xy"] == ["x", "y"]


def test_closing_ends_streams_and_fails_requests_but_cancels_no_task(service, run):
    service.client.set_hose_limits(NET, hoses())

    async def close(proxy):
        client = AsyncClient(proxy.address)
        streams = client.watch_events(NET), client.follow_calls(NET)
        for stream in streams:
            await anext(stream)
        proxy.silence()
        waiting = [*(anext(stream, "over") for stream in streams), client.list_networks()]
        *ends, failure, _ = await asyncio.gather(*waiting, client.close(), return_exceptions=True)
        assert ends == ["over", "over"] and type(failure) is CacError
        with pytest.raises(ValueError, match="closed"):
            await client.list_networks()

    with Proxy(service.address) as proxy:
        run(close(proxy))


def test_a_stream_that_is_left_frees_its_place_on_the_server(database, run):
    async def leave_many(service):
        async with AsyncClient(service.address) as client:
            for _ in range(5):
                async for _ in client.watch_events(NET):
                    break
                await client.list_networks()
            return await anext(client.watch_events(NET))

    with Service(database, max_watchers=3) as service:
        service.client.set_hose_limits(NET, hoses())
        assert run(leave_many(service)).number == 1


def test_it_moves_to_a_new_loop_only_when_its_own_has_closed(service):
    client = AsyncClient(service.address)
    with asyncio.Runner() as first:
        assert first.run(client.list_networks()) == []
        with pytest.raises(RuntimeError, match="another event loop"):
            asyncio.run(client.list_networks())
    assert asyncio.run(client.list_networks()) == []
    asyncio.run(client.close())


def test_both_clients_name_a_controller_that_is_too_old_to_apply_a_network(run):
    server = grpc.server(ThreadPoolExecutor(1))  # it has no RPC at all
    address = f"127.0.0.1:{server.add_insecure_port('127.0.0.1:0')}"
    server.start()
    with Client(address) as client, pytest.raises(CacError, match="older than this client"):
        client.apply_network(NET, Network(hoses=hoses()))
    with pytest.raises(CacError, match="older than this client"):
        run((aio := AsyncClient(address)).apply_network(NET, Network(hoses=hoses())))
    run(aio.close())
    server.stop(None)
