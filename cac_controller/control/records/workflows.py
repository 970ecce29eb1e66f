"""Summarises a network's live calls. Its cost grows only with the calls that a repair touched."""

import heapq
from collections.abc import Iterable

from cac_controller.control.records.queries import PAGE_BYTES
from cac_controller.control.runtime.api import Runtime
from cac_controller.control.runtime.command import Request
from cac_controller.control.state.network_state import NetworkState
from cac_controller.ledger.call_codec import size_of
from cac_controller.model.lifecycle import CallRecord, State
from cac_controller.model.records import Overview

CALLS_NAMED = 10
_COUNTED = (State.PENDING, State.HELD, State.RESERVED, State.ACTIVE)


async def get_overview(runtime: Runtime, request: Request) -> Overview:
    """Return the counts of live calls, and the earliest ones that lack a path or a backup.

    A caller with a tenant sees that tenant's calls alone. The writer only copies the data, and a
    reader thread goes through it.
    """
    tenant = request.caller.tenant

    def copy(state: NetworkState, now: int) -> tuple[int, int, list[int], list[CallRecord]]:
        counts = [state.call_counts.in_state(each, tenant) for each in _COUNTED]
        unsettled = state.waiting_calls.unsettled.values() if state.waiting_calls.waiting else ()
        return state.head.revision, now, counts, list(unsettled)

    revision, now, (pending, held, reserved, active), unsettled = await runtime.read_state(
        request.network, copy
    )

    def summarise() -> Overview:
        without_path: list[tuple[int, CallRecord]] = []
        unprotected: list[tuple[int, CallRecord]] = []
        for record in unsettled:
            if (booked := record.reservation) and tenant in ("", record.call.tenant):
                if record.rejection and (gaps := booked.gaps(now)):
                    without_path.append((gaps[0][0], record))
                if record.unprotected:
                    unprotected.append((booked.start, record))
        counts = pending, held, reserved, active, len(without_path), len(unprotected)
        return Overview(revision, *counts, _earliest(without_path), _earliest(unprotected))

    return await runtime.reads.run(request.lane, summarise)


def _earliest(timed: Iterable[tuple[int, CallRecord]]) -> list[CallRecord]:
    """Return the first few calls by time, and then by order of arrival.

    A call is left out if it would take them past the size of a page.
    """
    first = heapq.nsmallest(CALLS_NAMED, timed, key=lambda pair: (pair[0], pair[1].sequence))
    named, bytes_left = [], PAGE_BYTES
    for _, record in first:
        if (size := size_of(record)) <= bytes_left:
            named.append(record)
            bytes_left -= size
    return named
