"""Finds the legs of a changed call. It keeps those that still fit, and routes only the rest.

All of it works on a room that does not hold the call, and changes nothing.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain

from msgspec.structs import replace

from cac_controller.capacity.placing import PlacementRequest, Placer
from cac_controller.capacity.room import Room
from cac_controller.capacity.tagging import Tags, asking_for, choose_tags, tag_interval, with_tags
from cac_controller.control.admission.additions import (
    in_order,
    intervals_of,
    kept_and_added,
    on_pieces,
    patched,
    pieces_of,
)
from cac_controller.control.admission.change import Change
from cac_controller.control.admission.change_price import price_not_met
from cac_controller.kernels.stepwise import Stepwise
from cac_controller.model import limits
from cac_controller.model.calls import Alternative, Call, Protection
from cac_controller.model.circuits import has_ends_of, keeping_tags
from cac_controller.model.intervals import Interval, covers, merged, outside, within
from cac_controller.model.legs import Leg, by_route, clipped_to
from cac_controller.model.outcomes import Obstacle, Outcome, Reason, Rejection
from cac_controller.model.reservation import Reservation

QUICK_PIECES, QUICK_STEPS = 32, 4
"""The writer takes on a change with at most so many legs and occurrences, and gives it up after so
many steps. A step is a quick search, or the check of one more alternative or half of a route."""

Search = Callable[[PlacementRequest], Stepwise[Outcome]]


class _TooSlowError(Exception):
    """A search needs more work than the writer may do."""


def replan_quickly(room: Room, placer: Placer, change: Change) -> Outcome | None:
    """Return what `replan_in_steps` would, or None if that takes too long for the writer."""

    def search(placement: PlacementRequest) -> Stepwise[Outcome]:
        yield
        if (outcome := placer.place_quickly(room.calendar, placement)) is None:
            raise _TooSlowError
        return outcome

    longest = max(len(one.occurrences) for one in change.call.alternatives)
    if max(len(change.booked.split), len(change.booked.occurrences), longest) > QUICK_PIECES:
        return None
    work = _best(room, search, change)
    try:
        for _ in range(QUICK_STEPS):
            next(work)
    except StopIteration as end:
        outcome: Outcome = end.value
        return outcome
    except _TooSlowError:
        pass
    return None


def replan_in_steps(room: Room, change: Change) -> Stepwise[Outcome]:
    """Work out a changed call's reservation from now on, or else why it has none."""
    search = partial(Placer(room.topology).place_in_steps, room.calendar)
    return (yield from _best(room, search, change))


def _best(room: Room, search: Search, change: Change) -> Stepwise[Outcome]:
    """Work out the richest candidate of the first group in which one fits."""
    rejections: list[Rejection] = []
    for group in change.candidates:
        for index, one in sorted(group.items(), key=lambda item: -item[1].profit):
            outcome = yield from _Replanner(room, search, change, index, one).outcome()
            if isinstance(outcome, Reservation):
                return outcome
            rejections.append(outcome)
            yield
    return max(rejections, key=lambda each: list(Reason).index(each.reason))


