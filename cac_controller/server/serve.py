"""Puts the server together, and runs it until it is told to stop."""

import asyncio
import gc
import logging
import threading
import time
from collections.abc import AsyncIterator, Callable, Iterator
from concurrent.futures import Future
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import grpc
import prometheus_client
import uvloop
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from cac_controller.control.controller import Controller
from cac_controller.ledger.database import Ledger
from cac_controller.listening import listening_socket, serving_metrics, stop_event, with_port
from cac_controller.model import limits
from cac_controller.model.errors import InvalidInput, Unavailable
from cac_controller.server.access import Gate
from cac_controller.server.admission_service import AdmissionService
from cac_controller.server.callers import Callers
from cac_controller.server.clock_service import ClockService
from cac_controller.server.dispatch import handlers
from cac_controller.server.metrics import RpcMetrics, StateCollector
from cac_controller.server.network_service import NetworkService
from cac_controller.server.settings import ServerSettings
from cac_controller.v1 import admission_service_pb2, clock_service_pb2, network_service_pb2

log = logging.getLogger(__name__)

SERVICES = {
    network_service_pb2.DESCRIPTOR.services_by_name["NetworkService"]: NetworkService,
    admission_service_pb2.DESCRIPTOR.services_by_name["AdmissionService"]: AdmissionService,
    clock_service_pb2.DESCRIPTOR.services_by_name["ClockService"]: ClockService,
}
LIVENESS = "liveness"
"""The health service that is SERVING as long as the process answers, ledger or not."""

GRACE_SECONDS = 10
_OPTIONS = [
    ("grpc.so_reuseport", 0),  # or a second server would bind the same port silently
    ("grpc.max_receive_message_length", limits.MESSAGE_BYTES),
    ("grpc.keepalive_time_ms", 60_000),
    ("grpc.http2.min_ping_interval_without_data_ms", 5000),
]


class Running(NamedTuple):
    """A server that is listening. `ready` ends once its kernels and its ledger are loaded."""

    address: str
    metrics_address: str
    controller: Controller
    gate: Gate
    ready: Future[None]
    loop: asyncio.AbstractEventLoop


def _pem(path: Path | None, flag: str) -> bytes | None:
    """Return the content of a PEM file, if one is given. Errors name its `flag`."""
    try:
        content = path.read_bytes() if path else None
    except OSError as error:
        raise InvalidInput(f"cannot read {path}: {error.strerror}", flag) from None
    if content is not None and b"-----BEGIN" not in content:
        raise InvalidInput(f"{path} is not a PEM file", flag)
    return content


def _listen(server: Any, settings: ServerSettings) -> str:
    """Bind the gRPC server to `--listen`, with TLS if it is set, and return the address bound."""
    # Try it first, since gRPC does not say why it fails, and is content with any one address.
    listening_socket(settings.listen, "--listen").close()
    key, chain = _pem(settings.tls_key, "--tls-key"), _pem(settings.tls_cert, "--tls-cert")
    try:
        if key and chain:
            authority = _pem(settings.tls_client_ca, "--tls-client-ca")
            credentials = grpc.ssl_server_credentials(
                [(key, chain)], authority, authority is not None
            )
            port = server.add_secure_port(settings.listen, credentials)
        else:
            port = server.add_insecure_port(settings.listen)
    except RuntimeError:
        hint = "; does the key match the certificate?" if key else ""
        raise Unavailable(f"cannot listen on {settings.listen}{hint}", "--listen") from None
    return with_port(settings.listen, port)


@asynccontextmanager
async def _probe_server(address: str, checker: Any) -> AsyncIterator[None]:
    """Serve health checks alone and in plain text, since Kubernetes's probes cannot use TLS."""
    listening_socket(address, "--health-listen").close()  # for the cause, which gRPC does not give
    server = grpc.aio.server(options=_OPTIONS[:1])
    health_pb2_grpc.add_HealthServicer_to_server(checker, server)
    try:
        server.add_insecure_port(address)
    except RuntimeError:
        raise Unavailable(f"cannot listen on {address}", "--health-listen") from None
    await server.start()
    try:
        yield
    finally:
        await server.stop(None)


def _start_in_background(controller: Controller) -> Future[None]:
    """Load and start the controller on a thread, and return a future that ends with that.

    The thread is a daemon, so that a stop during the first compilation need not wait for it.
    """
    ready: Future[None] = Future()
    ready.set_running_or_notify_cancel()
    loop = asyncio.get_running_loop()

    def start() -> None:
        try:
            controller.load()
            loop.call_soon_threadsafe(controller.start)
            ready.set_result(None)
        except Exception as error:
            ready.set_exception(error)

    threading.Thread(target=start, daemon=True).start()
    return ready


