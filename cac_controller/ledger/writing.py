"""Changes to a ledger, inside one transaction.

The statements of every admission go straight to the driver, many rows to a statement: building
them through SQLAlchemy, or handing over the GIL for each row, would cost more than deciding.
"""

import os
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import chain
from typing import Any, NamedTuple

import sqlalchemy as sa
from msgspec import Raw

from cac_controller.ledger import tables, values
from cac_controller.ledger.engines import IDLE_SECONDS
from cac_controller.ledger.reading import NetworkRow, Reader
from cac_controller.ledger.values import Head
from cac_controller.model.errors import Unavailable
from cac_controller.model.lifecycle import CallKey, CallRecord
from cac_controller.model.records import Batch, Event, Settings

REVISION_BYTES = 2**18
"""A write is split into revisions of about this size, so that each fits one gRPC message."""

_ROWS = 500
_INSERTS = {
    "calls": "(network, sequence, tenant, id, state, batch, value) VALUES {} ON CONFLICT "
    "(network, sequence) "
    "DO UPDATE SET state = excluded.state, batch = excluded.batch, value = excluded.value",
    "batches": "(network, id, state, value) VALUES {} ON CONFLICT (network, id) "
    "DO UPDATE SET state = excluded.state, value = excluded.value",
    "settings": (
        "(network, value) VALUES {} ON CONFLICT (network) DO UPDATE SET value = excluded.value"
    ),
    "events": "(network, revision, time, actor, value) VALUES {}",
    "requests": "(network, tenant, id, time, fingerprint, value) VALUES {}",
    "probes": "(id, value) VALUES {} ON CONFLICT (id) DO UPDATE SET value = excluded.value",
}


RequestKey = tuple[str, str]
"""A caller's tenant and a request id."""


class Remembered(NamedTuple):
    """A request's fingerprint, and its encoded answer."""

    fingerprint: bytes
    answer: bytes


@dataclass(slots=True)
class Changes:
    """What a group of writes to one network adds up to."""

    calls: dict[CallKey, tuple[CallRecord, bytes]] = field(default_factory=dict)
    batches: dict[int, Batch] = field(default_factory=dict)
    settings: Settings | None = None
    revisions: list[tuple[int, int, str, bytes]] = field(default_factory=list)
    answers: dict[RequestKey, Remembered] = field(default_factory=dict)

    def log(self, head: Head, actor: str, events: Sequence[Event]) -> None:
        """Add events as the next revisions. A batch's event always gets the last one."""
        part: list[object] = []
        size = 0
        for event in events:
            if size > REVISION_BYTES:
                self._add_revision(head, actor, part)
                part, size = [], 0
            if (record := event.record) is not None:
                stored = values.encode(record)
                self.calls[record.key] = record, stored
                part.append((event.kind, Raw(stored)))
                size += len(stored)
            else:
                part.append(event)
                if event.batch:
                    self.batches[event.batch.id] = event.batch
                self.settings = event.settings or self.settings
        if part:
            self._add_revision(head, actor, part)

    def _add_revision(self, head: Head, actor: str, events: list[object]) -> None:
        head.revision += 1
        self.revisions.append((head.revision, head.time, actor, values.encode(events)))


@lru_cache(maxsize=4096)
def _insert_sql(table: str, width: int, count: int) -> str:
    row = f"({', '.join('?' * width)})"
    return f"INSERT INTO {table} {_INSERTS[table].format(', '.join([row] * count))}"


