"""What `--database` is taken for. Nothing here connects to PostgreSQL."""

import sqlite3
import traceback
from contextlib import closing

import pytest

from cac_controller.client import FailedPrecondition, InvalidInput
from cac_controller.ledger.database import Ledger
from cac_controller.ledger.engines import database_at
from cac_controller.ledger.locations import postgresql_parameters


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    ("location", "name"),
    [
        ("host=db dbname=cac user=u password=secret", "u@db/cac"),
        (" dbname = cac\npassword='a://secret b' port=1 host=a,b\n", "a:1,b:1/cac"),
        ("password=secret hostaddr=::1", "[::1]/"),
        ("postgresql://u:secret@a:1,[::1]:2/cac", "u@a:1,[::1]:2/cac"),
        ("postgres://%2Frun%2Fpostgresql/cac?password=secret", "%2Frun%2Fpostgresql/cac"),
        ("postgresql+psycopg://u:secret@/cac?host=a:1&host=b:2", "u@a:1,b:2/cac"),
        ("postgresql://db:1/cac?password=a@secret&sslpassword=secret", "db:1/cac"),
        ("postgresql://u:a@secret/secret?secret@db/cac\n", "u@db/cac"),
        ("postgresql://u:secret@db/my@cac", "u@db/my@cac"),
        ("postgresql://u:secret@db", "u@db/"),
        ("postgresql://", "/"),
        ("postgresql://u:secret@db/a:b@c", "u@db/a:b@c"),
        ("postgresql://[fe80::1%eth0]:1/cac", "[fe80::1%eth0]:1/cac"),
        ("postgresql:///cac?host=/a:1&host=/b:2", "%2Fa:1,%2Fb:2/cac"),
        ("postgresql:///cac?host=/a:1", "[/a:1]/cac"),
    ],
)
def test_postgresql_is_recognised_and_named_without_its_password(location, name):
    database = database_at(location)
    assert (database.name, database.shared) == (f"postgresql://{name}", True)
    assert "secret" not in repr(database)


@pytest.mark.parametrize("password", ["a@b", "a/b?c#d", "a:b +é", "%z"])
def test_a_password_in_a_url_need_not_be_encoded(password):
    found = postgresql_parameters(f"postgresql://u@site:{password}@db/cac?options=-c+a=1")
    expected = {"user": "u@site", "host": "db", "dbname": "cac", "options": "-c a=1"}
    assert found == expected | {"password": password}


@pytest.mark.parametrize(
    "location",
    [
        "host=db password=my secret",
        "host=db password='secret",
        "host=db user= password=secret",
        "host=db;dbname=cac;password=secret",
        "hots=db password=secret",
        "hots=db passwd=secret",
        "PGPASSWORD=secret host=db",
        "dbname=postgresql://u:secret@db/cac",
        "Host=db Password=secret",
        "Server=db;Uid=u;Pwd=secret",
        '"host=db password=secret"',
        "postgresql://u:secret/cac",
        "postgresql://u:secret@[db/cac",
        "postgresql://u:secret%00@db/cac",
        "postgresql://db/cac&password=secret",
        "postgresql://db/cac?pasword=secret",
        "postgresql:/u:secret@db/cac",
        "postgresql//u:secret@db/cac",
        "jdbc:postgresql://db/cac?password=secret",
        "mysql://u:secret@db/cac",
        "sqlite://u:secret@db/cac",
        "u:secret@db/cac",
        ":memory:",
        "sqlite:///",
        " ",
    ],
)
def test_what_libpq_cannot_read_or_would_show_a_password_is_refused_unquoted(location, folder):
    with pytest.raises(InvalidInput) as refusal:
        Ledger(location)
    assert "secret" not in "".join(traceback.format_exception(refusal.value, limit=0))
    assert not any(folder.iterdir())


@pytest.mark.parametrize(
    ("location", "file"),
    [
        ("sqlite:///cac.db", "cac.db"),
        ("./host=db dbname=cac", "host=db dbname=cac"),
        ("./password=x", "password=x"),
        *((name, name) for name in ("cac", "postgres.db", "run=2.db", "a b@c", "mon-10:30.db")),
        *((name, name) for name in ("database=cac", "db:5432", "$DB", "file:cac.db?mode=memory")),
    ],
)
def test_an_unusual_file_name_is_still_a_file(location, file, folder):
    with closing(Ledger(location)) as ledger:
        assert not ledger.shared and (folder / file).is_file()


def test_a_ledger_in_a_file_named_like_a_connection_string_is_not_abandoned():
    Ledger("./host=db dbname=cac").close()
    with pytest.raises(InvalidInput, match=r"both PostgreSQL and a file.*cac copy"):
        database_at("host=db dbname=cac")


def test_an_old_sqlite_is_refused_by_name(monkeypatch, folder):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 23, 1))
    with pytest.raises(FailedPrecondition, match=r"SQLite 3\.23\.1.*needs 3\.24"):
        Ledger("cac.db")
    assert not any(folder.iterdir())
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 24, 0))
    Ledger("cac.db").close()
