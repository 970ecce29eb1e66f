"""The calendar: how full each resource is over time, and the calls in one cell."""

from typing import Any, NamedTuple

from cac_controller.model.records import Timeline
from cac_controller.web.visits import Shown, Visit
from cac_controller.web.windows import Window

ROWS = 24
CALLS_IN_CELL = 20


class Cell(NamedTuple):
    """The load of one resource at the worst moment of one stretch of time.

    `share` is the part that is not free, whether it is booked or the capacity is `lowered`.
    """

    share: float
    booked: int
    free: int
    lowered: bool


def cell_of(line: Timeline, booked: int, free: int) -> Cell:
    share = 1 - free / line.capacity if line.capacity else 1.0
    return Cell(share, booked, free, booked + free < line.capacity)


def calendar(visit: Visit) -> Shown:
    """Show one page of resources as rows of cells, the fullest first unless ordered by name."""
    window, wanted = Window.of(visit), visit.text("search").lower().replace("->", "→")
    asked = visit.name, window.start, window.end
    peaks = [
        (cell_of(line, *line.steps[0][1:]).share, line.name)
        for line in visit.client.list_resources(*asked, boundaries=[window.start])
        if wanted in visit.labels.of(line.name).lower()
    ]
    is_by_name = visit.text("order") == "name"
    peaks.sort(key=lambda peak: (0 if is_by_name else -peak[0], visit.labels.of(peak[1])))
    skipped = min(visit.count("skip"), max(len(peaks) - 1, 0) // ROWS * ROWS)
    names = [name for _, name in peaks[skipped : skipped + ROWS]]
    lines = (
        visit.client.list_resources(*asked, names=names, boundaries=window.edges) if names else ()
    )
    rows = {
        line.name: [cell_of(line, *step[1:]) for step in window.for_each_cell(line.steps)]
        for line in lines
    }
    values = {
        "window": window,
        "rows": [(name, rows[name]) for name in names if name in rows],
        "skipped": skipped,
        "total": len(peaks),
        "page_size": ROWS,
        "chosen": _chosen_cell(visit, window),
    }
    return Shown("calendar.html", values)


def _chosen_cell(visit: Visit, window: Window) -> dict[str, Any] | None:
    """Return the load and the calls of the cell that was clicked, if one was."""
    resource, time = visit.exactly("resource"), visit.time("cell")
    cell = next((cell for cell in window.cells if time and cell[0] <= time < cell[1]), None)
    if not resource or not cell:
        return None
    start, end = cell
    line = next(
        visit.client.list_resources(visit.name, *cell, names=resource, boundaries=[start]), None
    )
    if line is None:
        return None
    state, times = (
        cell_of(line, *line.steps[0][1:]),
        {"start": {"seconds": start}, "end": {"seconds": end}},
    )
    page = None
    if state.booked:  # or the controller would search all calls for none
        page = visit.client.page_of_calls(visit.name, CALLS_IN_CELL, resource=resource, **times)
    return {"line": line, "start": start, "end": end, "state": state, "page": page}
