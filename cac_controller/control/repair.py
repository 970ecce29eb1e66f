"""After a change of capacity, finds the reservations that no longer fit and re-solves them."""

from bisect import bisect_right
from typing import NamedTuple

from msgspec.structs import replace

from cac_controller.control.edit import Edit
from cac_controller.control.state import NetworkState
from cac_controller.model.calls import Call
from cac_controller.model.errors import FailedPrecondition
from cac_controller.model.lifecycle import CallRecord, Kind, State
from cac_controller.model.network import Network
from cac_controller.model.options import SolveOptions
from cac_controller.model.outcomes import Reason, Rejection, Reservation
from cac_controller.model.records import Affected, Damage
from cac_controller.solver.decide import decide

LISTED = 1000
SOLVE = SolveOptions(work=1.0, time_limit=5.0)
"""Counted work, so that a preview and the change itself agree."""


class Case(NamedTuple):
    """An affected call and the reservation that it had."""

    record: CallRecord
    old: Reservation


def repair(edit: Edit, before: Network, *, allowed: bool) -> Damage:
    """Give each affected call a place or displace it, losing the least profit. Others stay."""
    state = edit.state
    cases = _affected(state, before)
    if cases and not allowed:
        ids = [case.record.call.id for case in cases[:100]]
        listed = ", ".join(ids[:20]) + (", ..." if len(ids) > 20 else "")
        cause = (
            f"{len(cases):,} reservations would be left without room; force the change to move or "
            "displace them"
        )
        raise FailedPrecondition(f"{cause}: {listed}", subjects=tuple(ids))
    changed: list[tuple[Case, Reservation | None]] = []
    if cases:
        places = _plan(state, cases)
        changed = [(case, new) for case, new in zip(cases, places, strict=True) if new != case.old]
        _carry_out(edit, changed)
    if before.classes != state.settings.network.classes:
        _update_marks(edit)
    return Damage(
        calls=tuple(
            Affected(
                case.record.call.id,
                case.record.call.tenant,
                *((new.path, new.alternative) if new else ()),
            )
            for case, new in changed[:LISTED]
        ),
        moved=sum(new is not None for _, new in changed),
        displaced=sum(new is None for _, new in changed),
        profit_lost=sum(case.old.profit - (new.profit if new else 0.0) for case, new in changed),
    )


def _affected(state: NetworkState, before: Network) -> list[Case]:
    """Return the calls whose path is gone or too slow, or that cross an overload. Richest first."""
    ends: dict[int, list[int]] = {}
    starts: dict[int, list[int]] = {}
    for resource, start, end in state.calendar.overloads(state.now):
        starts.setdefault(resource, []).append(start)
        ends.setdefault(resource, []).append(end)
    network = state.settings.network
    if not ends and before.links == network.links and before.nodes == network.nodes:
        return []

    def crosses(resource: int, booked: Reservation) -> bool:
        index = bisect_right(ends[resource], booked.start)
        return index < len(ends[resource]) and starts[resource][index] < booked.end

    cases = []
    for record in state.live.values():
        if (booked := record.reservation) is not None and booked.end > state.now:
            footprint = state.topology.resources.footprint(record.call, booked)
            if (
                footprint is None
                or any(crosses(resource, booked) for resource in footprint if resource in ends)
                or not state.topology.resources.within_latency(record.call, booked)
            ):
                cases.append(Case(record, booked))
    return sorted(cases, key=lambda case: (-case.old.profit, case.record.sequence))


def _plan(state: NetworkState, cases: list[Case]) -> list[Reservation | None]:
    """Return each case's new place, worked out on a copy of the calendar."""
    calendar = state.calendar
    try:
        state.calendar = calendar.copy()
        for case in cases:
            state.book(case.record, -1)
        cleared = state.calendar.copy()
        places: list[Reservation | None] = [None] * len(cases)
        _prefer_old(state, cases, places)
        if all(places):
            return places
        wishes = [_wishes(case, state.now) for case in cases]
        decision = decide(state.topology, cleared, [call for call, _ in wishes], SOLVE, state.now)
        solved = [
            _restored(case, indices[new.alternative], new) if isinstance(new, Reservation) else None
            for case, (_, indices), new in zip(cases, wishes, decision.outcomes, strict=True)
        ]
        state.calendar = cleared
        for case, new in zip(cases, solved, strict=True):
            _book(state, case, new, 1)
        _prefer_old(state, cases, solved)
        return max(places, solved, key=lambda plan: _worth(cases, plan))
    finally:
        state.calendar = calendar


