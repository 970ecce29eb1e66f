"""Listens for switches, and runs the application."""

import asyncio
import os
import ssl
from pathlib import Path

from cac_controller.listening import binding, on_stop_signal
from cac_controller.model.errors import InvalidInput
from cac_controller.openflow.app import Application, Options
from cac_controller.supervising import supervised


def tls_context(certificate: Path, key: Path, authority: Path) -> ssl.SSLContext:
    """Return a context that accepts only the switches that an authority has signed."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.verify_mode = ssl.CERT_REQUIRED
    try:
        context.load_cert_chain(certificate, key, password="")
    except OSError:
        cause = f"{certificate} and {key} are not a PEM certificate and its unencrypted key"
        raise InvalidInput(cause, "--switch-tls") from None
    try:
        context.load_verify_locations(authority)
    except OSError:
        raise InvalidInput(f"{authority} holds no PEM certificate", "--switch-tls") from None
    return context


async def _serve(address: str, options: Options) -> None:
    application = Application(options)
    with binding(address, "--listen") as (host, port):
        server = await asyncio.start_server(application.serve, host, port)
    async with server:
        with supervised():  # in here, since closing the server and the loop would wait for others
            await application.run()


def run(address: str, options: Options) -> None:
    """Serve switches until SIGTERM or Ctrl-C. Their flows stay, so there is nothing to finish."""
    on_stop_signal(lambda: os._exit(0))
    asyncio.run(_serve(address, options))
