"""Questions about what is free. They share a snapshot, and stop when their caller has gone."""

from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from cac_controller.capacity.availability import Outlook
from cac_controller.control.desk import Desk
from cac_controller.control.edit import Request
from cac_controller.control.snapshots import Snapshot
from cac_controller.control.state import NetworkState
from cac_controller.kernels.jit import Ints
from cac_controller.kernels.stepwise import Stepwise
from cac_controller.model import limits
from cac_controller.model.call_rules import CallRules
from cac_controller.model.calls import Alternative, Call
from cac_controller.model.errors import InvalidInput
from cac_controller.model.intervals import Interval
from cac_controller.model.labels import Labels
from cac_controller.model.outcomes import Reservation
from cac_controller.model.records import Timeline

MOST_STEPS = 100_000
"""The most steps in one answer, which keeps it within a client's default message size."""

NAME_STEPS = 20
"""A resource's name takes about as much of an answer as this many steps."""

DEFAULT_WINDOW_SECONDS = 86_400
RESOURCES_PER_STEP = 100


class Window(NamedTuple):
    """With `boundaries`, those are where the steps of the answer begin."""

    start: int | None
    end: int | None
    boundaries: tuple[int, ...] = ()

    def interval(self, now: int) -> Interval:
        start, end = max(self.start or 0, now), self.end
        if end is None:
            end = min(start + DEFAULT_WINDOW_SECONDS, limits.LAST_SECOND)
        if end <= start:
            raise InvalidInput("must be after the start, and in the future", "end")
        return start, end

    def step_starts(self, now: int) -> Ints | None:
        start, end = self.interval(now)
        inside = [time for time in self.boundaries if start < time < end]
        return np.array([start, *inside], np.int64) if self.boundaries else None


class Wanted(NamedTuple):
    """Which resources to list: one as people write it, and any of some exact `names`."""

    resource: str = ""
    names: frozenset[str] = frozenset()


def _check_steps(count: int) -> None:
    if count > MOST_STEPS:
        cause = f"the window holds more than {MOST_STEPS:,} changes; ask for a shorter one"
        raise InvalidInput(cause, "end")


def _outlook(desk: Desk, snapshot: Snapshot, call: Call, prefix: str) -> Outlook:
    rules = CallRules(snapshot.room.topology.resources, snapshot.now, desk.limits.horizon)
    try:
        return Outlook(snapshot.room, rules.checked(call, snapshot.now), lambda: snapshot.moments)
    except InvalidInput as error:
        raise InvalidInput(error.cause, error.field.replace("alternatives[0].", prefix)) from None


async def widest(
    desk: Desk, request: Request, asker: Call, ends: tuple[str, str], window: Window
) -> tuple[int, list[tuple[int, int]]]:
    """Return the revision, and what one call with the asker's class, tenant and constraints could
    get at each moment."""
    snapshot = await desk.look(request.network, NetworkState.snapshot)
    start, end = window.interval(snapshot.now)
    call = replace(asker, alternatives=(Alternative(*ends, 1, start, end - start),))
    work = _outlook(desk, snapshot, call, "").widest(window.step_starts(snapshot.now))
    steps = await desk.routing.run_stepwise(request.lane, work)
    _check_steps(len(steps))
    return snapshot.head.revision, steps


async def earliest(
    desk: Desk, request: Request, call: Call, latest_start: int | None
) -> tuple[int, Reservation | None]:
    """Return the revision, and the first place for a call's one alternative."""
    snapshot, (asked,) = await desk.look(request.network, NetworkState.snapshot), call.alternatives
    asked = replace(asked, start=max(asked.start, snapshot.now))
    outlook = _outlook(desk, snapshot, replace(call, alternatives=(asked,)), "alternative.")
    last = min(latest_start or limits.LAST_SECOND, snapshot.now + desk.limits.horizon)
    if last < asked.start:
        cause = "must not be before the alternative's start, or in the past"
        raise InvalidInput(cause, "latest_start")
    return snapshot.head.revision, await desk.routing.run_stepwise(
        request.lane, outlook.earliest(last)
    )


async def timelines(
    desk: Desk, request: Request, window: Window, wanted: Wanted, first: int, limit: int
) -> tuple[int, list[Timeline], int | None]:
    """Return the revision, the timelines of a page of resources, and where the next begins."""
    snapshot = await desk.look(request.network, NetworkState.snapshot)
    work = _timelines(snapshot, window, wanted, first, limit)
    return snapshot.head.revision, *await desk.routing.run_stepwise(request.lane, work)


def _timelines(
    snapshot: Snapshot, window: Window, wanted: Wanted, first: int, limit: int
) -> Stepwise[tuple[list[Timeline], int | None]]:
    topology, calendar = snapshot.room
    listed = list(enumerate(topology.resources.resources))[first:]
    listed = [(n, each) for n, each in listed if not each.down]
    interval, starts = window.interval(snapshot.now), window.step_starts(snapshot.now)
    if wanted.resource:
        name = Labels(topology.network).find(wanted.resource, [each.name for _, each in listed])
        listed = [(n, each) for n, each in listed if each.name == name]
    if wanted.names:
        listed = [(n, each) for n, each in listed if each.name in wanted.names]
    page: list[Timeline] = []
    steps = -NAME_STEPS
    for index, resource in listed:
        if starts is None:
            times, free, booked = calendar.usage(topology.unbooked, index, *interval)
        else:
            times, (free, booked) = (
                starts,
                calendar.peaks(topology.unbooked, index, starts, interval[1]),
            )
        _check_steps(len(times))
        if len(page) == limit or (steps := steps + len(times) + NAME_STEPS) > MOST_STEPS:
            return page, index
        rows = list(zip(times.tolist(), booked.tolist(), free.tolist(), strict=True))
        page.append(Timeline(resource.name, resource.capacity, rows))
        if len(page) % RESOURCES_PER_STEP == 0:
            yield
    return page, None
