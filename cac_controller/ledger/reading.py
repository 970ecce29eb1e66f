"""Queries on a ledger."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import sqlalchemy as sa

from cac_controller.ledger import values
from cac_controller.ledger.call_codec import (
    StoredEvent,
    decode_events,
    decode_record,
    decode_records,
)
from cac_controller.ledger.tables import batches, calls, events, networks, parts, requests, settings
from cac_controller.ledger.values import Head, Remembered, RequestKey
from cac_controller.model.lifecycle import LIVE, CallKey, CallRecord, State
from cac_controller.model.records import Batch, BatchState, Revision, Settings

KEYS_PER_QUERY = 450
"""With their tenants, fewer than the 999 variables that an older SQLite allows."""

CALLS_PER_QUERY = 2000

_NETWORKS = sa.select(networks.c.id, networks.c.name, networks.c.value)
_ONE_NETWORK = _NETWORKS.where(networks.c.name == sa.bindparam("name"))
_ONE_CALL = sa.select(calls.c.value).where(
    *(calls.c[name] == sa.bindparam(name) for name in ("network", "tenant", "id"))
)


class NetworkRow(NamedTuple):
    """A network's id and name, and its `head`, which holds its revision and counters."""

    id: int
    name: str
    head: Head


class StoredRevision(NamedTuple):
    """A revision whose events are not yet unpacked."""

    number: int
    time: int
    actor: str
    events: list[StoredEvent]

    def unpacked(self) -> Revision:
        events = [event.unpacked() for event in self.events]
        return Revision(self.number, self.time, self.actor, events)


class Selection(NamedTuple):
    """The filters on calls that the database can apply by itself.

    A call's stored value must mention all the `names`.
    """

    state: State | None = None
    batch: int = 0
    tenant: str = ""
    id_contains: str = ""
    names: tuple[str, ...] = ()


EVERY_CALL, EVERY_SEQUENCE = Selection(), range(1, 2**62)


