"""The stretch of time that a view shows, cut at round times in the viewer's zone."""

from itertools import pairwise
from typing import NamedTuple, TypeVar

from cac_controller.model.intervals import Interval
from cac_controller.report import ticks
from cac_controller.report.ticks import DAY, HOUR, MINUTE
from cac_controller.web.visits import LAST_SHOWN, Visit

T = TypeVar("T")

SPANS = {
    "Year": 365 * DAY,
    "Month": 30 * DAY,
    "Week": 7 * DAY,
    "Day": DAY,
    "6 h": 6 * HOUR,
    "Hour": HOUR,
    "15 min": 15 * MINUTE,
}
WIDE_CELLS, NARROW_CELLS = 100, 32
WIDE_TICKS, NARROW_TICKS = 13, 6


class Window(NamedTuple):
    """The `span` of time that a view shows, with the `edges` of its cells and its `ticks`.

    It begins now unless a later start was `asked` for, since the controller keeps no past capacity.
    """

    asked: int
    span: int
    edges: list[int]
    ticks: list[ticks.Tick]

    @classmethod
    def of(cls, visit: Visit) -> "Window":
        """Return the window that a request's `from` and `span` ask for."""
        wanted, (zone, is_narrow, _) = visit.count("span") or DAY, visit.screen
        span = min(SPANS.values(), key=lambda each: abs(each - wanted))
        start = max(visit.time("from") or 0, visit.now)
        step = ticks.step_for(span, NARROW_CELLS if is_narrow else WIDE_CELLS)
        edges = ticks.edges(start, start + span, step, zone)
        marks = ticks.ticks(edges[0], edges[-1], NARROW_TICKS if is_narrow else WIDE_TICKS, zone)
        return cls(start if start > visit.now else 0, span, edges, marks)

    @property
    def start(self) -> int:
        return self.edges[0]

    @property
    def end(self) -> int:
        return self.edges[-1]

    @property
    def cells(self) -> list[Interval]:
        return list(pairwise(self.edges))

    def percent_at(self, time: int) -> float:
        """Return how far across the window a time lies, from 0 to 100."""
        return 100 * (time - self.start) / (self.end - self.start)

    def shifted(self, direction: int) -> int:
        """Return the start of the next window for 1, or of the one before for -1."""
        return min(self.start + direction * self.span, LAST_SHOWN)

    def closer(self) -> int | None:
        """Return the next shorter span."""
        return max((span for span in SPANS.values() if span < self.span), default=None)

    def for_each_cell(self, steps: list[T]) -> list[T]:
        """Return the controller's steps, padded at the front to one for each cell.

        A cell that passed while the controller was asked has no step, and gets the first.
        """
        return steps[:1] * (len(self.edges) - 1 - len(steps)) + steps