async def _report_health(checker: Any, is_up: Callable[[], bool]) -> None:
    """Keep the health service's answers in step with `is_up`, until cancelled."""
    states, reported = health_pb2.HealthCheckResponse, None
    while True:
        if (up := is_up()) != reported:
            for name in ("", *(service.full_name for service in SERVICES)):
                await checker.set(name, states.SERVING if up else states.NOT_SERVING)
            reported = up
        await asyncio.sleep(0.05)


@asynccontextmanager
async def running(
    settings: ServerSettings, clock: Callable[[], float] = time.time
) -> AsyncIterator[Running]:
    """Run a server on this event loop while the block runs.

    It listens at once, and reports healthy when the controller is ready. Requests wait for that.
    """
    async with AsyncExitStack() as stack:
        callers = Callers(settings.access_file) if settings.access_file else None
        gate = Gate(callers, settings.max_rate, settings.max_watchers)
        server, registry = grpc.aio.server(options=_OPTIONS), prometheus_client.CollectorRegistry()
        address = _listen(server, settings)
        metrics_address = stack.enter_context(serving_metrics(settings.metrics_listen, registry))
        controller = Controller(Ledger(settings.database), settings.limits, clock)
        stack.push_async_callback(controller.stop)
        runtime, metrics, checker = (
            controller.runtime,
            RpcMetrics(registry),
            health.aio.HealthServicer(),
        )
        for service, servicer in SERVICES.items():
            methods = handlers(service, servicer(runtime), gate, metrics)
            server.add_generic_rpc_handlers(
                [grpc.method_handlers_generic_handler(service.full_name, methods)]
            )
        health_pb2_grpc.add_HealthServicer_to_server(checker, server)
        names = [
            *(service.full_name for service in SERVICES),
            health.SERVICE_NAME,
            reflection.SERVICE_NAME,
        ]
        reflection.enable_server_reflection(names, server)
        ready = _start_in_background(controller)

        def is_up() -> bool:
            return ready.done() and not ready.exception() and runtime.writer.fault is None

        registry.register(StateCollector(controller, settings.metrics_resources, is_up))
        prometheus_client.ProcessCollector(namespace="cac", registry=registry)
        await checker.set(LIVENESS, health_pb2.HealthCheckResponse.SERVING)
        stack.callback(asyncio.create_task(_report_health(checker, is_up)).cancel)
        await asyncio.sleep(0)
        await server.start()
        if settings.health_listen:
            await stack.enter_async_context(_probe_server(settings.health_listen, checker))
        stack.push_async_callback(server.stop, GRACE_SECONDS)
        stack.callback(runtime.close)
        stack.push_async_callback(checker.enter_graceful_shutdown)
        yield Running(address, metrics_address, controller, gate, ready, asyncio.get_running_loop())


@contextmanager
def in_background(
    settings: ServerSettings, clock: Callable[[], float] = time.time
) -> Iterator[Running]:
    """Run a ready server on a thread of this process."""
    loop, context = asyncio.new_event_loop(), running(settings, clock)
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    try:
        server = asyncio.run_coroutine_threadsafe(context.__aenter__(), loop).result()
        try:
            server.ready.result()
            yield server
        finally:
            asyncio.run_coroutine_threadsafe(context.__aexit__(None, None, None), loop).result()
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


def serve(settings: ServerSettings) -> None:
    """Serve until SIGTERM or Ctrl-C. Writes under way are finished first."""

    async def run() -> None:
        stop = stop_event()
        async with running(settings) as server:
            places = {"listen": server.address, "metrics": server.metrics_address}
            log.info("listening", extra=places | {"database": server.controller.ledger.name})
            if server.controller.ledger.is_new:
                log.warning("the ledger is new and empty; if it should not be, check --database")
            stopped, ready = asyncio.ensure_future(stop.wait()), asyncio.wrap_future(server.ready)
            either: list[asyncio.Future[Any]] = [stopped, ready]
            await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
            if ready.done():
                ready.result()
                gc.freeze()  # a million reservations need not be scanned again and again
                gc.enable()
                log.info("ready", extra=places)
                await stopped
            log.info("stopping")
        log.info("stopped")

    gc.disable()  # until the ledger is loaded
    gc.set_threshold(20_000, 20, 100)
    prometheus_client.disable_created_metrics()  # type: ignore[no-untyped-call]
    uvloop.run(run())
