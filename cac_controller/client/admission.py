"""The client's methods for calls, batches and events."""

import re
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import grpc
from google.protobuf.field_mask_pb2 import FieldMask

from cac_controller.client.applying import ApplyMethods
from cac_controller.client.clock import ClockMethods
from cac_controller.client.connection import Listing, moment, moments, names, sendable, span
from cac_controller.model import limits
from cac_controller.model.calls import Alternative, Call, PathConstraints
from cac_controller.model.checks import check_range, each
from cac_controller.model.errors import AlreadyExists, CacError, shown
from cac_controller.model.lifecycle import CallRecord
from cac_controller.model.outcomes import Reservation
from cac_controller.model.records import Batch, History, Overview, Revision
from cac_controller.model.times import Moment
from cac_controller.model.units import Span
from cac_controller.v1 import admission_service_pb2 as pb
from cac_controller.v1 import call_pb2
from cac_controller.wire import calls as wire
from cac_controller.wire.batches import METHODS, read_batch
from cac_controller.wire.events import read_history, read_revision
from cac_controller.wire.overviews import read_overview

CHUNK_BYTES = 8 * 2**20


def _message(call: Call, least_bandwidth: int = 1) -> call_pb2.Call:
    """Return a call as a protobuf message, after checking that it can be sent."""
    each(
        "alternatives",
        call.alternatives,
        lambda alternative: check_range(alternative.bandwidth, "bandwidth", least_bandwidth),
    )
    message = call_pb2.Call()
    sendable(lambda _: wire.write_call(call, message))(call)
    return message


def _commit_request(
    network: str, time_limit: Span | None, method: str, seed: int, target_gap: float, epsilon: float
) -> pb.CommitBatchRequest:
    check_range(seed, "seed", 0)
    return pb.CommitBatchRequest(
        network=network,
        time_limit=span(time_limit, "time_limit"),
        method=METHODS.named(method, "method"),
        seed=seed,
        target_gap=target_gap,
        epsilon=epsilon,
    )


