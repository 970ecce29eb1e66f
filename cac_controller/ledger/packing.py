"""Compresses the two long lists that a call can have: its occurrences and its legs.

Times are stored as the differences between them, which repeat, and so deflate to almost nothing.
A list loses its first items as time passes. It then keeps its bytes, and counts what is `skipped`.
"""

import zlib
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import accumulate, chain
from operator import sub

from msgspec import DecodeError, msgpack
from msgspec.structs import astuple, replace

from cac_controller.model.calls import Value
from cac_controller.model.intervals import Interval
from cac_controller.model.legs import Leg

OCCURRENCE_BYTES = 20
"""The most that an occurrence takes in a gRPC message."""

LEG_BYTES, NAME_BYTES = 48, 2
"""The most that a leg's times and rates take in a gRPC message, and that a name takes there beyond
its stored size."""

SERIES_CACHED, LEG_LISTS_CACHED = 256, 8
"""How many unpacked lists are kept. Watchers, replicas and histories read the same ones again."""

_decode_numbers = msgpack.Decoder(list[int]).decode


class PackedOccurrences(Value, frozen=True):
    """The `count` occurrences that follow the first `skipped` ones in some deflated `times`."""

    times: bytes
    count: int
    skipped: int = 0

    @classmethod
    def of(cls, occurrences: tuple[Interval, ...]) -> "PackedOccurrences":
        return cls(_pack_intervals(occurrences), len(occurrences))

    def last(self, count: int) -> "PackedOccurrences":
        """Return only the last so many occurrences."""
        return replace(self, count=count, skipped=self.skipped + self.count - count)

    @property
    def size(self) -> int:
        """The most bytes that they take in a gRPC message."""
        return self.count * OCCURRENCE_BYTES

    def unpacked(self) -> tuple[Interval, ...]:
        return _unpack_occurrences(self.times)[self.skipped :]


class PackedLegs(Value, frozen=True):
    """The `count` legs that follow the first `skipped` ones. The first of them begins at `start`.

    routes: each distinct leg without its times. These are not deflated, so that the database can
        search for the name of a node or a link.
    choices: for each leg, the index of its route.
    """

    routes: tuple[Leg, ...]
    choices: bytes
    times: bytes
    start: int
    count: int
    skipped: int = 0

    @classmethod
    def of(cls, legs: tuple[Leg, ...]) -> "PackedLegs":
        indexes: dict[Leg, int] = {}
        choices = [indexes.setdefault(replace(leg, start=0, end=0), len(indexes)) for leg in legs]
        times = _pack_intervals([(leg.start, leg.end) for leg in legs])
        return cls(tuple(indexes), _deflate(choices), times, legs[0].start, len(legs))

    def last(self, count: int, start: int) -> "PackedLegs":
        """Return only the last so many legs, with another start for the first of them."""
        return replace(self, start=start, count=count, skipped=self.skipped + self.count - count)

    @property
    def size(self) -> int:
        """The most bytes that they take in a gRPC message."""
        return self.count * max(map(_size_of_leg, self.routes))

    def unpacked(self) -> tuple[Leg, ...]:
        legs = _unpack_legs(self.routes, self.choices, self.times)[self.skipped :]
        first = legs[0]
        return legs if first.start == self.start else (replace(first, start=self.start), *legs[1:])


def _size_of_leg(leg: Leg) -> int:
    names = sum(len(field) for field in astuple(leg) if isinstance(field, tuple))
    return LEG_BYTES + len(msgpack.encode(leg)) + names * NAME_BYTES


def _deflate(numbers: list[int]) -> bytes:
    return zlib.compress(msgpack.encode(numbers))


def _inflate(deflated: bytes) -> list[int]:
    try:
        return _decode_numbers(zlib.decompress(deflated))
    except zlib.error as error:
        raise DecodeError(f"a packed list is damaged: {error}") from None


def _pack_intervals(intervals: Iterable[Interval]) -> bytes:
    times = list(chain.from_iterable(intervals))
    return _deflate(list(map(sub, times, [0, *times])))


def _unpack_intervals(packed: bytes) -> Iterator[Interval]:
    times = accumulate(_inflate(packed))
    return zip(times, times, strict=True)


@lru_cache(maxsize=SERIES_CACHED)
def _unpack_occurrences(times: bytes) -> tuple[Interval, ...]:
    return tuple(_unpack_intervals(times))


@lru_cache(maxsize=LEG_LISTS_CACHED)
def _unpack_legs(routes: tuple[Leg, ...], choices: bytes, times: bytes) -> tuple[Leg, ...]:
    timed = zip(_inflate(choices), _unpack_intervals(times), strict=True)
    return tuple([replace(routes[choice], start=start, end=end) for choice, (start, end) in timed])
