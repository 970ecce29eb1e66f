"""What may become of a change to a call that has a reservation."""

from msgspec.structs import replace

from cac_controller import PathConstraints
from tests.control.machine.oracle.plans import Route, seconds_in
from tests.control.machine.oracle.tags import ends_of, keeping
from tests.support import circuits

GRACE_SECONDS = 5
"""A call that has not begun may be given a start this long ago, as a new one may."""

LONGEST_OCCURRENCE = 3
"""Up to this duration, no series in `examples` has occurrences that overlap."""


def is_valid(call, now):
    """Whether nothing can be said against a call, other than that it does not fit."""
    rules = call.constraints or PathConstraints()
    ends = {(one.source, one.destination) for one in call.alternatives}
    if rules != PathConstraints() and any(source == destination for source, destination in ends):
        return False
    if any(one.source == one.destination and len(ends_of(one)) < 2 for one in call.alternatives):
        return False
    if (rules.via_nodes or rules.pinned_links) and (rules.protection or len(ends) > 1):
        return False
    return all(
        circuits.spans(call, one)[-1][1] > now
        and not (call.recurrence and (one.open_ended or one.duration > LONGEST_OCCURRENCE))
        for one in call.alternatives
    )


def without_repeats(call, stored, first, spans, now):
    """Return a call that was a series with a `first` start and some `spans`.

    If it is now a single call with that start, it may be `stored` at the next span not over.
    """
    start = next((start for start, end in spans if end > now), None)
    moved = (
        replace(one, start=start) if (one.start, kept.start) == (first, start) else one
        for one, kept in zip(call.alternatives, stored.alternatives, strict=False)
    )
    return call if call.recurrence else replace(call, alternatives=tuple(moved))


