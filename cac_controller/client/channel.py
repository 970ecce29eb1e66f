"""gRPC channels, blocking and for asyncio, that move to a new connection after an outage."""

import json
import sys
import threading
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import AbstractAsyncContextManager, contextmanager
from typing import Any, Generic, TypeVar

import grpc

OUTAGES = (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.DEADLINE_EXCEEDED)
"""Failures that another replica might not have."""

PING_AFTER_MS = 10_000
"""The silence that prompts a ping. Servers hang up on a client that pings within five seconds."""

PING_TIMEOUT_MS = 8000
"""Shorter notices a dead connection sooner; longer bears with a congested one."""

C = TypeVar("C", grpc.Channel, grpc.aio.Channel)

_ANY_ADDRESS = (
    "grpc.service_config",
    json.dumps({"loadBalancingConfig": [{"pick_first": {"shuffleAddressList": True}}]}),
)
"""Tries a name's addresses in random order, or it would lead to the same replica each time."""


_LOOPBACK = ("127.", "ipv4:127.", "localhost:", "[::1]")


def _options(address: str, *, after_outage: bool) -> list[tuple[str, Any]]:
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


class _Channels(Generic[C]):
    """Counts the RPCs on each channel to one address, and replaces the channel after an outage.

    A replica that has lost its database keeps its connections, so gRPC sees no reason to leave
    it, and a TCP balancer gets no chance to choose another. After an outage, later RPCs therefore
    go to a new channel. The old one is to be closed when its last RPC has ended.

    `api` is the module `grpc` or `grpc.aio`. Any thread may call the methods.
    """

    def __init__(
        self,
        api: Any,
        address: str,
        credentials: grpc.ChannelCredentials | None,
        outages: Collection[grpc.StatusCode],
    ) -> None:
        self._api, self._address, self._credentials = api, address, credentials
        self._outages = outages
        self._lock = threading.RLock()  # the collector may end a dropped watch at any point
        self._current: C = self._connect(after_outage=False)
        self._rpcs: Counter[C] = Counter()
        self.closed = False

    def _connect(self, *, after_outage: bool) -> Any:
        options = _options(self._address, after_outage=after_outage)
        if self._credentials:
            return self._api.secure_channel(self._address, self._credentials, options)
        return self._api.insecure_channel(self._address, options)

    def acquire(self) -> C:
        """Return the channel for a new RPC, which must `release` it."""
        with self._lock:
            channel = self._current
            self._rpcs[channel] += 1
            return channel

    def note_failure(self, channel: C, code: grpc.StatusCode) -> None:
        """Replace the channel after an outage. Of RPCs that fail together, only the first does."""
        with self._lock:
            if code in self._outages and channel is self._current and not self.closed:
                self._current = self._connect(after_outage=True)

    def release(self, channel: C) -> bool:
        """Note that an RPC has ended, and return whether its channel must now be closed."""
        with self._lock:
            self._rpcs[channel] -= 1
            if self._rpcs[channel] or channel is self._current:
                return False
            del self._rpcs[channel]
            return True

    def stop(self) -> set[C]:
        """Make no more channels, and return those that are still to be closed."""
        with self._lock:
            self.closed = True
            return {self._current} | set(self._rpcs.copy())


class RenewingChannel:
    """Lends blocking channels. Any thread may use it."""

    def __init__(self, address: str, credentials: grpc.ChannelCredentials | None) -> None:
        self._channels = _Channels[grpc.Channel](grpc, address, credentials, OUTAGES)

    def close(self) -> None:
        """Cancel every call, on old channels too."""
        for channel in self._channels.stop():
            channel.close()

    @contextmanager
    def borrowed(self) -> Iterator[grpc.Channel]:
        """Lend a channel for one RPC. An outage that the block raises leads to a new one."""
        channel = self._channels.acquire()
        try:
            yield channel
        except grpc.RpcError as error:
            self._channels.note_failure(channel, error.code())
            raise
        finally:
            # Closing waits for a thread of gRPC's, which is gone once Python is finalizing.
            if self._channels.release(channel) and not sys.is_finalizing():
                channel.close()


class AsyncRenewingChannel:
    """Lends asyncio channels, on the event loop on which it is made."""

    def __init__(
        self,
        address: str,
        credentials: grpc.ChannelCredentials | None,
        outages: Collection[grpc.StatusCode] = OUTAGES,
    ) -> None:
        self._channels = _Channels[grpc.aio.Channel](grpc.aio, address, credentials, outages)

    async def close(self) -> None:
        """Cancel every call, on old channels too."""
        for channel in self._channels.stop():
            await channel.close(None)

    def borrowed(self) -> AbstractAsyncContextManager[grpc.aio.Channel]:
        """Lend a channel for one RPC. An outage that the block raises leads to a new one."""
        return _Loan(self._channels)


class _Loan(AbstractAsyncContextManager[grpc.aio.Channel]):
    """One RPC's use of a channel.

    It is no generator, because a loop that stops closes those in any order, even one in use.
    """

    def __init__(self, channels: _Channels[grpc.aio.Channel]) -> None:
        self._channels = channels

    async def __aenter__(self) -> grpc.aio.Channel:
        self._channel = self._channels.acquire()
        return self._channel

    async def __aexit__(self, _: object, error: BaseException | None, __: object) -> None:
        if isinstance(error, grpc.aio.AioRpcError):
            self._channels.note_failure(self._channel, error.code())
        if self._channels.release(self._channel):
            await self._channel.close(None)