class Transaction(Reader):
    def __init__(self, connection: sa.Connection, *, shared: bool) -> None:
        super().__init__(connection)
        self._shared = shared
        self._cursor = connection.connection.cursor()
        if not shared:
            self._cursor.execute("BEGIN IMMEDIATE")

    def _run(self, sql: str, parameters: Sequence[object]) -> Any:
        self._cursor.execute(sql.replace("?", "%s") if self._shared else sql, parameters)
        return self._cursor

    def _insert(self, table: str, rows: Sequence[tuple[object, ...]]) -> None:
        for first in range(0, len(rows), _ROWS):
            part = rows[first : first + _ROWS]
            self._run(_insert_sql(table, len(part[0]), len(part)), list(chain.from_iterable(part)))

    def _find(
        self, table: str, columns: str, network: int, keys: Collection[tuple[str, str]]
    ) -> Iterator[Any]:
        ids = [id for _, id in keys]
        for first in range(0, len(ids), _ROWS):
            part = ids[first : first + _ROWS]
            sql = (
                f"SELECT tenant, id, {columns} FROM {table} WHERE network = ? AND id IN "
                f"({', '.join('?' * len(part))})"
            )
            yield from (
                row for row in self._run(sql, [network, *part]).fetchall() if row[:2] in keys
            )

    def allow(self, seconds: float) -> None:
        """Announce that this transaction will be silent for longer than usual."""
        if self._shared:
            sql = "SELECT set_config('idle_in_transaction_session_timeout', ?, true)"
            self._run(sql, [f"{IDLE_SECONDS + int(seconds)}s"])

    def lock(self, name: str, *, create: bool) -> NetworkRow | None:
        """Return a network's row, which no other replica can change until this ends."""
        sql = "SELECT id, head FROM networks WHERE name = ?" + (
            " FOR UPDATE" if self._shared else ""
        )
        while not (rows := self._run(sql, [name]).fetchall()) and create:
            self._run(
                "INSERT INTO networks (id, name, revision, head) "
                "SELECT COALESCE(MAX(id), 0) + 1, ?, 0, ? FROM networks WHERE true ON "
                "CONFLICT DO NOTHING",
                [name, values.encode(Head())],
            )
        return NetworkRow(rows[0][0], name, values.decode_head(rows[0][1])) if rows else None

    def find_calls(self, network: int, keys: Collection[CallKey]) -> dict[CallKey, CallRecord]:
        rows = self._find("calls", "value", network, keys)
        return {(tenant, id): values.decode_record(stored) for tenant, id, stored in rows}

    def find_answers(
        self, network: int, keys: Collection[RequestKey]
    ) -> dict[RequestKey, Remembered]:
        rows = self._find("requests", "fingerprint, value", network, keys)
        return {row[:2]: Remembered(*row[2:]) for row in rows}

    def store(self, network: int, base: int, head: Head, changes: Changes) -> None:
        """Swap the revision from `base` to the head's, change the rows and append the events."""
        sql = "UPDATE networks SET revision = ?, head = ? WHERE id = ? AND revision = ?"
        if self._run(sql, [head.revision, values.encode(head), network, base]).rowcount != 1:
            raise Unavailable("another replica changed the network meanwhile")
        if changes.settings:
            self._insert("settings", [(network, values.encode(changes.settings))])
        self._insert(
            "calls",
            [
                (network, record.sequence, tenant, id, str(record.state), record.batch, stored)
                for (tenant, id), (record, stored) in changes.calls.items()
            ],
        )
        self._insert(
            "batches",
            [(network, b.id, str(b.state), values.encode(b)) for b in changes.batches.values()],
        )
        self._insert("events", [(network, *revision) for revision in changes.revisions])
        answers = changes.answers.items()
        self._insert("requests", [(network, *key, head.time, *answer) for key, answer in answers])

    def erase(self, network: int) -> None:
        """Delete everything about a network but its head."""
        for table in tables.metadata.tables.values():
            if "network" in table.c:
                self.connection.execute(table.delete().where(table.c.network == network))

    def forget(self, network: int, head: Head, before: int) -> None:
        """Drop events and answered requests from before a time, and note that in the head."""
        events, requests = tables.events, tables.requests
        own = events.c.network == network
        recent = sa.select(events.c.revision).where(own, events.c.time >= before)
        first = self.connection.scalar(recent.order_by(events.c.revision).limit(1))
        head.oldest = head.revision if first is None else first - 1
        self.connection.execute(events.delete().where(own, events.c.revision <= head.oldest))
        self.connection.execute(
            requests.delete().where(requests.c.network == network, requests.c.time < before)
        )

    def probe(self) -> None:
        """Write more than a typical admission does, to learn whether writes succeed."""
        self._insert("probes", [(1, os.urandom(2**18))])
