"""Works out what is booked and free on each resource, from a snapshot."""

from typing import NamedTuple

import numpy as np

from cac_controller.control.state.snapshots import Snapshot
from cac_controller.kernels.jit import Ints
from cac_controller.kernels.stepwise import Stepwise
from cac_controller.model import limits
from cac_controller.model.display_names import DisplayNames
from cac_controller.model.errors import InvalidInput
from cac_controller.model.intervals import Interval
from cac_controller.model.records import Timeline

MOST_STEPS = 100_000
"""The most steps in one answer, which keeps it within a client's default message size."""

NAME_STEPS = 20
"""A resource's name takes about as much of an answer as this many steps."""

DEFAULT_WINDOW_SECONDS = 86_400
RESOURCES_PER_STEP = 100
"""How many timelines are built before other callers get a turn on the thread."""


class Window(NamedTuple):
    """The time that a question about availability covers: by default, one day from now.

    With `boundaries`, the steps of the answer begin at those times.
    """

    start: int | None
    end: int | None
    boundaries: tuple[int, ...] = ()

    def interval(self, now: int) -> Interval:
        """Return the start and the end, with defaults filled in and the past cut off."""
        start, end = max(self.start or 0, now), self.end
        if end is None:
            end = min(start + DEFAULT_WINDOW_SECONDS, limits.LAST_SECOND)
        if end <= start:
            raise InvalidInput("must be after the start, and in the future", "end")
        return start, end

    def step_starts(self, now: int) -> Ints | None:
        """Return when each step of the answer begins, or None if no boundaries were given."""
        start, end = self.interval(now)
        inside = [time for time in self.boundaries if start < time < end]
        return np.array([start, *inside], np.int64) if self.boundaries else None


class ResourceFilter(NamedTuple):
    """Which resources to list: one as people write it, and any of some exact `names`."""

    resource: str = ""
    names: frozenset[str] = frozenset()


def check_step_count(count: int) -> None:
    """Raise InvalidInput if an answer would have too many steps."""
    if count > MOST_STEPS:
        cause = f"the window holds more than {MOST_STEPS:,} changes; ask for a shorter one"
        raise InvalidInput(cause, "end")


def page_of_timelines(
    snapshot: Snapshot, window: Window, wanted: ResourceFilter, first: int, limit: int
) -> Stepwise[tuple[list[Timeline], int | None]]:
    """Return up to `limit` resources' timelines, and the resource at which the next page begins.

    The page begins at the resource numbered `first`. Resources that are down are left out.
    """
    topology, calendar = snapshot.room
    listed = list(enumerate(topology.resources.resources))[first:]
    listed = [(n, each) for n, each in listed if not each.down]
    interval, starts = window.interval(snapshot.now), window.step_starts(snapshot.now)
    if wanted.resource:
        name = DisplayNames(topology.network).find(
            wanted.resource, [each.name for _, each in listed]
        )
        listed = [(n, each) for n, each in listed if each.name == name]
    if wanted.names:
        listed = [(n, each) for n, each in listed if each.name in wanted.names]
    page: list[Timeline] = []
    steps = -NAME_STEPS
    for index, resource in listed:
        if starts is None:
            times, free, booked = calendar.usage(topology.unbooked, index, *interval)
        else:
            times = starts
            free, booked = calendar.peaks(topology.unbooked, index, starts, interval[1])
        check_step_count(len(times))
        if len(page) == limit or (steps := steps + len(times) + NAME_STEPS) > MOST_STEPS:
            return page, index
        rows = list(zip(times.tolist(), booked.tolist(), free.tolist(), strict=True))
        page.append(Timeline(resource.name, resource.capacity, rows))
        if len(page) % RESOURCES_PER_STEP == 0:
            yield
    return page, None
