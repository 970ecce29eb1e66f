"""Reads what several requests have in common. A planner can run this too."""

from collections.abc import Sequence
from typing import Any

from cac_controller.control.admission.planning import Window
from cac_controller.model import limits
from cac_controller.model.callers import Caller
from cac_controller.model.calls import Call
from cac_controller.model.checks import check_count, check_name, check_range, each
from cac_controller.model.errors import CacError, InvalidInput
from cac_controller.model.lifecycle import CallKey
from cac_controller.v1 import admission_service_pb2 as pb
from cac_controller.v1 import call_pb2
from cac_controller.wire import calls as wire
from cac_controller.wire.scalars import read_whole, whole_seconds


def read_tenant(named: str, caller: Caller) -> str:
    if named:
        check_name(named, "tenant")
    return caller.acting_for(named)


def read_key(message: Any, caller: Caller) -> CallKey:
    check_name(message.id, "id")
    return read_tenant(message.tenant, caller), message.id


def read_expected(message: Any) -> int:
    check_range(message.expected_revision, "expected_revision", 0)
    return int(message.expected_revision)


def read_call(message: call_pb2.Call, caller: Caller, field: str = "") -> Call:
    try:
        check_name(message.id, "id")
        return wire.read_call(message, read_tenant(message.tenant, caller))
    except CacError as error:
        raise error.within(field) from None


def read_submission(content: bytes, caller: Caller) -> Sequence[Call]:
    calls = pb.SubmitCallsRequest.FromString(content).calls
    return each("calls", calls, lambda call: read_call(call, caller))


def read_asker(message: Any, caller: Caller) -> Call:
    """Return a call without alternatives that has a question's tenant, class and constraints."""
    tenant = read_tenant(message.tenant, caller)
    return Call("query", (), tenant, message.traffic_class, wire.read_constraints(message))


def read_window(message: Any) -> Window:
    check_count(message.boundaries, "boundaries", limits.BOUNDARIES)
    boundaries = each("boundaries", message.boundaries, whole_seconds)
    if list(boundaries) != sorted(set(boundaries)):
        raise InvalidInput("must be in order, and a second or more apart", "boundaries")
    return Window(read_whole(message, "start"), read_whole(message, "end", up=True), boundaries)
