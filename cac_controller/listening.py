"""Listens on a HOST:PORT, serves /metrics, and catches the signals that stop a command."""

import asyncio
import os
import signal
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import prometheus_client

from cac_controller.model.addresses import split_address
from cac_controller.model.errors import Unavailable

STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT)


@contextmanager
def binding(address: str, flag: str) -> Iterator[tuple[str, int]]:
    """Yield the host and port to bind. If the block fails to, raise an error that names `flag`."""
    try:
        yield split_address(address, flag)
    except OSError as error:
        number = error.errno or 0  # which is negative if the name could not be resolved
        cause = os.strerror(number) if number > 0 else error.strerror or error
        raise Unavailable(f"cannot listen on {address}: {cause}", flag) from None


def listening_socket(address: str, flag: str) -> socket.socket:
    """Return a socket that listens on the first address that the host's name has."""
    with binding(address, flag) as (host, port):
        family, _, _, _, place = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        return socket.create_server(place, family=family)


def with_port(address: str, port: int) -> str:
    """Return the address with the port that was bound, which differs if it asked for port 0."""
    return f"{address.rpartition(':')[0]}:{port}"


@contextmanager
def serving_metrics(address: str, registry: prometheus_client.CollectorRegistry) -> Iterator[str]:
    """Serve /metrics on a thread while the block runs, and yield the address that was bound."""
    with binding(address, "--metrics-listen") as (host, port):
        http, _ = prometheus_client.start_http_server(port, host, registry)
    try:
        yield with_port(address, http.server_port)
    finally:
        with suppress(OSError):  # wake the thread, or it takes half a second to notice
            http.socket.shutdown(socket.SHUT_RDWR)
        http.shutdown()
        http.server_close()


def stop_event() -> asyncio.Event:
    """Return an event of the running loop that SIGTERM or Ctrl-C will set."""
    event = asyncio.Event()
    for number in STOP_SIGNALS:
        asyncio.get_running_loop().add_signal_handler(number, event.set)
    return event


def on_stop_signal(stop: Callable[[], object]) -> None:
    """Have SIGTERM or Ctrl-C call `stop`, in a program that does not wait on `stop_event`.

    It runs on a thread of its own, since it may need a lock that the interrupted thread holds.
    """
    for number in STOP_SIGNALS:
        signal.signal(number, lambda *_: threading.Thread(target=stop).start())
