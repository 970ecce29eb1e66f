"""What a ledger keeps about the clock, and the times in it that a wrong clock leaves behind."""

import sqlalchemy as sa
from msgspec import Struct, msgpack
from sqlalchemy.dialects import postgresql, sqlite

from cac_controller.ledger.reading import Reader
from cac_controller.ledger.tables import events, probes
from cac_controller.ledger.writing import Transaction

_ROW = -1
"""The heartbeat's id among the probes. Like them, it is no part of a backup."""

_STORED = sa.select(probes.c.value).where(probes.c.id == _ROW)


class Heartbeat(Struct, frozen=True):
    """The `time` at which a controller last ran.

    `confirmed` is the time that an admin gave in the latest of so many `confirmations`.
    """

    time: float = 0.0
    confirmed: float = 0.0
    confirmations: int = 0


def read_heartbeat(reader: Reader) -> Heartbeat:
    stored = reader.connection.scalar(_STORED)
    return msgpack.decode(stored, type=Heartbeat) if stored else Heartbeat()


def lock_heartbeat(transaction: Transaction) -> Heartbeat:
    """Lock the heartbeat against other replicas until the transaction ends, and return it."""
    connection = transaction.connection
    insert = sqlite.insert if connection.dialect.name == "sqlite" else postgresql.insert
    first = insert(probes).values(id=_ROW, value=msgpack.encode(Heartbeat()))
    connection.execute(first.on_conflict_do_nothing())
    return msgpack.decode(connection.scalars(_STORED.with_for_update()).one(), type=Heartbeat)


def write_heartbeat(transaction: Transaction, heartbeat: Heartbeat) -> None:
    """Replace the heartbeat, which the transaction has locked."""
    row = probes.update().where(probes.c.id == _ROW)
    transaction.connection.execute(row.values(value=msgpack.encode(heartbeat)))


def revisions_after(reader: Reader, network: int, time: int) -> range:
    """Return a range that holds all of a network's revisions that are dated after a time."""
    ends = sa.select(sa.func.min(events.c.revision), sa.func.max(events.c.revision))
    later = ends.where(events.c.network == network, events.c.time > time)
    first, last = reader.connection.execute(later).one()
    return range(first, last + 1) if first else range(0)


def redate_revisions(transaction: Transaction, network: int, revisions: range, time: int) -> None:
    """Give a time to those of some revisions that are dated after it."""
    some = events.c.network == network, events.c.revision.between(revisions[0], revisions[-1])
    later = events.update().where(*some, events.c.time > time)
    transaction.connection.execute(later.values(time=time))
