"""The asyncio client."""

from typing import Self

from cac_controller.client.base import BaseClient
from cac_controller.client.methods import Methods
from cac_controller.client.transport import AsyncioTransport


class AsyncClient(BaseClient, Methods):
    """A client of the controller for asyncio, with the methods, retries and paging of `Client`.

    It may be made before an event loop runs, and then serves the tasks of one loop. Cancelling a
    task cancels its RPC, though a write may have taken effect by then. Refusals and outages raise
    CacError.
    """

    _transport_type = AsyncioTransport

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        """Close the connection, which cancels every request and watch that is under way."""
        await self._connection.transport.close()
