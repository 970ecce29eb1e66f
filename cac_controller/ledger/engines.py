"""Makes the SQLAlchemy engine for a ledger, on SQLite or PostgreSQL."""

import os
import sqlite3
from typing import Any, NamedTuple, Self

import psycopg
import sqlalchemy as sa

from cac_controller.ledger import locations
from cac_controller.model.errors import FailedPrecondition, InvalidInput

IDLE_SECONDS = 5
"""PostgreSQL ends a transaction that is silent this long, so a frozen replica loses its locks."""

LOCK_WAIT_MS = 100
"""After waiting this long for a network's lock, the writer gives other networks a turn."""

OLDEST_SQLITE = (3, 24)
"""The first version with ON CONFLICT DO UPDATE. Row values and partial indexes are older."""

_NETWORK_TIMEOUTS = {"connect_timeout": "5", "tcp_user_timeout": "15000", "keepalives_idle": "10"}
"""Defaults for libpq. Shorter leaves a dead host sooner; longer bears with a slow one."""

_WHOLE_UNICODE = ("UTF8", "SQL_ASCII")
"""The encodings that can hold any name. SQL_ASCII converts nothing, so it keeps UTF-8 as sent."""


class Database(NamedTuple):
    """An engine, a `name` that is safe to show, and whether replicas can share the database."""

    name: str
    shared: bool
    engine: sa.Engine


def database_at(location: str) -> Database:
    """Return the database that `--database` names, without connecting to it yet."""
    if locations.is_postgresql(location):
        parameters = locations.postgresql_parameters(location)
        return Database(locations.postgresql_name(parameters), True, _postgresql(parameters))
    url = locations.sqlite_url(location)
    return Database(str(url.database), False, _sqlite(url))


def _sqlite(url: sa.URL) -> sa.Engine:
    """Return an engine whose connections sync every commit to disk."""
    if sqlite3.sqlite_version_info < OLDEST_SQLITE:
        found, needed = (
            ".".join(map(str, v)) for v in (sqlite3.sqlite_version_info, OLDEST_SQLITE)
        )
        raise FailedPrecondition(
            f"this Python has SQLite {found}, and a ledger needs {needed} or later; "
            "upgrade it, or use PostgreSQL",
            "database",
        )
    engine = sa.create_engine(
        url, connect_args={"isolation_level": None, "timeout": 30}, pool_size=16
    )

    @sa.event.listens_for(engine, "connect")
    def configure(connection: sqlite3.Connection, _: Any) -> None:
        connection.execute("PRAGMA synchronous = FULL")  # NORMAL can lose commits on power loss
        connection.execute("PRAGMA cache_size = -65536")
        connection.execute("PRAGMA journal_size_limit = 67108864")

    return engine


def _postgresql(parameters: dict[str, str]) -> sa.Engine:
    """Return an engine with our timeouts, unless the user set them, and with durable commits."""
    variables = {key: os.environ.get(name) for key, name in locations.LIBPQ_KEYWORDS.items()}
    chosen = {key: value for key, value in variables.items() if value} | parameters
    options = (
        f"-c idle_in_transaction_session_timeout={IDLE_SECONDS}s -c "
        f"lock_timeout={LOCK_WAIT_MS}ms "
        f"{parameters.get('options', '')}"  # PGOPTIONS does not count
    )
    defaults = dict(_NETWORK_TIMEOUTS)
    if "," in chosen.get("host", "") + chosen.get("hostaddr", ""):
        defaults["target_session_attrs"] = "read-write"
    arguments = {
        **{keyword: value for keyword, value in defaults.items() if keyword not in chosen},
        **parameters,
        "options": options,
        "application_name": "cac-controller",  # how replicas know each other's sessions
        "client_encoding": "UTF8",
    }
    engine = sa.create_engine(
        "postgresql+psycopg://", connect_args=arguments, pool_pre_ping=True, pool_size=10
    )

    @sa.event.listens_for(engine, "connect")
    def configure(connection: psycopg.Connection[Any], _: Any) -> None:
        _check_encoding(connection, locations.postgresql_name(parameters))
        connection.execute(
            "SELECT set_config('synchronous_commit', 'on', false) "
            "WHERE current_setting('synchronous_commit') = 'off'"
        )
        connection.commit()

    return engine


def _check_encoding(connection: psycopg.Connection[Any], name: str) -> None:
    """Refuse a database whose encoding cannot hold every name, unless it has a ledger already."""
    encoding = connection.info.parameter_status("server_encoding")
    if encoding in _WHOLE_UNICODE:
        return
    if connection.execute("SELECT to_regclass('alembic_version')").fetchone() == (None,):
        connection.close()
        raise FailedPrecondition(
            f"has the encoding {encoding}, which cannot hold every name; "
            "create the database with ENCODING 'UTF8' TEMPLATE template0",
            name,
        )
    connection.cursor_factory = _LimitedEncodingCursor


class _LimitedEncodingCursor(psycopg.Cursor[Any]):
    """Reports a name that the database cannot encode as bad input, and not as an outage."""

    def execute(self, *arguments: Any, **options: Any) -> Self:
        try:
            return super().execute(*arguments, **options)
        except psycopg.errors.UntranslatableCharacter:
            encoding = self.connection.info.parameter_status("server_encoding")
            raise InvalidInput(
                f"a name holds a character that the ledger's encoding, {encoding}, lacks; "
                "`cac copy` can move the ledger to a UTF8 database"
            ) from None
