"""Reads the filters of ListCalls."""

from cac_controller.control.records.listing import CallFilter
from cac_controller.model import limits
from cac_controller.model.callers import Caller, Role
from cac_controller.model.checks import check_name, check_range
from cac_controller.model.errors import InvalidInput
from cac_controller.model.labels import check_labels
from cac_controller.server.requests import read_tenant
from cac_controller.v1.admission_service_pb2 import ListCallsRequest
from cac_controller.wire.calls import STATES
from cac_controller.wire.scalars import read_labels, read_whole


def read_call_filter(message: ListCallsRequest, caller: Caller, now: int) -> CallFilter:
    """Return which calls a request asks for, among those that the caller may see."""
    start, end = read_whole(message, "start") or 0, read_whole(message, "end", up=True)
    check_range(message.batch, "batch", 0)
    if message.id_contains:
        check_name(message.id_contains, "id_contains")
    if message.port and not message.node:
        raise InvalidInput("needs the node that it is on", "port")
    check_labels(labels := read_labels(message.labels))
    return CallFilter(
        STATES.read(message.state, "state"),
        message.batch,
        read_tenant(message.tenant, caller),
        message.node,
        max(start, now) if message.resource else start,
        limits.LAST_SECOND if end is None else end,
        message.link,
        message.id_contains,
        message.resource,
        message.newest_first,
        labels,
        message.port,
        caller.role is Role.BROKER,
    )
