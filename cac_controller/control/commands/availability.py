"""Questions about what is free. They read the calendar and change nothing."""

from msgspec.structs import replace

from cac_controller.capacity.availability import Outlook
from cac_controller.control.edit import Command, Edit
from cac_controller.model import limits
from cac_controller.model.calls import Alternative, Call
from cac_controller.model.errors import InvalidInput, NotFound, shown
from cac_controller.model.records import Timeline

MOST_STEPS = 100_000
"""The most steps in one answer, which keeps it within a client's default message size."""


def _window(edit: Edit, start: int | None, end: int | None) -> tuple[int, int]:
    start = max(start or 0, edit.now)
    end = min(start + 86_400, limits.LAST_SECOND) if end is None else end
    if end <= start:
        raise InvalidInput("must be after the start, and in the future", "end")
    return start, end


def check_steps(count: int) -> None:
    if count > MOST_STEPS:
        raise InvalidInput(
            f"the window holds more than {MOST_STEPS:,} changes; ask for a shorter one", "end"
        )


def _checked(edit: Edit, call: Call, prefix: str) -> Call:
    try:
        return edit.rules().checked(call, edit.now)
    except InvalidInput as error:
        raise InvalidInput(error.cause, error.field.replace("alternatives[0].", prefix)) from None


def outlook_between(
    asker: Call, source: str, destination: str, start: int | None, end: int | None
) -> Command[tuple[int, Outlook]]:
    """Return the revision, and an outlook for the asker's class, tenant and constraints."""

    def run(edit: Edit) -> tuple[int, Outlook]:
        first, last = _window(edit, start, end)
        call = _checked(
            edit,
            replace(
                asker, alternatives=(Alternative(source, destination, 1, first, last - first),)
            ),
            "",
        )
        return edit.state.head.revision, Outlook(
            edit.state.topology, edit.state.room.calendar.copy(), call
        )

    return Command(run)


def outlook_for(call: Call, latest_start: int | None) -> Command[tuple[int, Outlook, int]]:
    """Return the revision, an outlook for a call's one alternative, and its last allowed start."""

    def run(edit: Edit) -> tuple[int, Outlook, int]:
        alternative = call.alternatives[0]
        checked = _checked(
            edit,
            replace(
                call, alternatives=(replace(alternative, start=max(alternative.start, edit.now)),)
            ),
            "alternative.",
        )
        last = min(latest_start or limits.LAST_SECOND, edit.now + edit.limits.horizon)
        if last < checked.alternatives[0].start:
            raise InvalidInput(
                "must not be before the alternative's start, or in the past", "latest_start"
            )
        return (
            edit.state.head.revision,
            Outlook(edit.state.topology, edit.state.room.calendar.copy(), checked),
            last,
        )

    return Command(run)


def timelines(
    start: int | None, end: int | None, name: str, first: int, limit: int
) -> Command[tuple[int, list[Timeline], int | None]]:
    """Return the revision, the timelines of a page of resources, and where the next begins."""

    def run(edit: Edit) -> tuple[int, list[Timeline], int | None]:
        state, window = edit.state, _window(edit, start, end)
        resources = state.topology.resources.resources
        indices = [n for n in range(first, len(resources)) if not name or resources[n].name == name]
        if name and not indices:
            raise NotFound(f"there is no resource {shown(name)}", "resource")
        page: list[Timeline] = []
        steps = 0
        for index in indices:
            times, free, booked = state.room.calendar.usage(state.topology.unbooked, index, *window)
            check_steps(len(times))
            if len(page) == limit or (steps := steps + len(times) + 20) > MOST_STEPS + 20:
                return state.head.revision, page, index
            rows = list(zip(times.tolist(), booked.tolist(), free.tolist(), strict=True))
            page.append(Timeline(resources[index].name, resources[index].capacity, rows))
        return state.head.revision, page, None

    return Command(run)
