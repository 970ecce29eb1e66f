"""An index of the calls that wait for room to return, and of the room that they could use."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple, TypeVar

from cac_controller.control.state.previous_plans import first_plan_elsewhere
from cac_controller.model import limits
from cac_controller.model.circuits import ends_of
from cac_controller.model.elements import Element, port_element
from cac_controller.model.intervals import Interval, merged, within
from cac_controller.model.legs import without_backup
from cac_controller.model.lifecycle import CallKey, CallRecord
from cac_controller.model.reservation import Reservation
from cac_controller.model.resources import ResourceMap
from cac_controller.model.usage import elements_of

T = TypeVar("T")

MOST_COMPARED = 1000
"""With more calls waiting, room at any time is taken to be of use to one of them."""


class Want(NamedTuple):
    """The room that a waiting call could use."""

    times: list[Interval]
    rates: set[int]
    """The bit/s that it may need of one resource, beyond what it holds there."""
    elements: set[Element]
    """What it had, and the ports on which another of its alternatives needs a tag."""


class WaitingCalls:
    """Indexes the live calls that a repair has touched, for recovery and the metrics.

    `unsettled` holds them all. Some are `waiting`: for room in a gap, for a backup, or for their
    first alternative. `wanted` counts those on each element, and `rates` those that need each rate.
    """

    def __init__(self) -> None:
        self.unsettled: dict[CallKey, CallRecord] = {}
        self.waiting: dict[CallKey, Want] = {}
        self.wanted: Counter[Element] = Counter()
        self.rates: Counter[int] = Counter()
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
            want = self.waiting.pop(key)
            _discount(self.wanted, want.elements)
            _discount(self.rates, want.rates)
        if not record or not record.reservation:
            return
        if not (record.previous_plans or record.rejection or record.unprotected):
            return
        self.unsettled[key], booked = record, record.reservation
        if record.unprotected:
            self.unprotected.add(key)
        if booked.gaps(now):
            self.with_gaps.add(key)
        elif not record.unprotected and not first_plan_elsewhere(record, booked, now):
            return
        self.waiting[key] = want = _want_of(record, booked, resources, now)
        self.wanted.update(want.elements)
        self.rates.update(want.rates)

    def could_use(self, start: int, end: int) -> bool:
        """Whether room during [start, end) may be of use to a waiting call."""
        if len(self.waiting) > MOST_COMPARED:
            return True
        return any(within(want.times, start, end) for want in self.waiting.values())


def _discount(counts: Counter[T], items: Iterable[T]) -> None:
    """Count each item once less, and drop those that reach zero."""
    for item in items:
        counts[item] -= 1
        if not counts[item]:
            del counts[item]


def _want_of(record: CallRecord, booked: Reservation, resources: ResourceMap, now: int) -> Want:
    """Return what a waiting call could use, on its own alternative or on another."""
    times, held = booked.gaps(now), _rates_of(booked.bandwidth, booked.reverse_bandwidth)
    rates, elements = set(held), elements_of(resources, record.call, booked)
    if times or first_plan_elsewhere(record, booked, now):
        for index, other in enumerate(record.call.alternatives):
            if index != booked.alternative:
                times.append((other.begins, other.end))
                rates |= _rates_of(other.bandwidth, other.reverse_bandwidth)
                elements.update(
                    port_element(end.node, end.port) for end in ends_of(other) if end.vlan
                )
    if record.unprotected:
        times += without_backup(booked.legs, now)
    rates |= {rate - own for rate in rates for own in held if own < rate}
    return Want(merged(times), rates, elements)


def _rates_of(forth: int, back: int) -> set[int]:
    """Return the bit/s that a call may take of one resource: for either direction, or for both."""
    return {forth, back, min(forth + back, limits.BANDWIDTH)} - {0}
