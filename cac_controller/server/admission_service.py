"""AdmissionService: each method turns a message into a command, a plan or a query.

An answer that can be large is built off the event loop.
"""

from collections.abc import AsyncIterator
from functools import partial
from itertools import islice
from typing import TypeVar

from msgspec.structs import replace

from cac_controller.control.admission.commands.admit import admit_call, confirm_call
from cac_controller.control.admission.commands.cancel import cancel_call, cancel_occurrence
from cac_controller.control.admission.commands.modify import modify_call
from cac_controller.control.admission.commands.reroute import reroute_call
from cac_controller.control.admission.planning import Window
from cac_controller.control.admission.workflows.availability import (
    find_earliest_start,
    get_availability,
    get_free_vlans,
)
from cac_controller.control.admission.workflows.calls import place_and_await_recovery, place_call
from cac_controller.control.batches.commands.commit import cancel_batch, close_batch
from cac_controller.control.batches.planning.inputs import SolvedBatch
from cac_controller.control.batches.workflows.commit import preview_commit
from cac_controller.control.batches.workflows.submit import submit_calls
from cac_controller.control.records.history import get_history
from cac_controller.control.records.listing import list_calls
from cac_controller.control.records.queries import (
    get_batch,
    get_call,
    get_share_of_batch,
    list_batches,
)
from cac_controller.control.records.workflows import get_overview
from cac_controller.control.runtime.api import Runtime
from cac_controller.control.runtime.command import Request
from cac_controller.control.runtime.slices import CALL_WEIGHT, SLICE_WEIGHT, weight_of_legs
from cac_controller.control.runtime.threads import IsCancelled
from cac_controller.ledger.values import CallAnswer
from cac_controller.model import limits
from cac_controller.model.callers import Role
from cac_controller.model.checks import check_count, check_range
from cac_controller.model.errors import Aborted, InvalidInput
from cac_controller.model.masks import mask_of
from cac_controller.model.options import Method, SolveOptions
from cac_controller.model.outcomes import Rejection
from cac_controller.model.records import Batch, BatchState
from cac_controller.model.vlans import format_vlans
from cac_controller.server import requests, watching
from cac_controller.server.filters import read_call_filter
from cac_controller.server.paging import Page
from cac_controller.v1 import admission_service_pb2 as pb
from cac_controller.wire import calls as wire
from cac_controller.wire.batches import METHODS, write_batch
from cac_controller.wire.events import write_history
from cac_controller.wire.overviews import write_overview
from cac_controller.wire.scalars import read_seconds, read_whole

R = TypeVar(
    "R",
    pb.AdmitCallResponse,
    pb.CancelCallResponse,
    pb.ConfirmCallResponse,
    pb.GetCallResponse,
    pb.ModifyCallResponse,
    pb.RerouteCallResponse,
)

PREVIEW_CALLS = 1000
PREVIEW_BYTES = 3 * 2**20
BATCHES_PER_PAGE = 500
LONG_CALL = 500
"""From this many occurrences and legs on, writing a call would hold the event loop up."""


def _is_large(message: pb.SubmitCallsRequest) -> bool:
    """Whether the calls may come to more than a few slices once they are expanded."""
    most, weight = 4 * SLICE_WEIGHT, CALL_WEIGHT * len(message.calls)
    for call in message.calls if weight <= most else ():
        weight += len(call.alternatives) + limits.ALTERNATIVES_PER_CALL * bool(call.flexible)
        weight += limits.OCCURRENCES_PER_CALL * call.HasField("recurrence")
    return weight > most


