"""The Python clients, what they report of calls, and the errors that they raise."""

from cac_controller.client.aio import AsyncClient
from cac_controller.client.blocking import Client
from cac_controller.client.changes import CallChanges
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
from cac_controller.model.lifecycle import CallRecord

__all__ = [
    "Aborted",
    "AlreadyExists",
    "AsyncClient",
    "CacError",
    "CallChanges",
    "CallRecord",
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