class Reader:
    """Runs queries on one connection. A `network` that is a number is the id of its row."""

    def __init__(self, connection: sa.Connection) -> None:
        self.connection = connection

    def networks(self) -> list[NetworkRow]:
        """Return the row of every network, deleted ones too, in order of name."""
        rows = self.connection.execute(_NETWORKS)
        found = [NetworkRow(id, name, values.decode_head(head)) for id, name, head in rows]
        return sorted(found, key=lambda row: row.name)

    def network(self, name: str) -> NetworkRow | None:
        row = self.connection.execute(_ONE_NETWORK, {"name": name}).first()
        return NetworkRow(row.id, name, values.decode_head(row.value)) if row else None

    def settings(self, network: int) -> Settings:
        stored = self.connection.scalar(
            sa.select(settings.c.value).where(settings.c.network == network)
        )
        return values.decode_settings(stored) if stored else Settings()

    def call(self, network: int, key: CallKey) -> CallRecord | None:
        stored = self.connection.scalar(
            _ONE_CALL, {"network": network, "tenant": key[0], "id": key[1]}
        )
        return decode_record(stored)[0] if stored else None

    def calls(
        self,
        network: int,
        selection: Selection = EVERY_CALL,
        sequences: range = EVERY_SEQUENCE,
        chunk: int = 5000,
    ) -> Iterator[tuple[CallRecord, int]]:
        """Yield calls with their size. A range that counts down lists the newest first."""
        query, sequence = self._selecting(network, selection), calls.c.sequence
        first, stop, step = sequences.start, sequences.stop, sequences.step
        while True:
            within = sequence.between(*((first, stop - 1) if step > 0 else (stop + 1, first)))
            page = query.where(within).order_by(sequence if step > 0 else sequence.desc())
            rows = self.connection.scalars(page.limit(chunk)).all()
            for stored in rows:
                record, size = decode_record(stored)
                first = record.sequence + step
                yield record, size
            if len(rows) < chunk:
                return

    def _selecting(self, network: int, selection: Selection) -> sa.Select[bytes]:
        """Return the query for the stored values of the calls in a selection."""
        state, batch, tenant, id_contains, names = selection
        query = sa.select(calls.c.value).where(calls.c.network == network)
        of_state: sa.ColumnElement[str] = calls.c.state
        of_batch: sa.ColumnElement[int] = calls.c.batch
        if tenant:  # as expressions, the other filters cannot lead to an index of everyone's calls
            query = query.where(calls.c.tenant == tenant, sa.text("tenant <> ''"))
            of_state, of_batch = of_state + "", of_batch + 0
        if batch:
            query = query.where(of_batch == batch)
        if state:
            query = query.where(of_state == state.value)
        is_sqlite = self.connection.dialect.name == "sqlite"
        if id_contains:  # SQLite's LIKE ignores case as it is
            holds = calls.c.id.contains if is_sqlite else calls.c.id.icontains
            query = query.where(holds(id_contains, autoescape=True))
        find = sa.func.instr if is_sqlite else sa.func.pg_catalog.position
        for name in names:  # a value holds each of its texts just as that is encoded alone
            stored = sa.literal(values.encode(name), sa.LargeBinary)
            query = query.where(find(calls.c.value, stored) > 0)
        return query

    def live_calls(self, network: int) -> Iterator[list[CallRecord]]:
        """Yield the calls that have not ended, many at a time and in no order."""
        mark = "?" if self.connection.dialect.name == "sqlite" else "%s"
        sql = (
            f"SELECT value FROM calls WHERE network = {mark} AND state = {mark} "
            f"AND sequence > {mark} AND ended IS NULL ORDER BY sequence LIMIT {CALLS_PER_QUERY}"
        )
        cursor = self.connection.connection.cursor()
        for state in (*LIVE, State.DISPLACED):
            last = 0
            while True:
                cursor.execute(sql, (network, state.value, last))
                if not (records := decode_records([row[0] for row in cursor.fetchall()])):
                    break
                last = records[-1].sequence
                yield records

    def batches(self, network: int, after: int = 0, limit: int | None = None) -> list[Batch]:
        """Return the batches whose ids come after one, oldest first."""
        query = sa.select(batches.c.value).where(batches.c.network == network, batches.c.id > after)
        rows = self.connection.scalars(query.order_by(batches.c.id).limit(limit))
        return [values.decode_batch(stored) for stored in rows]

    def batches_before(self, network: int, before: int, limit: int) -> list[Batch]:
        """Return the batches whose ids come before one, newest first."""
        query = sa.select(batches.c.value).where(
            batches.c.network == network, batches.c.id < before
        )
        rows = self.connection.scalars(query.order_by(batches.c.id.desc()).limit(limit))
        return [values.decode_batch(stored) for stored in rows]

    def batch(self, network: int, id: int) -> Batch | None:
        return next((each for each in self.batches(network, id - 1, 1) if each.id == id), None)

    def latest_batches(
        self, network: int, state: BatchState, limit: int | None = None
    ) -> list[Batch]:
        """Return the batches in one state, newest first."""
        query = sa.select(batches.c.value).where(
            batches.c.network == network, batches.c.state == state.value
        )
        rows = self.connection.scalars(query.order_by(batches.c.id.desc()).limit(limit))
        return [values.decode_batch(stored) for stored in rows]

    def remembered(self, network: int, key: RequestKey) -> Remembered | None:
        """Return the stored answer to a request, if its id was seen before."""
        own = requests.c.network == network, requests.c.tenant == key[0], requests.c.id == key[1]
        query = sa.select(requests.c.fingerprint, requests.c.value).where(*own)
        row = self.connection.execute(query).first()
        return Remembered(*row) if row else None

    def taken(self, network: int, keys: Collection[CallKey]) -> set[CallKey]:
        """Return those of the keys that a stored call already has."""
        wanted, found = list(keys), set()
        query = sa.select(calls.c.tenant, calls.c.id).where(calls.c.network == network)
        for first in range(0, len(wanted), KEYS_PER_QUERY):
            tenants, ids = map(set, zip(*wanted[first : first + KEYS_PER_QUERY], strict=True))
            some = query.where(calls.c.id.in_(ids), (calls.c.tenant + "").in_(tenants))
            found |= {(tenant, id) for tenant, id in self.connection.execute(some)}
        return {key for key in found if key in keys}

    def keys_after(self, network: int, sequence: int) -> set[CallKey]:
        """Return the keys of the calls that arrived after one."""
        later = calls.c.network == network, calls.c.sequence > sequence
        rows = self.connection.execute(sa.select(calls.c.tenant, calls.c.id).where(*later))
        return {(tenant, id) for tenant, id in rows}

    def part(self, network: int, submission: str, number: int) -> bytes:
        """Return one stored part of a large submission."""
        own = parts.c.network == network, parts.c.submission == submission, parts.c.number == number
        return bytes(self.connection.execute(sa.select(parts.c.value).where(*own)).scalar_one())

    def count_parts(self, network: int, submission: str) -> int:
        own = parts.c.network == network, parts.c.submission == submission
        return self.connection.scalar(sa.select(sa.func.count()).where(*own)) or 0

    def revisions(self, network: int, after: int, most_bytes: int = 2**20) -> list[Revision]:
        """Return the revisions that follow one: at most 1000, and about `most_bytes` in size."""
        later = (events.c.network == network, events.c.revision > after)
        sizes = sa.select(events.c.revision, sa.func.length(events.c.value)).where(*later)
        last, first, room = after, sizes.order_by(events.c.revision).limit(1000), most_bytes
        for revision, length in self.connection.execute(first).all():
            if room > 0:
                last, room = revision, room - length
        query = (
            sa.select(events).where(*later, events.c.revision <= last).order_by(events.c.revision)
        )
        found, room = [], most_bytes
        for row in self.connection.execute(query).all():
            stored = StoredRevision(row.revision, row.time, row.actor, decode_events(row.value))
            found.append(stored.unpacked())
            room -= len(row.value) + sum([event.packed_size for event in stored.events])
            if room <= 0:
                break
        return found

    def revision(self, network: int, number: int) -> StoredRevision | None:
        query = sa.select(events).where(events.c.network == network, events.c.revision == number)
        if row := self.connection.execute(query).first():
            return StoredRevision(number, row.time, row.actor, decode_events(row.value))
        return None

    def count_revisions(self, network: int, after: int) -> int:
        query = sa.select(sa.func.count()).where(
            events.c.network == network, events.c.revision > after
        )
        return self.connection.scalar(query) or 0

    def damage(self) -> list[str]:
        """Return what SQLite finds wrong with its own file."""
        if self.connection.dialect.name != "sqlite":
            return []
        return [
            line
            for line in self.connection.exec_driver_sql("PRAGMA integrity_check").scalars()
            if line != "ok"
        ]
