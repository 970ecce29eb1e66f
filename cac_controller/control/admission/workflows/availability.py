"""Answers questions about free capacity from a shared snapshot, while the caller still waits."""

from msgspec.structs import replace

from cac_controller.capacity.availability import Availability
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
from cac_controller.model.calls import Alternative, Call
from cac_controller.model.errors import InvalidInput
from cac_controller.model.outcomes import Reservation
from cac_controller.model.records import Timeline


def _availability_of(runtime: Runtime, snapshot: Snapshot, call: Call, prefix: str) -> Availability:
    """Check the call that a question describes, and return what is available to it.

    In errors, `prefix` is the place of the alternative's fields in the request.
    """
    rules = CallRules(snapshot.room.topology.resources, snapshot.now, runtime.limits.horizon)
    try:
        return Availability(
            snapshot.room, rules.checked(call, snapshot.now), lambda: snapshot.moments
        )
    except InvalidInput as error:
        raise InvalidInput(error.cause, error.field.replace("alternatives[0].", prefix)) from None


async def get_availability(
    runtime: Runtime, request: Request, template: Call, ends: tuple[str, str], window: Window
) -> tuple[int, list[tuple[int, int]]]:
    """Return the revision, and the most bandwidth between two nodes as (start, free) steps.

    That is what one call could get with the class, tenant and constraints of `template`.
    """
    snapshot = await runtime.read_state(request.network, NetworkState.snapshot)
    start, end = window.interval(snapshot.now)
    call = replace(template, alternatives=(Alternative(*ends, 1, start, end - start),))
    work = _availability_of(runtime, snapshot, call, "").widest(window.step_starts(snapshot.now))
    steps = await runtime.routing.run_stepwise(request.lane, work)
    check_step_count(len(steps))
    return snapshot.head.revision, steps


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
