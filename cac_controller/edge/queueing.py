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
"""The share that is guaranteed to each class but the streams. These borrow what streams leave."""

METER_HEADROOM = 1.03
"""A meter counts IP packets and a queue whole frames, so the queue needs a little more."""

_FIRST, _LAST = 0, 7


def root(port: Port) -> str:
    """Return the command that adds our HTB queue to the interface.

    The kernel refuses it if someone has given the interface a queue. What is not IP, such as ARP,
    goes to the default class.
    """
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
    """Return the command that deletes a class."""
    return f"class delete dev {port.interface} classid {class_id(number)}\n"


def _class(port: Port, number: int, rate: int, ceil: int, priority: int) -> str:
    """Return the command for a class that is guaranteed `rate` and may borrow up to `ceil`."""
    rate, ceil = max(rate, SLOWEST), max(ceil, SLOWEST)
    burst, ceil_burst = (
        max(2 * FRAME_BYTES, round(each / 8 * BURST_SECONDS)) for each in (rate, ceil)
    )
    parent = f"{HANDLE}:" if number == WHOLE else class_id(WHOLE)
    return (
        f"class replace dev {port.interface} parent {parent} classid {class_id(number)} htb "
        f"rate {rate}bit ceil {ceil}bit burst {burst} cburst {ceil_burst} "
        f"quantum {FRAME_BYTES} prio {priority}\n"
    )


def _leaf(port: Port, number: int, rate: int, ceil: int, priority: int) -> str:
    """Return the commands for a class and for the packet queue under it."""
    packets = min(max(FEWEST_QUEUED, round(ceil / 8 * QUEUE_SECONDS / FRAME_BYTES)), MOST_QUEUED)
    queue = f"qdisc replace dev {port.interface} parent {class_id(number)} pfifo limit {packets}\n"
    return _class(port, number, rate, ceil, priority) + queue