class _Replanner:
    """Plans one alternative of a changed call, in the pieces that `additions` describes."""

    def __init__(
        self, room: Room, search: Search, change: Change, index: int, one: Alternative
    ) -> None:
        self._room, self._search, self._change, self._now = room, search, change, change.now
        self._call, self._whole, self._one = change.call, one, one.ahead(change.now)
        bare = room.topology.reservation(replace(change.call, alternatives=(self._one,)), 0, ())
        self._bare = replace(bare, alternative=index)

    def outcome(self) -> Stepwise[Outcome]:
        """Work out the reservation that is nearest to the old one, fits and is paid for."""
        change, one = self._change, self._one
        if one.begins < change.earliest or one.end <= self._now:
            return self._rejection(Reason.ALREADY_STARTED)
        if one.ingress_port or one.egress_port:
            if isinstance(tags := self._tags(), Obstacle):
                return Rejection(tags.reason, (tags,))
            self._one, self._bare = asking_for(one, tags), with_tags(self._bare, tags)
        kept, added = kept_and_added(change.booked, one, self._now)
        pieces, unplaced = yield from self._in_place(kept, added)
        for spans in self._times_to_route(pieces, unplaced, added):
            found, why = yield from self._routed(self._call, spans)
            if why:
                continue
            plan = patched(pieces, found)
            price = price_not_met(self._room, change, self._whole, plan) if change.worth else None
            if price is None:
                return self._reservation((yield from self._with_losses_made_good(plan)))
            why = self._rejection(Reason.PRICED_OUT, price)
        assert why is not None
        return why

    def _tags(self) -> Tags | Obstacle:
        """Return the tags for the alternative's whole life, or else what stops it at a port.

        It keeps each tag that its request still allows. If it takes nothing new, its ports need not
        allow that any more.
        """
        booked, now, (topology, calendar) = self._change.booked, self._now, self._room
        (one,) = keeping_tags(replace(self._call, alternatives=(self._one,)), booked).alternatives
        had = tag_interval(self._change.old.alternative, now)
        kept = (
            booked.ingress_vlan if one.ingress_vlan else None,
            booked.egress_vlan if one.egress_vlan else None,
        )
        if has_ends_of(with_tags(booked, kept), one) and covers([had], [tag_interval(one, now)]):
            return kept
        return choose_tags(topology.resources, calendar.tags, self._call, one, now)

    def _rejection(self, reason: Reason, price: float | None = None) -> Rejection:
        return Rejection(
            reason, (Obstacle(reason, "", self._bare.start, self._bare.end, 0),), price
        )

    def _reservation(self, pieces: list[Leg]) -> Reservation:
        """Return the reservation on some pieces. Without any path it shows the last that it had."""
        old = self._change.booked
        return on_pieces(replace(self._bare, path=old.path, links=old.links), pieces, self._now)

    def _in_place(
        self, kept: list[Leg], added: list[Leg]
    ) -> Stepwise[tuple[list[Leg], list[Interval]]]:
        """Work out all pieces on their present paths, and the times that need another path.

        A path that still fits gets a new backup if it needs one and there is room.
        """
        if not self._call.protection:
            kept, added = ([piece.primary for piece in some] for some in (kept, added))
        pieces = in_order([*kept, *added])
        unplaced = [piece for piece in added if not piece.path] + self._gaps_to_fill(kept, added)
        misfits = yield from self._misfits([piece for piece in pieces if piece.path])
        if not self._call.protection:
            return pieces, merged(intervals_of(unplaced + misfits))
        unplaced += yield from self._misfits([piece.primary for piece in misfits])
        newly_owed = pieces if self._is_protected_anew() else added
        owed = misfits + [piece for piece in newly_owed if piece.path and not piece.backup_path]
        spans = list(outside(merged(intervals_of(owed)), merged(intervals_of(unplaced))))
        backed = yield from self._with_backups(clipped_to(pieces, spans))
        bare = outside(spans, intervals_of(backed))
        return patched(pieces, backed), merged([*intervals_of(unplaced), *bare])

    def _is_protected_anew(self) -> bool:
        """Whether the call asks for a kind of backup that its old protection did not imply."""
        new, old = self._call.protection, self._change.old.call.protection
        return new != old and not (old and new == Protection.LINK)

    def _gaps_to_fill(self, kept: list[Leg], added: list[Leg]) -> list[Leg]:
        """Return the gaps that the change cannot leave as they are.

        A call that never returns from a gap can add no time after one. And a higher rate cannot be
        granted where there is no path to judge it on.
        """
        gaps, was, one = (
            [piece for piece in kept if not piece.path],
            self._change.old.alternative,
            self._one,
        )
        if added and not self._change.returns_from_gaps:
            return [gap for gap in gaps if gap.start < added[-1].start]
        is_faster = one.bandwidth > was.bandwidth or one.reverse_bandwidth > was.reverse_bandwidth
        return gaps if is_faster and len(gaps) == len(kept) and not added else []

    def _misfits(self, pieces: list[Leg]) -> Stepwise[list[Leg]]:
        """Work out which pieces have no room on their paths, or are not allowed there.

        On a drained link they may have only what the call has there now.
        """
        room, call, booked = self._room, self._call, self._change.booked
        misfits, groups = [], list(by_route(in_order(pieces)))
        while groups:
            alike = groups.pop()
            whole = self._bare.on(alike[0].during(alike[0].start, alike[-1].end))
            whole = replace(whole, occurrences=tuple(intervals_of(alike)))
            fits = room.fits(call, whole, self._now)
            if fits and not room.adds_to_drained(call, whole, booked, self._now):
                continue
            if len(alike) == 1:
                misfits += alike
            else:
                groups += alike[: len(alike) // 2], alike[len(alike) // 2 :]
                yield
        return misfits

    def _times_to_route(
        self, pieces: list[Leg], unplaced: list[Interval], added: list[Leg]
    ) -> Iterator[list[Interval]]:
        """Yield the choices of times to route afresh, until one of them fits and is paid for.

        A call or an occurrence that is shifted to another path goes there whole if it can. If the
        present path is too dear, the added time looks for a cheaper one, and at last all of it.
        """
        change = self._change
        with_path = merged(chain(intervals_of(piece for piece in pieces if piece.path), unplaced))
        choices = [unplaced]
        if (
            unplaced
            and added
            and not covers(self._one.spans, intervals_of(pieces_of(change.booked, self._now)))
        ):
            hit = (s for s in self._one.spans if s[0] > self._now and within(unplaced, *s))
            whole = (part for span in hit for part in within(with_path, *span))
            choices.insert(0, merged(chain(whole, unplaced)))
        if change.worth:
            choices += merged(chain(unplaced, intervals_of(added))), with_path
        return (spans for n, spans in enumerate(choices) if spans not in choices[:n])

    def _with_backups(self, pieces: list[Leg]) -> Stepwise[list[Leg]]:
        """Work out the parts of some pieces that can have a backup beside their path, with it."""
        backed: list[Leg] = []
        for alike in by_route(piece.primary for piece in pieces):
            apart = self._room.topology.resources.apart_from(self._call, alike[0])
            call = replace(self._call, constraints=apart)
            backups, _ = yield from self._routed(call, intervals_of(alike), takes_some=True)
            backed += map(alike[0].backed_by, backups)
        return in_order(backed)

    def _with_losses_made_good(self, pieces: list[Leg]) -> Stepwise[list[Leg]]:
        """Work out the pieces with those gaps filled and lost backups replaced that now have room.

        Only a call that asks for other rates, tags, constraints or another class can find any.
        """
        if not (self._change.takes_spare_room and self._change.asks_otherwise(self._one)):
            return pieces
        if gaps := merged(intervals_of(piece for piece in pieces if not piece.path)):
            found, _ = yield from self._routed(
                self._call.unprotected(), gaps, takes_some=self._change.returns_from_gaps
            )
            pieces = patched(pieces, found)
        if self._call.protection:
            bare = [piece for piece in pieces if piece.path and not piece.backup_path]
            pieces = patched(pieces, (yield from self._with_backups(bare)))
        return pieces

    def _routed(
        self, call: Call, spans: Sequence[Interval], *, takes_some: bool = False
    ) -> Stepwise[tuple[list[Leg], Rejection | None]]:
        """Work out pieces for some spans: on one route if that has room, or else for each half.

        If a span has no route there are no pieces but a rejection, unless the caller `takes_some`.
        """
        found: list[Leg] = []
        groups = [tuple(spans)] if spans else []
        while groups:
            some = groups.pop()
            outcome = yield from self._search(self._placement(call, some))
            if isinstance(outcome, Reservation):
                found += clipped_to(outcome.legs, some)
            elif len(some) > 1 and outcome.reason is Reason.BOOKED_OUT:
                groups += some[len(some) // 2 :], some[: len(some) // 2]
            elif not takes_some:
                return [], self._naming_the_occurrence(outcome, some[0][0])
        return found, None

    def _placement(self, call: Call, spans: tuple[Interval, ...]) -> PlacementRequest:
        """Return the request for the cheapest route during some spans, whatever it costs."""
        (start, end), change = spans[0], self._change
        part = replace(self._one, start=start, duration=end - start, open_ended=False)
        part = replace(part, profit=limits.PROFIT, occurrences=spans if len(spans) > 1 else ())
        only = replace(call, alternatives=(part,))
        return PlacementRequest(only, self._now, self._now, change.worth, in_legs=True)

    def _naming_the_occurrence(self, why: Rejection, time: int) -> Rejection:
        """Return a rejection that names the occurrence of a series in which a time lies."""
        start = next((span[0] for span in self._one.occurrences if span[1] > time), None)
        return replace(why, obstacles=(replace(why.obstacles[0], occurrence=start),))
