"""An index of the calls that wait for room to return, and of what they used before."""

from collections import Counter
from collections.abc import Iterable

from cac_controller.control.state.previous_plans import (
    first_plan_elsewhere,
)
from cac_controller.model.elements import Element
from cac_controller.model.intervals import Interval
from cac_controller.model.lifecycle import CallKey, CallRecord
from cac_controller.model.resources import FOREVER, ResourceMap
from cac_controller.model.usage import elements_of

MOST_COMPARED = 1000
"""With more calls waiting, any room that comes free is taken to be of use to one of them."""


class WaitingCalls:
    """Indexes the live calls that a repair has touched, for recovery and the metrics.

    `unsettled` holds them all. Some are `waiting`: for room in a gap, for a backup, or for their
    first alternative. Each of those has the time in which it could use room, and the elements that
    it had. `wanted` counts the waiting calls on each element.
    """

    def __init__(self) -> None:
        self.unsettled: dict[CallKey, CallRecord] = {}
        self.waiting: dict[CallKey, tuple[Interval, set[Element]]] = {}
        self.wanted: Counter[Element] = Counter()
        self.with_gaps: set[CallKey] = set()
        self.unprotected: set[CallKey] = set()

    def note_all(self, records: Iterable[CallRecord], resources: ResourceMap, now: int) -> None:
        """Index freshly loaded calls."""
        for record in [
            each for each in records if each.previous_plans or each.rejection or each.unprotected
        ]:
            self.note(record.key, record, resources, now)

    def note(
        self, key: CallKey, record: CallRecord | None, resources: ResourceMap, now: int
    ) -> None:
        """Update the index for a call's new record, or with None for its end.

        A call with a gap is recognised by its rejection.
        """
        if self.unsettled.pop(key, None) and key in self.waiting:
            self.with_gaps.discard(key)
            self.unprotected.discard(key)
            for element in self.waiting.pop(key)[1]:
                self.wanted[element] -= 1
                if not self.wanted[element]:
                    del self.wanted[element]
        if not record or not record.reservation:
            return
        if not (record.previous_plans or record.rejection or record.unprotected):
            return
        self.unsettled[key], booked = record, record.reservation
        if record.unprotected:
            self.unprotected.add(key)
        if gaps := booked.gaps(now):
            self.with_gaps.add(key)
        elif not record.unprotected and not first_plan_elsewhere(record, booked, now):
            return
        may_want_any = len(record.call.alternatives) > 1 or record.unprotected
        span = (now, FOREVER) if may_want_any else (gaps[0][0], gaps[-1][1])
        self.waiting[key] = span, (elements := elements_of(resources, record.call, booked))
        self.wanted.update(elements)

    def could_use(self, start: int, end: int) -> bool:
        """Whether room during [start, end) may be of use to a waiting call."""
        if len(self.waiting) > MOST_COMPARED:
            return True
        return any(span[0] < end and start < span[1] for span, _ in self.waiting.values())
