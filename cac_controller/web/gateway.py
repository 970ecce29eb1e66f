"""Serves every RPC over HTTP, in the Connect protocol, from the services' descriptors."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from typing import Any

import grpc
from connectrpc.code import Code
from connectrpc.compat import google_protobuf_binary_codec, google_protobuf_json_codec
from connectrpc.errors import ConnectError
from connectrpc.method import IdempotencyLevel, MethodInfo, StreamType
from connectrpc.request import RequestContext
from connectrpc.server import ConnectASGIApplication, Endpoint
from google.protobuf.message_factory import GetMessageClass
from google.rpc import status_pb2
from protobuf.wkt import Any as PackedMessage

from cac_controller.client.credentials import Metadata, bearer
from cac_controller.model import limits
from cac_controller.web.guard import OPEN_CONTROLLER
from cac_controller.web.upstream import NO_TOKEN, Upstream

Context = RequestContext[Any, Any]

_CODES = {code: Code.__members__.get(code.name, Code.CANCELED) for code in grpc.StatusCode}
"""The Connect code for each gRPC code. Only CANCELLED is spelt differently."""


class Gateway(ConnectASGIApplication[Any]):
    """Passes one service's RPCs on to the controller.

    A misspelt field is an error, or a request would mean something else. A gateway that is
    `exposed` refuses all requests while the controller lets anyone in.
    """

    def __init__(self, service: Any, upstream: Upstream, *, exposed: bool) -> None:
        self._name, self._upstream, self._exposed = service.full_name, upstream, exposed
        endpoints = {f"{self.path}/{each.name}": self._endpoint(each) for each in service.methods}
        super().__init__(
            service=service,
            endpoints=lambda _: endpoints,
            read_max_bytes=limits.MESSAGE_BYTES,
            codecs=[
                google_protobuf_json_codec(ignore_unknown_fields=False),
                google_protobuf_binary_codec(),
            ],
        )

    @property
    def path(self) -> str:
        return f"/{self._name}"

    def _endpoint(self, method: Any) -> Any:
        info = MethodInfo(
            name=method.name,
            service_name=self._name,
            input=GetMessageClass(method.input_type),
            output=GetMessageClass(method.output_type),
            idempotency_level=IdempotencyLevel.UNKNOWN,
            stream_type=StreamType.SERVER_STREAM if method.server_streaming else StreamType.UNARY,
        )
        if method.server_streaming:
            return Endpoint.server_stream(info, partial(self._stream, method.name))
        return Endpoint.unary(info, partial(self._answer, method.name))

    async def _answer(self, name: str, request: Any, context: Context) -> Any:
        async with self._calling(name, request, context) as call:
            return await call

    async def _stream(self, name: str, request: Any, context: Context) -> AsyncIterator[Any]:
        async with self._calling(name, request, context) as call:
            async for response in call:
                yield response

    @asynccontextmanager
    async def _calling(self, name: str, request: Any, context: Context) -> AsyncIterator[Any]:
        """Yield the RPC to the controller, and turn its gRPC errors into Connect errors."""
        try:
            if self._exposed and await self._upstream.lets_anyone_in():
                raise ConnectError(Code.PERMISSION_DENIED, OPEN_CONTROLLER)
            async with self._upstream.calling(name, request, _metadata(context)) as call:
                yield call
        except grpc.aio.AioRpcError as error:
            code, message = _CODES[error.code()], error.details() or ""
            if code is Code.UNAUTHENTICATED and "authorization" not in context.request_headers:
                message = "give a token, as the header Authorization: Bearer TOKEN"
            raise ConnectError(code, message, _details(error)) from None


def _metadata(context: Context) -> Metadata:
    """Return the gRPC metadata that passes on a request's Authorization header.

    Cookies count for nothing here, so a browser cannot be led to call on someone's behalf.
    """
    given = context.request_headers.get("authorization", "").strip()
    if not (given.isascii() and given.isprintable()):
        raise ConnectError(Code.UNAUTHENTICATED, "the token is not known")
    return (("authorization", given),) if given else bearer(NO_TOKEN)


def _details(error: grpc.aio.AioRpcError) -> list[PackedMessage]:
    """Return the error details, such as ErrorInfo, that the controller sent."""
    packed = (error.trailing_metadata() or grpc.aio.Metadata()).get("grpc-status-details-bin", b"")
    status = status_pb2.Status.FromString(packed)
    return [PackedMessage(type_url=each.type_url, value=each.value) for each in status.details]
