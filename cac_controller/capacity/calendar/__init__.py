"""What is still free on each resource over time, in exact integers.

Each resource has a step function of its capacity less its reservations, so cost depends on the
number of reservations and never on the length of the horizon. Outages are kept apart from those,
each of them once however many resources it lowers, and are subtracted when a resource is read.
"""

from cac_controller.capacity.calendar.bookings import Amounts, Bookings
from cac_controller.capacity.calendar.calendar import Calendar
from cac_controller.capacity.calendar.outages import Outages
from cac_controller.capacity.calendar.reading import (
    cursor_at,
    first_shortage,
    least_free,
    next_change,
    next_free_time,
    shortage_on,
    tightest_stretch,
)
from cac_controller.capacity.calendar.spans import ALWAYS, span_at, spans_within, times_of
from cac_controller.capacity.calendar.steps import UNDERFLOW, Steps, step_from
from cac_controller.capacity.calendar.tags import HeldTags, tag_flags
from cac_controller.capacity.calendar.writing import make_room, take

__all__ = [
    "ALWAYS",
    "UNDERFLOW",
    "Amounts",
    "Bookings",
    "Calendar",
    "HeldTags",
    "Outages",
    "Steps",
    "cursor_at",
    "first_shortage",
    "least_free",
    "make_room",
    "next_change",
    "next_free_time",
    "shortage_on",
    "span_at",
    "spans_within",
    "step_from",
    "tag_flags",
    "take",
    "tightest_stretch",
    "times_of",
]
