"""Prepares a batch for the solver, and pairs the solver's answer with the batch's calls."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from cac_controller.capacity.room import Room
from cac_controller.control.batches.planning.movable_calls import MovableCall, competing_calls
from cac_controller.control.batches.planning.solving import (
    MovableInput,
    PackedOutcome,
    PlannedMove,
    SolverInput,
    with_occurrences_of,
)
from cac_controller.control.repair.moves import Move, Step
from cac_controller.control.runtime.planner_process import Bulk
from cac_controller.control.runtime.slices import CALL_WEIGHT, weight_of
from cac_controller.ledger.values import Offers
from cac_controller.model.calls import Call
from cac_controller.model.lifecycle import CallKey, CallRecord
from cac_controller.model.options import SolveOptions
from cac_controller.model.outcomes import Outcome, Summary
from cac_controller.model.reservation import Reservation

Outcomes = list[tuple[CallRecord, Outcome]]

SECONDS_PER_STORED_OCCURRENCE, MOST_STORING_SHARE = 2e-6, 0.25
"""How much of a commit's time limit is kept for storing its series, and the largest share of it."""

REJECTED_OCCURRENCES_PER_WEIGHT = 8
"""A rejected series is neither checked nor booked, so this many occurrences weigh only as one."""


class BatchInput(NamedTuple):
    """A batch's calls, and the state of the network that they are solved against."""

    records: list[CallRecord]
    """The pending calls, in order of arrival."""
    movable: list[CallRecord]
    """The booked calls that allow a move."""
    room: Room
    now: int
    revision: int
    rates: dict[str, float]
    """Each tenant's going rate, if the batch is priced."""
    offers: Offers
    """The recent offers that those rates follow from."""


class SolvedBatch(NamedTuple):
    """A decision that is not stored yet: its input, each call's outcome, and the steps of moves.

    One that `is_refill` places calls again whose first places have gone.
    """

    taken: BatchInput
    summary: Summary
    outcomes: Outcomes
    steps: Sequence[Step] = ()
    is_refill: bool = False


def calls_of(records: Sequence[CallRecord]) -> Bulk[Call]:
    return Bulk(Call, (record.call for record in records))


def with_outcomes(records: Sequence[CallRecord], packed: Sequence[PackedOutcome]) -> Outcomes:
    """Pair each call with the outcome that a planner returned for it."""
    pairs = zip(records, packed, strict=True)
    return [(record, each.outcome_of(record.call)) for record, each in pairs]


def solver_input(
    taken: BatchInput, options: SolveOptions
) -> tuple[Room, SolverInput, list[MovableCall]]:
    """Return the room and the input to send to a planner, and the booked calls that may move.

    The planner gets only the calls and the stretch of the calendar that the batch bears on.
    """
    calls, (topology, calendar) = calls_of(taken.records), taken.room
    movable_calls = competing_calls(taken.movable, calls, topology, taken.now, options.seconds)
    movable = Bulk(
        MovableInput, (MovableInput(m.call, m.place_among_choices) for m in movable_calls)
    )
    asked = [one for call in (*calls, *(m.call for m in movable)) for one in call.alternatives]
    first = min([one.start for one in asked], default=0)
    last = max([one.end for one in asked], default=0)
    room = Room(topology, calendar.during(max(first, taken.now), last))
    return room, SolverInput(calls, movable, taken.rates, taken.now), movable_calls


def with_time_for_storing(options: SolveOptions, calls: Sequence[Call]) -> SolveOptions:
    """Return the options with a time limit that leaves time to store the calls' occurrences."""
    if not options.time_limit:
        return options
    storing = SECONDS_PER_STORED_OCCURRENCE * sum(call.size for call in calls if call.recurrence)
    left = options.time_limit - min(storing, MOST_STORING_SHARE * options.time_limit)
    return replace(options, time_limit=left)


def weight_of_outcome(decided: tuple[CallRecord, Outcome]) -> int:
    """Return how much of a slice it takes to store a call's outcome."""
    call, outcome = decided[0].call, decided[1]
    if isinstance(outcome, Reservation) or not call.recurrence:
        return weight_of(call)
    return CALL_WEIGHT + len(call.alternatives) + call.size // REJECTED_OCCURRENCES_PER_WEIGHT


def steps_of_moves(
    movable_calls: Sequence[MovableCall], planned_moves: Sequence[PlannedMove]
) -> list[Step]:
    """Turn the solver's moves into steps, which are the groups of moves to store together."""
    steps: list[Step] = [[]]
    for planned in planned_moves:
        record, old, choices = movable_calls[planned.position]
        new = replace(planned.place, alternative=choices[planned.place.alternative])
        steps[-1].append(Move(record, old, with_occurrences_of(record.call, new)))
        if planned.complete:
            steps.append([])
    return steps[:-1]


def split_outcomes(outcomes: Outcomes) -> tuple[Outcomes, Outcomes]:
    """Return the accepted calls, and the rejected."""
    accepted = [pair for pair in outcomes if isinstance(pair[1], Reservation)]
    return accepted, [pair for pair in outcomes if not isinstance(pair[1], Reservation)]


def richest_first(records: list[CallRecord]) -> list[CallRecord]:
    """Return the calls by falling profit. It uses NumPy, which sorts without the GIL."""
    order = np.argsort([-record.call.best_profit for record in records], kind="stable")
    return [records[index] for index in order.tolist()]


def calls_with_keys(records: Iterable[CallRecord], keys: Sequence[CallKey]) -> list[CallRecord]:
    """Return those of some calls that have one of the keys, in the order of the keys."""
    by_key = {record.key: record for record in records}
    return [by_key[key] for key in keys if key in by_key]


def keys_of(outcomes: Outcomes) -> list[CallKey]:
    return [record.key for record, _ in outcomes]


def without(outcomes: Outcomes, keys: Iterable[CallKey]) -> Outcomes:
    """Return the outcomes of the calls that have none of the keys."""
    left_out = set(keys)
    return [pair for pair in outcomes if pair[0].key not in left_out]
