"""The base of the client: its credentials, its safe retries and its paging."""

import math
import random
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, Generic, Self, TypeVar, cast

import grpc
from google.protobuf.timestamp_pb2 import Timestamp

from cac_controller.client.channel import OUTAGES, RenewingChannel
from cac_controller.model import limits
from cac_controller.model.checks import check_range
from cac_controller.model.errors import InvalidInput, Unavailable
from cac_controller.model.times import Moment, parse_time
from cac_controller.model.units import Span, parse_duration
from cac_controller.v1.admission_service_pb2_grpc import AdmissionServiceStub
from cac_controller.v1.clock_service_pb2_grpc import ClockServiceStub
from cac_controller.v1.network_service_pb2_grpc import NetworkServiceStub
from cac_controller.wire.errors import read_error
from cac_controller.wire.scalars import duration

T = TypeVar("T")

Metadata = tuple[tuple[str, str], ...]


class Connection:
    """Holds the channel to a controller, and sends requests over it with retries."""

    def __init__(
        self,
        address: str = "127.0.0.1:50051",
        *,
        token: str | None = None,
        tls: bool = False,
        ca: Path | str | None = None,
        cert: Path | str | None = None,
        key: Path | str | None = None,
        timeout: float = 120.0,
        retry_for: float = 30.0,
    ) -> None:
        """Connect lazily. TLS is used with `tls`, a `ca` file, or a client `cert` and `key`.

        Each attempt may take `timeout` seconds. While the service is unavailable a request is
        repeated for `retry_for` seconds, each time on a new connection. It keeps one request id,
        so it takes effect only once.
        """
        self._metadata = bearer(token)
        self._channel = RenewingChannel(address, credentials_of(tls, ca, cert, key))
        self._networks = NetworkServiceStub(cast(grpc.Channel, self._channel))
        self._admission = AdmissionServiceStub(cast(grpc.Channel, self._channel))
        self._clock = ClockServiceStub(cast(grpc.Channel, self._channel))
        self._address, self._timeout, self._retry_for = address, timeout, retry_for

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the connection, which cancels every request and watch that is under way."""
        self._channel.close()

    def _send(self, method: Any, request: Any, longer: float = 0.0) -> Any:
        """Send a request, and repeat it during an outage. `longer` is added to the timeout."""
        if hasattr(request, "request_id") and not request.request_id:
            request.request_id = uuid.uuid4().hex
        failures: list[float] = []
        while True:
            try:
                return method(request, timeout=self._timeout + longer, metadata=self._metadata)
            except grpc.RpcError as error:
                self._wait_or_raise(error, failures)

    def _wait_or_raise(self, error: Any, failures: list[float]) -> None:
        """Pause before another attempt, or raise if the error is final or `retry_for` is over.

        `failures` collects the times at which this request has failed.
        """
        failures.append(time.monotonic())
        if error.code() not in OUTAGES or failures[-1] - failures[0] >= self._retry_for:
            failure = read_error(error)
            if isinstance(failure, Unavailable):
                raise Unavailable(f"no service at {self._address}: {failure}") from None
            raise failure from None
        time.sleep(min(1.0, 0.05 * len(failures)) * random.uniform(0.5, 1))

    def _pages(self, method: Any, request: Any, read: Callable[[Any], list[T]]) -> "Listing[T]":
        """Fetch the first page now, and return a listing that fetches the others on demand."""
        first = self._send(method, request)

        def items(response: Any) -> Iterator[T]:
            yield from read(response)
            while response.next_page_token:
                request.page_token = response.next_page_token
                response = self._send(method, request)
                yield from read(response)

        return Listing(getattr(first, "revision", 0), items(first))


class Listing(Iterator[T], Generic[T]):
    """Fetches pages as it is iterated. Watch from `revision` to miss no later change."""

    def __init__(self, revision: int, items: Iterator[T]) -> None:
        self.revision, self._items = revision, items

    def __next__(self) -> T:
        return next(self._items)


def span(value: Span | None, field: str) -> Any:
    """Return a duration as a protobuf message, after checking its range."""
    if value is None:
        return None
    check_range(int(seconds := parse_duration(value)), field, 0, limits.LAST_SECOND)
    return duration(float(seconds))


def names(given: Iterable[str]) -> Iterable[str]:
    """Return the names given, taking a lone string as one name and not as its letters."""
    return [given] if isinstance(given, str) else given


def moment(value: Moment | None) -> Timestamp | None:
    """Return a time as a protobuf message, after checking its range."""
    if value is None:
        return None
    check_range(seconds := math.floor(parse_time(value)), "time", 0, limits.LAST_SECOND)
    return Timestamp(seconds=seconds)


def moments(values: Iterable[Moment]) -> list[Timestamp]:
    return [stamp for stamp in map(moment, values) if stamp is not None]


def sendable(write: Callable[[T], Any]) -> Callable[[T], Any]:
    """Wrap a message writer, so that a value that no field can hold raises InvalidInput."""

    def guarded(value: T) -> Any:
        try:
            return write(value)
        except (TypeError, ValueError, AttributeError) as error:
            raise InvalidInput(f"cannot be sent: {error}") from None

    return guarded


def bearer(token: str | None) -> Metadata:
    """Return the gRPC metadata that carries a token, or none without a token."""
    if token and not (token.isascii() and token.strip().isprintable()):
        raise InvalidInput("holds characters that no token has", "token")
    return (("authorization", f"Bearer {token.strip()}"),) if token else ()


def credentials_of(
    tls: bool, ca: Path | str | None, cert: Path | str | None, key: Path | str | None
) -> grpc.ChannelCredentials | None:
    """Return the TLS credentials that the options ask for, or None for plain text."""
    if bool(cert) != bool(key):
        raise InvalidInput("a client certificate needs both cert and key")
    if tls or ca or cert:
        return grpc.ssl_channel_credentials(_content(ca), _content(key), _content(cert))
    return None


def _content(path: Path | str | None) -> bytes | None:
    try:
        return Path(path).read_bytes() if path else None
    except OSError as error:
        raise InvalidInput(f"cannot be read: {error.strerror}", str(path)) from None
