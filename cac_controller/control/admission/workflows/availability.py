"""Answers questions about free capacity from a shared snapshot, while the caller still waits."""

from msgspec.structs import replace

from cac_controller.capacity.availability import Availability
from cac_controller.capacity.free_tags import free_tags
from cac_controller.control.admission.planning import (
    ResourceFilter,
    Window,
    check_step_count,
    page_of_timelines,
)
from cac_controller.control.runtime.api import Runtime
from cac_controller.control.runtime.command import Request
from cac_controller.control.state.network_state import NetworkState
from cac_controller.control.state.snapshots import Snapshot
from cac_controller.model import limits
from cac_controller.model.call_rules import CallRules
from cac_controller.model.calls import Alternative, Call, Ends
from cac_controller.model.checks import check_known
from cac_controller.model.circuits import checked_port
from cac_controller.model.errors import CacError, InvalidInput
from cac_controller.model.network import PortKey
from cac_controller.model.records import Timeline
from cac_controller.model.reservation import Reservation
from cac_controller.model.vlans import TagSet


def _availability_of(runtime: Runtime, snapshot: Snapshot, call: Call, prefix: str) -> Availability:
    """Check the call that a question describes, and return what is available to it.

    In errors, `prefix` is the place of the alternative's fields in the request.
    """
    rules = CallRules(snapshot.room.topology.resources, snapshot.now, runtime.limits.horizon)
    try:
        checked = rules.checked(call, snapshot.now)
    except CacError as error:
        raise type(error)(error.cause, error.field.replace("alternatives[0].", prefix)) from None
    # Without an id it is taken for no call that holds a tag.
    return Availability(snapshot.room, replace(checked, id=""), lambda: snapshot.moments)


async def get_availability(
    runtime: Runtime, request: Request, template: Call, ends: Ends, window: Window
) -> tuple[int, list[tuple[int, int]]]:
    """Return the revision, and the most bandwidth between two ends as (start, free) steps.

    That is what one call could get with the class, tenant and constraints of `template`.
    """
    snapshot = await runtime.read_state(request.network, NetworkState.snapshot)
    start, end = window.interval(snapshot.now)
    asked = Alternative(*ends[:2], 1, start, end - start, ingress_port=ends[2], egress_port=ends[3])
    call = replace(template, alternatives=(asked,))
    work = _availability_of(runtime, snapshot, call, "").widest(window.step_starts(snapshot.now))
    steps = await runtime.routing.run_stepwise(request.lane, work)
    check_step_count(len(steps))
    return snapshot.head.revision, steps


async def get_free_vlans(
    runtime: Runtime, request: Request, key: PortKey, window: Window, tenant: str | None
) -> tuple[int, TagSet]:
    """Return the revision, and the tags that are free on a port for the whole of a window.

    The port must be open to the `tenant`, unless that is None.
    """
    snapshot = await runtime.read_state(request.network, NetworkState.snapshot)
    resources = snapshot.room.topology.resources
    check_known(key[0], resources.nodes, "node", "node")
    port = checked_port(key, tenant, resources, "port")
    return snapshot.head.revision, free_tags(snapshot.room, port, *window.interval(snapshot.now))


async def find_earliest_start(
    runtime: Runtime, request: Request, call: Call, latest_start: int | None
) -> tuple[int, Reservation | None]:
    """Return the revision, and the earliest reservation that fits a call's one alternative."""
    snapshot = await runtime.read_state(request.network, NetworkState.snapshot)
    (asked,) = call.alternatives
    asked = replace(asked, start=max(asked.start, snapshot.now))
    availability = _availability_of(
        runtime, snapshot, replace(call, alternatives=(asked,)), "alternative."
    )
    last = min(latest_start or limits.LAST_SECOND, snapshot.now + runtime.limits.horizon)
    if last < asked.start:
        cause = "must not be before the alternative's start, or in the past"
        raise InvalidInput(cause, "latest_start")
    return snapshot.head.revision, await runtime.routing.run_stepwise(
        request.lane, availability.earliest(last)
    )


async def list_timelines(
    runtime: Runtime,
    request: Request,
    window: Window,
    wanted: ResourceFilter,
    first: int,
    limit: int,
) -> tuple[int, list[Timeline], int | None]:
    """Return the revision, the timelines of a page of resources, and where the next begins."""
    snapshot = await runtime.read_state(request.network, NetworkState.snapshot)
    work = page_of_timelines(snapshot, window, wanted, first, limit)
    return snapshot.head.revision, *await runtime.routing.run_stepwise(request.lane, work)
