"""WatchEvents: reads the log a piece at a time, and only after the client has taken the last."""

import asyncio
from collections.abc import AsyncIterator

from msgspec.structs import replace

from cac_controller.control.records.history import read_events
from cac_controller.control.runtime.api import Runtime
from cac_controller.control.runtime.command import Request
from cac_controller.ledger.database import Ledger
from cac_controller.model.callers import Role
from cac_controller.model.errors import Unavailable
from cac_controller.model.records import Event
from cac_controller.v1 import admission_service_pb2 as pb
from cac_controller.wire.events import write_revision

PAUSE_SECONDS = 0.02
"""Between the reads of a stream that is up to date, so that a busy network costs few of them."""

FAULT_PAUSE_SECONDS = 1.0

FAR_BEHIND = 200
"""A stream that lacks more revisions waits in a lane apart from its caller's live ones."""


async def watch(
    runtime: Runtime, request: Request, after: int
) -> AsyncIterator[pb.WatchEventsResponse]:
    """Yield each revision after one, and wait for more, until the server stops."""
    network = request.network
    while True:
        status = runtime.status(network)
        is_live = bool(after and status and status.head.revision - after < FAR_BEHIND)
        messages, latest = await runtime.watches.run(
            (request.caller.name, is_live), _read, runtime.ledger, request, after
        )
        for message in messages:
            runtime.check_open()
            yield message
        after = messages[-1].revision if messages else latest
        if after == latest:
            await asyncio.sleep(PAUSE_SECONDS)
            await _next_revision(runtime, network, after)
            runtime.check_open()


async def _next_revision(runtime: Runtime, network: str, seen: int) -> None:
    """Wait for a change. A replica that cannot write may still be able to read."""
    try:
        await runtime.until(network, lambda status: status.head.revision > seen)
    except Unavailable:
        runtime.check_open()
        await asyncio.sleep(FAULT_PAUSE_SECONDS)


def _read(ledger: Ledger, request: Request, after: int) -> tuple[list[pb.WatchEventsResponse], int]:
    """Return the next messages, and the network's latest revision."""
    latest, revisions = read_events(ledger, request.network, after)
    if request.caller.role is Role.BROKER:

        def is_own(event: Event) -> bool:
            return bool(event.record and event.record.call.tenant == request.caller.tenant)

        own = [replace(each, events=list(filter(is_own, each.events))) for each in revisions]
        revisions = [revision for revision in own if revision.events or revision is own[-1]]
    return [write_revision(request.network, revision) for revision in revisions], latest
