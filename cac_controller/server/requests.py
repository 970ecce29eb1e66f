"""Reads the fields that several requests share. It also runs in the planner processes."""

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
    """Return the tenant for whom a caller acts, given the one that its request names."""
    if named:
        check_name(named, "tenant")
    return caller.acting_for(named)


def read_key(message: Any, caller: Caller) -> CallKey:
    """Return the tenant and id of the call that a request is about."""
    check_name(message.id, "id")
    return read_tenant(message.tenant, caller), message.id


def read_expected(message: Any) -> int:
    """Return a request's `expected_revision`, which is 0 if it expects none."""
    check_range(message.expected_revision, "expected_revision", 0)
    return int(message.expected_revision)


def read_call(message: call_pb2.Call, caller: Caller, field: str = "") -> Call:
    try:
        check_name(message.id, "id")
        return wire.read_call(message, read_tenant(message.tenant, caller))
    except CacError as error:
        raise error.within(field) from None


def read_submission(content: bytes, caller: Caller) -> Sequence[Call]:
    """Return the calls in a serialised SubmitCallsRequest."""
    calls = pb.SubmitCallsRequest.FromString(content).calls
    return each("calls", calls, lambda call: read_call(call, caller))


def read_asker(message: Any, caller: Caller) -> Call:
    """Return a call without alternatives, to hold a query's tenant, class and constraints."""
    tenant = read_tenant(message.tenant, caller)
    return Call("query", (), tenant, message.traffic_class, wire.read_constraints(message))


def read_window(message: Any) -> Window:
    """Return the start, end and boundaries that a query asks about."""
    check_count(message.boundaries, "boundaries", limits.BOUNDARIES)
    boundaries = each("boundaries", message.boundaries, whole_seconds)
    if list(boundaries) != sorted(set(boundaries)):
        raise InvalidInput("must be in order, and a second or more apart", "boundaries")
    return Window(read_whole(message, "start"), read_whole(message, "end", up=True), boundaries)
