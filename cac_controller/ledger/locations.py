"""Reads what `--database` says: a PostgreSQL connection string, or else a SQLite file.

No error here quotes the location, since it may hold a password.
"""

import os
import re
from urllib.parse import parse_qs, quote, unquote, urlencode

import psycopg
import sqlalchemy as sa
from psycopg.conninfo import conninfo_to_dict

from cac_controller.model.errors import InvalidInput

LIBPQ_KEYWORDS = {
    option.keyword.decode(): (option.envvar or b"").decode()
    for option in psycopg.pq.Conninfo.parse(b"")
}
"""Each of libpq's keywords, and the environment variable that stands in for it."""

_POSTGRESQL_SCHEMES = ("postgresql://", "postgres://", "postgresql+psycopg://")

_HOSTS_WITH_PORTS = re.compile(r"^[\w.-]*:\d+$|^[^:,]*:\d+,|,[^:,]*:\d+($|,)")
"""One `host:port`, or a list with a port in it. There a socket's folder can have one too."""

_PASSWORD = re.compile(r"(password|passwd|pwd)\s*=|://", re.IGNORECASE)
"""A password's keyword, or a URL. Logs show a file's name and most parameters, so none has one."""

_LOGIN = re.compile(r"(^|//)[^/:]+:.*@")
"""`user:password@`, which is what is left of a URL without its scheme."""


def is_postgresql(location: str) -> bool:
    """Return whether a location begins with a PostgreSQL scheme, or with a keyword of libpq's."""
    keyword, equals, _ = location.partition("=")
    return _is_url(location) or bool(equals and keyword.strip().lower() in LIBPQ_KEYWORDS)


def _is_url(location: str) -> bool:
    return location.lstrip().startswith(_POSTGRESQL_SCHEMES)


def sqlite_url(location: str) -> sa.URL:
    """Return the URL of the SQLite file that a path or a sqlite:/// URL names."""
    is_marked_as_path = location.startswith(("/", "./", "../")) and "://" not in location
    if location.startswith("sqlite:///"):
        url = sa.make_url(location)
    elif is_marked_as_path or not (_PASSWORD.search(location) or _LOGIN.search(location)):
        url = sa.URL.create("sqlite", database=location)
    else:
        raise _refusal(
            "must be a file's path, a postgresql:// URL, or keywords such as 'host=db dbname=cac'; "
            "if it is a file's name, write ./ before it"
        )
    if (url.database or "").strip() in ("", ":memory:"):
        raise _refusal("must name a file, since a ledger has to outlive a crash")
    return url


def postgresql_parameters(location: str) -> dict[str, str]:
    """Return what libpq reads in a URL or in a string of keywords."""
    if is_url := _is_url(location):
        fault = "is not a valid URL; check its parameters, and percent-encode special characters"
    elif os.path.isfile(location):  # going to PostgreSQL would abandon that ledger
        raise _refusal(
            "names both PostgreSQL and a file in this folder; write ./ before it to use the file, "
            "or rename the file and move its ledger with `cac copy`"
        )
    else:
        fault = "is not a valid connection string; check its keywords, and quote values with spaces"
    try:
        parsed = conninfo_to_dict(_percent_encoded(location.strip()) if is_url else location)
    except (psycopg.Error, ValueError):
        raise _refusal(fault) from None
    parameters = {keyword: str(value) for keyword, value in parsed.items()}
    shown = (value for keyword, value in parameters.items() if "password" not in keyword)
    has_numeric_ports = re.fullmatch(r"[\d,\s]*", parameters.get("port", ""))
    if any(map(_PASSWORD.search, shown)) or not has_numeric_ports:
        raise _refusal(fault)  # as in `user= password=x`, or `//user:password/name`
    return parameters


def _percent_encoded(url: str) -> str:
    """Rewrite a URL in the strict form that libpq reads.

    Locations in use have special characters left raw, + for a space in the query, and
    `?host=a:1&host=b:2`. SQLAlchemy's `make_url` reads those, but neither `//a:1,b:2/` nor an @
    in a password, so it cannot take this function's place.
    """
    rest = url.partition("://")[2]
    mark = re.search(rf"\?(?=({'|'.join(LIBPQ_KEYWORDS)})=|[^@]*$)", rest)
    rest, query = (rest[: mark.start()], rest[mark.end() :]) if mark else (rest, "")
    login, credentials = r"([^:/]*)(?::(.*))?@", ""
    if found := re.match(login + "(?=[^@/]*/)", rest) or re.match(login, rest):
        credentials = f"{_encoded(found[1])}:{_encoded(found[2] or '')}@"
        rest = rest[found.end() :]
    hosts, _, name = rest.partition("/")
    values = {key: ",".join(each) for key, each in parse_qs(query).items()}
    hosts = re.sub("%(?![0-9A-Fa-f]{2})", "%25", hosts)  # as in [fe80::1%eth0]
    if _HOSTS_WITH_PORTS.search(values.get("host", "")):
        hosts = quote(values.pop("host"), safe=":,[]")
    query = urlencode(values, quote_via=quote)
    return f"postgresql://{credentials}{hosts}/{_encoded(name)}?{query}"


def _encoded(part: str) -> str:
    return quote(unquote(part), safe="")


def postgresql_name(parameters: dict[str, str]) -> str:
    """Return a URL to show in logs and errors, with only the user, the hosts and the database."""
    hosts = (parameters.get("host") or parameters.get("hostaddr", "")).split(",")
    ports = parameters.get("port", "").split(",")
    places = []
    for host, port in zip(hosts, ports * len(hosts), strict=False):
        place = f"[{host}]" if ":" in host else quote(host, safe="")
        places.append(f"{place}:{port}" if port else place)
    user = f"{parameters['user']}@" if "user" in parameters else ""
    return f"postgresql://{user}{','.join(places)}/{parameters.get('dbname', '')}"


def _refusal(cause: str) -> InvalidInput:
    return InvalidInput(cause, "database")
