"""Format 2: work that is owed, leases, when each call ended, and indexes for sweeps and tenants.

Format 1 does not say when a call ended, so those that have count as ending at their network's
last write. They can then be purged too late, but never too early.

The head's column gets a new name. A replica of format 1 that is still running then fails, where it
would otherwise rewrite heads without the work that they owe.
"""

from typing import Any

import sqlalchemy as sa
from alembic import op
from msgspec import msgpack

revision = "2"
down_revision = "1"


def _only(condition: str) -> dict[str, Any]:
    return {"sqlite_where": sa.text(condition), "postgresql_where": sa.text(condition)}


def upgrade() -> None:
    op.add_column("calls", sa.Column("ended", sa.BigInteger))
    _upgrade_networks()
    with op.batch_alter_table("networks") as networks:
        networks.alter_column("head", new_column_name="value")
    by_tenant = ["network", "tenant", "sequence"]
    op.create_index("calls_by_tenant", "calls", by_tenant, **_only("tenant <> ''"))
    op.create_index("calls_by_end", "calls", ["network", "ended"], **_only("ended IS NOT NULL"))
    op.create_index("requests_by_time", "requests", ["network", "time"])
    with op.batch_alter_table("batches") as batches:
        batches.drop_column("heartbeat")
    op.create_index("batches_by_state", "batches", ["network", "state", "id"])
    op.create_table(
        "parts",
        sa.Column("network", sa.Integer, primary_key=True),
        sa.Column("submission", sa.Text, primary_key=True),
        sa.Column("number", sa.Integer, primary_key=True),
        sa.Column("time", sa.BigInteger, nullable=False),
        sa.Column("value", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "leases",
        sa.Column("network", sa.Integer, primary_key=True),
        sa.Column("duty", sa.Text, primary_key=True),
        sa.Column("beat", sa.BigInteger, nullable=False),
    )


def _upgrade_networks() -> None:
    """Date the calls that have ended, and move what pricing has learnt out of the counters."""
    connection = op.get_bind()
    date_calls = sa.text(
        "UPDATE calls SET ended = :time WHERE network = :id "
        "AND state IN ('completed', 'rejected', 'cancelled', 'expired', 'displaced')"
    )
    rewrite = sa.text("UPDATE networks SET head = :head WHERE id = :id")
    for id, stored in connection.execute(sa.text("SELECT id, head FROM networks")).all():
        head = msgpack.decode(stored)
        for learnt in ("worth", "offers"):
            if learnt in head.get("totals", {}):
                head[learnt] = head["totals"].pop(learnt)
        connection.execute(date_calls, {"id": id, "time": head.get("time", 0)})
        connection.execute(rewrite, {"id": id, "head": msgpack.encode(head)})
