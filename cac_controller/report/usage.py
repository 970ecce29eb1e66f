"""How full a set of reservations makes each resource over time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cac_controller.capacity.calendar import Calendar
from cac_controller.kernels.jit import Floats, Ints
from cac_controller.model.lifecycle import CallRecord, State
from cac_controller.model.resources import FOREVER, ResourceMap

MOST_COLUMNS = 120
OPEN_END_SECONDS = 86_400
"""At least so much of an open-ended call is shown."""
_STEPS = (1, 5, 15, 60, 300, 900, 1800, 3600, 3 * 3600, 6 * 3600, 12 * 3600, 86_400)
_HONOURED = (State.HELD, State.RESERVED, State.ACTIVE, State.COMPLETED)


class Usage(NamedTuple):
    """`share[r, k]` is resource r's peak utilisation from `edges[k]` until `edges[k + 1]`."""

    edges: Ints
    share: Floats


def _is_honoured(record: CallRecord) -> bool:
    """Return whether a call's reservation counts as load.

    A displaced call has the legs that it has run or will run, unless it never had any.
    """
    has_legs = bool(record.reservation and record.reservation.split)
    return record.state in _HONOURED or (record.state is State.DISPLACED and has_legs)


def usage(resources: ResourceMap, records: Sequence[CallRecord]) -> Usage:
    """Return each resource's peak utilisation, in columns that span all the reservations."""
    booked = [
        (record.call, piece)
        for record in records
        if record.reservation and _is_honoured(record)
        for piece in record.reservation.pieces()
        if resources.up_from(piece) < FOREVER
    ]
    first = min((reservation.start for _, reservation in booked), default=0)
    ends = (one.start + OPEN_END_SECONDS if one.open_ended else one.end for _, one in booked)
    last = max(ends, default=1)
    needed = (last - first) / MOST_COLUMNS
    step = next((step for step in _STEPS if step >= needed), 86_400 * int(needed / 86_400 + 1))
    edges = np.arange(first - first % step, last + step, step)
    rows = np.arange(len(resources.resources))
    least = Calendar.of(resources, booked).least_during(rows[:, None], edges[:-1], edges[1:])
    capacity = np.array([[resource.capacity] for resource in resources.resources], np.float64)
    return Usage(edges, ((capacity - least) / np.maximum(capacity, 1)).clip(0, 1))
