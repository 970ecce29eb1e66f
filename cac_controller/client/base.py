"""The constructor that the blocking and the asyncio client share."""

from pathlib import Path
from typing import ClassVar

from cac_controller.client.connection import Connection
from cac_controller.client.credentials import bearer, credentials_of
from cac_controller.client.transport import Transport


class BaseClient:
    """Makes the connection from a client's options, on the subclass's kind of transport."""

    _transport_type: ClassVar[type[Transport]]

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
        metadata = bearer(token)
        transport = self._transport_type(address, credentials_of(tls, ca, cert, key))
        self._connection = Connection(address, transport, metadata, timeout, retry_for)
