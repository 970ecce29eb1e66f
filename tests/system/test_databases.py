"""The ways to name a PostgreSQL database, and the encodings that it may have."""

import subprocess
import uuid
from contextlib import closing, contextmanager
from urllib.parse import quote

import pytest

from cac_controller import Client, State
from cac_controller.client import InvalidInput
from cac_controller.ledger import engines
from cac_controller.ledger.database import Ledger
from tests.support.builders import NET, call, hoses
from tests.support.postgres import Postgres
from tests.support.service import CAC, Process, Service, eventually, free_port, is_healthy

PASSWORD = "secret/ %z?#:'+é"
UNICODE = "Zürich-東京-🛰"


def name_of(url):
    return url.rpartition("/")[2]


@contextmanager
def session(location):
    """Yield one of the driver's connections, as a ledger sets it up."""
    engine = engines.database_at(location).engine
    try:
        with engine.connect() as connection:
            yield connection.connection.driver_connection
    finally:
        engine.dispose()


def setting(connection, name):
    return connection.execute(f"SHOW {name}").fetchone()[0]


def failure_to_serve(location):
    places = ["--listen", "127.0.0.1:0", "--metrics-listen", "127.0.0.1:0"]
    command = [*CAC, "serve", *places, "--database", location]
    result = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert result.returncode == 1 and "Traceback" not in result.stderr, result.stderr
    return result.stderr


@pytest.fixture(scope="module")
def user(postgres):
    postgres.new_user(name := f"{uuid.uuid4().hex}@site", PASSWORD)
    return name


@pytest.mark.parametrize(
    "form",
    [
        "host=127.0.0.1 port={port} dbname={name} user={user} password='{escaped}'",
        "host={folder} port={port} dbname={name} user=cac",
        "postgresql://cac@{encoded_folder}:{port}/{name}",
        "postgresql://cac@127.0.0.1:{closed},127.0.0.1:{port}/{name}",
        "postgresql://{user}:{encoded}@127.0.0.1:{port}/{name}",
        "postgres://{user}:{raw}@127.0.0.1:{port}/{name}",
        "postgresql+psycopg://cac@/{name}?host=127.0.0.1:{closed}&host=127.0.0.1:{port}",
        "postgresql://cac@:{port}/{name}?host={folder}",
        "postgresql://127.0.0.1:{port}/{name}?user={user}&password={encoded}",
    ],
)
def test_each_form_reaches_the_same_database(postgres, user, form):
    name = name_of(postgres.new_database())
    location = form.format(
        name=name,
        port=postgres.port,
        closed=free_port(),
        folder=postgres.socket_folder,
        encoded_folder=quote(postgres.socket_folder, safe=""),
        user=user,
        raw=PASSWORD,
        encoded=quote(PASSWORD, safe=""),
        escaped=PASSWORD.replace("'", r"\'"),
    )
    with session(location) as connection:
        assert connection.info.dbname == name


def test_keywords_give_replicas_one_ledger_and_no_log_shows_the_password(postgres, user, tmp_path):
    url = postgres.new_database()
    place = f"host=127.0.0.1 port={postgres.port} dbname={name_of(url)} user={user}"
    escaped = PASSWORD.replace("'", r"\'")
    keywords = f"{place} password='{escaped}'"
    with (
        Process(keywords, tmp_path / "log", "--log-level", "debug") as one,
        one.client() as client,
        Service(url) as two,
    ):
        client.set_hose_limits(NET, hoses())
        assert two.client.list_networks() == [NET]
    refusal = failure_to_serve(f"{place} password=wrong-secret")
    assert name_of(url) in one.log.read_text() and "password authentication failed" in refusal
    assert "secret" not in one.log.read_text() + refusal


