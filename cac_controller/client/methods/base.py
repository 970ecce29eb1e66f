"""What the groups of methods share."""

from collections.abc import Callable
from typing import Any, TypeVar

from cac_controller.client.connection import Connection
from cac_controller.client.listing import AsyncListing
from cac_controller.model.checks import check_range

T = TypeVar("T")


class MethodGroup:
    """Some of the clients' methods, on a connection."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    async def _list(self, request: Any, read: Callable[[Any], list[T]]) -> AsyncListing[T]:
        """Fetch the first page now, and return a listing that fetches the others on demand."""
        return AsyncListing(self._connection, request, read, await self._connection.send(request))

    async def _write(self, request: Any, expected_revision: int) -> Any:
        """Send a change, with the revision that it expects if there is one."""
        if expected_revision:
            check_range(expected_revision, "expected_revision")
            request.expected_revision = expected_revision
        return await self._connection.send(request)
