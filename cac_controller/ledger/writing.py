"""Changes to a ledger, inside one transaction.

The statements of every admission go straight to the driver, many rows to a statement: building
them through SQLAlchemy, or handing over the GIL for each row, would cost more than deciding.
"""

import os
import random
import sqlite3
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import chain
from typing import Any

import sqlalchemy as sa
from msgspec import Raw

from cac_controller.ledger import values
from cac_controller.ledger.call_codec import RecordEncoder, decode_record
from cac_controller.ledger.reading import KEYS_PER_QUERY, NetworkRow, Reader
from cac_controller.ledger.values import Head, Remembered, RequestKey
from cac_controller.model.errors import Unavailable
from cac_controller.model.lifecycle import CallKey, CallRecord
from cac_controller.model.records import Batch, Event, Settings

REVISION_BYTES = 2**18
"""A write is split into revisions of up to this size, so that each fits one gRPC message.

A call that is larger gets a revision to itself. `call_codec` says what a call's size is.
"""

_ROWS = 500
_PROBE_ROWS = 16
_IDS_LOCK = 0x636164
_POSTGRESQL_VARIABLES = 65_535
_INSERTS = {
    "calls": "(network, sequence, tenant, id, state, batch, value, ended) VALUES {} "
    "ON CONFLICT (network, sequence) DO UPDATE SET state = excluded.state, "
    "batch = excluded.batch, value = excluded.value, ended = excluded.ended",
    "batches": "(network, id, state, value) VALUES {} ON CONFLICT (network, id) "
    "DO UPDATE SET state = excluded.state, value = excluded.value",
    "settings": (
        "(network, value) VALUES {} ON CONFLICT (network) DO UPDATE SET value = excluded.value"
    ),
    "events": "(network, revision, time, actor, value) VALUES {}",
    "requests": "(network, tenant, id, time, fingerprint, value) VALUES {} "
    "ON CONFLICT (network, id, tenant) DO UPDATE SET time = excluded.time, value = excluded.value",
    "parts": "(network, submission, number, time, value) VALUES {}",
    "probes": "(id, value) VALUES {} ON CONFLICT (id) DO UPDATE SET value = excluded.value",
}


