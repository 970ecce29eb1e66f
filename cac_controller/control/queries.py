"""Questions that the ledger answers by itself, on any thread."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from msgspec.structs import replace

from cac_controller.control.turns import Gone
from cac_controller.ledger.database import Ledger
from cac_controller.ledger.reading import NetworkRow, Reader
from cac_controller.ledger.values import Remembered, RequestKey
from cac_controller.model import limits
from cac_controller.model.errors import HistoryGone, NotFound, no_network, shown
from cac_controller.model.intervals import Interval, within
from cac_controller.model.legs import Leg
from cac_controller.model.lifecycle import CallKey, CallRecord, State
from cac_controller.model.outcomes import Summary
from cac_controller.model.records import Batch, BatchState, Revision, Settings
from cac_controller.model.resources import Route

PAGE_BYTES = 2**20
"""A page ends at about this stored size, so that it fits a client's default 4 MiB message."""

EVENT_BYTES = 2**16
"""How much of the log a watcher reads in one turn."""

SCANNED_PER_PAGE = 200_000


class CallFilter(NamedTuple):
    """Node, link and times are matched against one of a call's legs, or else any alternative."""

    state: State | None = None
    batch: int = 0
    tenant: str = ""
    node: str = ""
    start: int = 0
    end: int = limits.LAST_SECOND + 1
    link: str = ""

    def touches(self, record: CallRecord) -> bool:
        if not (booked := record.reservation):
            return any(
                self._covers(
                    Leg(one.start, one.end, (one.source, one.destination)), one.occurrences
                )
                for one in record.call.alternatives
            )
        if not booked.split:
            return self._covers(booked, booked.occurrences)
        ends = booked.path[0], booked.path[-1]
        legs = (leg if leg.path else replace(leg, path=ends) for leg in booked.split)
        return any(self._covers(leg, booked.occurrences) for leg in legs)

    def _covers(self, route: Route, occurrences: Sequence[Interval]) -> bool:
        if self.node and self.node not in route.path + route.backup_path:
            return False
        if self.link and self.link not in route.links + route.backup_links:
            return False
        if occurrences:
            return bool(within(occurrences, max(route.start, self.start), min(route.end, self.end)))
        return route.start < self.end and route.end > self.start


def _existing(reader: Reader, name: str) -> NetworkRow:
    row = reader.network(name)
    if row is None or not row.head.exists:
        raise no_network(name)
    return row


def get_network(ledger: Ledger, name: str) -> tuple[int, Settings]:
    with ledger.read() as reader:
        row = _existing(reader, name)
        return row.head.revision, reader.settings(row.id)


def list_networks(ledger: Ledger, after: str, limit: int) -> list[tuple[str, int, Settings]]:
    with ledger.read() as reader:
        rows = [row for row in reader.networks() if row.head.exists and row.name > after]
        return [(row.name, row.head.revision, reader.settings(row.id)) for row in rows[:limit]]


def get_call(ledger: Ledger, name: str, key: CallKey) -> tuple[int, CallRecord]:
    with ledger.read() as reader:
        row = _existing(reader, name)
        if (record := reader.call(row.id, key)) is None:
            raise NotFound(f"there is no call {shown(key[1])}", "id")
        return row.head.revision, record


def list_calls(
    ledger: Ledger, name: str, wanted: CallFilter, after: int, limit: int, gone: Gone
) -> tuple[int, list[CallRecord], int | None]:
    """Return the revision, a page, and the sequence number to go on after, if there is more."""
    with ledger.read() as reader:
        row = _existing(reader, name)
        page: list[CallRecord] = []
        room, chunk = PAGE_BYTES, max(limit + 1, 500)
        stored = reader.calls(
            row.id, after, [wanted.state], wanted.batch, wanted.tenant, min(chunk, 2000)
        )
        for scanned, (record, size) in enumerate(stored):
            if wanted.touches(record):
                if len(page) == limit or room < 0:
                    return row.head.revision, page, after
                page.append(record)
                room -= size
            after = record.sequence
            if scanned >= SCANNED_PER_PAGE or gone():
                return row.head.revision, page, after
        return row.head.revision, page, None


def get_batch(ledger: Ledger, name: str, id: int) -> tuple[int, Batch]:
    with ledger.read() as reader:
        row = _existing(reader, name)
        if id == row.head.open_batch:
            return row.head.revision, Batch(id, BatchState.OPEN)
        if id < 1 or (batch := reader.batch(row.id, id)) is None:
            raise NotFound(f"there is no batch {id}", "id")
        return row.head.revision, batch


def get_share_of_batch(
    ledger: Ledger, name: str, id: int, tenant: str, gone: Gone
) -> tuple[int, Batch]:
    """Return a batch as if it held one tenant's calls alone. It must hold some."""
    with ledger.read() as reader:
        row, holds_any, rejected, profits = _existing(reader, name), False, 0, list[float]()
        for record, _ in reader.calls(row.id, batch=id, tenant=tenant) if id > 0 else ():
            holds_any, rejected = True, rejected + (record.state is State.REJECTED)
            profits += [record.reservation.profit] if record.reservation else []
            if gone():
                break
        if not holds_any:
            raise NotFound(f"no batch {id} holds calls of the tenant {shown(tenant)}", "id")
        whole = reader.batch(row.id, id) or Batch(id, BatchState.OPEN)
        share = Summary(math.fsum(profits), accepted=len(profits), rejected=rejected)
        return row.head.revision, Batch(id, whole.state, share, time=whole.time)


def list_batches(ledger: Ledger, name: str, after: int, limit: int) -> tuple[int, list[Batch]]:
    with ledger.read() as reader:
        row = _existing(reader, name)
        return row.head.revision, reader.batches(row.id, after, limit)


def read_events(ledger: Ledger, name: str, after: int) -> tuple[int, list[Revision]]:
    """Return the latest revision, and the next ones after one. Zero stands for the beginning."""
    with ledger.read() as reader:
        row = _existing(reader, name)
        head, after = row.head, after or row.head.born
        if not head.oldest <= after <= head.revision:
            cause = (
                f"revision {after} is outside the retained history, {head.oldest} to "
                f"{head.revision}"
            )
            raise HistoryGone(
                f"{cause}; list again, and watch from that revision", "after_revision"
            )
        later = reader.revisions(row.id, after, EVENT_BYTES) if after < head.revision else []
        return head.revision, later


def network_rows(ledger: Ledger) -> list[NetworkRow]:
    with ledger.read() as reader:
        return reader.networks()


def remembered(ledger: Ledger, name: str, key: RequestKey) -> Remembered | None:
    with ledger.read() as reader:
        row = reader.network(name)
        return reader.remembered(row.id, key) if row else None


def taken_keys(
    ledger: Ledger, name: str, keys: frozenset[CallKey], checked: int | None
) -> tuple[int, set[CallKey]]:
    """Return the last call's sequence number, and which keys are taken.

    If they have been `checked` up to some sequence number, only later calls are looked at.
    """
    with ledger.read() as reader:
        row = _existing(reader, name)
        if checked is None:
            return row.head.sequence, reader.taken(row.id, keys)
        return row.head.sequence, reader.keys_after(row.id, checked) & keys