class AdmissionService:
    """Serves the RPCs on calls, batches, availability and events. The proto file describes each."""

    def __init__(self, runtime: Runtime) -> None:
        self._runtime, self._ledger = runtime, runtime.ledger

    async def SubmitCalls(
        self, message: pb.SubmitCallsRequest, request: Request
    ) -> pb.SubmitCallsResponse:
        if not message.calls:
            raise InvalidInput("must hold at least one call", "calls")
        check_count(message.calls, "calls", limits.CALLS_PER_REQUEST)
        read = partial(requests.read_submission, message.SerializeToString(), request.caller)
        answer = await submit_calls(
            self._runtime, request, read, large=_is_large(message), dry_run=message.validate_only
        )
        return pb.SubmitCallsResponse(revision=answer.revision, batch=answer.batch)

    async def _with_call(self, response: R, answer: CallAnswer, request: Request) -> R:
        """Fill in a response's revision and call, off the event loop if the call is long."""
        response.revision, record = answer.revision, answer.record
        if record.call.size + weight_of_legs(record.reservation) < LONG_CALL:
            wire.write_record(record, response.call)
        else:
            await self._runtime.reads.run(request.lane, wire.write_record, record, response.call)
        return response

    async def AdmitCall(
        self, message: pb.AdmitCallRequest, request: Request
    ) -> pb.AdmitCallResponse:
        call = requests.read_call(message.call, request.caller, "call")
        command = partial(admit_call, call, read_seconds(message, "hold"))
        answer = await place_call(self._runtime, request, command)
        return await self._with_call(pb.AdmitCallResponse(), answer, request)

    async def ModifyCall(
        self, message: pb.ModifyCallRequest, request: Request
    ) -> pb.ModifyCallResponse:
        call = requests.read_call(message.call, request.caller, "call")
        check_count(message.update_mask.paths, "update_mask.paths", limits.MASK_PATHS)
        mask, expected = mask_of(message.update_mask.paths), requests.read_expected(message)
        command = partial(modify_call, call, mask, expected)
        answer = await place_and_await_recovery(self._runtime, request, command)
        return await self._with_call(pb.ModifyCallResponse(), answer, request)

    async def RerouteCall(
        self, message: pb.RerouteCallRequest, request: Request
    ) -> pb.RerouteCallResponse:
        key = requests.read_key(message, request.caller)
        command = partial(reroute_call, key, message.avoid_links)
        answer = await place_and_await_recovery(self._runtime, request, command)
        return await self._with_call(pb.RerouteCallResponse(), answer, request)

    async def ConfirmCall(
        self, message: pb.ConfirmCallRequest, request: Request
    ) -> pb.ConfirmCallResponse:
        command = confirm_call(requests.read_key(message, request.caller))
        answer = await self._runtime.execute(request, command)
        return await self._with_call(pb.ConfirmCallResponse(), answer, request)

    async def CancelCall(
        self, message: pb.CancelCallRequest, request: Request
    ) -> pb.CancelCallResponse:
        key, start = requests.read_key(message, request.caller), read_whole(message, "occurrence")
        command = cancel_call(key) if start is None else cancel_occurrence(key, start)
        answer = await place_and_await_recovery(self._runtime, request, lambda _: command)
        return await self._with_call(pb.CancelCallResponse(), answer, request)

    async def GetCall(self, message: pb.GetCallRequest, request: Request) -> pb.GetCallResponse:
        key = requests.read_key(message, request.caller)
        revision, record = await self._runtime.reads.run(
            request.lane, get_call, self._ledger, request.network, key
        )
        answer = CallAnswer(record, revision=revision)
        return await self._with_call(pb.GetCallResponse(), answer, request)

    async def GetCallHistory(
        self, message: pb.GetCallHistoryRequest, request: Request
    ) -> pb.GetCallHistoryResponse:
        key = requests.read_key(message, request.caller)

        def read() -> pb.GetCallHistoryResponse:
            revision, history = get_history(self._ledger, request.network, key)
            return write_history(request.network, revision, history)

        return await self._runtime.reads.run(request.lane, read)

    async def GetOverview(
        self, _: pb.GetOverviewRequest, request: Request
    ) -> pb.GetOverviewResponse:
        found = await get_overview(self._runtime, request)
        return await self._runtime.reads.run(request.lane, write_overview, found)

    async def ListCalls(
        self, message: pb.ListCallsRequest, request: Request
    ) -> pb.ListCallsResponse:
        page = Page(message)
        wanted = read_call_filter(message, request.caller, int(self._runtime.clock()))

        def read(is_cancelled: IsCancelled) -> pb.ListCallsResponse:
            revision, records, after = list_calls(
                self._ledger, request.network, wanted, page.number, page.size, is_cancelled
            )
            response = pb.ListCallsResponse(
                revision=page.revision or revision, next_page_token=page.token(after, revision)
            )
            for record in records:
                wire.write_record(record, response.calls.add())
            return response

        return await self._runtime.reads.run_while_wanted(request.lane, read)

    async def CommitBatch(
        self, message: pb.CommitBatchRequest, request: Request
    ) -> pb.CommitBatchResponse:
        options = SolveOptions(
            METHODS.read(message.method, "method") or Method.AUTO,
            read_seconds(message, "time_limit"),
            message.seed,
            message.target_gap,
            epsilon=message.epsilon or SolveOptions().epsilon,
        )
        if message.validate_only:
            id, solved = await preview_commit(self._runtime, request, options)
            return await self._runtime.in_thread(
                _write_preview, id, solved, message.preview_rejected
            )
        id = (await self._runtime.execute(request, close_batch(options))).batch
        await self._runtime.until(request.network, lambda status: id not in status.batches.solving)
        _, batch = await self._batch(request, id)
        if batch.state is BatchState.FAILED:
            raise Aborted(
                f"batch {batch.id}: {batch.summary.notes[0]}; its calls are still pending, so "
                "commit with a new request id"
            )
        return pb.CommitBatchResponse(revision=batch.revision, batch=write_batch(batch))

    async def _batch(self, request: Request, id: int) -> tuple[int, Batch]:
        return await self._runtime.reads.run(
            request.lane, get_batch, self._ledger, request.network, id
        )

    async def CancelBatch(
        self, message: pb.CancelBatchRequest, request: Request
    ) -> pb.CancelBatchResponse:
        answer = await self._runtime.execute(request, cancel_batch(message.id))
        _, batch = await self._batch(request, answer.batch)
        return pb.CancelBatchResponse(revision=answer.revision, batch=write_batch(batch))

    async def GetBatch(self, message: pb.GetBatchRequest, request: Request) -> pb.GetBatchResponse:
        if request.caller.role is Role.BROKER:
            asked = self._ledger, request.network, message.id, request.caller.tenant
            revision, batch = await self._runtime.reads.run_while_wanted(
                request.lane, partial(get_share_of_batch, *asked)
            )
        else:
            revision, batch = await self._batch(request, message.id)
        return pb.GetBatchResponse(revision=revision, batch=write_batch(batch))

    async def ListBatches(
        self, message: pb.ListBatchesRequest, request: Request
    ) -> pb.ListBatchesResponse:
        page = Page(message, BATCHES_PER_PAGE)

        def read() -> pb.ListBatchesResponse:
            revision, found = list_batches(
                self._ledger,
                request.network,
                page.number,
                page.size + 1,
                newest_first=message.newest_first,
            )
            token = page.token(found[-2].id if len(found) > page.size else None)
            listed = map(write_batch, found[: page.size])
            return pb.ListBatchesResponse(revision=revision, batches=listed, next_page_token=token)

        return await self._runtime.reads.run(request.lane, read)

    async def GetAvailability(
        self, message: pb.GetAvailabilityRequest, request: Request
    ) -> pb.GetAvailabilityResponse:
        window = requests.read_window(message)
        template = requests.read_asker(message, request.caller)
        ends = message.source, message.destination, message.ingress_port, message.egress_port
        revision, steps = await get_availability(self._runtime, request, template, ends, window)

        def write() -> pb.GetAvailabilityResponse:
            response = pb.GetAvailabilityResponse(revision=revision)
            for start, free in steps:
                response.steps.add(free_bps=free).start.seconds = start
            return response

        return await self._runtime.reads.run(request.lane, write)

    async def GetFreeVlans(
        self, message: pb.GetFreeVlansRequest, request: Request
    ) -> pb.GetFreeVlansResponse:
        window = Window(read_whole(message, "start"), read_whole(message, "end", up=True))
        tenant = requests.read_tenant(message.tenant, request.caller)
        is_limited = tenant or request.caller.role is Role.BROKER
        revision, free = await get_free_vlans(
            self._runtime,
            request,
            (message.node, message.port),
            window,
            tenant if is_limited else None,
        )
        return pb.GetFreeVlansResponse(revision=revision, vlans=format_vlans(free))

    async def FindEarliestStart(
        self, message: pb.FindEarliestStartRequest, request: Request
    ) -> pb.FindEarliestStartResponse:
        asked = (wire.read_alternative(message.alternative),)
        call = replace(requests.read_asker(message, request.caller), alternatives=asked)
        latest = read_whole(message, "latest_start")
        revision, found = await find_earliest_start(self._runtime, request, call, latest)
        response = pb.FindEarliestStartResponse(revision=revision)
        if found:
            wire.write_reservation(found, response.reservation)
        return response

    def WatchEvents(
        self, message: pb.WatchEventsRequest, request: Request
    ) -> AsyncIterator[pb.WatchEventsResponse]:
        check_range(message.after_revision, "after_revision", 0)
        return watching.watch(self._runtime, request, message.after_revision)


def _write_preview(id: int, solved: SolvedBatch, only_rejected: bool) -> pb.CommitBatchResponse:
    """Return the response to a commit's dry run, with as many of its calls as the limits allow."""
    batch = write_batch(Batch(id, BatchState.OPEN, solved.summary))
    response = pb.CommitBatchResponse(revision=solved.taken.revision, batch=batch)
    bytes_left = PREVIEW_BYTES
    wanted = (one for one in solved.outcomes if isinstance(one[1], Rejection) or not only_rejected)
    for record, outcome in islice(wanted, PREVIEW_CALLS):
        if bytes_left > 0:
            wire.write_record(record.decided(outcome), shown := response.preview.add())
            bytes_left -= shown.ByteSize()
    return response
