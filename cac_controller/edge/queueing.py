"""The HTB classes that hold each stream to its rate, as commands for `tc`. No I/O."""

from collections.abc import Mapping

from cac_controller.edge.port import (
    BEST_EFFORT,
    CONTROL,
    HANDLE,
    TRANSIT,
    WHOLE,
    Excess,
    Port,
    class_id,
)
from cac_controller.edge.streams import Due

FRAME_BYTES = 1514
SLOWEST = 8000
"""In bit/s. HTB's tokens overflow at lower rates."""

BURST_SECONDS = 0.01
"""Enough to make up for a timer that fires late."""

QUEUE_SECONDS = 0.02
FEWEST_QUEUED, MOST_QUEUED = 32, 10_000

LEAST_SHARE = 0.01
"""What each class that is no stream is sure of. They borrow all that the streams leave."""

METER_HEADROOM = 1.03
"""A meter counts IP packets and a queue whole frames, so the queue needs a little more."""

_FIRST, _LAST = 0, 7


def root(port: Port) -> str:
    """The kernel refuses this if someone has given the interface a queue. What is not IP, such as
    ARP, goes to the default class."""
    return f"qdisc add dev {port.interface} root handle {HANDLE}: htb default {CONTROL:x}\n"


def classes(port: Port, due: Due, numbers: Mapping[str, int]) -> dict[int, str]:
    """Return the commands that make or change each class, by its number. Parents come first."""
    headroom = METER_HEADROOM if port.excess is Excess.REMARK else 1
    rates = {numbers[each.key]: min(round(each.rate * headroom), port.rate) for each in due.streams}
    borrowers = {CONTROL: _LAST, BEST_EFFORT: _LAST} | ({TRANSIT: _FIRST} if port.trusted else {})
    least = round(LEAST_SHARE * port.rate)
    return (
        {WHOLE: _class(port, WHOLE, port.rate, port.rate, _FIRST)}
        | {
            number: _leaf(port, number, least, port.rate, turn)
            for number, turn in borrowers.items()
        }
        | {number: _leaf(port, number, rate, rate, _FIRST) for number, rate in rates.items()}
    )


def removal(port: Port, number: int) -> str:
    return f"class delete dev {port.interface} classid {class_id(number)}\n"


def _class(port: Port, number: int, sure: int, most: int, priority: int) -> str:
    sure, most = max(sure, SLOWEST), max(most, SLOWEST)
    burst, top_burst = (
        max(2 * FRAME_BYTES, round(rate / 8 * BURST_SECONDS)) for rate in (sure, most)
    )
    parent = f"{HANDLE}:" if number == WHOLE else class_id(WHOLE)
    return (
        f"class replace dev {port.interface} parent {parent} classid {class_id(number)} htb "
        f"rate {sure}bit ceil {most}bit burst {burst} cburst {top_burst} "
        f"quantum {FRAME_BYTES} prio {priority}\n"
    )


def _leaf(port: Port, number: int, sure: int, most: int, priority: int) -> str:
    packets = min(max(FEWEST_QUEUED, round(most / 8 * QUEUE_SECONDS / FRAME_BYTES)), MOST_QUEUED)
    queue = f"qdisc replace dev {port.interface} parent {class_id(number)} pfifo limit {packets}\n"
    return _class(port, number, sure, most, priority) + queue
