"""Works out whether the room that a call has freed is of any use to the calls that wait."""

from collections.abc import Iterator

import numpy as np

from cac_controller.capacity.room import Room
from cac_controller.control.state.waiting_calls import WaitingCalls
from cac_controller.model.calls import Call
from cac_controller.model.elements import Element
from cac_controller.model.intervals import Interval
from cac_controller.model.reservation import Reservation
from cac_controller.model.usage import tags_held, usage_of

NOTABLE_SHARE = 1 / 8
"""Room on a path that a waiting call had is of use to it from this share of its rate on.

Recovery may find the rest, by sending calls back that a repair moved there.
"""


def useful_room(
    room: Room, waiting: WaitingCalls, call: Call, booked: Reservation, now: int
) -> Iterator[tuple[Element, Interval]]:
    """Yield where and when a waiting call may gain from a reservation that has left the `room`.

    That is where what is free has risen to a rate that one of them needs, and where it held a tag
    on a port that one of them wants.
    """
    for hold in tags_held(room.topology.resources, call, booked) if booked.has_tags else ():
        if (port := room.topology.resources.resources[hold.inward].element) in waiting.wanted:
            yield port, (max(hold.start, now), hold.end)
    rates = np.array(sorted(waiting.rates), np.int64)
    for route in booked.routes(now):
        start = max(route.start, now)
        for resource, amount in usage_of(room.topology.resources, call, route).items():
            times, free = room.calendar.timeline(resource.number, start, route.end)
            enough = rates.searchsorted(free, "right")
            before = rates.searchsorted(np.maximum(free, 0) - amount, "right")
            steps = np.flatnonzero(enough > before)
            if resource.element in waiting.wanted and amount >= NOTABLE_SHARE * rates[0]:
                yield resource.element, (start, route.end)
            elif len(steps):
                ends = np.append(times[1:], route.end)
                yield resource.element, (int(times[steps[0]]), int(ends[steps[-1]]))
