"""The clients' methods for batches."""

import re
from collections.abc import Callable, Iterable
from typing import Any

from cac_controller.client.arguments import to_duration, to_message
from cac_controller.client.listing import AsyncListing
from cac_controller.client.methods.base import MethodGroup
from cac_controller.model import limits
from cac_controller.model.calls import Call
from cac_controller.model.checks import check_range, each
from cac_controller.model.errors import AlreadyExists, CacError, shown
from cac_controller.model.lifecycle import CallRecord
from cac_controller.model.records import Batch
from cac_controller.model.units import Span
from cac_controller.v1 import admission_service_pb2 as pb
from cac_controller.wire import calls as wire
from cac_controller.wire.batches import METHODS, read_batch

CHUNK_BYTES = 8 * 2**20


class BatchMethods(MethodGroup):
    """The methods that submit calls, and decide them together."""

    async def submit_calls(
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
        for index, message in enumerate(each("calls", calls, to_message)):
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
                        response = await self._connection.send(chunk)
                except CacError as error:
                    raise _renumbered(error, done, stored=not validate_only) from None
                done += len(chunk.calls)
                if not validate_only:
                    progress(len(chunk.calls))
        return int(response.batch)

    async def commit_batch(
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
        return read_batch((await self._commit(request)).batch)

    async def preview_rejections(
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
        response = await self._commit(request)
        return read_batch(response.batch), [wire.read_record(call) for call in response.preview]

    async def _commit(self, request: pb.CommitBatchRequest) -> Any:
        """Send a commit, and allow it the solver's time on top of the usual timeout."""
        longer = request.time_limit.seconds or 60
        return await self._connection.send(request, longer=longer)

    async def cancel_batch(self, network: str, id: int) -> Batch:
        """Stop a batch that is being solved. It fails, and its calls stay pending."""
        check_range(id, "id")
        request = pb.CancelBatchRequest(network=network, id=id)
        return read_batch((await self._connection.send(request)).batch)

    async def get_batch(self, network: str, id: int) -> Batch:
        """Return a batch's state, and its summary once it is decided."""
        check_range(id, "id")
        return read_batch(
            (await self._connection.send(pb.GetBatchRequest(network=network, id=id))).batch
        )

    async def list_batches(
        self, network: str, *, newest_first: bool = False
    ) -> AsyncListing[Batch]:
        """Return a network's batches, oldest first unless `newest_first`."""
        request = pb.ListBatchesRequest(network=network, page_size=500, newest_first=newest_first)
        return await self._list(request, lambda page: [read_batch(b) for b in page.batches])


def _commit_request(
    network: str, time_limit: Span | None, method: str, seed: int, target_gap: float, epsilon: float
) -> pb.CommitBatchRequest:
    check_range(seed, "seed", 0)
    return pb.CommitBatchRequest(
        network=network,
        time_limit=to_duration(time_limit, "time_limit"),
        method=METHODS.named(method, "method"),
        seed=seed,
        target_gap=target_gap,
        epsilon=epsilon,
    )


def _renumbered(error: CacError, offset: int, *, stored: bool) -> CacError:
    """Return a chunk's error with its call's index counted from the start of the submission."""
    field = re.sub(r"^calls\[(\d+)", lambda match: f"calls[{int(match[1]) + offset}", error.field)
    remark = f" (the first {offset:,} calls were stored)" if stored and offset else ""
    return type(error)(error.cause + remark, field, error.subjects)
