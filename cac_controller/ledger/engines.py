"""From what `--database` says to an engine that is set up for a ledger."""

import sqlite3
from typing import Any, NamedTuple

import sqlalchemy as sa

from cac_controller.model.errors import InvalidInput

IDLE_SECONDS = 5
"""PostgreSQL ends a transaction that is silent this long, so a frozen replica loses its locks."""

LOCK_WAIT_MS = 100
"""After waiting this long for a network's lock, the writer gives other networks a turn."""


class Database(NamedTuple):
    """`name` is safe to show. Replicas can use a database that is `shared`."""

    name: str
    shared: bool
    engine: sa.Engine


def database_at(location: str) -> Database:
    """Connects to nothing yet."""
    url = _url(location)
    if url.get_backend_name() == "postgresql":
        name = url.set(query={}).render_as_string(hide_password=True)
        return Database(name, True, _postgresql(url))
    return Database(str(url.database), False, _sqlite(url))


def _url(location: str) -> sa.URL:
    scheme, is_url, _ = location.partition("://")
    if not is_url:
        url = sa.URL.create("sqlite", database=location)
    elif scheme in ("postgresql", "postgres", "postgresql+psycopg", "sqlite"):
        try:
            url = sa.make_url(location)
        except (sa.exc.ArgumentError, ValueError):
            raise InvalidInput("is not a valid URL", "database") from None
        if scheme != "sqlite":
            return url.set(drivername="postgresql+psycopg")
    else:
        raise InvalidInput("must be a file's path or a postgresql:// URL", "database")
    if url.database in (None, "", ":memory:"):
        raise InvalidInput("must name a file, since a ledger has to outlive a crash", "database")
    return url


def _sqlite(url: sa.URL) -> sa.Engine:
    engine = sa.create_engine(
        url, connect_args={"isolation_level": None, "timeout": 30}, pool_size=16
    )

    @sa.event.listens_for(engine, "connect")
    def configure(connection: sqlite3.Connection, _: Any) -> None:
        connection.execute("PRAGMA synchronous = FULL")  # NORMAL can lose commits on power loss
        connection.execute("PRAGMA cache_size = -65536")
        connection.execute("PRAGMA journal_size_limit = 67108864")

    return engine


def _postgresql(url: sa.URL) -> sa.Engine:
    options = (
        f"-c idle_in_transaction_session_timeout={IDLE_SECONDS}s -c "
        f"lock_timeout={LOCK_WAIT_MS}ms "
        f"{url.query.get('options', '')}"
    )
    arguments = {
        "options": options,
        "application_name": "cac-controller",
        "connect_timeout": 5,
        "tcp_user_timeout": 15_000,
        "keepalives_idle": 10,
    }
    engine = sa.create_engine(url, connect_args=arguments, pool_pre_ping=True, pool_size=10)

    @sa.event.listens_for(engine, "connect")
    def configure(connection: Any, _: Any) -> None:
        connection.execute(
            "SELECT set_config('synchronous_commit', 'on', false) "
            "WHERE current_setting('synchronous_commit') = 'off'"
        )
        connection.commit()

    return engine
