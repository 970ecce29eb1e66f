"""Reads networks, calls and batches from the ledger, on any thread and without the writer.

The number that comes with a result is the network's revision, unless a function says otherwise.
"""

import math

from cac_controller.control.runtime.threads import IsCancelled
from cac_controller.ledger.database import Ledger
from cac_controller.ledger.reading import NetworkRow, Reader, Selection
from cac_controller.model.errors import NotFound, no_network, shown
from cac_controller.model.lifecycle import CallKey, CallRecord, State
from cac_controller.model.outcomes import Summary
from cac_controller.model.records import Batch, BatchState, Settings

PAGE_BYTES = 2**20
"""The calls in one answer have up to this size, so that it fits a client's default 4 MiB message.

A call that is larger gets an answer to itself. `ledger.call_codec` says what a call's size is.
"""


def existing_network(reader: Reader, name: str) -> NetworkRow:
    """Return a network's row. Raises NotFound if there is none, or the network is deleted."""
    row = reader.network(name)
    if row is None or not row.head.exists:
        raise no_network(name)
    return row


def get_network(ledger: Ledger, name: str) -> tuple[int, Settings]:
    with ledger.read() as reader:
        row = existing_network(reader, name)
        return row.head.revision, reader.settings(row.id)


def list_networks(ledger: Ledger, after: str, limit: int) -> list[tuple[str, int, Settings]]:
    """Return the name, revision and settings of up to `limit` networks that sort after a name."""
    with ledger.read() as reader:
        rows = [row for row in reader.networks() if row.head.exists and row.name > after]
        return [(row.name, row.head.revision, reader.settings(row.id)) for row in rows[:limit]]


def get_call(ledger: Ledger, name: str, key: CallKey) -> tuple[int, CallRecord]:
    with ledger.read() as reader:
        row = existing_network(reader, name)
        if (record := reader.call(row.id, key)) is None:
            raise NotFound(f"there is no call {shown(key[1])}", "id")
        return row.head.revision, record


def get_batch(ledger: Ledger, name: str, id: int) -> tuple[int, Batch]:
    with ledger.read() as reader:
        row = existing_network(reader, name)
        if id == row.head.open_batch:
            return row.head.revision, Batch(id, BatchState.OPEN)
        if id < 1 or (batch := reader.batch(row.id, id)) is None:
            raise NotFound(f"there is no batch {id}", "id")
        return row.head.revision, batch


def get_share_of_batch(
    ledger: Ledger, name: str, id: int, tenant: str, is_cancelled: IsCancelled
) -> tuple[int, Batch]:
    """Return a batch, summarised over one tenant's calls alone. Raises NotFound if it has none."""
    with ledger.read() as reader:
        row, holds_any, rejected, profits = existing_network(reader, name), False, 0, list[float]()
        for record, _ in reader.calls(row.id, Selection(batch=id, tenant=tenant)) if id > 0 else ():
            holds_any, rejected = True, rejected + (record.state is State.REJECTED)
            profits += [record.reservation.profit] if record.reservation else []
            if is_cancelled():
                break
        if not holds_any:
            raise NotFound(f"no batch {id} holds calls of the tenant {shown(tenant)}", "id")
        whole = reader.batch(row.id, id) or Batch(id, BatchState.OPEN)
        share = Summary(math.fsum(profits), accepted=len(profits), rejected=rejected)
        return row.head.revision, Batch(id, whole.state, share, time=whole.time)


def list_batches(
    ledger: Ledger, name: str, after: int, limit: int, *, newest_first: bool
) -> tuple[int, list[Batch]]:
    """Return the revision, and up to `limit` closed batches that follow the id `after`."""
    with ledger.read() as reader:
        row = existing_network(reader, name)
        if newest_first:
            before = after or row.head.open_batch
            return row.head.revision, reader.batches_before(row.id, before, limit)
        return row.head.revision, reader.batches(row.id, after, limit)


def network_rows(ledger: Ledger) -> list[NetworkRow]:
    """Return the rows of all networks, including deleted ones."""
    with ledger.read() as reader:
        return reader.networks()


def taken_keys(
    ledger: Ledger, name: str, keys: frozenset[CallKey], checked: int | None
) -> tuple[int, set[CallKey]]:
    """Return the last call's sequence number, and which keys are taken.

    If they have been `checked` up to some sequence number, only later calls are looked at.
    """
    with ledger.read() as reader:
        row = existing_network(reader, name)
        if checked is None:
            return row.head.sequence, reader.taken(row.id, keys)
        return row.head.sequence, reader.keys_after(row.id, checked) & keys
