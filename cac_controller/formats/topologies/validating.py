"""Checks the structure, numbers and states in another program's document."""

from typing import Any, TypeVar

import msgspec

from cac_controller.formats.networks import is_down
from cac_controller.model.errors import InvalidInput
from cac_controller.model.units import Exact, exact_number

T = TypeVar("T")


def validated(kind: type[T], value: Any, format: str) -> T:
    """Convert a parsed document to the type that describes its format, or refuse it."""
    try:
        return msgspec.convert(value, kind, strict=False)
    except msgspec.ValidationError as error:
        raise InvalidInput(f"is not valid as {format}: {error}") from None


def amount(value: Any, field: str) -> Exact:
    """Return an exact number that is not negative."""
    if (number := exact_number(value)) is None or number < 0:
        raise InvalidInput("must be a number that is not negative", field)
    return number


def any_down(*states: Any) -> bool:
    """Whether any of some states, which may be missing, is other than in service."""
    return any(is_down(state) for state in states if state not in (None, ""))
