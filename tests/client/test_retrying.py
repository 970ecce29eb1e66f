"""What both clients do while they repeat a request or a watch."""

import asyncio
import itertools
import math
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import grpc
import pytest

from cac_controller import AsyncClient, Client
from cac_controller.client import Unavailable
from cac_controller.client.transport import BlockingTransport
from cac_controller.v1.admission_service_pb2 import WatchEventsRequest, WatchEventsResponse
from tests.support.service import free_port


@pytest.mark.parametrize("code", ["CANCELLED", "INTERNAL", "UNKNOWN"])
def test_a_watch_resumes_when_a_proxy_resets_it(code):
    def one_revision(request, context):
        after = WatchEventsRequest.FromString(request).after_revision
        yield WatchEventsResponse(revision=after + 1).SerializeToString()
        context.abort(grpc.StatusCode[code], "stream reset")

    methods = {"WatchEvents": grpc.unary_stream_rpc_method_handler(one_revision)}
    handler = grpc.method_handlers_generic_handler("cac_controller.v1.AdmissionService", methods)
    server = grpc.server(ThreadPoolExecutor(1), [handler])
    address = f"127.0.0.1:{server.add_insecure_port('127.0.0.1:0')}"
    server.start()
    try:
        with Client(address) as client:
            revisions = itertools.islice(client.watch_events("net", 4), 3)
            assert [revision.number for revision in revisions] == [5, 6, 7]
    finally:
        server.stop(None)


@pytest.mark.parametrize("kind", [Client, AsyncClient])
def test_closing_between_two_attempts_fails_the_request_with_its_outage(kind, monkeypatch):
    client = kind(f"127.0.0.1:{free_port()}", retry_for=math.inf)
    transport = client._connection.transport
    monkeypatch.setattr(transport, "sleep", lambda _: transport.close())
    with pytest.raises(Unavailable, match="no service"):
        asyncio.run(client.list_networks()) if kind is AsyncClient else client.list_networks()


@pytest.mark.parametrize(("retry_for", "told"), [(30, []), (100, [30, 60, 90])])
def test_a_request_that_keeps_failing_logs_why(retry_for, told, monkeypatch, caplog):
    async def no_pause(*_):
        pass

    clock = SimpleNamespace(monotonic=itertools.count(0, 10).__next__)
    monkeypatch.setattr("cac_controller.client.connection.time", clock)
    monkeypatch.setattr(BlockingTransport, "sleep", no_pause)
    address = f"127.0.0.1:{free_port()}"
    with Client(address, retry_for=retry_for) as client, pytest.raises(Unavailable):
        client.list_networks()
    assert [message.split(": ")[:2] for message in caplog.messages] == [
        [f"still trying after {seconds} s", f"no service at {address}"] for seconds in told
    ]
