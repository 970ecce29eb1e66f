"""Picks the movable reservations that a batch competes with."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from msgspec.structs import replace

from cac_controller.capacity.graph import MESH
from cac_controller.capacity.topology import Topology
from cac_controller.model.calls import Alternative, Call, Movable
from cac_controller.model.circuits import keeping_tags
from cac_controller.model.elements import Element
from cac_controller.model.intervals import Interval, merged
from cac_controller.model.lifecycle import CallRecord, State
from cac_controller.model.reservation import Reservation
from cac_controller.model.usage import usage_of

COMPETITION_DEPTH = 3
"""How many rounds pick calls: those in the batch's way, then those in their way, and so on."""

CALLS_PER_SECOND, LEAST_CALLS = 12_000, 2000
"""The cap on movable calls for each second of solving, and the lowest that cap may be.

More than the solver can handle within its time limit would only make its answer worse.
"""


class MovableCall(NamedTuple):
    """A booked call, its reservation, and the indices of the alternatives that it may take."""

    record: CallRecord
    place: Reservation
    choices: list[int]

    @property
    def call(self) -> Call:
        """The call with only the alternatives that it may take, and asking for the tags it has."""
        call = keeping_tags(self.record.call, self.place)
        return replace(call, alternatives=tuple(call.alternatives[n] for n in self.choices))

    @property
    def place_among_choices(self) -> Reservation:
        """The reservation, with its alternative numbered as in `call`."""
        return replace(self.place, alternative=self.choices.index(self.place.alternative))


def _movable_calls(
    records: Iterable[CallRecord], topology: Topology, until: float
) -> Iterator[MovableCall]:
    """Yield the calls that may still move at the time `until`, and have somewhere else to go."""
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
            if len(choices) > 1 or (topology.shape == MESH and place.links):
                yield MovableCall(record, place, choices)


def _needs(topology: Topology, call: Call, one: Alternative) -> set[Element | None]:
    """Return the elements that an alternative competes for.

    On a network with links any two calls may meet, so None stands for the whole network.
    """
    if topology.arcs:
        return {None}
    leg = topology.leg(one, (), one.begins, one.end)
    return {resource.element for resource in usage_of(topology.resources, call, leg)}


def _needed_from(one: Alternative) -> int:
    """Return when an alternative first needs anything. A tag is held even if the first occurrences
    are cancelled."""
    return one.start if one.ingress_vlan or one.egress_vlan else one.begins


class _Demand:
    """The times at which some calls may want each part of a network."""

    def __init__(self, topology: Topology, calls: Iterable[Call]) -> None:
        self._topology, spans = topology, dict[Element | None, list[Interval]]()
        for call in calls:
            for one in call.alternatives:
                for need in _needs(topology, call, one):
                    spans.setdefault(need, []).append((_needed_from(one), one.end))
        self._spans = {need: merged(times) for need, times in spans.items()}

    def competes_with(self, movable_call: MovableCall) -> bool:
        """Whether a call's reservation holds something while these calls may want it."""
        call, place = movable_call.record.call, movable_call.place
        one = call.alternatives[place.alternative]
        for need in _needs(self._topology, call, one):
            spans = self._spans.get(need, [])
            index = bisect_right(spans, _needed_from(one), key=lambda span: span[1])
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
    """Return the movable reservations that compete with `calls`, the most direct rivals first.

    They can all still move after a solve of that many `seconds`. With no `calls`, any movable
    reservation counts, and the soonest come first.
    """
    left, found = list(_movable_calls(records, topology, now + seconds)), list[MovableCall]()
    most = max(LEAST_CALLS, int(CALLS_PER_SECOND * seconds))
    if not calls:
        return sorted(left, key=lambda movable_call: movable_call.place.start)[:most]
    for _ in range(COMPETITION_DEPTH):
        if not left or not calls or len(found) >= most:
            break
        wanted, near, far = _Demand(topology, calls), list[MovableCall](), list[MovableCall]()
        for movable_call in left:
            (near if wanted.competes_with(movable_call) else far).append(movable_call)
        found, left, calls = found + near, far, [movable_call.call for movable_call in near]
    return found[:most]
