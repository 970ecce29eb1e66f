"""The schema as it is now. Values are MessagePack; the other columns serve look-ups."""

from typing import Any

import sqlalchemy as sa

metadata = sa.MetaData()


def _only(condition: str) -> dict[str, Any]:
    """Make an index partial, so that the rows that it does not serve cost nothing."""
    return {"sqlite_where": sa.text(condition), "postgresql_where": sa.text(condition)}


networks = sa.Table(
    "networks",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("name", sa.Text, nullable=False, unique=True),
    sa.Column("revision", sa.BigInteger, nullable=False),
    sa.Column("value", sa.LargeBinary, nullable=False),
)

settings = sa.Table(
    "settings",
    metadata,
    sa.Column("network", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("value", sa.LargeBinary, nullable=False),
)

calls = sa.Table(
    "calls",
    metadata,
    sa.Column("network", sa.Integer, primary_key=True),
    sa.Column("sequence", sa.BigInteger, primary_key=True),
    sa.Column("tenant", sa.Text, nullable=False),
    sa.Column("id", sa.Text, nullable=False),
    sa.Column("state", sa.Text, nullable=False),
    sa.Column("batch", sa.BigInteger, nullable=False),
    sa.Column("value", sa.LargeBinary, nullable=False),
    sa.Column("ended", sa.BigInteger),
    sa.Index("calls_by_id", "network", "id", "tenant", unique=True),
    sa.Index("calls_by_state", "network", "state", "sequence"),
    sa.Index("calls_by_batch", "network", "batch", "sequence"),
    sa.Index("calls_by_tenant", "network", "tenant", "sequence", **_only("tenant <> ''")),
    sa.Index("calls_by_end", "network", "ended", **_only("ended IS NOT NULL")),
)

batches = sa.Table(
    "batches",
    metadata,
    sa.Column("network", sa.Integer, primary_key=True),
    sa.Column("id", sa.BigInteger, primary_key=True),
    sa.Column("state", sa.Text, nullable=False),
    sa.Column("value", sa.LargeBinary, nullable=False),
    sa.Index("batches_by_state", "network", "state", "id"),
)

events = sa.Table(
    "events",
    metadata,
    sa.Column("network", sa.Integer, primary_key=True),
    sa.Column("revision", sa.BigInteger, primary_key=True),
    sa.Column("time", sa.BigInteger, nullable=False),
    sa.Column("actor", sa.Text, nullable=False),
    sa.Column("value", sa.LargeBinary, nullable=False),
)

requests = sa.Table(
    "requests",
    metadata,
    sa.Column("network", sa.Integer, primary_key=True),
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("tenant", sa.Text, primary_key=True),
    sa.Column("time", sa.BigInteger, nullable=False),
    sa.Column("fingerprint", sa.LargeBinary, nullable=False),
    sa.Column("value", sa.LargeBinary, nullable=False),
    sa.Index("requests_by_time", "network", "time"),
)

parts = sa.Table(
    "parts",
    metadata,
    sa.Column("network", sa.Integer, primary_key=True),
    sa.Column("submission", sa.Text, primary_key=True),
    sa.Column("number", sa.Integer, primary_key=True),
    sa.Column("time", sa.BigInteger, nullable=False),
    sa.Column("value", sa.LargeBinary, nullable=False),
)
"""A large submission on its way in: part 0 is its manifest, and the others are its calls."""

leases = sa.Table(
    "leases",
    metadata,
    sa.Column("network", sa.Integer, primary_key=True),
    sa.Column("duty", sa.Text, primary_key=True),
    sa.Column("beat", sa.BigInteger, nullable=False),
)
"""A replica that is planning for a network keeps changing the `beat`. Zero means that none is."""

probes = sa.Table(
    "probes",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("value", sa.LargeBinary, nullable=False),
)
"""A few rows, rewritten to learn whether the ledger takes writes. Row −1 is the clock's heartbeat.
"""
