"""Wraps every RPC alike: access, limits, common checks, errors and metrics.

This is done in the handlers rather than by interceptors, which would cost a coroutine each.
"""

import asyncio
import hashlib
import logging
import time
from collections.abc import Callable
from typing import Any

import grpc
from google.protobuf.message_factory import GetMessageClass

from cac_controller.control.runtime.command import Request
from cac_controller.model import limits
from cac_controller.model.callers import Caller
from cac_controller.model.checks import check_length, check_name
from cac_controller.model.errors import CacError
from cac_controller.server.access import Gate
from cac_controller.server.metrics import RpcMetrics
from cac_controller.wire.errors import write_error

log = logging.getLogger(__name__)

_NAMES = ("network", "request_id")
_MADE_OF_NAMES = ("page_token", "resource")


def handlers(service: Any, servicer: object, gate: Gate, metrics: RpcMetrics) -> dict[str, Any]:
    """Return a handler for each method of a service's descriptor."""
    found = {}
    for method in service.methods:
        make = grpc.unary_unary_rpc_method_handler
        if method.server_streaming:
            make = grpc.unary_stream_rpc_method_handler
        found[method.name] = make(
            _wrap(method, getattr(servicer, method.name), gate, metrics),
            request_deserializer=GetMessageClass(method.input_type).FromString,
            response_serializer=GetMessageClass(method.output_type).SerializeToString,
        )
    return found


def _reader(kind: Any) -> Callable[[Any, Caller], Request]:
    """Return a function that checks the texts in one kind of message, and makes its `Request`."""
    fields, label = kind.fields_by_name, kind.name.encode()
    has_network, has_id = "network" in fields, "request_id" in fields
    lengths = [
        (name, limits.TOKEN_LENGTH if name in _MADE_OF_NAMES else limits.NAME_LENGTH)
        for name, field in fields.items()
        if field.type == field.TYPE_STRING and not field.is_repeated and name not in _NAMES
    ]

    def read(message: Any, caller: Caller) -> Request:
        network, id = message.network if has_network else "", message.request_id if has_id else ""
        if has_network:
            check_name(network, "network")
        for name, most in lengths:
            check_length(getattr(message, name), name, most)
        if not id:
            return Request(network, caller)
        check_name(id, "request_id")
        digest = hashlib.blake2b(label, digest_size=16)
        digest.update(message.SerializeToString(deterministic=True))
        return Request(network, caller, id, digest.digest())

    return read


def _wrap(
    method: Any, function: Callable[[Any, Request], Any], gate: Gate, metrics: RpcMetrics
) -> Any:
    """Return the handler that authorises, checks, runs and measures one method."""
    name, streams, read = method.name, method.server_streaming, _reader(method.input_type)
    observe = metrics.observer(name, timed=not streams)

    async def handle(message: Any, context: Any) -> Any:
        began, code = time.perf_counter(), "OK"
        try:
            caller = gate.authorise(name, context)
            gate.spend(caller)
            request = read(message, caller)
            if not streams:
                return await function(message, request)
            with gate.watching(caller):
                async for response in function(message, request):
                    gate.authorise(name, context)  # a revoked caller's stream ends
                    await context.write(response)
        except CacError as error:
            code = error.code
            await context.abort_with_status(write_error(error))
        except (asyncio.CancelledError, grpc.aio.BaseError):
            code = "CANCELLED"
            raise
        except Exception:
            code = "INTERNAL"
            log.exception("a request failed", extra={"method": name})
            await context.abort(
                grpc.StatusCode.INTERNAL, "the controller failed; its log has the cause"
            )
        finally:
            observe(code, time.perf_counter() - began)

    return handle
