"""The results of the methods that list, which fetch their pages on demand."""

from collections import deque
from collections.abc import AsyncIterator, Callable, Iterator
from typing import Any, Generic, TypeVar

from cac_controller.client.connection import Connection

T = TypeVar("T")


class Listing(Iterator[T], Generic[T]):
    """Fetches pages as it is iterated. Watch from `revision` to miss no later change."""

    def __init__(self, revision: int, items: Iterator[T]) -> None:
        self.revision, self._items = revision, items

    def __next__(self) -> T:
        return next(self._items)


class AsyncListing(AsyncIterator[T], Generic[T]):
    """Fetches pages during `async for`. Watch from `revision` to miss no later change."""

    def __init__(
        self, connection: Connection, request: Any, read: Callable[[Any], list[T]], first: Any
    ) -> None:
        self.revision: int = getattr(first, "revision", 0)
        self._connection, self._request, self._read = connection, request, read
        self._unread, self._items = first, deque[T]()

    async def __anext__(self) -> T:
        while not self._items:
            if (page := await self.next_page()) is None:
                raise StopAsyncIteration
            self._items.extend(page)
        return self._items.popleft()

    async def next_page(self) -> list[T] | None:
        """Return the next page's items, which may be none, or None after the last page."""
        response, self._unread = self._unread, None
        if response is None:
            if not self._request.page_token:
                return None
            response = await self._connection.send(self._request)
        self._request.page_token = response.next_page_token
        return self._read(response)
