"""Copies a ledger while it is in use: as a backup, or to move it to another database."""

import os
import tempfile
from contextlib import closing
from pathlib import Path

import sqlalchemy as sa

from cac_controller.ledger import tables
from cac_controller.ledger.database import Ledger
from cac_controller.model.errors import FailedPrecondition, InvalidInput

_ROWS = 2000


def copy_ledger(source: Ledger, target: Ledger) -> None:
    """Copy one consistent snapshot into an empty ledger, in one transaction."""
    with source.read() as reader, target.write() as transaction:
        transaction.take_any_time()
        if transaction.networks():
            raise FailedPrecondition(
                "already holds networks; copy into an empty ledger", target.name
            )
        for table in tables.metadata.tables.values():
            if table not in (tables.probes, tables.leases):
                rows = reader.connection.execute(
                    sa.select(table).execution_options(yield_per=_ROWS)
                )
                for part in rows.mappings().partitions():
                    transaction.connection.execute(table.insert(), [dict(row) for row in part])


def back_up(source: Ledger, path: Path) -> None:
    """Write a snapshot as a SQLite ledger. The file appears only when it is whole and on disk."""
    if path.exists():
        raise InvalidInput("already exists; name a new file", str(path))
    try:
        with tempfile.TemporaryDirectory(dir=path.parent) as folder:
            with closing(Ledger(str(draft := Path(folder, "backup")))) as target:
                copy_ledger(source, target)
            draft.rename(path)
        os.fsync(parent := os.open(path.parent, os.O_RDONLY))
        os.close(parent)
    except OSError as error:
        raise InvalidInput(f"cannot be written: {error.strerror}", str(path)) from None
