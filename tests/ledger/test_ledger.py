import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from msgspec.structs import replace

from cac_controller import State
from cac_controller.client import FailedPrecondition, Unavailable
from cac_controller.ledger import migrations, tables, values
from cac_controller.ledger.copying import back_up, copy_ledger
from cac_controller.ledger.database import FORMATS, Ledger
from cac_controller.ledger.writing import Transaction
from tests.support.builders import NET, call, hoses
from tests.support.service import CAC, Service, eventually, is_healthy


def test_the_migrations_build_the_declared_schema(database):
    with closing(Ledger(database)) as ledger, ledger.read() as reader:
        assert (
            compare_metadata(MigrationContext.configure(reader.connection), tables.metadata) == []
        )


def test_every_format_has_a_migration():
    scripts = ScriptDirectory(Path(migrations.__file__).parent).walk_revisions()
    assert tuple(script.revision for script in scripts)[::-1] == FORMATS


def test_a_ledger_from_a_newer_version_is_refused_untouched(database):
    with closing(Ledger(database)) as ledger, ledger.write() as transaction:
        transaction.connection.execute(sa.text("UPDATE alembic_version SET version_num = '999'"))
    before = Path(database).read_bytes() if "://" not in database else None
    with pytest.raises(FailedPrecondition, match="format 999, from a newer version"):
        Ledger(database)
    assert before is None or Path(database).read_bytes() == before


def test_a_sqlite_ledger_has_one_controller_and_is_never_another_programs_file(tmp_path):
    with (
        closing(Ledger(str(tmp_path / "cac.db"))),
        pytest.raises(FailedPrecondition, match="in use"),
    ):
        Ledger(str(tmp_path / "cac.db"))
    (tmp_path / "notes").write_text("not a database, " * 100)
    with pytest.raises(Unavailable, match="not a database"):
        Ledger(str(tmp_path / "notes"))


def test_a_live_backup_restores_into_an_empty_ledger(
    service, client, database, new_database, tmp_path
):
    client.set_hose_limits(NET, hoses())
    first = client.admit_call(NET, call("x", 60), request_id="once")
    subprocess.run([*CAC, "backup", tmp_path / "saved.db", "--database", database], check=True)
    client.admit_call(NET, call("after", 10))
    subprocess.run(
        [*CAC, "copy", restored := new_database(), "--database", tmp_path / "saved.db"], check=True
    )
    with Service(restored) as other:
        assert (
            list(other.client.list_calls(NET))
            == [other.client.admit_call(NET, call("x", 60), request_id="once")]
            == [first]
        )
        assert other.client.admit_call(NET, call("y", 41)).state is State.REJECTED
        with pytest.raises(FailedPrecondition, match="already holds"):
            copy_ledger(service.running.controller.ledger, other.running.controller.ledger)
    with pytest.raises(ValueError, match="already exists"):
        back_up(service.running.controller.ledger, tmp_path / "saved.db")


def test_verify_finds_an_overbooking_and_a_lost_call(database):
    with Service(database) as service:
        service.client.set_hose_limits(NET, hoses())
        booked, rejected, _ = (service.client.admit_call(NET, call(id, 60)) for id in "xyz")
    assert subprocess.run([*CAC, "verify", "--database", database]).returncode == 0
    forged = replace(rejected, sequence=2, state=State.RESERVED, reservation=booked.reservation)
    with closing(Ledger(database)) as ledger, ledger.write() as transaction:
        calls = tables.calls
        transaction.connection.execute(
            calls.update()
            .where(calls.c.id == "y")
            .values(state="reserved", value=values.encode(forged))
        )
        transaction.connection.execute(calls.delete().where(calls.c.id == "z"))
    result = subprocess.run(
        [*CAC, "verify", "--database", database], capture_output=True, text=True
    )
    assert result.returncode == 1
    assert (
        "ingress a is overbooked by 20 bit/s" in result.stdout
        and "3 calls were acknowledged, but 2" in result.stdout
    )


@pytest.mark.parametrize("landed", [False, True])
def test_a_write_with_an_unknown_fate_takes_effect_once(service, client, monkeypatch, landed):
    client.set_hose_limits(NET, hoses())
    store = Transaction.store

    def store_then_fail(transaction, *arguments):
        store(transaction, *arguments)
        if landed:
            transaction.connection.connection.cursor().execute("COMMIT")
        raise Unavailable("the connection was lost")

    with monkeypatch.context() as patch:
        patch.setattr(Transaction, "store", store_then_fail)
        with pytest.raises(Unavailable):
            client.admit_call(NET, call("x", 60), request_id="once")
    assert (
        client.get_availability(NET, "a", "b")[1:2]
        == [(call("x", 60).alternatives[0].start, 40)] * landed
    )
    assert client.admit_call(NET, call("x", 60), request_id="once").state is State.RESERVED
    assert client.admit_call(NET, call("y", 40)).state is State.RESERVED
    assert eventually(lambda: is_healthy(service.address))


def test_a_sqlite_that_allows_999_variables_takes_large_writes(tmp_path):
    def limit(connection, _):
        connection.setlimit(sqlite3.SQLITE_LIMIT_VARIABLE_NUMBER, 999)

    sa.event.listen(sa.Engine, "connect", limit)
    try:
        with Service(str(tmp_path / "cac.db")) as service:
            service.client.set_hose_limits(NET, hoses())
            service.client.submit_calls(NET, [call(f"c{n}", 1, n, n + 1) for n in range(1500)])
            assert service.client.commit_batch(NET).summary.accepted == 1500
    finally:
        sa.event.remove(sa.Engine, "connect", limit)