class Change:
    """A call on an `old` plan that is to become another `call`, in the `room` that the rest leave.

    A held call has not begun, even if its start has passed.
    """

    def __init__(self, old, call, room, is_held):
        self.old, self.call, self.room = old, call, room
        self.capacities, self.now = room.capacities, room.capacities.now
        first = min(old.spans[0][0], circuits.spans(old.call, old.asked)[0][0])
        self.is_held, self.has_begun = is_held, first <= self.now and not is_held

    def _is_like_old(self, one, *fields):
        is_alike = all(getattr(one, name) == getattr(self.old.asked, name) for name in fields)
        return is_alike and self.call.recurrence == self.old.call.recurrence

    def _wanted(self, one):
        """Return the seconds from now on that an alternative asks for, or None if that is open.

        It is left open where a change meets an occurrence that has begun, or a start in the past.
        """
        spans = circuits.spans(self.call, one)
        if self._is_like_old(one, "start", "duration", "open_ended"):
            spans = self.old.spans
        elif self.old.call.recurrence and not self.call.recurrence:
            if self.has_begun or not self.now <= one.start == self.old.spans[0][0]:
                return None
        elif self.has_begun and (self.call.recurrence or self.old.call.recurrence):
            spans = spans[-len(self.old.spans) :]
            if not self._is_like_old(one) or min(spans[0][0], self.old.spans[0][0]) <= self.now:
                return None
        elif not self._is_like_old(one, "start") and (self.has_begun or spans[0][0] < self.now):
            return None
        return {s for s in seconds_in(spans, self.capacities.horizon) if s >= self.now} or None

    def _present(self):
        """Return the alternative in the booked one's position, if it goes on from that.

        On other ports of the same nodes it does, if it is the only one and the call has no gap.
        """
        same = self.call.alternatives[self.old.index : self.old.index + 1]
        is_open = self.old.gaps(self.now) or len(self.call.alternatives) > 1
        ports = ("ingress_port", "egress_port") if is_open else ()
        fields = "source", "destination", "start", *ports
        alike = (one for one in same if self._is_like_old(one, *fields))
        return next((one for one in alike if self._wanted(one)), None)

    def fits_in_place(self):
        """Whether the seconds that stay fit on their paths, and those that it adds fit anywhere."""
        if not (one := self._present()):
            return False
        wanted = self._wanted(one)
        was = self.old.asked
        is_faster = one.bandwidth > was.bandwidth or one.reverse_bandwidth > was.reverse_bandwidth
        if is_faster and not self.old.carried(self.now) & wanted:
            return False  # there is no path to judge the rate on
        by_route = self.old.by_route(self.now).items()
        if is_faster and any(id in self.capacities.drained for id, _ in self.old.uses(self.now)):
            return False
        kept = all(self._may_stay(one, route, seconds & wanted) for route, seconds in by_route)
        return kept and self.room.fits(self.call, one, wanted - self.old.seconds)

    def _may_stay(self, one, route, seconds):
        """Whether a path can carry an alternative, with any backup that it has or newly needs."""
        call, protection = self.call, circuits.protection_of(self.call)
        if not protection:
            routes = [Route(*route[:2])]
        elif protection == circuits.protection_of(self.old.call):
            routes = [route]
        else:
            others = self.capacities.undrained_paths(call, one)
            routes = [Route(*route[:2], *other[:2]) for other in others]
        promised = keeping(one, self.old.tags)
        allowed = [each for each in routes if self.capacities.allows(call, promised, each)]
        return not seconds or seconds in self.room.free_on(call, one, allowed, seconds)

    def fits_anew(self, names_each):
        """Whether an alternative that it may take fits as a new call would.

        If a mask `names_each` alternative and edits the booked one, it may take no unedited one.
        """
        alternatives = self.call.alternatives
        pairs = list(zip(self.old.call.alternatives, alternatives, strict=False))
        edited = {n for n, (a, b) in enumerate(pairs) if replace(a, profit=b.profit) != b}
        if self.has_begun and (self.call.recurrence or self.old.call.recurrence):
            is_sure = len(alternatives) == 1 or self._present()
            alternatives = alternatives[self.old.index : self.old.index + 1] if is_sure else ()
        elif names_each and self.old.index in edited:
            alternatives = [alternatives[n] for n in edited]
        wanted = ((one, self._wanted(one)) for one in alternatives)
        return any(seconds and self.room.fits(self.call, one, seconds) for one, seconds in wanted)

    def as_stored(self, stored):
        """Return the call with what the service may adjust, to keep its past, as it is `stored`.

        A call that has begun keeps its start. A series may be numbered anew: see `check`.
        """
        call = self.call
        if self.old.call.recurrence:
            call = without_repeats(call, stored, self.old.asked.start, self.old.spans, self.now)
        if call.recurrence and (self.has_begun or call.recurrence != self.old.call.recurrence):
            alternatives = tuple(
                kept if self._makes_room_in_front(one, stored, kept) else one
                for one, kept in zip(call.alternatives, stored.alternatives, strict=False)
            )
            return replace(call, alternatives=alternatives, recurrence=stored.recurrence)
        if not self.has_begun:
            return call
        start, alternatives = self.old.spans[0][0], list(call.alternatives)
        for index, (one, kept) in enumerate(zip(alternatives, stored.alternatives, strict=False)):
            if one.start <= self.now and kept.start == start:
                duration = one.duration and one.start + one.duration - start
                alternatives[index] = replace(one, start=start, duration=duration)
        return replace(call, alternatives=tuple(alternatives))

    def _makes_room_in_front(self, one, stored, kept):
        """Whether an alternative is kept with one more occurrence, for the one that is running."""
        is_alike = self.now in self.old.seconds and replace(kept, start=one.start) == one
        whole = replace(stored, recurrence=replace(stored.recurrence, cancelled=()))
        return is_alike and one.start in dict(circuits.spans(whole, kept)[1:2])

    def check(self, new, may_move):
        """Check the plan that the change has led to."""
        old, now = self.old, self.now
        if self.has_begun:
            past = old.past(now)
            is_put_off = not old.routes.get(now) and new.spans[0][0] > now
            if old.call.recurrence or new.call.recurrence or is_put_off:  # it drops what is over
                past = {second: past[second] for second in past.keys() & new.seconds}
            assert new.past(now) == past, "the change has altered the past"
            if new.call.recurrence:
                self._check_occurrences(new)
        elif not self.is_held:
            assert new.spans[0][0] >= now - GRACE_SECONDS, "the change has reached into the past"
        assert new.gaps(now) <= old.gaps(now), "the change has left a gap"
        lacking = old.unprotected(now) | old.gaps(now)
        if not (old.gaps(now) and new.index != old.index):  # else recovery may have moved it since
            assert new.unprotected(now) <= lacking, "a backup is missing"
        if new.asked == self._present() and self.fits_in_place() and not may_move:
            for second in old.carried(now) & new.seconds:
                assert new.routes[second].links == old.routes[second].links, "the call has moved"

    def _check_occurrences(self, new):
        """Only occurrences that lie ahead change their start. None that is over or cancelled is
        booked again, and none is lost."""
        old, asked = self.old, circuits.spans(new.call, new.asked)
        for span in new.spans:
            is_new = span in asked and span[0] >= self.now
            assert is_new or span[0] in dict(old.spans), "an occurrence is not what was asked for"
        if self._is_like_old(new.asked) and abs(new.asked.start - old.asked.start) <= 2:
            assert len(new.spans) == len(old.spans), "an occurrence is gained or lost"
            for was, wanted, got in zip(
                *map(reversed, (old.spans, asked, new.spans)), strict=False
            ):
                is_ahead = was[0] > self.now and wanted[0] >= self.now
                is_untouched = self._is_like_old(new.asked, "start", "duration")
                assert got == was if is_untouched else got == wanted or not is_ahead
