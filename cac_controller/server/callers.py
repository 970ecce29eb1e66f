"""The access file: who may call, in which role, known by a token's hash or a certificate."""

import fcntl
import hashlib
import logging
import os
import secrets
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import msgspec

from cac_controller.formats.documents import read_document
from cac_controller.formats.reading import Reading
from cac_controller.model.callers import Caller, Role
from cac_controller.model.checks import check_name, check_unique, each
from cac_controller.model.errors import InvalidInput, Unauthenticated, shown

log = logging.getLogger(__name__)


class Entry(msgspec.Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    """One caller in the access file.

    `certificate` is a name in a client certificate: an alternative name, or its common name.
    """

    name: str
    role: Role
    tenant: str = ""
    token_sha256: str = ""
    certificate: str = ""


def _digest(token: str) -> str:
    """Hash a token. It has 256 random bits, so a fast hash without salt is enough."""
    return hashlib.sha256(token.encode()).hexdigest()


def _check(entry: Entry) -> None:
    check_name(entry.name, "name")
    if entry.role is Role.BROKER:
        check_name(entry.tenant, "tenant")
    elif entry.tenant:
        raise InvalidInput("only a broker has a tenant", "tenant")
    if not entry.token_sha256 and not entry.certificate:
        raise InvalidInput("needs a token_sha256 or a certificate")
    if entry.token_sha256 and (
        len(entry.token_sha256) != 64 or entry.token_sha256.strip("0123456789abcdef")
    ):
        raise InvalidInput("must be 64 lowercase hexadecimal digits", "token_sha256")


def _check_all(entries: list[Entry]) -> None:
    each("callers", entries, _check)
    for key in ("name", "token_sha256", "certificate"):
        check_unique(
            "callers", key, [getattr(entry, key) or index for index, entry in enumerate(entries)]
        )


def read_entries(path: Path) -> list[Entry]:
    try:
        entries = msgspec.convert(read_document(path, Reading(has_flags=False)), list[Entry])
        _check_all(entries)
    except (msgspec.ValidationError, InvalidInput) as error:
        raise InvalidInput(str(error), str(path)) from None
    return entries


def _write_entries(path: Path, entries: list[Entry]) -> None:
    """Replace the access file in one step, keeping its owner and mode."""
    _check_all(entries)
    try:
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
            file.write(msgspec.json.format(msgspec.json.encode(entries)) + b"\n")
        if path.exists():
            before = path.stat()
            os.chmod(file.name, before.st_mode)
            os.chown(file.name, before.st_uid, before.st_gid)
        os.replace(file.name, path)
    except OSError as error:
        raise InvalidInput(f"cannot be written: {error.strerror}", str(path)) from None


@contextmanager
def _editing(path: Path) -> Iterator[None]:
    """Keep other commands from changing the access file while the block runs.

    The lock is on its folder, since each change replaces the file.
    """
    with ExitStack() as stack:
        with suppress(OSError):  # writing says what is wrong; some file systems have no such locks
            stack.callback(os.close, folder := os.open(path.parent, os.O_RDONLY))
            fcntl.flock(folder, fcntl.LOCK_EX)
        yield


def grant(path: Path, name: str, role: Role, tenant: str, certificate: str) -> str | None:
    """Add or replace a caller. Return its new token, unless it is known by a certificate."""
    token = None if certificate else f"cac_{secrets.token_urlsafe(32)}"
    entry = Entry(name, role, tenant, _digest(token) if token else "", certificate)
    _check(entry)
    with _editing(path):
        entries = read_entries(path) if path.exists() else []
        _write_entries(path, [*(each for each in entries if each.name != name), entry])
    return token


def revoke(path: Path, name: str) -> None:
    """Remove a caller from the access file."""
    with _editing(path):
        entries = read_entries(path)
        if name not in [entry.name for entry in entries]:
            raise InvalidInput(f"has no caller {shown(name)}", str(path))
        _write_entries(path, [entry for entry in entries if entry.name != name])


class Callers:
    """Looks callers up, and rereads the file within a second of a change."""

    def __init__(self, path: Path) -> None:
        self._path, self._checked = path, time.monotonic()
        self._load()

    def _version(self) -> tuple[int, int] | None:
        """Return the file's time and inode, which change when it is rewritten."""
        try:
            status = self._path.stat()
        except OSError:
            return None
        return status.st_mtime_ns, status.st_ino

    def _load(self) -> None:
        self._loaded = self._version()
        callers = {
            entry: Caller(entry.name, entry.role, entry.tenant)
            for entry in read_entries(self._path)
        }
        self._by_token = {entry.token_sha256: caller for entry, caller in callers.items()}
        self._by_certificate = {
            entry.certificate: caller for entry, caller in callers.items() if entry.certificate
        }

    def reload(self) -> None:
        """Read the file again if it has changed. If it is broken, log that and keep the old."""
        if self._version() != self._loaded:
            try:
                self._load()
            except InvalidInput as error:
                log.error(
                    "the access file is broken; the last good one stays",
                    extra={"cause": str(error)},
                )

    def identify(self, authorization: str | None, certificate_names: list[str]) -> Caller:
        """Return the caller that has this token or, if there is no token, this certificate."""
        if time.monotonic() - self._checked > 1:
            self._checked = time.monotonic()
            self.reload()
        if authorization is not None:
            scheme, _, token = authorization.partition(" ")
            if scheme.lower() == "bearer" and (
                caller := self._by_token.get(_digest(token.strip()))
            ):
                return caller
            raise Unauthenticated("the token is not known")
        for name in certificate_names:
            if caller := self._by_certificate.get(name):
                return caller
        raise Unauthenticated("give a bearer token or a known client certificate")
