"""AdmissionService: each method turns a request into a command or a query."""

import asyncio
import threading
from collections.abc import AsyncIterator
from typing import Any, TypeVar

from msgspec.structs import replace

from cac_controller.control import queries
from cac_controller.control.commands import availability, batches, calls
from cac_controller.control.edit import Command
from cac_controller.ledger.values import CallAnswer
from cac_controller.model import limits
from cac_controller.model.callers import Caller, Role
from cac_controller.model.calls import Call
from cac_controller.model.checks import check_count, check_name, check_range, each
from cac_controller.model.errors import Aborted, CacError
from cac_controller.model.lifecycle import CallKey
from cac_controller.model.options import Method, SolveOptions
from cac_controller.model.records import BatchState
from cac_controller.server.bridge import Bridge
from cac_controller.server.paging import Page
from cac_controller.v1 import admission_service_pb2 as pb
from cac_controller.v1 import call_pb2
from cac_controller.wire import calls as wire
from cac_controller.wire.batches import METHODS, write_batch
from cac_controller.wire.events import write_revision
from cac_controller.wire.scalars import read_seconds, read_whole, timestamp

R = TypeVar(
    "R", pb.AdmitCallResponse, pb.CancelCallResponse, pb.ConfirmCallResponse, pb.ModifyCallResponse
)

PREVIEW_CALLS = 1000
PREVIEW_BYTES = 3 * 2**20
PAUSE_SECONDS = 0.02
"""Between the reads of a stream or a waiting commit, so that a busy network costs few of them."""


def _tenant(named: str, caller: Caller) -> str:
    if named:
        check_name(named, "tenant")
    return caller.acting_for(named)


def _key(request: Any, caller: Caller) -> CallKey:
    check_name(request.id, "id")
    return _tenant(request.tenant, caller), request.id


def _call(message: call_pb2.Call, caller: Caller, field: str = "") -> Call:
    try:
        check_name(message.id, "id")
        return wire.read_call(message, _tenant(message.tenant, caller))
    except CacError as error:
        raise error.within(field) from None


def _asker(request: Any, caller: Caller) -> Call:
    return Call(
        "query",
        (),
        _tenant(request.tenant, caller),
        request.traffic_class,
        wire.read_constraints(request),
    )


