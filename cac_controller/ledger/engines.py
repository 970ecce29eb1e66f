"""From what `--database` says to an engine that is set up for a ledger."""

import os
import re
import sqlite3
from typing import Any, NamedTuple, Self
from urllib.parse import parse_qs, quote, unquote, urlencode

import psycopg
import sqlalchemy as sa
from psycopg.conninfo import conninfo_to_dict

from cac_controller.model.errors import FailedPrecondition, InvalidInput

IDLE_SECONDS = 5
"""PostgreSQL ends a transaction that is silent this long, so a frozen replica loses its locks."""

LOCK_WAIT_MS = 100
"""After waiting this long for a network's lock, the writer gives other networks a turn."""

OLDEST_SQLITE = (3, 24)
"""The first with ON CONFLICT DO UPDATE. Row values and partial indexes are older."""

_NETWORK_TIMEOUTS = {"connect_timeout": "5", "tcp_user_timeout": "15000", "keepalives_idle": "10"}
"""Unless the user sets them. Shorter leaves a dead host sooner; longer bears with a slow one."""

_WHOLE_UNICODE = ("UTF8", "SQL_ASCII")
"""SQL_ASCII converts nothing, so it keeps the UTF-8 that it is sent."""

_VARIABLES = {
    option.keyword.decode(): (option.envvar or b"").decode()
    for option in psycopg.pq.Conninfo.parse(b"")
}
"""Each of libpq's keywords, and the environment variable that stands in for it."""

_KEYWORD = f"(?:{'|'.join(_VARIABLES)})"
_POSTGRESQL_URL = re.compile(r"\s*(?:postgres|postgresql|postgresql\+psycopg)://")
_KEYWORD_STRING = re.compile(rf"\s*{_KEYWORD}\s*=", re.IGNORECASE)
_STRAY_PASSWORD = re.compile(r"(password|pwd)\s*=|://", re.IGNORECASE)
_NO_FILE_NAME = re.compile(
    r"""
      (postgres(ql)?|pg(sql)?|sqlite3?|jdbc|file)(\+\w+)?(:|//)  # a URL with a slip in it
    | [^/:]+:.*@                                                 # user:password@host
    | ([\w.-]+|\[[\w:]+\]):\d{4,5}($|[/,])                       # host:port/name
    | (server|database|db|data\ source)\s*=                      # another driver's keywords
    | [^/]*=.*[\s;]\w+\s*=                                       # several keywords
    | .*\b(password|pwd)\s*=
    | ["'$]|\{\{                                                 # quotes or a template, left in
    """,
    re.IGNORECASE | re.VERBOSE | re.DOTALL,
)


class Database(NamedTuple):
    """`name` is safe to show. Replicas can use a database that is `shared`."""

    name: str
    shared: bool
    engine: sa.Engine


def database_at(location: str) -> Database:
    """Connects to nothing yet. No error quotes the location, since it may hold a password."""
    if _POSTGRESQL_URL.match(location) or _KEYWORD_STRING.match(location):
        parameters = _parameters(location)
        return Database(_name(parameters), True, _postgresql(parameters))
    url = _sqlite_url(location)
    return Database(str(url.database), False, _sqlite(url))


def _refusal(cause: str) -> InvalidInput:
    return InvalidInput(cause, "database")


def _sqlite_url(location: str) -> sa.URL:
    is_plain_path = location.startswith(("/", "./", "../"))
    if location.startswith("sqlite:///"):
        url = sa.make_url(location)
    elif "://" in location or (not is_plain_path and _NO_FILE_NAME.match(location.strip())):
        raise _refusal(
            "must be a file's path, a postgresql:// URL, or keywords such as 'host=db dbname=cac'; "
            "if it is a file's name, write ./ before it"
        )
    else:
        url = sa.URL.create("sqlite", database=location)
    if (url.database or "").strip() in ("", ":memory:"):
        raise _refusal("must name a file, since a ledger has to outlive a crash")
    return url


