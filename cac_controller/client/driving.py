"""Makes blocking methods from the coroutines in `methods`, with their signatures and docstrings.

On a blocking transport a coroutine never suspends, so one step runs it to its end.
"""

import functools
import inspect
import sys
from collections.abc import AsyncGenerator, Awaitable, Callable, Generator, Iterator
from typing import Any, Concatenate, ParamSpec, TypeVar, get_args

from cac_controller.client.base import BaseClient
from cac_controller.client.listing import AsyncListing, Listing
from cac_controller.client.methods import Methods

P = ParamSpec("P")
T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])


def run(awaitable: Awaitable[T]) -> T:
    """Return the result of something that waits only on a blocking transport."""
    try:
        next(awaitable.__await__())
    except StopIteration as stop:
        result: T = stop.value
        return result
    raise RuntimeError("a method of the blocking client waited for an event loop")


def blocking(
    method: Callable[Concatenate[Methods, P], Awaitable[T]],
) -> Callable[Concatenate[BaseClient, P], T]:
    """Return the blocking form of a method that has one result."""

    def call(self: BaseClient, /, *args: P.args, **kwargs: P.kwargs) -> T:
        return run(method(Methods(self._connection), *args, **kwargs))

    return _described_as(method, call)


def blocking_listing(
    method: Callable[Concatenate[Methods, P], Awaitable[AsyncListing[T]]],
) -> Callable[Concatenate[BaseClient, P], Listing[T]]:
    """Return the blocking form of a method that lists."""

    def items(listing: AsyncListing[T]) -> Iterator[T]:
        while (page := run(listing.next_page())) is not None:
            yield from page

    def call(self: BaseClient, /, *args: P.args, **kwargs: P.kwargs) -> Listing[T]:
        listing = run(method(Methods(self._connection), *args, **kwargs))
        return Listing(listing.revision, items(listing))

    return _described_as(method, call, Listing)


def blocking_stream(
    method: Callable[Concatenate[Methods, P], AsyncGenerator[T, None]],
) -> Callable[Concatenate[BaseClient, P], Iterator[T]]:
    """Return the blocking form of a method that yields."""

    def call(self: BaseClient, /, *args: P.args, **kwargs: P.kwargs) -> Generator[T, None, None]:
        stream = method(Methods(self._connection), *args, **kwargs)
        try:
            while True:
                try:
                    item = _next_item(stream)
                except StopAsyncIteration:
                    return
                yield item
        finally:
            run(stream.aclose())

    return _described_as(method, call, Iterator)


def _next_item(stream: AsyncGenerator[T, None]) -> T:
    """Advance a stream. Hide it from this thread's event loop, which would close it on stopping."""
    hooks = sys.get_asyncgen_hooks()
    sys.set_asyncgen_hooks(None, None)
    try:
        return run(anext(stream))
    finally:
        sys.set_asyncgen_hooks(*hooks)


def _described_as(method: Callable[..., Any], call: F, container: Any = None) -> F:
    """Give `call` a method's name, docstring and signature, with its items in `container`."""
    signature = inspect.signature(method)
    result = signature.return_annotation
    if container:
        result = container[get_args(result)[0]]
    functools.update_wrapper(call, method)
    call.__qualname__ = f"Client.{method.__name__}"
    call.__annotations__ = method.__annotations__ | {"return": result}
    vars(call)["__signature__"] = signature.replace(return_annotation=result)
    return call