class Client(ApplyMethods, ClockMethods):
    """A client of the controller, safe to share between threads.

    Refusals and outages raise CacError.
    """

    def submit_calls(
        self,
        network: str,
        calls: Iterable[Call],
        *,
        request_id: str = "",
        progress: Callable[[int], None] = lambda _: None,
    ) -> int:
        """Add any number of calls to the open batch, and return the id of the last one used.

        Calls that need several requests are all checked before the first is stored. With a
        `request_id` they are not, since the submission can then be repeated to finish it.
        `progress` is told how many each request stored.
        """
        chunks, size = [pb.SubmitCallsRequest(network=network)], 0
        seen: set[tuple[str, str]] = set()
        for index, message in enumerate(each("calls", calls, _message)):
            if (message.tenant, message.id) in seen:
                raise AlreadyExists(f"{shown(message.id)} is a duplicate", f"calls[{index}].id")
            seen.add((message.tenant, message.id))
            if len(chunks[-1].calls) == limits.CALLS_PER_REQUEST or size > CHUNK_BYTES:
                chunks.append(pb.SubmitCallsRequest(network=network))
                size = 0
            chunks[-1].calls.append(message)
            size += message.ByteSize()
        for validate_only in (True, False):
            done = 0
            for chunk in chunks:
                chunk.validate_only = validate_only
                chunk.request_id = f"{request_id}/{done}" if request_id and done else request_id
                try:
                    if not validate_only or (done and not request_id):
                        response = self._send(self._admission.SubmitCalls, chunk)
                except CacError as error:
                    raise _renumbered(error, done, stored=not validate_only) from None
                done += len(chunk.calls)
                if not validate_only:
                    progress(len(chunk.calls))
        return int(response.batch)

    def commit_batch(
        self,
        network: str,
        *,
        time_limit: Span | None = None,
        method: str = "auto",
        seed: int = 0,
        target_gap: float = 0.0,
        epsilon: float = 0.01,
        validate_only: bool = False,
        request_id: str = "",
    ) -> Batch:
        """Decide the pending calls, and wait for the decision."""
        request = _commit_request(network, time_limit, method, seed, target_gap, epsilon)
        request.validate_only, request.request_id = validate_only, request_id
        return read_batch(self._commit(request).batch)

    def preview_rejections(
        self,
        network: str,
        *,
        time_limit: Span | None = None,
        method: str = "auto",
        seed: int = 0,
        target_gap: float = 0.0,
        epsilon: float = 0.01,
    ) -> tuple[Batch, list[CallRecord]]:
        """Return what a commit would decide, and the first 1000 calls that it would reject."""
        request = _commit_request(network, time_limit, method, seed, target_gap, epsilon)
        request.validate_only = request.preview_rejected = True
        response = self._commit(request)
        return read_batch(response.batch), [wire.read_record(call) for call in response.preview]

    def _commit(self, request: pb.CommitBatchRequest) -> Any:
        """Send a commit, and allow it the solver's time on top of the usual timeout."""
        longer = request.time_limit.seconds or 60
        return self._send(self._admission.CommitBatch, request, longer=longer)

    def cancel_batch(self, network: str, id: int) -> Batch:
        """Stop a batch that is being solved. It fails, and its calls stay pending."""
        check_range(id, "id")
        request = pb.CancelBatchRequest(network=network, id=id)
        return read_batch(self._send(self._admission.CancelBatch, request).batch)

    def get_batch(self, network: str, id: int) -> Batch:
        """Return a batch's state, and its summary once it is decided."""
        check_range(id, "id")
        return read_batch(
            self._send(self._admission.GetBatch, pb.GetBatchRequest(network=network, id=id)).batch
        )

    def list_batches(self, network: str, *, newest_first: bool = False) -> Listing[Batch]:
        """Return a network's batches, oldest first unless `newest_first`."""
        request = pb.ListBatchesRequest(network=network, page_size=500, newest_first=newest_first)
        return self._pages(
            self._admission.ListBatches, request, lambda page: [read_batch(b) for b in page.batches]
        )

    def _one_call(self, method: Any, request: Any) -> CallRecord:
        """Send a request whose answer is one call, and return that call."""
        return wire.read_record(self._send(method, request).call)

    def admit_call(
        self, network: str, call: Call, *, hold: Span | None = None, request_id: str = ""
    ) -> CallRecord:
        """Decide one call at once. A rejection is an answer, not an error."""
        request = pb.AdmitCallRequest(
            network=network, call=_message(call), hold=span(hold, "hold"), request_id=request_id
        )
        return self._one_call(self._admission.AdmitCall, request)

    def confirm_call(self, network: str, id: str, *, tenant: str = "") -> CallRecord:
        """Confirm a call that was admitted with a `hold`, so that it does not expire."""
        return self._one_call(
            self._admission.ConfirmCall,
            pb.ConfirmCallRequest(network=network, id=id, tenant=tenant),
        )

    def modify_call(
        self, network: str, call: Call, *, only: Iterable[str] = (), expected_revision: int = 0
    ) -> CallRecord:
        """Replace a call, or `only` some fields, named as in the API: "alternatives.bandwidth_bps".

        A path such as "flexible.volume_bytes" changes that field of the call's stored request.
        If the new one does not fit, FailedPrecondition is raised and the old stands.
        """
        paths = list(names(only))
        check_range(expected_revision, "expected_revision", 0)
        request = pb.ModifyCallRequest(
            network=network,
            call=_message(call, least_bandwidth=0 if paths else 1),
            update_mask=FieldMask(paths=paths) if paths else None,
            expected_revision=expected_revision,
        )
        return self._one_call(self._admission.ModifyCall, request)

    def reroute_call(
        self, network: str, id: str, *, avoid_links: Iterable[str] = (), tenant: str = ""
    ) -> CallRecord:
        """Move a call to the shortest path that has room for the rest of its time."""
        request = pb.RerouteCallRequest(
            network=network, id=id, tenant=tenant, avoid_links=names(avoid_links)
        )
        return self._one_call(self._admission.RerouteCall, request)

    def cancel_call(
        self, network: str, id: str, *, tenant: str = "", occurrence: Moment | None = None
    ) -> CallRecord:
        """Withdraw a call, or only the `occurrence` of a series that starts at some time."""
        request = pb.CancelCallRequest(
            network=network, id=id, tenant=tenant, occurrence=moment(occurrence)
        )
        return self._one_call(self._admission.CancelCall, request)

    def get_call(self, network: str, id: str, *, tenant: str = "") -> CallRecord:
        """Return a call with its state, and its reservation or rejection."""
        return self._one_call(
            self._admission.GetCall, pb.GetCallRequest(network=network, id=id, tenant=tenant)
        )

    def get_call_history(self, network: str, id: str, *, tenant: str = "") -> History:
        """Return a call's latest events, oldest first."""
        request = pb.GetCallHistoryRequest(network=network, id=id, tenant=tenant)
        return read_history(self._send(self._admission.GetCallHistory, request))

    def get_overview(self, network: str) -> Overview:
        """Return how many calls have not ended, and the first few that lack a path or a backup."""
        request = pb.GetOverviewRequest(network=network)
        return read_overview(self._send(self._admission.GetOverview, request))

    def list_calls(
        self,
        network: str,
        *,
        state: str | None = None,
        batch: int = 0,
        node: str = "",
        start: Moment | None = None,
        end: Moment | None = None,
        tenant: str = "",
        link: str = "",
        id_contains: str = "",
        resource: str = "",
        newest_first: bool = False,
    ) -> Listing[CallRecord]:
        """Return the calls that pass all the filters given, oldest first unless `newest_first`."""
        check_range(batch, "batch", 0)
        request = pb.ListCallsRequest(
            network=network,
            page_size=5000,
            state=wire.STATES.named(state, "state") if state else call_pb2.CALL_STATE_UNSPECIFIED,
            batch=batch,
            node=node,
            link=link,
            start=moment(start),
            end=moment(end),
            tenant=tenant,
            id_contains=id_contains,
            resource=resource,
            newest_first=newest_first,
        )
        return self._pages(
            self._admission.ListCalls,
            request,
            lambda page: [wire.read_record(c) for c in page.calls],
        )

    def get_availability(
        self,
        network: str,
        source: str,
        destination: str,
        start: Moment | None = None,
        end: Moment | None = None,
        *,
        traffic_class: str = "",
        constraints: PathConstraints | None = None,
        tenant: str = "",
        boundaries: Iterable[Moment] = (),
    ) -> list[tuple[int, int]]:
        """Return (Unix seconds, bit/s) steps of what one call could get; by default for a day.

        With `boundaries`, each step reaches from one to the next, on one path.
        """
        request = pb.GetAvailabilityRequest(
            network=network,
            source=source,
            destination=destination,
            start=moment(start),
            end=moment(end),
            traffic_class=traffic_class,
            constraints=sendable(wire.write_constraints)(constraints),
            tenant=tenant,
            boundaries=moments(boundaries),
        )
        return [
            (step.start.seconds, step.free_bps)
            for step in self._send(self._admission.GetAvailability, request).steps
        ]

    def find_earliest_start(
        self,
        network: str,
        alternative: Alternative,
        *,
        latest_start: Moment | None = None,
        traffic_class: str = "",
        constraints: PathConstraints | None = None,
        tenant: str = "",
    ) -> Reservation | None:
        """Return what could be booked soonest from the alternative's start on. Books nothing."""
        request = pb.FindEarliestStartRequest(
            network=network,
            alternative=_message(Call("", (alternative,))).alternatives[0],
            latest_start=moment(latest_start),
            traffic_class=traffic_class,
            constraints=sendable(wire.write_constraints)(constraints),
            tenant=tenant,
        )
        response = self._send(self._admission.FindEarliestStart, request)
        if not response.HasField("reservation"):
            return None
        return wire.read_reservation(response.reservation)

    def watch_events(self, network: str, after_revision: int = 0) -> Iterator[Revision]:
        """Yield every later revision, resuming after a lost connection, until `close`."""
        check_range(after_revision, "after_revision", 0)
        failures: list[float] = []
        while True:
            request = pb.WatchEventsRequest(network=network, after_revision=after_revision)
            stream: Any = self._admission.WatchEvents(request, metadata=self._metadata)
            began = time.monotonic()
            try:
                for response in stream:
                    after_revision = response.revision
                    yield read_revision(response)
            except grpc.RpcError as error:
                if error.code() is grpc.StatusCode.CANCELLED:
                    return
                if after_revision > request.after_revision or time.monotonic() - began > 25:
                    failures.clear()  # it had been connected, so this is a new outage
                self._wait_or_raise(error, failures)
                if self._channel.closed:
                    return
            finally:
                stream.close()


def _renumbered(error: CacError, offset: int, *, stored: bool) -> CacError:
    """Return a chunk's error with its call's index counted from the start of the submission."""
    field = re.sub(r"^calls\[(\d+)", lambda match: f"calls[{int(match[1]) + offset}", error.field)
    remark = f" (the first {offset:,} calls were stored)" if stored and offset else ""
    return type(error)(error.cause + remark, field, error.subjects)
