"""A TCP balancer on loopback, which can also go silent as a dead router does."""

import socket
import threading
from contextlib import suppress
from dataclasses import dataclass


@dataclass
class Route:
    """One client's connection, and the one that carries it on to `backend`."""

    backend: str
    near: socket.socket
    far: socket.socket
    silent: bool = False
    ended: bool = False

    def end(self):
        self.ended = True
        for side in (self.near, self.far):
            with suppress(OSError):
                side.shutdown(socket.SHUT_RDWR)


class Proxy:
    """Gives each new connection to the next of `backends`, in turn."""

    def __init__(self, *backends):
        self.backends, self.routes, self._carriers = backends, [], []
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self.address = f"127.0.0.1:{self.port}"
        self._acceptor = threading.Thread(target=self._accept, daemon=True)

    def __enter__(self):
        self._acceptor.start()
        return self

    def __exit__(self, *_):
        self.cut()

    def cut(self):
        """End every connection, and refuse new ones."""
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._acceptor.join()
        self._listener.close()
        for route in self.routes:
            route.end()
        for carrier in self._carriers:
            carrier.join()
        for route in self.routes:
            route.near.close()
            route.far.close()

    def silence(self):
        """Drop all that the present connections send, without ending them."""
        for route in self.routes:
            route.silent = True

    def _accept(self):
        with suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                backend = self.backends[len(self.routes) % len(self.backends)]
                host, _, port = backend.rpartition(":")
                far = socket.create_connection((host, int(port)))
                self.routes.append(route := Route(backend, near, far))
                for source, sink in ((near, far), (far, near)):
                    sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    carrier = threading.Thread(
                        target=_carry, args=(route, source, sink), daemon=True
                    )
                    self._carriers.append(carrier)
                    carrier.start()


def _carry(route, source, sink):
    with suppress(OSError):
        while data := source.recv(2**16):
            if not route.silent:
                sink.sendall(data)
    if not route.silent:
        route.end()
