"""Opens a ledger on SQLite or PostgreSQL, migrates it, and hands out transactions."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql

from cac_controller.ledger import tables
from cac_controller.ledger.engines import IDLE_SECONDS, database_at
from cac_controller.ledger.reading import Reader
from cac_controller.ledger.writing import Transaction
from cac_controller.model.errors import FailedPrecondition, InvalidInput, Unavailable

FORMATS = ("1", "2", "3")
"""The revisions in migrations/versions, oldest first."""

_MIGRATION_LOCK = 0x636163
_LOCK_NOT_AVAILABLE = "55P03"


class Locked(Exception):
    """Another replica held a lock for too long. Nothing was written, so try again."""


class Ledger:
    """One process's access to a ledger. Any thread may `read`; only one may `write`.

    A SQLite ledger has one writing process, because concurrent checkpoints can corrupt it in
    many SQLite versions. A PostgreSQL ledger is `shared` between replicas.
    """

    def __init__(self, location: str, *, writable: bool = True) -> None:
        self.name, self.shared, self._engine = database_at(location)
        self._connection: sa.Connection | None = None
        with ExitStack() as opened:
            if not self.shared and not writable and not Path(self.name).is_file():
                raise InvalidInput("there is no such ledger", self.name)
            driver = self._engine.dialect.loaded_dbapi
            self.errors = (sa.exc.SQLAlchemyError, driver.Error)
            self._bad_values = (sa.exc.DataError, driver.DataError)
            if writable and not self.shared:
                opened.enter_context(_sole_writer(self.name))
            opened.callback(self._engine.dispose)
            opened.callback(self._disconnect)
            with self.read() as reader:
                found = self._format_of(reader.connection)
            current, self.is_new = found == FORMATS[-1], found is None
            if writable and not self.shared:
                with self._guarded(), self._engine.connect() as connection:
                    connection.exec_driver_sql("PRAGMA journal_mode = WAL")
            if writable and not current:
                self._migrate()
            elif not current:
                cause = (
                    "holds no ledger of this version's format; `cac serve` makes or migrates one"
                )
                advice = "" if self.is_new else ", so back it up with the older version first"
                raise FailedPrecondition(cause + advice, self.name)
            self.close = opened.pop_all().close

    def _format_of(self, connection: sa.Connection) -> str | None:
        """Return the ledger's format, or None if it is empty. Refuse a foreign or newer one."""
        present = sa.inspect(connection).get_table_names()
        if "alembic_version" not in present:
            if set(present) & set(tables.metadata.tables) or (present and not self.shared):
                raise FailedPrecondition("holds another program's tables", self.name)
            return None
        version = connection.scalar(sa.text("SELECT version_num FROM alembic_version"))
        if version not in FORMATS:
            cause = (
                f"has format {version}, from a newer version; this one reads up to {FORMATS[-1]}"
            )
            raise FailedPrecondition(cause, self.name)
        return str(version)

    def _migrate(self) -> None:
        from alembic import command  # which takes a while to import, and is seldom needed
        from alembic.config import Config

        with self.write() as transaction:
            if self.shared:
                transaction.take_any_time()
                transaction.connection.execute(
                    sa.select(sa.func.pg_advisory_xact_lock(_MIGRATION_LOCK))
                )
            config = Config()
            config.set_main_option("script_location", "cac_controller.ledger:migrations")
            config.attributes["connection"] = transaction.connection
            command.upgrade(config, "head")

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        """Turn the database's errors into Unavailable, except those that one bad value causes."""
        try:
            yield
        except self._bad_values:  # the fault of one request, and not of the ledger
            raise
        except self.errors as error:
            cause = str(getattr(error, "orig", None) or error).strip().splitlines()[0]
            raise Unavailable(f"the ledger failed: {cause}") from error

    @contextmanager
    def read(self) -> Iterator[Reader]:
        """Read one consistent snapshot."""
        with self._guarded(), self._engine.connect() as connection:
            if self.shared:
                connection.exec_driver_sql(
                    "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ; "
                    "SET LOCAL idle_in_transaction_session_timeout = 0; SET LOCAL lock_timeout = 0"
                )
            else:
                connection.exec_driver_sql("BEGIN")
            yield Reader(connection)

    @contextmanager
    def write(self) -> Iterator[Transaction]:
        """Write in one transaction, which is on disk when the block ends.

        After `Unavailable` it may or may not have taken effect.
        """
        with self._guarded():
            connection = self._connection = self._connection or self._engine.connect()
            try:
                with connection.begin():
                    yield Transaction(connection, shared=self.shared)
            except self.errors as error:
                if getattr(getattr(error, "orig", error), "sqlstate", "") == _LOCK_NOT_AVAILABLE:
                    self._evict_stalled()
                    raise Locked from error
                self._disconnect()
                raise

    def _evict_stalled(self) -> None:
        """End the sessions of replicas that froze in mid-statement while holding a lock."""
        with self._engine.begin() as connection:
            connection.exec_driver_sql(
                "SELECT pg_terminate_backend(pid) FROM pg_stat_activity "
                "WHERE application_name = 'cac-controller' AND datname = current_database() "
                "AND state = 'active' AND wait_event_type = 'Client' AND backend_xid IS NOT NULL "
                f"AND state_change < now() - interval '{IDLE_SECONDS} s'"
            )

    def _disconnect(self) -> None:
        if self._connection is not None:
            with suppress(*self.errors):
                self._connection.invalidate()
                self._connection.close()
            self._connection = None

    def swap_beat(self, network: int, duty: str, seen: int, new: int) -> int:
        """Set a lease's beat if it still reads `seen`, or is free. Return what it reads then."""
        leases = tables.leases
        swap = postgresql.insert(leases).values(network=network, duty=duty, beat=new)
        swap = swap.on_conflict_do_update(
            index_elements=list(leases.primary_key),
            set_={"beat": new},
            where=leases.c.beat.in_([seen, 0]),
        )
        own = leases.c.network == network, leases.c.duty == duty
        with self._guarded(), self._engine.connect() as connection:
            connection.execution_options(isolation_level="AUTOCOMMIT")
            connection.execute(swap)
            return connection.scalar(sa.select(leases.c.beat).where(*own)) or 0


@contextmanager
def _sole_writer(path: str) -> Iterator[None]:
    """Hold the lock file of a SQLite ledger, and refuse to if another controller has it."""
    try:
        lock = os.open(f"{os.path.realpath(path)}-lock", os.O_CREAT | os.O_RDWR, 0o600)
    except OSError as error:
        raise InvalidInput(f"cannot be opened: {error.strerror}", path) from None
    try:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise FailedPrecondition(
                "is in use by another controller; replicas need PostgreSQL", path
            ) from None
        yield
    finally:
        os.close(lock)
