"""Deletes old rows, a few at a time and by an index.

Each public function returns whether more may be left.
"""

from collections.abc import Collection

import sqlalchemy as sa

from cac_controller.ledger import tables
from cac_controller.ledger.values import Head
from cac_controller.ledger.writing import Transaction
from cac_controller.model.records import BatchState

ROWS = 400
"""How many small rows one step deletes."""

LARGE_ROWS = 8
"""The same for rows that can each be as large as a whole slice of calls."""

EVENT_BYTES = 2**20


def _delete_some(
    transaction: Transaction, table: sa.Table, most: int, *conditions: sa.ColumnElement[bool]
) -> int:
    """Delete up to so many of the rows that meet the conditions. Return how many."""
    connection = transaction.connection
    some: sa.ColumnElement[bool]
    if connection.dialect.name == "sqlite":
        place = sa.literal_column("rowid", sa.Integer)
        some = place.in_(sa.select(place).select_from(table).where(*conditions).limit(most))
    else:
        place = sa.literal_column("ctid")
        found = sa.select(place).select_from(table).where(*conditions).limit(most)
        some = place == sa.any_(sa.func.array(found.correlate(None).scalar_subquery()))
    return connection.execute(table.delete().where(some)).rowcount


def forget_events(transaction: Transaction, network: int, head: Head, before: int) -> bool:
    """Drop the oldest events from before a time, and note that in the head."""
    last = _drop_events(transaction, network, head.oldest, before)
    moved, head.oldest = last > head.oldest, last
    return moved


def _drop_events(transaction: Transaction, network: int, after: int, before: int) -> int:
    """Delete some events that follow a revision and precede a time. Return the last one gone."""
    events, room, last = tables.events, EVENT_BYTES, after
    later = events.c.network == network, events.c.revision > after
    query = sa.select(events.c.revision, events.c.time, sa.func.length(events.c.value))
    rows = transaction.connection.execute(query.where(*later).order_by("revision").limit(ROWS))
    for revision, time, size in rows.all():
        if time >= before or room < 0:
            break
        last, room = revision, room - size
    transaction.connection.execute(events.delete().where(*later, events.c.revision <= last))
    return last


def forget_requests(
    transaction: Transaction, network: int, before: int, owed: Collection[str]
) -> bool:
    """Drop the answers from before a time, but not those to the request ids that are `owed`."""
    requests = tables.requests
    old = requests.c.network == network, requests.c.time < before, requests.c.id.not_in(owed)
    return _delete_some(transaction, requests, ROWS, *old) == ROWS


def drop_abandoned_parts(
    transaction: Transaction, network: int, before: int, owed: Collection[str]
) -> bool:
    """Drop the parts stored before a time, but not those of the submissions that are `owed`."""
    parts = tables.parts
    old = parts.c.network == network, parts.c.time < before, parts.c.submission.not_in(owed)
    return _delete_some(transaction, parts, LARGE_ROWS, *old) == LARGE_ROWS


def purge_calls(transaction: Transaction, network: int, head: Head, before: int) -> bool:
    """Drop the calls that ended before a time, and count them in the head."""
    calls = tables.calls
    count = _delete_some(
        transaction, calls, ROWS, calls.c.network == network, calls.c.ended < before
    )
    head.purged += count
    return count == ROWS


def purge_batches(transaction: Transaction, network: int, before: int, keep: int) -> bool:
    """Drop the batches that were decided before a time, up to the one to `keep`."""
    last, oldest = 0, transaction.batches(network, 0, ROWS)
    for batch in oldest:
        if batch.state is BatchState.SOLVING or batch.time >= before or batch.id == keep:
            break
        last = batch.id
    batches = tables.batches
    gone = batches.delete().where(batches.c.network == network, batches.c.id <= last)
    return transaction.connection.execute(gone).rowcount == ROWS


def erase(transaction: Transaction, network: int) -> bool:
    """Drop some of the rows that a deleted network has left under its old id."""
    if _drop_events(transaction, network, 0, 2**62):
        return True
    for table in tables.metadata.tables.values():
        most = LARGE_ROWS if table is tables.parts else ROWS
        if "network" in table.c and _delete_some(
            transaction, table, most, table.c.network == network
        ):
            return True
    return False
