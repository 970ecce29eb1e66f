"""A gRPC channel that moves to a new connection when the present one leads nowhere."""

import json
import sys
import threading
from collections import Counter
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from typing import Any

import grpc

OUTAGES = (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.DEADLINE_EXCEEDED)
"""Failures that another replica might not have."""

PING_AFTER_MS = 10_000
"""The silence that prompts a ping. Servers hang up on a client that pings within five seconds."""

PING_TIMEOUT_MS = 8000
"""Shorter notices a dead connection sooner; longer bears with a congested one."""

Options = list[tuple[str, Any]]

_ANY_ADDRESS = (
    "grpc.service_config",
    json.dumps({"loadBalancingConfig": [{"pick_first": {"shuffleAddressList": True}}]}),
)
"""Or a name with several addresses would lead to the same replica each time."""


_LOOPBACK = ("127.", "ipv4:127.", "localhost:", "[::1]")


def options_for(address: str, *, after_outage: bool = False) -> Options:
    return [
        *([("grpc.enable_http_proxy", 0)] if address.startswith(_LOOPBACK) else []),
        *([_ANY_ADDRESS] if after_outage else []),
        ("grpc.max_receive_message_length", -1),  # a network is one message, however large
        ("grpc.initial_reconnect_backoff_ms", 100),
        ("grpc.max_reconnect_backoff_ms", 1000),
        ("grpc.keepalive_time_ms", PING_AFTER_MS),
        ("grpc.keepalive_timeout_ms", PING_TIMEOUT_MS),
        ("grpc.http2.ping_timeout_ms", PING_TIMEOUT_MS),
        ("grpc.http2.max_pings_without_data", 0),  # a watch sends nothing after its request
        ("grpc.use_local_subchannel_pool", 1),  # or a new channel would share the old connection
    ]


class RenewingChannel:
    """Stands in for a channel under generated stubs. Any thread may use it.

    A replica that has lost its database keeps its connections, so gRPC sees no reason to leave
    it, and a TCP balancer gets no chance to choose another. After an outage, later calls
    therefore go to a new channel. The old one is closed when its last call has ended.
    """

    def __init__(self, address: str, connect: Callable[[Options], grpc.Channel]) -> None:
        self._address, self._connect = address, connect
        self._lock = threading.RLock()  # the collector may end a dropped watch at any point
        self._current = connect(options_for(address))
        self._calls: Counter[grpc.Channel] = Counter()
        self.closed = False

    def unary_unary(self, method: str, **coding: Any) -> Callable[..., Any]:
        def call(request: Any, **options: Any) -> Any:
            with self._borrowed() as channel:
                return channel.unary_unary(method, **coding)(request, **options)

        return call

    def unary_stream(self, method: str, **coding: Any) -> Callable[..., Generator[Any, None, None]]:
        """The call begins when it is first iterated, and is cancelled by closing it."""

        def call(request: Any, **options: Any) -> Generator[Any, None, None]:
            with self._borrowed() as channel:
                stream: Any = channel.unary_stream(method, **coding)(request, **options)
                try:
                    yield from stream
                finally:
                    stream.cancel()

        return call

    def close(self) -> None:
        """Cancel every call, on old channels too."""
        with self._lock:
            self.closed = True
            channels = {self._current, *self._calls.copy()}
        for channel in channels:
            channel.close()

    @contextmanager
    def _borrowed(self) -> Iterator[grpc.Channel]:
        with self._lock:
            channel = self._current
            self._calls[channel] += 1
        try:
            yield channel
        except grpc.RpcError as error:
            if error.code() in OUTAGES:
                self._replace(channel)
            raise
        finally:
            self._give_back(channel)

    def _replace(self, channel: grpc.Channel) -> None:
        """Of the calls that fail together, only the first makes a new channel."""
        with self._lock:
            if channel is self._current and not self.closed:
                self._current = self._connect(options_for(self._address, after_outage=True))

    def _give_back(self, channel: grpc.Channel) -> None:
        with self._lock:
            self._calls[channel] -= 1
            if self._calls[channel] or channel is self._current:
                return
            del self._calls[channel]
        if not sys.is_finalizing():  # closing waits for a thread of gRPC's, which is gone by then
            channel.close()
