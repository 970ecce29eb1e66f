"""Puts the console and the JSON API on one port."""

import asyncio
import ssl
from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import asynccontextmanager, contextmanager
from pathlib import Path
from typing import Any, NamedTuple, cast

import uvicorn
from starlette.applications import Starlette
from starlette.routing import Mount
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp

from cac_controller.client.transport import SERVICES
from cac_controller.listening import listening_socket, with_port
from cac_controller.model.addresses import is_loopback, split_address
from cac_controller.model.errors import InvalidInput
from cac_controller.web.console import Console
from cac_controller.web.gateway import Gateway
from cac_controller.web.guard import Guard
from cac_controller.web.upstream import Controller, Upstream

GRACE_SECONDS = 5


class Listener(NamedTuple):
    """Where the console listens, and with what TLS.

    `hosts` are the names under which it may be reached, besides that of `listen`.
    """

    listen: str
    tls_cert: Path | None = None
    tls_key: Path | None = None
    hosts: Sequence[str] = ()
    insecure: bool = False

    def check(self) -> None:
        """Refuse a bad address, half of a TLS pair, or plain HTTP beyond loopback."""
        split_address(self.listen, "--listen")
        if bool(self.tls_cert) != bool(self.tls_key):
            raise InvalidInput("TLS needs both --tls-cert and --tls-key")
        if not (self.tls_cert or self.insecure or is_loopback(self.listen)):
            cause = "beyond loopback it needs --tls-cert and --tls-key, or else --insecure"
            raise InvalidInput(cause, "--listen")

    @property
    def is_exposed(self) -> bool:
        """Whether others may reach it, directly or through a proxy, and must be kept out."""
        return not self.insecure and (bool(self.hosts) or not is_loopback(self.listen))


class _Server(uvicorn.Server):
    """A uvicorn server that installs no signal handlers."""

    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Leave signals to whoever runs the event loop."""
        yield


def _application(upstream: Upstream, listener: Listener) -> ASGIApp:
    """Return the console, the JSON API and the static files, behind the guard."""
    gateways = [Gateway(service, upstream, exposed=listener.is_exposed) for service in SERVICES]
    routes = [
        *Console(upstream, exposed=listener.is_exposed).routes(),
        *(Mount(gateway.path, cast(Any, gateway)) for gateway in gateways),
        Mount("/static", StaticFiles(packages=[(__package__, "static")])),
    ]
    names = [
        split_address(listener.listen)[0],
        *(host.partition(":")[0] for host in listener.hosts),
    ]
    return Guard(Starlette(routes=routes), names)


@asynccontextmanager
async def serving(controller: Controller, listener: Listener) -> AsyncIterator[str]:
    """Serve on this event loop, and yield the URL to open. The controller need not be up."""
    listener.check()
    upstream = Upstream(controller)
    config = uvicorn.Config(
        _application(upstream, listener),
        lifespan="off",
        ws="none",
        log_config=None,
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_graceful_shutdown=GRACE_SECONDS,
        ssl_certfile=listener.tls_cert,
        ssl_keyfile=listener.tls_key,
    )
    try:
        config.load()
    except (ssl.SSLError, OSError) as error:
        cause = f"cannot be used with --tls-key: {error.strerror}"
        raise InvalidInput(cause, "--tls-cert") from None
    with listening_socket(listener.listen, "--listen") as sock:
        server = _Server(config)
        task = asyncio.create_task(server.serve([sock]))
        address = with_port(listener.listen, sock.getsockname()[1])
        try:
            yield f"{'https' if listener.tls_cert else 'http'}://{address}/"
        finally:
            server.should_exit = True
            upstream.end_streams()
            await task
            await upstream.close()
