"""The Python client, and the errors that it raises."""

from cac_controller.client.admission import Client
from cac_controller.model.errors import (
    Aborted,
    AlreadyExists,
    CacError,
    DeadlineExceeded,
    Exhausted,
    FailedPrecondition,
    HistoryGone,
    InvalidInput,
    NotFound,
    PermissionDenied,
    Unauthenticated,
    Unavailable,
)

__all__ = [
    "Aborted",
    "AlreadyExists",
    "CacError",
    "Client",
    "DeadlineExceeded",
    "Exhausted",
    "FailedPrecondition",
    "HistoryGone",
    "InvalidInput",
    "NotFound",
    "PermissionDenied",
    "Unauthenticated",
    "Unavailable",
]