@dataclass(slots=True)
class Changes:
    """The rows that a group of writes to one network will store."""

    calls: dict[CallKey, tuple[CallRecord, bytes]] = field(default_factory=dict)
    batches: dict[int, Batch] = field(default_factory=dict)
    settings: Settings | None = None
    revisions: list[tuple[int, int, str, bytes]] = field(default_factory=list)
    answers: dict[RequestKey, Remembered] = field(default_factory=dict)

    def log(self, head: Head, actor: str, events: Sequence[Event], encoder: RecordEncoder) -> None:
        """Add events as the next revisions, with the rows that they change, or raise and add none.

        A batch's event gets the last revision.
        """
        part: list[object] = []
        total = 0
        encoded = [encoder.encode(e.record) if e.record else (values.encode(e), 0) for e in events]
        for event, (stored, size) in zip(events, encoded, strict=True):
            if total and total + size > REVISION_BYTES:
                self._add_revision(head, actor, part)
                part, total = [], 0
            if (record := event.record) is not None:
                self.calls[record.key] = record, stored
                part.append((event.kind, Raw(stored)))
                total += size
            else:
                part.append(Raw(stored))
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
    """Reads and writes a ledger inside one database transaction."""

    def __init__(self, connection: sa.Connection, *, shared: bool) -> None:
        super().__init__(connection)
        self._shared = shared
        self._cursor = connection.connection.cursor()
        self._variables = _POSTGRESQL_VARIABLES
        if isinstance(driver := connection.connection.driver_connection, sqlite3.Connection):
            self._variables = driver.getlimit(sqlite3.SQLITE_LIMIT_VARIABLE_NUMBER)
            self._cursor.execute("BEGIN IMMEDIATE")

    def _run(self, sql: str, parameters: Sequence[object]) -> Any:
        self._cursor.execute(sql.replace("?", "%s") if self._shared else sql, parameters)
        return self._cursor

    def _insert(self, table: str, rows: Sequence[tuple[object, ...]]) -> None:
        most = min(_ROWS, self._variables // len(rows[0])) if rows else 1
        for first in range(0, len(rows), most):
            part = rows[first : first + most]
            self._run(_insert_sql(table, len(part[0]), len(part)), list(chain.from_iterable(part)))

    def _find(
        self, table: str, columns: str, network: int, keys: Collection[tuple[str, str]]
    ) -> Iterator[Any]:
        """Yield the rows of a table that have one of some (tenant, id) keys."""
        ids = [id for _, id in keys]
        for first in range(0, len(ids), KEYS_PER_QUERY):
            part = ids[first : first + KEYS_PER_QUERY]
            sql = (
                f"SELECT tenant, id, {columns} FROM {table} WHERE network = ? AND id IN "
                f"({', '.join('?' * len(part))})"
            )
            yield from (
                row for row in self._run(sql, [network, *part]).fetchall() if row[:2] in keys
            )

    def take_any_time(self) -> None:
        """Lift the limits on silence and on waiting, for a transaction that serves no request."""
        if self._shared:
            self._run("SET LOCAL idle_in_transaction_session_timeout = 0", [])
            self._run("SET LOCAL lock_timeout = 0", [])

    def lock(self, name: str, *, create: bool) -> NetworkRow | None:
        """Lock a network's row against other replicas until this ends, and return it."""
        sql = "SELECT id, value FROM networks WHERE name = ?" + (
            " FOR UPDATE" if self._shared else ""
        )
        while not (rows := self._run(sql, [name]).fetchall()) and create:
            self._lock_ids()
            self._run(
                "INSERT INTO networks (id, name, revision, value) "
                "SELECT COALESCE(MAX(id), 0) + 1, ?, 0, ? FROM networks WHERE true ON "
                "CONFLICT DO NOTHING",
                [name, values.encode(Head())],
            )
        return NetworkRow(rows[0][0], name, values.decode_head(rows[0][1])) if rows else None

    def _lock_ids(self) -> None:
        """Let one replica at a time choose a network's id."""
        if self._shared:
            self._run("SELECT pg_advisory_xact_lock(?)", [_IDS_LOCK])

    def find_calls(self, network: int, keys: Collection[CallKey]) -> dict[CallKey, CallRecord]:
        rows = self._find("calls", "value", network, keys)
        return {(tenant, id): decode_record(stored)[0] for tenant, id, stored in rows}

    def find_answers(
        self, network: int, keys: Collection[RequestKey]
    ) -> dict[RequestKey, Remembered]:
        """Return the stored answers to those of some requests that were seen before."""
        rows = self._find("requests", "fingerprint, value", network, keys)
        return {row[:2]: Remembered(*row[2:]) for row in rows}

    def store(self, network: int, base: int, head: Head, changes: Changes) -> None:
        """Swap the revision from `base` to the head's, change the rows and append the events."""
        sql = "UPDATE networks SET revision = ?, value = ? WHERE id = ? AND revision = ?"
        if self._run(sql, [head.revision, values.encode(head), network, base]).rowcount != 1:
            raise Unavailable("another replica changed the network meanwhile")
        if changes.settings:
            self._insert("settings", [(network, values.encode(changes.settings))])
        calls = [
            (network, r.sequence, *key, str(r.state), r.batch, stored, _ended(r, head))
            for key, (r, stored) in changes.calls.items()
        ]
        self._insert("calls", calls)
        self._insert(
            "batches",
            [(network, b.id, str(b.state), values.encode(b)) for b in changes.batches.values()],
        )
        self._insert("events", [(network, *revision) for revision in changes.revisions])
        answers = changes.answers.items()
        self._insert("requests", [(network, *key, head.time, *answer) for key, answer in answers])

    def add_parts(
        self, network: int, submission: str, parts: Sequence[tuple[int, bytes]], now: int
    ) -> None:
        """Store numbered parts of a large submission."""
        self._insert("parts", [(network, submission, number, now, part) for number, part in parts])

    def drop_part(self, network: int, submission: str, number: int) -> None:
        sql = "DELETE FROM parts WHERE network = ? AND submission = ? AND number = ?"
        self._run(sql, [network, submission, number])

    def renumber(self, network: int) -> int:
        """Give a network's row a new id, which leaves all its other rows behind. Return that id."""
        self._lock_ids()
        ((new,),) = self._run("SELECT MAX(id) + 1 FROM networks", []).fetchall()
        self._run("UPDATE networks SET id = ? WHERE id = ?", [new, network])
        return int(new)

    def probe(self, size: int) -> None:
        """Write `size` bytes, to learn whether writes succeed.

        The row is chosen at random, so replicas seldom wait for each other.
        """
        self._insert(
            "probes", [(random.randrange(_PROBE_ROWS if self._shared else 1), os.urandom(size))]
        )


def _ended(record: CallRecord, head: Head) -> int | None:
    """Return the value of a call's `ended` column: now, or None while it is live."""
    return None if record.is_live else head.time
