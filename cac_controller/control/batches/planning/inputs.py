"""Prepares a batch for the solver, and pairs the solver's answer with the batch's calls."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from cac_controller.capacity.room import Room
from cac_controller.control.batches.planning.movable_calls import MovableCall, competing_calls
from cac_controller.control.batches.planning.solving import (
    PackedOutcome,
    PlannedMove,
    SolverInput,
    Standing,
)
from cac_controller.control.repair.moves import Move, Step
from cac_controller.control.runtime.planner_process import Bulk
from cac_controller.ledger.values import Offers
from cac_controller.model.calls import Call
from cac_controller.model.lifecycle import CallRecord
from cac_controller.model.options import SolveOptions
from cac_controller.model.outcomes import Outcome, Reservation, Summary

Outcomes = list[tuple[CallRecord, Outcome]]


class BatchInput(NamedTuple):
    """What a batch is solved against: its calls in order of arrival, and the room at a revision.

    A priced batch has each tenant's going rate, and the `offers` that those follow from.
    """

    records: list[CallRecord]
    movable: list[CallRecord]
    room: Room
    now: int
    revision: int
    rates: dict[str, float]
    offers: Offers


class SolvedBatch(NamedTuple):
    taken: BatchInput
    summary: Summary
    outcomes: Outcomes
    steps: Sequence[Step] = ()


def calls_of(records: Sequence[CallRecord]) -> Bulk[Call]:
    return Bulk(Call, (record.call for record in records))


def with_outcomes(records: Sequence[CallRecord], verdicts: Sequence[PackedOutcome]) -> Outcomes:
    return [(record, each.outcome) for record, each in zip(records, verdicts, strict=True)]


def solver_input(
    taken: BatchInput, options: SolveOptions
) -> tuple[Room, SolverInput, list[MovableCall]]:
    """The planner gets only the calls and the stretch of the calendar that the batch bears on."""
    calls, (topology, calendar) = calls_of(taken.records), taken.room
    movable_calls = competing_calls(taken.movable, calls, topology, taken.now, options.seconds)
    standing = Bulk(Standing, (Standing(m.call, m.standing) for m in movable_calls))
    asked = [one for call in (*calls, *(s.call for s in standing)) for one in call.alternatives]
    first = min([one.start for one in asked], default=0)
    last = max([one.end for one in asked], default=0)
    room = Room(topology, calendar.during(max(first, taken.now), last))
    return room, SolverInput(calls, standing, taken.rates, taken.now), movable_calls


def steps_of_moves(
    movable_calls: Sequence[MovableCall], shifts: Sequence[PlannedMove]
) -> list[Step]:
    steps: list[Step] = [[]]
    for shift in shifts:
        record, old, choices = movable_calls[shift.position]
        new = replace(shift.place, alternative=choices[shift.place.alternative])
        steps[-1].append(Move(record, old, new))
        if shift.complete:
            steps.append([])
    return steps[:-1]


def split_outcomes(outcomes: Outcomes) -> tuple[Outcomes, Outcomes]:
    """Return the accepted calls, and the rejected."""
    accepted = [pair for pair in outcomes if isinstance(pair[1], Reservation)]
    return accepted, [pair for pair in outcomes if not isinstance(pair[1], Reservation)]


def richest_first(records: list[CallRecord]) -> list[CallRecord]:
    """NumPy sorts without the GIL."""
    order = np.argsort([-record.call.best_profit for record in records], kind="stable")
    return [records[index] for index in order.tolist()]


def with_reasons(outcomes: Outcomes, reasons: dict[tuple[str, str], Outcome]) -> Outcomes:
    return [(record, reasons.get(record.key, outcome)) for record, outcome in outcomes]