def test_the_users_options_and_timeouts_come_before_ours(postgres, monkeypatch):
    url = postgres.new_database()
    with session(url) as plain:
        assert plain.info.get_parameters()["connect_timeout"] == "5"
        assert setting(plain, "lock_timeout") != "0"
    query = "connect_timeout=9&keepalives_idle=77&options=-c+lock_timeout=3s%20-c+work_mem%3D7MB"
    with session(f"{url}?{query}") as own:
        found = own.info.get_parameters()
        assert (found["connect_timeout"], found["keepalives_idle"]) == ("9", "77")
        assert (setting(own, "lock_timeout"), setting(own, "work_mem")) == ("3s", "7MB")
        assert setting(own, "idle_in_transaction_session_timeout") == f"{engines.IDLE_SECONDS}s"
    monkeypatch.setenv("PGCONNECT_TIMEOUT", "8")
    monkeypatch.setenv("PGOPTIONS", "-c work_mem=6MB")
    with session(url) as inherited:
        assert setting(inherited, "work_mem") != "6MB"  # a search_path there would hide a ledger
        assert {o.keyword: o.val for o in inherited.pgconn.info}[b"connect_timeout"] == b"8"


def test_of_several_hosts_the_writable_one_is_used_also_after_they_swap():
    with Postgres() as first, Postgres() as second:
        first.become_standby()
        both = f"postgresql://cac@127.0.0.1:{first.port},127.0.0.1:{second.port}/postgres"
        with session(f"{both}?target_session_attrs=any") as chosen:
            assert chosen.info.port == first.port
        with session(f"postgresql://cac@127.0.0.1:{first.port}/postgres") as alone:
            assert setting(alone, "in_hot_standby") == "on"  # as `cac backup` may want
        with closing(Ledger(both)) as ledger:
            second.become_standby()
            first.promote()
            with ledger.read() as reader:
                assert reader.connection.connection.driver_connection.info.port == first.port


@pytest.mark.parametrize(
    ("encoding", "query"), [("SQL_ASCII", ""), ("UTF8", "?client_encoding=LATIN1")]
)
def test_every_name_is_kept_whatever_the_connections_encoding(postgres, encoding, query):
    with Service(postgres.new_database_in(encoding) + query) as service:
        service.client.set_hose_limits(UNICODE, hoses())
        asked = call(UNICODE, 60, tenant=UNICODE)
        booked = service.client.admit_call(UNICODE, asked, request_id=UNICODE)
        client = service.restart()
        assert client.list_networks() == [UNICODE]
        assert client.admit_call(UNICODE, asked, request_id=UNICODE) == booked
        assert client.get_call(UNICODE, UNICODE, tenant=UNICODE) == booked


@pytest.mark.parametrize("encoding", ["LATIN1", "EUC_TW", "MULE_INTERNAL"])
def test_no_ledger_is_begun_in_an_encoding_that_lacks_characters(postgres, encoding):
    assert encoding in failure_to_serve(postgres.new_database_in(encoding))


def test_a_released_ledger_in_latin1_opens_and_can_be_moved(postgres, release, tmp_path):
    url = postgres.new_database_in("LATIN1")
    with Process(url, tmp_path / "log", command=release.cac) as old, Client(old.address) as client:
        client.set_hose_limits("Zürich", hoses())
        booked = client.admit_call("Zürich", call("é", 60))
    with Service(url) as service:
        eventually(lambda: is_healthy(service.address))
        assert service.client.get_call("Zürich", "é") == booked
        with pytest.raises(InvalidInput, match=r"LATIN1.*cac copy"):
            service.client.admit_call("Zürich", call(UNICODE, 1))
        with pytest.raises(InvalidInput, match="LATIN1"):
            service.client.get_network(UNICODE)
        assert is_healthy(service.address)
        assert service.client.admit_call("Zürich", call("ß", 41)).state is State.REJECTED
    subprocess.run([*CAC, "copy", wide := postgres.new_database(), "--database", url], check=True)
    with Service(wide) as service:
        assert service.client.get_call("Zürich", "é") == booked
        assert service.client.admit_call("Zürich", call(UNICODE, 40)).state is State.RESERVED