def _worth(cases: list[Case], plan: list[Reservation | None]) -> tuple[float, int]:
    kept = [min(new.profit, case.old.profit) for case, new in zip(cases, plan, strict=True) if new]
    return sum(kept), len(kept)


def _prefer_old(state: NetworkState, cases: list[Case], places: list[Reservation | None]) -> None:
    """Where there is room, give calls their old reservation back, or else their old times."""
    for rerouting in (False, True):
        for index, case in enumerate(cases):
            place, call = places[index], case.record.call
            if place is None or (
                place.alternative != case.old.alternative if rerouting else place != case.old
            ):
                _book(state, case, place, -1)
                if rerouting:
                    only = replace(call, alternatives=(call.alternatives[case.old.alternative],))
                    found = state.placer.place(state.calendar, only, state.now, case.old.start)
                    if isinstance(found, Reservation):
                        places[index] = _restored(case, case.old.alternative, found)
                elif state.fits(call, case.old) and state.topology.resources.within_latency(
                    call, case.old
                ):
                    places[index] = case.old
                _book(state, case, places[index], 1)


def _wishes(case: Case, now: int) -> tuple[Call, list[int]]:
    """Return what is left of a call's alternatives, its present one first, and their indices.

    The others are worth a little less than the present one, so that times change last.
    """
    call, present = case.record.call, case.old.alternative
    earliest = min(now, case.old.start)
    others = [
        n
        for n, w in enumerate(call.alternatives)
        if n != present and w.start >= earliest and w.end > now
    ]
    wishes = []
    for index in (present, *others):
        wish, start = call.alternatives[index], max(call.alternatives[index].start, now)
        profit = wish.profit if index == present else min(wish.profit, case.old.profit) * (1 - 1e-6)
        wishes.append(replace(wish, start=start, duration=wish.end - start, profit=profit))
    return replace(call, alternatives=tuple(wishes)), [present, *others]


def _restored(case: Case, index: int, found: Reservation) -> Reservation:
    wish = case.record.call.alternatives[index]
    return replace(found, alternative=index, start=wish.start, profit=wish.profit)


def _book(state: NetworkState, case: Case, place: Reservation | None, sign: int) -> None:
    state.book(replace(case.record, reservation=place), sign)


def _carry_out(edit: Edit, changed: list[tuple[Case, Reservation | None]]) -> None:
    """Displace first, so that a controller frees capacity before it moves traffic onto it."""
    state = edit.state
    for case, new in changed:
        state.book(case.record, -1)
        _book(state, case, new, 1)
    reasons = [None if new else _reason(state, case) for case, new in changed]
    for case, new in changed:
        _book(state, case, new, -1)
        state.book(case.record, 1)
    for (case, new), rejection in zip(changed, reasons, strict=True):
        if new is None:
            edit.change(case.record, Kind.DISPLACED, rejection=rejection)
            edit.count("displaced")
    for case, new in changed:
        if new is not None:
            put_off = case.record.state is State.ACTIVE and new.start > edit.now
            edit.change(case.record, Kind.RESERVED if put_off else Kind.MOVED, reservation=new)
            edit.count("moved")
    if state.calendar.overloads(state.now):
        raise AssertionError("a repair left an overload")


def _reason(state: NetworkState, case: Case) -> Rejection | None:
    outcome = state.placer.place(
        state.calendar, case.record.call, state.now, min(state.now, case.old.start)
    )
    return (
        outcome
        if isinstance(outcome, Rejection) and outcome.reason is not Reason.PRICED_OUT
        else None
    )


def _update_marks(edit: Edit) -> None:
    dscp = edit.state.topology.resources.dscp
    for record in list(edit.state.live.values()):
        if (booked := record.reservation) and booked.dscp != (
            mark := dscp.get(record.call.traffic_class, 0)
        ):
            edit.change(record, Kind.MOVED, reservation=replace(booked, dscp=mark))
