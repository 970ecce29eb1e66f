"""Checks a parsed document against the shape that its format gives it."""

from typing import Any, TypeVar

import msgspec

from cac_controller.formats.networks import is_down
from cac_controller.model.errors import InvalidInput
from cac_controller.model.units import Exact, exact_number

T = TypeVar("T")


def shaped(kind: type[T], value: Any, format: str) -> T:
    try:
        return msgspec.convert(value, kind, strict=False)
    except msgspec.ValidationError as error:
        raise InvalidInput(f"is not valid as {format}: {error}") from None


def amount(value: Any, field: str) -> Exact:
    if (number := exact_number(value)) is None or number < 0:
        raise InvalidInput("must be a number that is not negative", field)
    return number


def any_down(*states: Any) -> bool:
    """Whether any of some states, which may be missing, is other than in service."""
    return any(is_down(state) for state in states if state not in (None, ""))
