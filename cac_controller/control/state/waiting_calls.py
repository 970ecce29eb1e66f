"""The calls that wait for room to return, and the parts of a network that they could use.

A *subject* names a link, a side of a hose or a quota, whatever the topology's numbering.
"""

from collections import Counter
from collections.abc import Iterable

from cac_controller.control.state.previous_plans import (
    first_plan_elsewhere,
)
from cac_controller.model.calls import Call
from cac_controller.model.intervals import Interval
from cac_controller.model.lifecycle import CallKey, CallRecord
from cac_controller.model.outcomes import Reservation
from cac_controller.model.resources import FOREVER, ResourceMap

MOST_COMPARED = 1000
"""With more calls waiting, any room that comes free is taken to be of use to one of them."""


def _ends_of(call: Call, booked: Reservation) -> list[tuple[str, str]]:
    source, destination = booked.path[0], booked.path[-1]
    back = [("ingress", destination), ("egress", source)] if booked.reverse_bandwidth else []
    return [("ingress", source), ("egress", destination), *back, ("quota", call.tenant)]


def subjects_of(call: Call, booked: Reservation) -> set[str]:
    ends = {f"{kind} {name}" for kind, name in _ends_of(call, booked)}
    return ends.union(f"link {id}" for id in booked.all_links)


def limited_subjects(resources: ResourceMap, call: Call, booked: Reservation) -> set[str]:
    """Return the subjects of a reservation that the network puts a limit on."""
    limited = {"ingress": resources.ingress, "egress": resources.egress, "quota": resources.quota}
    ends = {f"{kind} {name}" for kind, name in _ends_of(call, booked) if name in limited[kind]}
    return ends.union(f"link {id}" for id in booked.all_links)


class WaitingCalls:
    """`unsettled` are the live calls that a repair has touched. Of those, some are `waiting`: for
    room in a gap, a backup, or their first alternative. `wanted` counts the subjects that they had.
    """

    def __init__(self) -> None:
        self.unsettled: dict[CallKey, CallRecord] = {}
        self.waiting: dict[CallKey, tuple[Interval, set[str]]] = {}
        self.wanted: Counter[str] = Counter()
        self.with_gaps: set[CallKey] = set()
        self.unprotected: set[CallKey] = set()

    def note_all(self, records: Iterable[CallRecord], now: int) -> None:
        for record in [
            each for each in records if each.previous_plans or each.rejection or each.unprotected
        ]:
            self.note(record.key, record, now)

    def note(self, key: CallKey, record: CallRecord | None, now: int) -> None:
        """Follow a live call's change, or with None its end. A call with a gap has a rejection."""
        if self.unsettled.pop(key, None) and key in self.waiting:
            self.with_gaps.discard(key)
            self.unprotected.discard(key)
            for subject in self.waiting.pop(key)[1]:
                self.wanted[subject] -= 1
                if not self.wanted[subject]:
                    del self.wanted[subject]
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
        self.waiting[key] = span, (subjects := subjects_of(record.call, booked))
        self.wanted.update(subjects)

    def could_use(self, start: int, end: int) -> bool:
        """Whether room during [start, end) may be of use to a waiting call."""
        if len(self.waiting) > MOST_COMPARED:
            return True
        return any(span[0] < end and start < span[1] for span, _ in self.waiting.values())
