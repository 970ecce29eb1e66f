"""The HTB classes and their queues, as commands for `tc`. No I/O."""

from collections.abc import Mapping
from typing import NamedTuple

from cac_controller.edge.port import CONTROL, HANDLE, WHOLE, Port, class_id
from cac_controller.edge.shaping import Shape

SLOWEST = 8000
"""In bit/s. HTB's tokens overflow at lower rates."""

BURST_SECONDS = 0.01
"""Enough to make up for a timer that fires late."""

UNLIMITED = 10**16
"""In bit/s. At this rate a packet costs TBF no tokens, so it never holds one back."""


class Commands(NamedTuple):
    """The commands that make or change a class, and its queue. Neither discards a packet."""

    rates: str
    queue: str = ""


def root(port: Port) -> str:
    """Return the command that adds our HTB queue to the interface.

    The kernel refuses it if someone has given the interface a queue. What is not IP, such as ARP,
    goes to the default class.
    """
    return f"qdisc add dev {port.interface} root handle {HANDLE}: htb default {CONTROL:x}\n"


def classes(port: Port, shapes: Mapping[int, Shape]) -> dict[int, Commands]:
    """Return the commands for each class, by its number. The parent comes first."""
    whole = Shape(port.rate, port.rate, priority=0, queue_bytes=0, largest_packet=0)
    return {WHOLE: Commands(_class(port, WHOLE, whole))} | {
        number: Commands(_class(port, number, shape), _queue(port, number, shape))
        for number, shape in shapes.items()
    }


def removal(port: Port, number: int) -> str:
    """Return the command that deletes a class."""
    return f"class delete dev {port.interface} classid {class_id(number)}\n"


def _class(port: Port, number: int, shape: Shape) -> str:
    """Return the command that gives a class its rates."""
    rate, ceil = max(shape.rate, SLOWEST), max(shape.ceil, SLOWEST)
    burst, ceil_burst = (
        max(2 * port.frame_bytes, shape.least_burst, round(each / 8 * BURST_SECONDS))
        for each in (rate, ceil)
    )
    parent = f"{HANDLE}:" if number == WHOLE else class_id(WHOLE)
    return (
        f"class replace dev {port.interface} parent {parent} classid {class_id(number)} htb "
        f"rate {rate}bit ceil {ceil}bit burst {burst} cburst {ceil_burst} "
        f"quantum {port.frame_bytes} prio {shape.priority}\n"
    )


def _queue(port: Port, number: int, shape: Shape) -> str:
    """Return the command for a class's queue, whose limit is in bytes.

    It is a TBF because that splits an offloaded packet which exceeds its burst. A plain `bfifo`
    would drop every packet that is larger than the queue.
    """
    return (
        f"qdisc replace dev {port.interface} parent {class_id(number)} tbf "
        f"rate {UNLIMITED}bit burst {shape.largest_packet} limit {shape.queue_bytes}\n"
    )
