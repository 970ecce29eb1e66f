"""Wraps every RPC alike: access, limits, common checks, errors and metrics.

This is done in the handlers rather than by interceptors, which would cost a coroutine each.
"""

import asyncio
import logging
import time
from collections.abc import Callable
from typing import Any

import grpc
from google.protobuf.message_factory import GetMessageClass

from cac_controller.model.callers import Caller
from cac_controller.model.checks import check_name
from cac_controller.model.errors import CacError
from cac_controller.server.access import Gate
from cac_controller.server.metrics import RpcMetrics
from cac_controller.wire.errors import write_error

log = logging.getLogger(__name__)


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


def _wrap(
    method: Any, function: Callable[[Any, Caller], Any], gate: Gate, metrics: RpcMetrics
) -> Any:
    name, fields, streams = method.name, method.input_type.fields_by_name, method.server_streaming
    has_network, has_request_id, observe = (
        "network" in fields,
        "request_id" in fields,
        metrics.observer(name, timed=not streams),
    )

    async def handle(request: Any, context: Any) -> Any:
        began, code = time.perf_counter(), "OK"
        try:
            caller = gate.authorise(name, context)
            gate.spend(caller)
            if has_network:
                check_name(request.network, "network")
            if has_request_id and request.request_id:
                check_name(request.request_id, "request_id")
            if not streams:
                return await function(request, caller)
            with gate.watching(caller):
                async for message in function(request, caller):
                    gate.authorise(name, context)  # a revoked caller's stream ends
                    await context.write(message)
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
