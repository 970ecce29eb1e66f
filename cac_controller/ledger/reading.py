"""Queries on a ledger."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import sqlalchemy as sa

from cac_controller.ledger import values
from cac_controller.ledger.tables import batches, calls, events, networks, settings
from cac_controller.ledger.values import Head
from cac_controller.model.lifecycle import CallKey, CallRecord, State
from cac_controller.model.records import Batch, BatchState, Revision, Settings

_NETWORKS = sa.select(networks.c.id, networks.c.name, networks.c.head)
_ONE_NETWORK = _NETWORKS.where(networks.c.name == sa.bindparam("name"))
_ONE_CALL = sa.select(calls.c.value).where(
    *(calls.c[name] == sa.bindparam(name) for name in ("network", "tenant", "id"))
)


class NetworkRow(NamedTuple):
    id: int
    name: str
    head: Head


class Reader:
    def __init__(self, connection: sa.Connection) -> None:
        self.connection = connection

    def networks(self) -> list[NetworkRow]:
        """Return every name that a network has had, in order."""
        rows = self.connection.execute(_NETWORKS)
        found = [NetworkRow(id, name, values.decode_head(head)) for id, name, head in rows]
        return sorted(found, key=lambda row: row.name)

    def network(self, name: str) -> NetworkRow | None:
        row = self.connection.execute(_ONE_NETWORK, {"name": name}).first()
        return NetworkRow(row.id, name, values.decode_head(row.head)) if row else None

    def settings(self, network: int) -> Settings:
        stored = self.connection.scalar(
            sa.select(settings.c.value).where(settings.c.network == network)
        )
        return values.decode_settings(stored) if stored else Settings()

    def call(self, network: int, key: CallKey) -> CallRecord | None:
        stored = self.connection.scalar(
            _ONE_CALL, {"network": network, "tenant": key[0], "id": key[1]}
        )
        return values.decode_record(stored) if stored else None

    def calls(
        self,
        network: int,
        after: int = 0,
        states: Collection[State | None] = (None,),
        batch: int = 0,
        tenant: str | None = None,
        chunk: int = 5000,
    ) -> Iterator[tuple[CallRecord, int]]:
        """Yield calls with their stored size: state by state, each in order of arrival."""
        query = sa.select(calls.c.value).where(calls.c.network == network)
        if batch:
            query = query.where(calls.c.batch == batch)
        if tenant is not None:
            query = query.where(calls.c.tenant == tenant)
        for state in states:
            chosen = query.where(calls.c.state == state.value) if state else query
            last, full = after, True
            while full:
                page = chosen.where(calls.c.sequence > last).order_by(calls.c.sequence).limit(chunk)
                rows = self.connection.scalars(page).all()
                full = len(rows) == chunk
                for stored in rows:
                    record = values.decode_record(stored)
                    last = record.sequence
                    yield record, len(stored)

    def batches(self, network: int, after: int = 0, limit: int | None = None) -> list[Batch]:
        query = sa.select(batches.c.value).where(batches.c.network == network, batches.c.id > after)
        rows = self.connection.scalars(query.order_by(batches.c.id).limit(limit))
        return [values.decode_batch(stored) for stored in rows]

    def latest_batches(
        self, network: int, state: BatchState, limit: int | None = None
    ) -> list[Batch]:
        query = sa.select(batches.c.value).where(
            batches.c.network == network, batches.c.state == state.value
        )
        rows = self.connection.scalars(query.order_by(batches.c.id.desc()).limit(limit))
        return [values.decode_batch(stored) for stored in rows]

    def heartbeat(self, network: int, batch: int) -> int:
        query = sa.select(batches.c.heartbeat).where(
            batches.c.network == network, batches.c.id == batch
        )
        return self.connection.scalar(query) or 0

    def revisions(self, network: int, after: int, most_bytes: int = 2**20) -> list[Revision]:
        """Return the revisions that follow one: at most 1000, and about `most_bytes` of them."""
        later = (events.c.network == network, events.c.revision > after)
        sizes = sa.select(events.c.revision, sa.func.length(events.c.value)).where(*later)
        last, first = after, sizes.order_by(events.c.revision).limit(1000)
        for revision, size in self.connection.execute(first).all():
            if most_bytes > 0:
                last, most_bytes = revision, most_bytes - size
        query = (
            sa.select(events).where(*later, events.c.revision <= last).order_by(events.c.revision)
        )
        return [
            Revision(row.revision, row.time, row.actor, values.decode_events(row.value))
            for row in self.connection.execute(query).all()
        ]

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
