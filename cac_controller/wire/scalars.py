"""Translates times, durations and enumerations to and from protobuf's."""

import math
from collections.abc import Mapping
from typing import Any, Generic, TypeVar

from google.protobuf.duration_pb2 import Duration
from google.protobuf.timestamp_pb2 import Timestamp

from cac_controller.model import limits
from cac_controller.model.enums import OpenEnum, unknown_number
from cac_controller.model.errors import InvalidInput, shown
from cac_controller.model.labels import Labels, labels_of

E = TypeVar("E", bound=OpenEnum)
NANOS = 10**9
_CODES = range(-(2**31), 2**31)


def nanoseconds(value: Timestamp | Duration, field: str) -> int:
    """Return a Timestamp or a Duration in nanoseconds, and refuse a malformed one."""
    nanos, seconds = value.nanos, value.seconds
    if nanos and not (0 < nanos < NANOS if seconds > 0 else -NANOS < nanos < NANOS):
        raise InvalidInput(f"has nanos out of range: {nanos}", field)
    return seconds * NANOS + nanos


def read_optional(message: Any, field: str) -> float | None:
    return getattr(message, field) if message.HasField(field) else None


def read_labels(given: Mapping[str, str], is_answer: bool = False) -> Labels:
    """Return a map field as labels. Those of an answer are not held to our limit."""
    if not given:
        return ()
    return tuple(sorted(given.items())) if is_answer else labels_of(given)


def read_seconds(message: Any, field: str) -> float | None:
    """Return a Duration field, or None if it is unset."""
    return nanoseconds(getattr(message, field), field) / NANOS if message.HasField(field) else None


def read_whole(message: Any, field: str, *, up: bool = False) -> int | None:
    """Return a Timestamp or Duration field in whole seconds, rounded down or up, or None."""
    return whole_seconds(getattr(message, field), field, up=up) if message.HasField(field) else None


def whole_seconds(value: Timestamp | Duration, field: str = "", *, up: bool = False) -> int:
    """Return a Timestamp or a Duration in seconds, rounded down or up, if it is in range."""
    nanos = nanoseconds(value, field)
    if not 0 <= nanos <= limits.LAST_SECOND * NANOS:
        raise InvalidInput("is negative, or beyond the year 9999; is it in milliseconds?", field)
    return -(-nanos // NANOS) if up else nanos // NANOS


def microseconds(value: Duration, field: str) -> int:
    """Return a Duration in whole microseconds, rounded up."""
    return -(-nanoseconds(value, field) // 1000)


def timestamp(seconds: int | None) -> Timestamp | None:
    return None if seconds is None else Timestamp(seconds=seconds)


def duration(seconds: float | None) -> Duration | None:
    if seconds is None:
        return None
    whole, nanos = divmod(abs(round(seconds * NANOS)), NANOS)
    sign = int(math.copysign(1, seconds))
    return Duration(seconds=sign * whole, nanos=sign * nanos)


class Codes(Generic[E]):
    """Pairs a model's enumeration with the API's by name.

    A request may hold only known values, and is `read`. An answer may come from a newer server,
    and is `received`.
    """

    def __init__(self, members: type[E], wrapper: Any, prefix: str) -> None:
        self.write: dict[E, Any] = {
            each: wrapper.Value(f"{prefix}_{each.name}") for each in members
        }
        self._members = {code: member for member, code in self.write.items()}
        self._unknown = members.unknown

    def named(self, name: str, field: str) -> Any:
        """Return the code of a value that is given by its text, even one that was unknown."""
        for member, code in self.write.items():
            if member == name:
                return code
        if (code := unknown_number(name)) and code in _CODES and code not in self._members:
            return code
        raise InvalidInput(f"{shown(name)} is not one of {', '.join(self.write)}", field)

    def read(self, code: int, field: str) -> E | None:
        """Return a request's value, or None if it is unspecified. Refuse an unknown one."""
        if code and code not in self._members:
            raise InvalidInput(f"{code} is not a known value", field)
        return self._members.get(code)

    def received(self, code: int) -> E:
        """Return an answer's value. One without a member keeps its number."""
        return self._members.get(code) or self._unknown(code)
