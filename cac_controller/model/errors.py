"""The one catalogue of errors. The server sends `code` as the gRPC status; the client raises
the same class again."""

from typing import ClassVar


class CacError(Exception):
    """Base class of the errors that a caller can act on.

    `cause` says what is wrong, `field` names the place in the input, and `subjects` the calls that
    stand in the way.
    """

    code: ClassVar[str] = "INTERNAL"

    def __init__(self, cause: str, field: str = "", subjects: tuple[str, ...] = ()) -> None:
        super().__init__(cause, field, subjects)
        self.cause = cause
        self.field = field
        self.subjects = subjects

    def __str__(self) -> str:
        return f"{self.field}: {self.cause}" if self.field else self.cause

    def within(self, place: str, joint: str = ".") -> "CacError":
        """Return this error with its field placed inside `place`."""
        field = joint.join(part for part in (place, self.field) if part)
        return type(self)(self.cause, field, self.subjects)


class InvalidInput(CacError, ValueError):
    """The input is malformed or past a limit, whatever the state of the network."""

    code = "INVALID_ARGUMENT"


class NotFound(CacError):
    """No such network, call or batch."""

    code = "NOT_FOUND"


class AlreadyExists(CacError):
    """The id is taken."""

    code = "ALREADY_EXISTS"


class FailedPrecondition(CacError):
    """The request is well formed, but the present state does not allow it."""

    code = "FAILED_PRECONDITION"


class Aborted(CacError):
    """A commit ended without a decision, or something has changed since an expected revision."""

    code = "ABORTED"


class HistoryGone(CacError):
    """The revision is outside the retained history."""

    code = "OUT_OF_RANGE"


class Exhausted(CacError):
    """A limit on rate, calls, alternatives or watchers is reached."""

    code = "RESOURCE_EXHAUSTED"


class Unauthenticated(CacError):
    """The caller gave no known token or certificate."""

    code = "UNAUTHENTICATED"


class PermissionDenied(CacError):
    """The caller's role does not allow this."""

    code = "PERMISSION_DENIED"


class Unavailable(CacError):
    """The service or its ledger cannot be reached. Retry with the same request id."""

    code = "UNAVAILABLE"


class DeadlineExceeded(CacError):
    """The client stopped waiting. A write may still take effect."""

    code = "DEADLINE_EXCEEDED"


def no_network(name: str) -> NotFound:
    """Return the error for a network that does not exist."""
    return NotFound(f"there is no network {shown(name)}", "network")


def outdated(what: str, changed: int, expected: int) -> Aborted:
    """Return the error for something that has changed since the revision that a request
    expected."""
    cause = f"{what} changed at revision {changed}, after revision {expected}; read it again"
    return Aborted(cause, "expected_revision")


def shown(value: object) -> str:
    """Quote a user's value for a message, briefly and with control characters escaped."""
    if isinstance(value, int) and value.bit_length() > 200:
        return "a number of more than 60 digits"
    if isinstance(value, dict | list | tuple):
        return "an object" if isinstance(value, dict) else "a list"
    text = repr(value[:70] if isinstance(value, str) else value)
    return text if len(text) <= 70 else text[:66] + "..."
