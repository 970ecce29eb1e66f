"""Format 3: failures and an operator's settings are facts, and each leg has its own rate.

Format 2 marked a link as down, without saying whether it or one of its nodes had failed. Each mark
becomes a legacy failure, which restoring either ends. Nor did it say who set a link's latency and
risk groups, so they count as an operator's, and a registration that is silent keeps them.

Other values need no rewriting. A leg that states no rate has its reservation's, and freed room that
names no elements is offered to every waiting call.
"""

from typing import Any

import sqlalchemy as sa
from alembic import op
from msgspec import msgpack

revision = "3"
down_revision = "2"


def upgrade() -> None:
    """Rewrite each network's settings. The tables stay as they are."""
    connection = op.get_bind()
    rewrite = sa.text("UPDATE settings SET value = :value WHERE network = :id")
    for id, stored in connection.execute(sa.text("SELECT network, value FROM settings")).all():
        settings = msgpack.decode(stored)
        _upgrade_links(settings.get("network", {}))
        connection.execute(rewrite, {"id": id, "value": msgpack.encode(settings)})


def _upgrade_links(network: dict[str, Any]) -> None:
    """Give a network a failure for each link that is down, and mark the links' settings."""
    for link in network.get("links", ()):
        since = link.pop("down_since", 0)
        link.pop("down_revision", None)
        if link.get("down"):
            failure = {"link": link["id"], "until": link.get("down_until", 0), "since": since}
            network.setdefault("failures", []).append(failure | {"legacy": True})
        if own := [name for name in ("latency_us", "risk_groups") if link.get(name)]:
            link["set_by_operator"] = own
