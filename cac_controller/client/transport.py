"""The two ways to make one attempt at an RPC, and to wait: by blocking, and with asyncio.

This is all that differs between the clients. A request's type says which RPC it is for.
"""

import asyncio
import time
from abc import ABC, abstractmethod
from collections.abc import AsyncGenerator, Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple
from weakref import WeakSet

import grpc
from google.protobuf.message_factory import GetMessageClass

from cac_controller.client.channel import AsyncRenewingChannel, RenewingChannel
from cac_controller.client.credentials import Metadata
from cac_controller.v1 import admission_service_pb2, clock_service_pb2, network_service_pb2

SERVICES = [
    service
    for module in (network_service_pb2, admission_service_pb2, clock_service_pb2)
    for service in module.DESCRIPTOR.services_by_name.values()
]


class _Rpc(NamedTuple):
    """The arguments with which a channel makes an RPC's callable."""

    method: str
    request_serializer: Callable[[Any], bytes]
    response_deserializer: Callable[[bytes], Any]


_RPCS: dict[type, _Rpc] = {
    GetMessageClass(method.input_type): _Rpc(
        f"/{service.full_name}/{method.name}",
        GetMessageClass(method.input_type).SerializeToString,
        GetMessageClass(method.output_type).FromString,
    )
    for service in SERVICES
    for method in service.methods
}


class Transport(ABC):
    """Carries RPCs to one address. A failure raises grpc.RpcError, and use after `close`
    ValueError."""

    closed = False

    @abstractmethod
    def __init__(self, address: str, credentials: grpc.ChannelCredentials | None) -> None: ...

    @abstractmethod
    async def call(self, request: Any, metadata: Metadata, timeout: float) -> Any:
        """Return the response to a request."""

    @abstractmethod
    def stream(self, request: Any, metadata: Metadata) -> AsyncGenerator[Any, None]:
        """Yield the responses to a request. Closing the generator cancels the RPC."""

    @abstractmethod
    async def sleep(self, seconds: float) -> None: ...

    @abstractmethod
    async def close(self) -> None:
        """End the RPCs that are under way, with the status CANCELLED."""


class BlockingTransport(Transport):
    """Blocks the calling thread. Its coroutines never suspend, so they need no event loop."""

    def __init__(self, address: str, credentials: grpc.ChannelCredentials | None) -> None:
        self._channel = RenewingChannel(address, credentials)

    async def call(self, request: Any, metadata: Metadata, timeout: float) -> Any:
        with self._channel.borrowed() as channel:
            rpc = channel.unary_unary(*_RPCS[type(request)])
            return rpc(request, metadata=metadata, timeout=timeout)

    async def stream(self, request: Any, metadata: Metadata) -> AsyncGenerator[Any, None]:
        with self._channel.borrowed() as channel:
            call = channel.unary_stream(*_RPCS[type(request)])(request, metadata=metadata)
            try:
                for response in call:
                    yield response
            finally:
                call.cancel()

    async def sleep(self, seconds: float) -> None:
        time.sleep(seconds)

    async def close(self) -> None:
        self.closed = True
        self._channel.close()


class AsyncioTransport(Transport):
    """Waits on the event loop that first uses it, or on another once that one has closed."""

    def __init__(self, address: str, credentials: grpc.ChannelCredentials | None) -> None:
        self._address, self._credentials = address, credentials
        self._loop: asyncio.AbstractEventLoop | None = None
        self._channel: AsyncRenewingChannel | None = None
        self._calls: WeakSet[grpc.aio.Call] = WeakSet()

    async def call(self, request: Any, metadata: Metadata, timeout: float) -> Any:
        async with self._open_channel().borrowed() as channel:
            rpc = channel.unary_unary(*_RPCS[type(request)])
            self._calls.add(call := rpc(request, metadata=metadata, timeout=timeout))
            with self._telling_close_from_cancel():
                return await call

    async def stream(self, request: Any, metadata: Metadata) -> AsyncGenerator[Any, None]:
        async with self._open_channel().borrowed() as channel:
            call = channel.unary_stream(*_RPCS[type(request)])(request, metadata=metadata)
            self._calls.add(call)
            try:
                while True:
                    with self._telling_close_from_cancel():
                        response = await call.read()
                    if response is grpc.aio.EOF:
                        return
                    yield response
            finally:
                call.cancel()

    async def sleep(self, seconds: float) -> None:
        await asyncio.sleep(seconds)

    async def close(self) -> None:
        channel = self._channel_on_this_loop()
        self.closed = True
        if channel:
            for call in list(self._calls):  # which closing their channel misses in grpcio 1.62
                call.cancel()
            await channel.close()

    def _channel_on_this_loop(self) -> AsyncRenewingChannel | None:
        """Return the channel, if the running loop has one. gRPC ties a channel to its loop."""
        if self._loop is asyncio.get_running_loop():
            return self._channel
        if self._loop and not self._loop.is_closed():
            raise RuntimeError("this AsyncClient serves another event loop; make one for each loop")
        return None

    def _open_channel(self) -> AsyncRenewingChannel:
        if self.closed:
            raise ValueError("the client is closed")
        if not (channel := self._channel_on_this_loop()):
            channel = AsyncRenewingChannel(self._address, self._credentials)
            self._loop, self._channel = asyncio.get_running_loop(), channel
            self._calls.clear()
        return channel

    @contextmanager
    def _telling_close_from_cancel(self) -> Iterator[None]:
        """Raise the status CANCELLED for an RPC that `close` ends.

        gRPC raises CancelledError then, which would end a task that nobody has cancelled.
        """
        try:
            yield
        except asyncio.CancelledError:
            task = asyncio.current_task()
            if not self.closed or (task and task.cancelling()):
                raise
            code, none = grpc.StatusCode.CANCELLED, grpc.aio.Metadata()
            raise grpc.aio.AioRpcError(code, none, none, "the client was closed") from None