class AdmissionService:
    def __init__(self, bridge: Bridge) -> None:
        self._bridge, self._ledger = bridge, bridge.ledger

    async def _one_call(
        self, request: Any, command: Command[CallAnswer], caller: Caller, response: R
    ) -> R:
        answer = await self._bridge.order(request, command, caller)
        response.revision = answer.revision
        wire.write_record(answer.record, response.call)
        return response

    async def SubmitCalls(
        self, request: pb.SubmitCallsRequest, caller: Caller
    ) -> pb.SubmitCallsResponse:
        check_count(request.calls, "calls", limits.CALLS_PER_REQUEST)
        submitted = await self._bridge.read(
            each, "calls", request.calls, lambda call: _call(call, caller)
        )
        command = calls.submit(submitted)._replace(dry_run=request.validate_only)
        answer = await self._bridge.order(request, command, caller)
        return pb.SubmitCallsResponse(revision=answer.revision, batch=answer.batch)

    async def AdmitCall(self, request: pb.AdmitCallRequest, caller: Caller) -> pb.AdmitCallResponse:
        command = calls.admit(_call(request.call, caller, "call"), read_seconds(request, "hold"))
        return await self._one_call(request, command, caller, pb.AdmitCallResponse())

    async def ConfirmCall(
        self, request: pb.ConfirmCallRequest, caller: Caller
    ) -> pb.ConfirmCallResponse:
        return await self._one_call(
            request, calls.confirm(_key(request, caller)), caller, pb.ConfirmCallResponse()
        )

    async def CancelCall(
        self, request: pb.CancelCallRequest, caller: Caller
    ) -> pb.CancelCallResponse:
        return await self._one_call(
            request, calls.cancel(_key(request, caller)), caller, pb.CancelCallResponse()
        )

    async def ModifyCall(
        self, request: pb.ModifyCallRequest, caller: Caller
    ) -> pb.ModifyCallResponse:
        command = calls.modify(_call(request.call, caller, "call"))
        return await self._one_call(request, command, caller, pb.ModifyCallResponse())

    async def GetCall(self, request: pb.GetCallRequest, caller: Caller) -> pb.GetCallResponse:
        revision, record = await self._bridge.read(
            queries.get_call, self._ledger, request.network, _key(request, caller)
        )
        response = pb.GetCallResponse(revision=revision)
        wire.write_record(record, response.call)
        return response

    async def ListCalls(self, request: pb.ListCallsRequest, caller: Caller) -> pb.ListCallsResponse:
        page, end = Page(request), read_whole(request, "end", up=True)
        check_range(request.batch, "batch", 0)
        wanted = queries.CallFilter(
            wire.STATES.read(request.state, "state"),
            request.batch,
            _tenant(request.tenant, caller) or None,
            request.node,
            read_whole(request, "start") or 0,
            limits.LAST_SECOND if end is None else end,
        )

        def read() -> pb.ListCallsResponse:
            revision, records, after = queries.list_calls(
                self._ledger, request.network, wanted, page.number, page.size
            )
            response = pb.ListCallsResponse(
                revision=page.revision or revision, next_page_token=page.token(after, revision)
            )
            for record in records:
                wire.write_record(record, response.calls.add())
            return response

        return await self._bridge.read(read)

    async def CommitBatch(
        self, request: pb.CommitBatchRequest, caller: Caller
    ) -> pb.CommitBatchResponse:
        options = SolveOptions(
            METHODS.read(request.method, "method") or Method.AUTO,
            read_seconds(request, "time_limit"),
            request.seed,
            request.target_gap,
            epsilon=request.epsilon or SolveOptions().epsilon,
        )
        if request.validate_only:
            return await self._preview(request, options)
        answer = await self._bridge.order(request, batches.close(options), caller)
        while True:
            revision, batch = await self._bridge.read(
                queries.get_batch, self._ledger, request.network, answer.batch
            )
            if batch.state is BatchState.FAILED:
                raise Aborted(
                    f"batch {batch.id}: {batch.summary.notes[0]}; its calls are still "
                    "pending, so commit with a new request id"
                )
            if batch.state is not BatchState.SOLVING:
                return pb.CommitBatchResponse(revision=batch.revision, batch=write_batch(batch))
            await asyncio.sleep(PAUSE_SECONDS)
            await self._bridge.change(request.network, revision)

    async def _preview(
        self, request: pb.CommitBatchRequest, options: SolveOptions
    ) -> pb.CommitBatchResponse:
        dropped, commits = threading.Event(), self._bridge.controller.commits
        try:
            taken, decision = await asyncio.to_thread(
                commits.preview, request.network, options, dropped
            )
        finally:
            dropped.set()
        batch = write_batch(replace(taken.batch, summary=decision.summary))
        response, room = pb.CommitBatchResponse(revision=taken.revision, batch=batch), PREVIEW_BYTES
        for record, outcome in zip(taken.records[:PREVIEW_CALLS], decision.outcomes, strict=False):
            if room > 0:
                wire.write_record(record.decided(outcome), shown := response.preview.add())
                room -= shown.ByteSize()
        return response

    async def GetBatch(self, request: pb.GetBatchRequest, caller: Caller) -> pb.GetBatchResponse:
        revision, batch = await self._bridge.read(
            queries.get_batch, self._ledger, request.network, request.id
        )
        return pb.GetBatchResponse(revision=revision, batch=write_batch(batch))

    async def ListBatches(
        self, request: pb.ListBatchesRequest, caller: Caller
    ) -> pb.ListBatchesResponse:
        page = Page(request, 500)
        revision, found = await self._bridge.read(
            queries.list_batches, self._ledger, request.network, page.number, page.size + 1
        )
        token = page.token(found[-2].id if len(found) > page.size else None)
        return pb.ListBatchesResponse(
            revision=revision, batches=map(write_batch, found[: page.size]), next_page_token=token
        )

    async def GetAvailability(
        self, request: pb.GetAvailabilityRequest, caller: Caller
    ) -> pb.GetAvailabilityResponse:
        window = read_whole(request, "start"), read_whole(request, "end", up=True)
        command = availability.outlook_between(
            _asker(request, caller), request.source, request.destination, *window
        )
        revision, outlook = await self._bridge.order(request, command, caller)
        steps = await asyncio.wrap_future(self._bridge.slow.submit(outlook.widest))
        availability.check_steps(len(steps))
        return pb.GetAvailabilityResponse(
            revision=revision,
            steps=[
                pb.AvailabilityStep(start=timestamp(start), free_bps=free) for start, free in steps
            ],
        )

    async def FindEarliestStart(
        self, request: pb.FindEarliestStartRequest, caller: Caller
    ) -> pb.FindEarliestStartResponse:
        call = replace(
            _asker(request, caller), alternatives=(wire.read_alternative(request.alternative),)
        )
        command = availability.outlook_for(call, read_whole(request, "latest_start"))
        revision, outlook, latest = await self._bridge.order(request, command, caller)
        response = pb.FindEarliestStartResponse(revision=revision)
        if found := await asyncio.wrap_future(self._bridge.slow.submit(outlook.earliest, latest)):
            wire.write_reservation(found, response.reservation)
        return response

    async def WatchEvents(
        self, request: pb.WatchEventsRequest, caller: Caller
    ) -> AsyncIterator[pb.WatchEventsResponse]:
        """Reads the log a piece at a time, and only after the client has taken the last piece."""
        check_range(request.after_revision, "after_revision", 0)
        after = request.after_revision
        while True:
            messages = await asyncio.wrap_future(
                self._bridge.watch_readers.submit(self._events, request.network, after, caller)
            )
            for message in messages:
                self._bridge.check_open()
                yield message
            if messages and messages[-1].revision - after >= 1000:
                after = messages[-1].revision
                continue
            after = messages[-1].revision if messages else after
            await asyncio.sleep(PAUSE_SECONDS)
            await self._bridge.change(request.network, after)

    def _events(self, network: str, after: int, caller: Caller) -> list[pb.WatchEventsResponse]:
        revisions = queries.read_events(self._ledger, network, after)
        if caller.role is Role.BROKER:
            own = [
                replace(
                    r,
                    events=[
                        e for e in r.events if e.record and e.record.call.tenant == caller.tenant
                    ],
                )
                for r in revisions
            ]
            revisions = [revision for revision in own if revision.events or revision is own[-1]]
        return [write_revision(network, revision) for revision in revisions]
