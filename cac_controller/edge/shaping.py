"""Works out the rates and the queue of each HTB class. No I/O.

A queue holds what its class sends in a fixed time. A stream that is too slow to send enough frames
in that time is held to its rate by a meter instead, and its queue drains faster.
"""

from collections.abc import Mapping
from typing import NamedTuple

from cac_controller.edge.codepoints import VOICE
from cac_controller.edge.port import (
    BEST_EFFORT,
    CONTROL,
    TRANSIT,
    TRANSIT_VOICE,
    Excess,
    Port,
)
from cac_controller.edge.streams import Due, Stream

QUEUE_SECONDS = 0.025
"""A round trip meets two such queues, one each way."""

VOICE_QUEUE_SECONDS = 0.01

SHAPED_QUEUE_SECONDS, SHAPED_BURST_SECONDS = 0.01, 0.05
"""The queue and the bucket of a stream that has no meter.

Such a queue stays full, and in a two-way call it delays the other direction's acknowledgements. A
longer one starves BBR there, so the bucket absorbs TCP's bursts instead.
"""

FEWEST_FRAMES, FEWEST_VOICE_FRAMES = 4, 2
"""TCP needs three packets behind a lost one to notice the loss without a timeout."""

FEWEST_SHAPED_FRAMES = 16
"""With a shorter queue, BBR stalls in timeouts and gets as little as two thirds of the rate."""

MOST_QUEUED_BYTES = 2**29

TAG_BYTES = 8
"""Two VLAN tags, by which a frame may pass the MTU."""

OFFLOADED_BYTES, OFFLOADED_SECONDS = 2**16, 0.001
"""Offloaded packets are split into frames, unless the class sends a full one within this time."""

LEAST_SHARE = 0.01
"""The share that is guaranteed to each class but the streams. These borrow what streams leave."""

LEAST_QUEUE_SHARE = 0.2
"""The queues of those classes are sized for at least this share, since streams may be idle."""

METER_HEADROOM = 1.07
"""A meter counts IP packets and a queue whole frames, which are this much longer for G.711."""

METER_PEAK = 2
"""A meter's bucket holds a second of its rate. A stream may empty it at this multiple of the rate.

If the queue dropped at the rate itself, TCP would slow down before the meter saw any excess.
"""

FASTEST_METER = 2**37
"""In bit/s. The kernel's meter overflows beyond it."""

_SLOWEST_DRAIN = round(METER_HEADROOM * OFFLOADED_BYTES * 8 / QUEUE_SECONDS)
"""In bit/s. The queue behind a meter then holds all the frames of one offloaded packet."""

_VOICE_TURN, _TRANSIT_TURN, _STREAM_TURN, _LAST_TURN = 0, 1, 2, 7


class Shape(NamedTuple):
    """An HTB class that is sure of `rate` and may borrow up to `ceil`, both in bit/s.

    A lower `priority` goes first. An offloaded packet over `largest_packet` bytes is split.
    After a silence, at least `least_burst` bytes pass at once.
    """

    rate: int
    ceil: int
    priority: int
    queue_bytes: int
    largest_packet: int
    least_burst: int = 0


class Meter(NamedTuple):
    """A token bucket that fills by `rate` bytes a second, and holds `burst` bytes more than that.

    It sees packets before they are split, and one that is larger than the bucket never passes.
    """

    rate: int
    burst: int


def shapes(port: Port, due: Due, numbers: Mapping[str, int]) -> dict[int, Shape]:
    """Return the shape of each class that has a queue, by its number."""
    spare = max(port.rate - sum(each.rate for each in due.streams), 0)
    left = max(spare, LEAST_QUEUE_SHARE * port.rate)
    turns = {CONTROL: _LAST_TURN, BEST_EFFORT: _LAST_TURN}
    if port.trusted:
        turns |= {TRANSIT: _TRANSIT_TURN, TRANSIT_VOICE: _VOICE_TURN}
    least = round(LEAST_SHARE * port.rate)
    return {
        number: Shape(least, port.rate, turn, *_queue(port, left, number == TRANSIT_VOICE))
        for number, turn in turns.items()
    } | {numbers[each.key]: _stream_shape(port, each, spare) for each in due.streams}


def meter_of(port: Port, stream: Stream) -> Meter | None:
    """Return the meter that holds a stream to its rate, or None if its class does that."""
    if port.excess is Excess.REMARK:
        is_metered = stream.rate <= FASTEST_METER
    elif stream.dscp in VOICE:
        is_metered = stream.rate < _slowest_voice_drain(port)
    else:
        is_metered = stream.rate / 8 * QUEUE_SECONDS < FEWEST_SHAPED_FRAMES * port.frame_bytes
    if not is_metered:
        return None
    per_second = -(-stream.rate // 8)
    at_once = port.mtu if stream.dscp in VOICE else OFFLOADED_BYTES
    return Meter(per_second, at_once)


def _stream_shape(port: Port, stream: Stream, spare: int) -> Shape:
    """Return a stream's shape, given the rate that no stream has reserved.

    Behind a meter, voice is sure of its faster drain. Other streams borrow theirs, so their queues
    are shorter if little is spare.
    """
    is_voice = stream.dscp in VOICE
    rate = ceil = drain = stream.rate
    if meter := meter_of(port, stream):
        slowest = _slowest_voice_drain(port) if is_voice else _SLOWEST_DRAIN
        drain, ceil = max(drain, slowest), max(ceil * METER_PEAK, slowest)
        rate = max(round(rate * METER_HEADROOM), slowest if is_voice else 0)
    rate, ceil, drain = (min(each, port.rate) for each in (rate, ceil, drain))
    burst, largest = _queue(port, drain, is_voice)
    held, _ = _queue(port, min(drain, rate + spare), is_voice)
    if not is_voice and not meter:
        shortest = min(held, FEWEST_SHAPED_FRAMES * port.frame_bytes)
        held = min(max(round(rate / 8 * SHAPED_QUEUE_SECONDS), shortest), MOST_QUEUED_BYTES)
        burst = min(round(rate / 8 * SHAPED_BURST_SECONDS), MOST_QUEUED_BYTES)
    return Shape(rate, ceil, _VOICE_TURN if is_voice else _STREAM_TURN, held, largest, burst)


def _slowest_voice_drain(port: Port) -> int:
    """Return the rate at which the shortest queue for voice empties in its time."""
    return round(FEWEST_VOICE_FRAMES * port.frame_bytes * 8 / VOICE_QUEUE_SECONDS)


def _queue(port: Port, rate: float, is_voice: bool) -> tuple[int, int]:
    """Return the bytes that a queue holds at a rate, and the largest packet that it keeps whole.

    It holds whole frames, so a small change of the rate needs no command.
    """
    seconds = VOICE_QUEUE_SECONDS if is_voice else QUEUE_SECONDS
    frames = FEWEST_VOICE_FRAMES if is_voice else FEWEST_FRAMES
    held = max(int(rate / 8 * seconds / port.frame_bytes), frames) * port.frame_bytes
    whole = round(rate / 8 * OFFLOADED_SECONDS)
    largest = max(whole if whole >= OFFLOADED_BYTES else 0, port.frame_bytes + TAG_BYTES)
    return min(held, MOST_QUEUED_BYTES), largest
