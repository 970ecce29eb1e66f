"""Turns the arguments of the clients' methods into fields of requests, and checks them."""

import math
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from google.protobuf.timestamp_pb2 import Timestamp

from cac_controller.model import limits
from cac_controller.model.calls import Call
from cac_controller.model.checks import check_range, each
from cac_controller.model.errors import InvalidInput
from cac_controller.model.times import Moment, parse_time
from cac_controller.model.units import Span, parse_duration
from cac_controller.v1 import call_pb2
from cac_controller.wire import calls as wire
from cac_controller.wire.scalars import duration

T = TypeVar("T")


def to_duration(value: Span | None, field: str) -> Any:
    """Return a duration as a protobuf message, after checking its range."""
    if value is None:
        return None
    check_range(int(seconds := parse_duration(value)), field, 0, limits.LAST_SECOND)
    return duration(float(seconds))


def to_timestamp(value: Moment | None) -> Timestamp | None:
    """Return a time as a protobuf message, after checking its range."""
    if value is None:
        return None
    check_range(seconds := math.floor(parse_time(value)), "time", 0, limits.LAST_SECOND)
    return Timestamp(seconds=seconds)


def to_timestamps(values: Iterable[Moment]) -> list[Timestamp]:
    return [stamp for stamp in map(to_timestamp, values) if stamp is not None]


def to_message(call: Call, least_bandwidth: int = 1) -> call_pb2.Call:
    """Return a call as a protobuf message, after checking that it can be sent."""
    each(
        "alternatives",
        call.alternatives,
        lambda alternative: check_range(alternative.bandwidth, "bandwidth", least_bandwidth),
    )
    message = call_pb2.Call()
    sendable(lambda _: wire.write_call(call, message))(call)
    return message


def names(given: Iterable[str]) -> Iterable[str]:
    """Return the names given, taking a lone string as one name and not as its letters."""
    return [given] if isinstance(given, str) else given


def sendable(write: Callable[[T], Any]) -> Callable[[T], Any]:
    """Wrap a message writer, so that a value that no field can hold raises InvalidInput."""

    def guarded(value: T) -> Any:
        try:
            return write(value)
        except (TypeError, ValueError, AttributeError) as error:
            raise InvalidInput(f"cannot be sent: {error}") from None

    return guarded
