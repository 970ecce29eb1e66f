"""`cac web`: run the console, and the API as JSON."""

import asyncio
import tempfile
import threading
from pathlib import Path
from typing import Annotated

import typer

from cac_controller.cli.common import flag
from cac_controller.installation import EXTRAS, require
from cac_controller.model.addresses import is_loopback, split_address
from cac_controller.model.errors import InvalidInput


async def _announce_and_wait(greeting: str) -> None:
    """Say that all is ready, and wait for SIGTERM or Ctrl-C."""
    from cac_controller.listening import stop_event

    stop = stop_event()
    print(greeting, flush=True)
    await stop.wait()


def web(
    listen: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Where browsers and JSON clients connect.")
    ] = "127.0.0.1:8080",
    tls_cert: Annotated[Path | None, typer.Option(help="Serve HTTPS with this chain.")] = None,
    tls_key: Annotated[Path | None, typer.Option(help="Its private key.")] = None,
    allow_host: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A name under which it is reached. May be repeated."),
    ] = None,
    insecure: Annotated[
        bool,
        typer.Option("--insecure", help="Listen beyond loopback without TLS, or without tokens."),
    ] = False,
    server: Annotated[
        str, flag("Controller", "Its HOST:PORT.", envvar="CAC_SERVER")
    ] = "127.0.0.1:50051",
    tls: Annotated[
        bool, flag("Controller", "Use TLS with the system's roots.", envvar="CAC_TLS")
    ] = False,
    ca: Annotated[
        Path | None, flag("Controller", "Use TLS, trusting this file.", envvar="CAC_CA")
    ] = None,
    cert: Annotated[
        Path | None,
        flag("Controller", "A client certificate. It gives nobody a role.", envvar="CAC_CERT"),
    ] = None,
    key: Annotated[Path | None, flag("Controller", "Its private key.", envvar="CAC_KEY")] = None,
) -> None:
    """Serve the console, and every RPC as JSON. People sign in with their own tokens."""
    require(*EXTRAS["web"])
    import uvloop

    from cac_controller.web.serving import Listener, serving
    from cac_controller.web.upstream import Controller

    async def run() -> None:
        listener = Listener(listen, tls_cert, tls_key, allow_host or (), insecure)
        async with serving(Controller(server, tls, ca, cert, key), listener) as url:
            await _announce_and_wait(f"The console of {server} is at {url}")

    uvloop.run(run())


def web_demo(listen: str) -> None:
    """Run a controller on a temporary ledger, simulated bookings on it, and its console."""
    require(*EXTRAS["web"])
    import uvloop

    split_address(listen, "--listen")
    if not is_loopback(listen):
        raise InvalidInput("the demo has no tokens, so it listens only on loopback", "--listen")
    with tempfile.TemporaryDirectory() as folder:
        uvloop.run(_run_demo(listen, Path(folder, "demo.db")))


async def _run_demo(listen: str, database: Path) -> None:
    from cac_controller.cli.demo_backbone import Life
    from cac_controller.client import Client
    from cac_controller.server.serve import running
    from cac_controller.server.settings import ServerSettings
    from cac_controller.web.serving import Listener, serving
    from cac_controller.web.upstream import Controller

    places = {"listen": "127.0.0.1:0", "metrics_listen": "127.0.0.1:0", "database": str(database)}
    async with running(ServerSettings.model_construct(None, **places, keep_ended=3600)) as server:
        print("Booking a week on an invented backbone ...", flush=True)
        await asyncio.wrap_future(server.ready)
        with Client(server.address, retry_for=0) as client:
            life, stop = Life(client), threading.Event()
            await asyncio.to_thread(life.begin)
            async with serving(Controller(server.address), Listener(listen)) as url:
                living = asyncio.create_task(asyncio.to_thread(life.go_on, stop))
                addresses = (
                    f"The console is at {url}\n"
                    f"`cac` reaches its controller with --server {server.address}; Ctrl-C stops."
                )
                try:
                    await _announce_and_wait(addresses)
                finally:
                    stop.set()
                    await living