def _parameters(location: str) -> dict[str, str]:
    """Return what libpq reads in a URL or in a string of keywords."""
    is_url = _POSTGRESQL_URL.match(location)
    if not is_url and os.path.isfile(location):  # going to PostgreSQL would abandon that ledger
        raise _refusal(
            "names both PostgreSQL and a file in this folder; write ./ before it to use the file, "
            "or rename the file and move its ledger with `cac copy`"
        )
    if is_url:
        fault = "is not a valid URL; check its parameters, and percent-encode special characters"
    else:
        fault = "is not a valid connection string; check its keywords, and quote values with spaces"
    try:
        parsed = conninfo_to_dict(_strict_url(location.strip()) if is_url else location)
    except (psycopg.Error, ValueError):
        raise _refusal(fault) from None
    parameters = {keyword: str(value) for keyword, value in parsed.items()}
    if _is_misread(parameters):
        raise _refusal(fault)
    return parameters


def _strict_url(url: str) -> str:
    """Spell for libpq what SQLAlchemy's URLs also allow.

    That is special characters left raw, + for a space in the query, and `?host=a:1&host=b:2`.
    """
    rest = url.partition("://")[2]
    mark = re.search(rf"\?(?={_KEYWORD}=|[^@]*$)", rest)
    rest, query = (rest[: mark.start()], rest[mark.end() :]) if mark else (rest, "")
    login = r"([^:/]*)(?::(.*))?@"
    credentials = ""
    if found := re.match(login + "(?=[^@/]*/)", rest) or re.match(login, rest):
        credentials = f"{_encoded(found[1])}:{_encoded(found[2] or '')}@"
        rest = rest[found.end() :]
    hosts, _, name = rest.partition("/")
    values = {key: ",".join(each) for key, each in parse_qs(query).items()}
    if re.search(r"(^|,)[\w.-]+:\d+($|,)", values.get("host", "")):
        hosts = quote(values.pop("host"), safe=":,[]")
    return (
        f"postgresql://{credentials}{hosts}/{_encoded(name)}?{urlencode(values, quote_via=quote)}"
    )


def _encoded(part: str) -> str:
    return quote(unquote(part), safe="")


def _is_misread(parameters: dict[str, str]) -> bool:
    """Whether a slip, as in `user= password=x`, has put a password where errors would show it."""
    shown = (value for keyword, value in parameters.items() if "password" not in keyword)
    ports = parameters.get("port", "")
    return any(map(_STRAY_PASSWORD.search, shown)) or not re.fullmatch(r"[\d,\s]*", ports)


def _name(parameters: dict[str, str]) -> str:
    hosts = (parameters.get("host") or parameters.get("hostaddr", "")).split(",")
    ports = parameters.get("port", "").split(",")
    places = []
    for host, port in zip(hosts, ports * len(hosts), strict=False):
        place = f"[{host}]" if ":" in host else quote(host, safe="")
        places.append(f"{place}:{port}" if port else place)
    user = f"{parameters['user']}@" if "user" in parameters else ""
    return f"postgresql://{user}{','.join(places)}/{parameters.get('dbname', '')}"


def _sqlite(url: sa.URL) -> sa.Engine:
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
    variables = {key: os.environ[name] for key, name in _VARIABLES.items() if os.environ.get(name)}
    chosen = variables | parameters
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
        _check_encoding(connection, _name(parameters))
        connection.execute(
            "SELECT set_config('synchronous_commit', 'on', false) "
            "WHERE current_setting('synchronous_commit') = 'off'"
        )
        connection.commit()

    return engine


def _check_encoding(connection: psycopg.Connection[Any], name: str) -> None:
    """Begin no ledger in a database that cannot hold every name, but open one that is there."""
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
    connection.cursor_factory = _NarrowCursor


class _NarrowCursor(psycopg.Cursor[Any]):
    """A name that the database cannot hold is the request's fault, and not an outage."""

    def execute(self, *arguments: Any, **options: Any) -> Self:
        try:
            return super().execute(*arguments, **options)
        except psycopg.errors.UntranslatableCharacter:
            encoding = self.connection.info.parameter_status("server_encoding")
            raise InvalidInput(
                f"a name holds a character that the ledger's encoding, {encoding}, lacks; "
                "`cac copy` can move the ledger to a UTF8 database"
            ) from None
