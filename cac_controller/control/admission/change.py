"""A change of a booked call: which alternatives it may take, and the terms on which it does."""

from typing import NamedTuple

from msgspec.structs import replace

from cac_controller.model.calls import Alternative, Call
from cac_controller.model.changes import Standing, tags_asked, terms_of
from cac_controller.model.circuits import has_ends_of
from cac_controller.model.errors import FailedPrecondition
from cac_controller.model.reservation import Reservation

Candidates = list[dict[int, Alternative]]
"""Groups of alternatives by their indices. The first group in which any fits decides."""


class Change(NamedTuple):
    """A checked `call` that is to take the place of an `old` one.

    now, earliest, worth: as in a `PlacementRequest`.
    returns_from_gaps: whether a call goes on after a gap, which it does only with recovery.
    takes_spare_room: whether the call may get back a path or a backup that it has lost.
    """

    old: Standing
    call: Call
    candidates: Candidates
    now: int
    earliest: int
    worth: float
    returns_from_gaps: bool
    takes_spare_room: bool

    @property
    def booked(self) -> Reservation:
        assert self.old.booked is not None
        return self.old.booked

    def asks_otherwise(self, one: Alternative) -> bool:
        """Whether an alternative may fit where the booked one did not, at the same time."""
        old, new = (
            (each.bandwidth, each.reverse_bandwidth, call.traffic_class, call.constraints)
            for call, each in ((self.old.call, self.old.alternative), (self.call, one))
        )
        return old != new or not has_ends_of(self.booked, one)

    def call_on(self, index: int) -> Call:
        """Return the call as it is stored if it gets one of the candidates."""
        alternatives = list(self.call.alternatives)
        alternatives[index] = next(group[index] for group in self.candidates if index in group)
        return replace(self.call, alternatives=tuple(alternatives))


def candidates(
    old: Standing, call: Call, now: int, earliest: int, *, is_active: bool, only_edited: bool
) -> Candidates:
    """Return the alternatives that a changed call may take.

    First come any richer ones that the change adds, then the one that goes on from the booked one,
    and then the rest. A series that has begun has no such choice. With `only_edited`, a call whose
    booked alternative is edited does not fall back on one that the change leaves alone.
    """
    alternatives = dict(enumerate(call.alternatives))
    if call.recurrence and old.has_begun(now):
        index = old.successor(call.alternatives, alternatives)
        alternatives = {index: alternatives[index]}
    if only_edited:
        pairs = enumerate(zip(old.call.alternatives, call.alternatives, strict=False))
        edited = {index for index, (was, one) in pairs if terms_of(was) != terms_of(one)}
        if old.chosen in edited:
            alternatives = {index: one for index, one in alternatives.items() if index in edited}
    if is_active:
        alternatives = {n: one for n, one in alternatives.items() if one.ahead(now).begins <= now}
    if not alternatives and old.call.recurrence:
        cause = "the change leaves out the occurrence that is running"
        raise FailedPrecondition(f"{cause}, which cannot be put off; cancel that, or let it end")
    if not alternatives:
        raise FailedPrecondition("a running call cannot be put off; cancel it and admit another")
    assert old.booked is not None
    if old.booked.start <= now and not old.is_held and not call.recurrence:
        start = old.booked.start
        alternatives = {n: _since(one, start, earliest, now) for n, one in alternatives.items()}
    present = alternatives.pop(index := old.successor(call.alternatives, alternatives))
    known = {_mark(one, old.alternative) for one in old.call.alternatives}
    richer = {
        n: one
        for n, one in alternatives.items()
        if one.profit > present.profit and _mark(one, present) not in known
    }
    return [richer, {index: present}, {n: a for n, a in alternatives.items() if n not in richer}]


def _mark(one: Alternative, booked: Alternative) -> tuple[object, ...]:
    """Return what tells an alternative that a change adds from one that it only edits.

    Tags count where they differ from the `booked` one's, since a change may edit them in all.
    """
    return one.ends, one.start, tags_asked(one) != tags_asked(booked) and tags_asked(one)


def _since(one: Alternative, start: int, earliest: int, now: int) -> Alternative:
    """Return an alternative that would be running now with the `start` that the call has had."""
    if not earliest <= one.start <= now < one.end:
        return one
    return replace(one, start=start, duration=0 if one.open_ended else one.end - start)
