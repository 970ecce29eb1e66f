"""Connects to the controller. Each request carries its sender's token; we have none of our own."""

import asyncio
import copy
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any, NamedTuple

import grpc
from google.protobuf.message_factory import GetMessageClass

from cac_controller.client import Client
from cac_controller.client.channel import AsyncRenewingChannel
from cac_controller.client.credentials import Metadata, bearer, credentials_of
from cac_controller.client.driving import run
from cac_controller.client.transport import SERVICES
from cac_controller.model.lifecycle import CallRecord
from cac_controller.model.records import Settings
from cac_controller.v1 import admission_service_pb2, network_service_pb2
from cac_controller.wire.calls import read_record
from cac_controller.wire.networks import read_settings

METHODS = {method.name: method for service in SERVICES for method in service.methods}

NO_TOKEN = "none"
"""Sent for a caller without a token, so that the controller does not go by our certificate."""

RETRY_SECONDS = 1.0
RECHECK_SECONDS = 2.0

_UNAVAILABLE = grpc.StatusCode.UNAVAILABLE


class Controller(NamedTuple):
    """Where the controller is. `cert` and `key` only open the connection: they name no caller."""

    address: str
    tls: bool = False
    ca: Path | None = None
    cert: Path | None = None
    key: Path | None = None


class CallsPage(NamedTuple):
    records: list[CallRecord]
    next_token: str


class ConsoleClient(Client):
    """The client, with what pages need beyond its public methods. It blocks, so use a thread."""

    def acting_with(self, token: str, timeout: float) -> "ConsoleClient":
        """Return a client on the same connection, with another token and timeout."""
        twin = copy.copy(self)
        metadata = bearer(token or NO_TOKEN)
        twin._connection = self._connection._replace(metadata=metadata, timeout=timeout)
        return twin

    def network_as_of(self, name: str) -> tuple[int, Settings]:
        """Return a network's revision, and its settings at that revision."""
        request = network_service_pb2.GetNetworkRequest(network=name)
        response = run(self._connection.send(request))
        return response.revision, read_settings(response.network)

    def page_of_calls(self, network: str, size: int, **filters: Any) -> CallsPage:
        """Return the newest calls that pass some filters, named as in the API."""
        request = admission_service_pb2.ListCallsRequest(
            network=network, page_size=size, newest_first=True, **filters
        )
        response = run(self._connection.send(request))
        return CallsPage(list(map(read_record, response.calls)), response.next_page_token)


class Upstream:
    """The connections to the controller: a blocking `client`, and a channel for asyncio.

    Make it on the event loop that will use it.
    """

    def __init__(self, controller: Controller) -> None:
        address, tls, ca, cert, key = self.controller = controller
        self.client = ConsoleClient(
            address, tls=tls, ca=ca, cert=cert, key=key, retry_for=RETRY_SECONDS
        )
        # A passed deadline is no outage here, since that is how a page's wait for changes ends.
        self._channel = AsyncRenewingChannel(
            address, credentials_of(tls, ca, cert, key), outages=[_UNAVAILABLE]
        )
        self._calls: set[Any] = set()
        self._guarded_until, self._is_stopping = 0.0, False

    @asynccontextmanager
    async def calling(
        self, name: str, request: Any, metadata: Metadata, timeout: float | None = None
    ) -> AsyncIterator[Any]:
        """Start the RPC of that name, yield it, and cancel it when the block ends."""
        method = METHODS[name]
        try:
            async with self._channel.borrowed() as channel:
                make = channel.unary_stream if method.server_streaming else channel.unary_unary
                rpc: Any = make(
                    f"/{method.containing_service.full_name}/{name}",
                    request_serializer=type(request).SerializeToString,
                    response_deserializer=GetMessageClass(method.output_type).FromString,
                )
                call = rpc(request, metadata=metadata, timeout=timeout)
                self._calls.add(call)
                try:
                    yield call
                finally:
                    call.cancel()
                    self._calls.remove(call)
        except asyncio.CancelledError:
            if not self._is_stopping:
                raise
            none = grpc.aio.Metadata()
            raise grpc.aio.AioRpcError(_UNAVAILABLE, none, none, "`cac web` is stopping") from None

    async def lets_anyone_in(self) -> bool:
        """Whether the controller answers without a token. Any other failure is raised."""
        if time.monotonic() < self._guarded_until:
            return False
        try:
            request = network_service_pb2.GetCallerRequest()
            async with self.calling("GetCaller", request, bearer(NO_TOKEN)) as call:
                await call
        except grpc.aio.AioRpcError as error:
            if error.code() is not grpc.StatusCode.UNAUTHENTICATED:
                raise
            self._guarded_until = time.monotonic() + RECHECK_SECONDS
            return False
        return True

    def end_streams(self) -> None:
        """Cancel the streaming RPCs, which never end by themselves and would hold up a stop."""
        self._is_stopping = True
        for call in self._calls:
            if isinstance(call, grpc.aio.UnaryStreamCall):
                call.cancel()

    async def close(self) -> None:
        self.client.close()
        await self._channel.close()
