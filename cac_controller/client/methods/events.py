"""The clients' methods that go on yielding: a network's events, and its active calls."""

import time
from collections.abc import AsyncGenerator
from contextlib import aclosing

import grpc
from msgspec.structs import replace

from cac_controller.client.changes import ActiveCalls, CallChanges, is_followed
from cac_controller.client.channel import OUTAGES
from cac_controller.client.connection import Connection
from cac_controller.client.methods.base import MethodGroup
from cac_controller.client.methods.calls import CallMethods
from cac_controller.model.checks import check_range
from cac_controller.model.errors import (
    CacError,
    DeadlineExceeded,
    Exhausted,
    HistoryGone,
    NotFound,
    Unavailable,
)
from cac_controller.model.lifecycle import State
from cac_controller.model.records import Revision
from cac_controller.v1.admission_service_pb2 import WatchEventsRequest
from cac_controller.v1.network_service_pb2 import GetNetworkRequest
from cac_controller.wire.events import read_revision
from cac_controller.wire.networks import read_settings

CONNECTED_SECONDS = 25
"""A watch that lasted this long had a connection, since gRPC gives up on making one after 20."""

RELIST_SECONDS = 0.5
"""The pause before a follower that is out of step lists the calls again."""

PASSING_ERRORS = (DeadlineExceeded, Exhausted, HistoryGone, NotFound, Unavailable)
"""The errors that a follower outlasts."""

_RESET = (grpc.StatusCode.CANCELLED, grpc.StatusCode.INTERNAL, grpc.StatusCode.UNKNOWN)
"""How a stream ends when a proxy resets it, as many do with an idle one."""


class EventMethods(MethodGroup):
    """The methods that stream. Each begins when it is iterated, and ends when the client closes."""

    async def watch_events(
        self, network: str, after_revision: int = 0
    ) -> AsyncGenerator[Revision, None]:
        """Yield every later revision, resuming after a lost connection, until `close`."""
        check_range(after_revision, "after_revision", 0)
        connection, failures = self._connection, list[float]()
        while True:
            request = WatchEventsRequest(network=network, after_revision=after_revision)
            began = time.monotonic()
            try:
                async with aclosing(connection.stream(request)) as responses:
                    async for response in responses:
                        after_revision = response.revision
                        yield read_revision(response)
            except grpc.RpcError as error:
                if connection.transport.closed:
                    return
                if error.code() not in OUTAGES + _RESET:
                    raise connection.error_for(error) from None
                has_advanced = after_revision > request.after_revision
                if has_advanced or time.monotonic() - began > CONNECTED_SECONDS:
                    failures.clear()  # it had been connected, so this is a new outage
                await connection.wait_or_raise(error, failures)
            if connection.transport.closed:
                return

    async def follow_calls(
        self, network: str, *, node: str = ""
    ) -> AsyncGenerator[CallChanges, None]:
        """Yield which calls have started, moved and ended, until `close`.

        The first changes that are `in_step` start every call that already runs. With a `node`,
        only calls that begin or end there count. A broker is told of its own tenant's calls.

        An outage yields an `error` once, however long it lasts, and afterwards the difference that
        it has made. While the network does not exist, the error is NotFound and no call runs. What
        waiting cannot mend, such as a bad token, is raised.
        """
        connection = self._connection._replace(retry_for=0)  # so an outage is reported at once
        known, reported = ActiveCalls(node), None
        while not connection.transport.closed:
            try:
                async with aclosing(_follow_once(connection, network, known)) as stream:
                    async for changes in stream:
                        reported = None
                        yield changes
            except (CacError, ValueError) as error:
                if connection.transport.closed:
                    return
                if not isinstance(error, PASSING_ERRORS):
                    raise
                if type(error) is not reported:
                    reported = type(error)
                    yield _out_of_step(known, error)
            await connection.pause(RELIST_SECONDS)


async def _follow_once(
    connection: Connection, network: str, known: ActiveCalls
) -> AsyncGenerator[CallChanges, None]:
    """Yield how the active calls differ from those `known`, and then each change, until an error.

    Beginning with a list is right whatever came before, even a ledger restored from a backup.
    """
    yield known.become(await _fetch_active(connection, network, known.node))
    async with aclosing(_revisions(connection, network, known.revision)) as revisions:
        async for revision in revisions:
            if changes := known.apply(revision):
                yield changes


async def _fetch_active(connection: Connection, network: str, node: str) -> ActiveCalls:
    """Return a network and its active calls, all as of one revision.

    Later pages may be newer than the first. Applying the events up to the last answer's revision
    here keeps a follower from being told of an older state after a newer one.
    """
    listing = await CallMethods(connection).list_calls(network, state=State.ACTIVE, node=node)
    found = ActiveCalls(node)
    found.records = {record.key: record async for record in listing if is_followed(record, node)}
    last = await connection.send(GetNetworkRequest(network=network))
    found.network, found.revision = read_settings(last.network).network, listing.revision
    async with aclosing(_revisions(connection, network, listing.revision)) as revisions:
        while found.revision < last.revision:
            found.apply(await anext(revisions))
    return found


async def _revisions(
    connection: Connection, network: str, after: int
) -> AsyncGenerator[Revision, None]:
    """Yield the revisions that one watch brings, and raise CacError when it ends."""
    request = WatchEventsRequest(network=network, after_revision=after)
    try:
        async with aclosing(connection.stream(request)) as responses:
            async for response in responses:
                yield read_revision(response)
    except grpc.RpcError as error:
        if error.code() not in _RESET:
            raise connection.error_for(error) from None
        raise Unavailable(f"the watch at {connection.address} broke: {error.details()}") from None
    raise Unavailable(f"the watch at {connection.address} ended")


def _out_of_step(known: ActiveCalls, error: CacError) -> CallChanges:
    """Return the changes that report an error. If the network is gone, they end every call."""
    if isinstance(error, NotFound):
        return replace(known.become(ActiveCalls()), error=error)
    return CallChanges(network=known.network, revision=known.revision, error=error)
