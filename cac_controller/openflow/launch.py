"""Listens for switches, and runs the application."""

import asyncio
import os
import signal
import ssl
from pathlib import Path

from cac_controller.model.errors import InvalidInput, Unavailable
from cac_controller.openflow.app import Application, Options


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


async def _serve(host: str, port: int, options: Options) -> None:
    application = Application(options)
    try:
        server = await asyncio.start_server(application.serve, host, port)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise Unavailable(f"cannot listen on {host}:{port}: {cause}", "--listen") from None
    async with server:
        await application.run()


def run(host: str, port: int, options: Options) -> None:
    """Serve switches until SIGTERM or Ctrl-C. Their flows stay, so there is nothing to finish."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: os._exit(0))
    asyncio.run(_serve(host, port, options))
