"""Translates errors to and from a gRPC status with the standard error details."""

import re
from contextlib import suppress
from typing import Any

import grpc
from google.protobuf.message import DecodeError
from google.rpc import error_details_pb2 as details
from google.rpc import status_pb2
from grpc_status import rpc_status

from cac_controller.model.errors import CacError

DOMAIN = "cac-controller"
MOST_BYTES = 1200
"""Bytes for the message, and again for the subjects: clients refuse trailers over 8 KiB."""

_RATES = re.compile(r"\b((?:min_|max_)?bandwidth|capacity|ingress|egress|limit)$")
_CLASSES = {kind.code: kind for kind in CacError.__subclasses__()}


def write_error(error: CacError) -> Any:
    """Return the status for an error, with its field spelled as in the API."""
    field = re.sub(r"\bvolume$", "volume_bytes", _RATES.sub(r"\1_bps", error.field))
    cause = error.cause.encode(errors="replace")[:MOST_BYTES].decode(errors="ignore")
    parts = [details.ErrorInfo(reason=error.code, domain=DOMAIN)]
    if field:
        parts.append(
            details.BadRequest(field_violations=[{"field": field, "description": cause[:100]}])
        )
    if error.subjects:
        parts.append(details.PreconditionFailure())
        for subject in error.subjects:
            if parts[-1].ByteSize() < MOST_BYTES:
                parts[-1].violations.add(type="CALL", subject=subject)
    status = status_pb2.Status(
        code=grpc.StatusCode[error.code].value[0], message=str(CacError(cause, field))
    )
    for part in parts:
        status.details.add().Pack(part)
    return rpc_status.to_status(status)


def read_error(error: Any) -> CacError:
    """Return the error that a failed RPC stands for. Details that we do not know are left out."""
    request, failure = details.BadRequest(), details.PreconditionFailure()
    with suppress(ValueError, DecodeError):  # the details disagree with the status, or are garbled
        status = rpc_status.from_call(error)
        for detail in status.details if status else ():
            for part in (request, failure):
                if detail.Is(part.DESCRIPTOR):
                    detail.Unpack(part)
    field = request.field_violations[0].field if request.field_violations else ""
    cause = (error.details() or error.code().name).removeprefix(f"{field}: ")
    return _CLASSES.get(error.code().name, CacError)(
        cause, field, tuple(v.subject for v in failure.violations)
    )
