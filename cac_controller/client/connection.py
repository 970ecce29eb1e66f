"""Sends a client's requests, and repeats them safely during an outage."""

import logging
import random
import time
import uuid
from collections.abc import AsyncGenerator
from typing import Any, NamedTuple

import grpc

from cac_controller.client.channel import OUTAGES
from cac_controller.client.credentials import Metadata
from cac_controller.client.transport import Transport
from cac_controller.model.errors import CacError, Unavailable
from cac_controller.wire.errors import read_error

log = logging.getLogger(__name__)

PAUSE_STEP_SECONDS = 0.05
"""Each failure of a request adds this to the pause before its next attempt."""

LONGEST_PAUSE_SECONDS = 1.0

WARN_EVERY_SECONDS = 30.0
"""How often a request that keeps failing logs why. The default `retry_for` ends it before that."""


class Connection(NamedTuple):
    """A transport to a controller, with the token and the time limits of its requests."""

    address: str
    transport: Transport
    metadata: Metadata
    timeout: float
    retry_for: float

    async def send(self, request: Any, longer: float = 0.0) -> Any:
        """Send a request, and repeat it during an outage. `longer` is added to the timeout."""
        if hasattr(request, "request_id") and not request.request_id:
            request.request_id = uuid.uuid4().hex
        failures: list[float] = []
        while True:
            try:
                return await self.transport.call(request, self.metadata, self.timeout + longer)
            except grpc.RpcError as error:
                if error.code() not in OUTAGES:
                    raise self.error_for(error) from None
                await self.wait_or_raise(error, failures)
                if self.transport.closed:
                    raise self.error_for(error) from None

    def stream(self, request: Any) -> AsyncGenerator[Any, None]:
        """Yield the responses of one attempt at a streaming RPC. It fails with grpc.RpcError."""
        return self.transport.stream(request, self.metadata)

    async def wait_or_raise(self, error: grpc.RpcError, failures: list[float]) -> None:
        """Pause before another attempt, or raise the error if `retry_for` is over.

        `failures` collects the times at which this request has failed.
        """
        failures.append(time.monotonic())
        waited = failures[-1] - failures[0]
        if waited >= self.retry_for:
            raise self.error_for(error) from None
        waited_before = failures[-2] - failures[0] if len(failures) > 1 else 0
        if waited // WARN_EVERY_SECONDS > waited_before // WARN_EVERY_SECONDS:
            log.warning("still trying after %d s: %s", waited, self.error_for(error))
        await self.pause(min(LONGEST_PAUSE_SECONDS, PAUSE_STEP_SECONDS * len(failures)))

    async def pause(self, seconds: float) -> None:
        """Wait for up to some seconds, at random, so that clients do not all return at once."""
        await self.transport.sleep(seconds * random.uniform(0.5, 1))

    def error_for(self, error: grpc.RpcError) -> CacError:
        """Return the error that a failed RPC stands for."""
        if isinstance(failure := read_error(error), Unavailable):
            return Unavailable(f"no service at {self.address}: {failure}")
        return failure
