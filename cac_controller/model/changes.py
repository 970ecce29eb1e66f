"""Relates a changed call to the call that it replaces."""

from collections.abc import Iterable, Sequence
from itertools import zip_longest
from typing import NamedTuple

from msgspec.structs import replace

from cac_controller.model.calls import Alternative, Call
from cac_controller.model.reservation import Reservation


class Standing(NamedTuple):
    """A stored `call` that is being changed, and what it has `booked` unless it is pending.

    A call that `is_held` has carried nothing, even if its start has passed.
    """

    call: Call
    booked: Reservation | None = None
    is_held: bool = False

    @property
    def chosen(self) -> int:
        """The index of the alternative that is booked, or else of the first."""
        return self.booked.alternative if self.booked else 0

    @property
    def alternative(self) -> Alternative:
        return self.call.alternatives[self.chosen]

    def has_begun(self, now: int) -> bool:
        """Whether it is confirmed, and its start or that of its first occurrence has come."""
        return self.booked is not None and not self.is_held and self.alternative.begins <= now

    def bits_until(self, now: int) -> int:
        """Return the volume that was booked before a time. A gap counts at the present rate."""
        rate, legs = self.alternative.bandwidth, self.booked.legs if self.booked else ()
        past = (leg for leg in legs if leg.start < now)
        return sum((leg.bandwidth or rate) * (min(leg.end, now) - leg.start) for leg in past)

    def without_repeats(self, call: Call, now: int) -> Call:
        """Return a changed call. If it ends this series and keeps its start, it is moved to the
        present or next occurrence, since the first may be over or cancelled."""
        was = self.alternative
        start = next((span[0] for span in was.occurrences if span[1] > now), None)
        if call.recurrence or start is None or not call.alternatives:
            return call
        alternatives = list(call.alternatives)
        index = self.successor(alternatives, range(len(alternatives)))
        if alternatives[index].start == was.start:
            alternatives[index] = replace(alternatives[index], start=start)
        return replace(call, alternatives=tuple(alternatives))

    def successor(self, alternatives: Sequence[Alternative], among: Iterable[int]) -> int:
        """Return the index, `among` some, of the alternative that takes the booked one's place.

        If the change edits only the booked one, that is it. Otherwise it is the one most like it.
        Of a flexible call's equals it is the first, and of another's the one in the same position.
        """
        was, new = (list(map(terms_of, each)) for each in (self.call.alternatives, alternatives))
        old = was[self.chosen]
        edited = [index for index, pair in enumerate(zip_longest(was, new)) if pair[0] != pair[1]]

        def distance(index: int) -> tuple[int, ...]:
            one = new[index]
            return (
                not (edited == [index] == [self.chosen]),
                (one.source, one.destination) != (old.source, old.destination),
                one.ends != old.ends,
                tags_asked(one) != tags_asked(old),
                one.start != old.start,
                (one.bandwidth != old.bandwidth) + (one.duration != old.duration),
                one != old,
                index != self.chosen and (one == old or not self.call.requested),
            )

        return min(among, key=distance)


def tags_asked(one: Alternative) -> tuple[str, str]:
    return one.ingress_vlan, one.egress_vlan


def with_own_data_of(call: Call, other: Call) -> Call:
    """Return a call with another's description and labels."""
    return replace(call, description=other.description, labels=other.labels)


def asks_the_same(call: Call, other: Call) -> bool:
    """Whether two calls differ at most in their descriptions and labels."""
    return call is other or with_own_data_of(call, other) == other


def terms_of(one: Alternative) -> Alternative:
    """Return what an alternative asks of the network: all but its profit and what is derived."""
    return replace(one, profit=0.0, occurrences=())
