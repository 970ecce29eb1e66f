"""Translates a caller's identity and a network's overview to and from the API's messages."""

from cac_controller.model.callers import Caller, Identity, Role
from cac_controller.model.records import Overview
from cac_controller.v1 import network_service_pb2 as pb
from cac_controller.v1.admission_service_pb2 import GetOverviewResponse
from cac_controller.wire.calls import read_record, write_record
from cac_controller.wire.scalars import Codes, timestamp

_ROLES = Codes(Role, pb.Role, "ROLE")
_NUMBERS = ("revision", "pending", "held", "reserved", "active", "without_path", "unprotected")
_LISTS = ("calls_without_path", "unprotected_calls")


def write_identity(identity: Identity) -> pb.GetCallerResponse:
    return pb.GetCallerResponse(
        name=identity.caller.name,
        role=_ROLES.write[identity.caller.role],
        tenant=identity.caller.tenant,
        authenticated=identity.authenticated,
        time=timestamp(identity.time),
    )


def read_identity(message: pb.GetCallerResponse) -> Identity:
    caller = Caller(message.name, _ROLES.received(message.role), message.tenant)
    return Identity(caller, message.authenticated, message.time.seconds)


def write_overview(overview: Overview) -> GetOverviewResponse:
    message = GetOverviewResponse(**{name: getattr(overview, name) for name in _NUMBERS})
    for name in _LISTS:
        for record in getattr(overview, name):
            write_record(record, getattr(message, name).add())
    return message


def read_overview(message: GetOverviewResponse) -> Overview:
    fields = {name: getattr(message, name) for name in _NUMBERS}
    fields |= {name: list(map(read_record, getattr(message, name))) for name in _LISTS}
    return Overview(**fields)
