"""Picks the movable reservations that a batch competes with."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from msgspec.structs import replace

from cac_controller.capacity.topology import MESH, Topology
from cac_controller.model.calls import Alternative, Call, Movable
from cac_controller.model.elements import Element
from cac_controller.model.intervals import Interval, merged
from cac_controller.model.lifecycle import CallRecord, State
from cac_controller.model.outcomes import Reservation
from cac_controller.model.usage import usage_of

REACH = 3
"""Calls that are in the batch's way, those in their way, and so on: so many times over."""

CALLS_PER_SECOND, LEAST_CALLS = 12_000, 2000
"""More than the solver can handle within its time limit would only make its answer worse."""


class MovableCall(NamedTuple):
    """A call at its `place`, and the positions of the alternatives that it may take."""

    record: CallRecord
    place: Reservation
    choices: list[int]

    @property
    def call(self) -> Call:
        call = self.record.call
        return replace(call, alternatives=tuple(call.alternatives[n] for n in self.choices))

    @property
    def standing(self) -> Reservation:
        """Its place, as one of those choices."""
        return replace(self.place, alternative=self.choices.index(self.place.alternative))


def _movable_calls(
    records: Iterable[CallRecord], topology: Topology, until: float
) -> Iterator[MovableCall]:
    for record in records:
        call, place = record.call, record.reservation
        if record.state not in (State.HELD, State.RESERVED) or not place or place.split:
            continue
        has_begun = place.occurrences != call.alternatives[place.alternative].occurrences
        if (
            call.movable
            and place.start - call.notice > until
            and not (has_begun or record.unprotected)
        ):
            choices = [place.alternative]
            if call.movable == Movable.ALTERNATIVE:
                starts = (one.begins - call.notice for one in call.alternatives)
                choices = [index for index, start in enumerate(starts) if start > until]
            if len(choices) > 1 or topology.shape == MESH:
                yield MovableCall(record, place, choices)


def _needs(topology: Topology, call: Call, one: Alternative) -> set[Element | None]:
    """Return what an alternative competes for. On links any two calls may meet, which is None."""
    if topology.arcs:
        return {None}
    leg = topology.leg(one, (), one.begins, one.end)
    return {resource.element for resource in usage_of(topology.resources, call, leg)}


class _Demand:
    """The times at which some calls may want each part of a network."""

    def __init__(self, topology: Topology, calls: Iterable[Call]) -> None:
        self._topology, spans = topology, dict[Element | None, list[Interval]]()
        for call in calls:
            for one in call.alternatives:
                for need in _needs(topology, call, one):
                    spans.setdefault(need, []).append((one.begins, one.end))
        self._spans = {need: merged(times) for need, times in spans.items()}

    def meets(self, movable_call: MovableCall) -> bool:
        call, place = movable_call.record.call, movable_call.place
        for need in _needs(self._topology, call, call.alternatives[place.alternative]):
            spans = self._spans.get(need, [])
            index = bisect_right(spans, place.start, key=lambda span: span[1])
            if index < len(spans) and spans[index][0] < place.end:
                return True
        return False


def competing_calls(
    records: Iterable[CallRecord],
    calls: Sequence[Call],
    topology: Topology,
    now: int,
    seconds: float,
) -> list[MovableCall]:
    """Return those that may still move when a solve of so many seconds is over, nearest first.

    With no calls, that is all of them, soonest first.
    """
    left, found = list(_movable_calls(records, topology, now + seconds)), list[MovableCall]()
    most = max(LEAST_CALLS, int(CALLS_PER_SECOND * seconds))
    if not calls:
        return sorted(left, key=lambda movable_call: movable_call.place.start)[:most]
    for _ in range(REACH):
        if not left or not calls or len(found) >= most:
            break
        wanted, near, far = _Demand(topology, calls), list[MovableCall](), list[MovableCall]()
        for movable_call in left:
            (near if wanted.meets(movable_call) else far).append(movable_call)
        found, left, calls = found + near, far, [movable_call.call for movable_call in near]
    return found[:most]
