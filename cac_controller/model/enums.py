"""The base of the enumerations that the API carries, to which a newer server may add values."""

import re
from enum import StrEnum
from functools import cache
from typing import Any, Self

_UNKNOWN = re.compile(r"unknown_(-?[0-9]{1,10})")


class OpenEnum(StrEnum):
    """An enumeration that can also hold a value that this release has no name for.

    The API's number 17 then reads as "unknown_17". That is an instance of the class, but none of
    its members: it equals none, iterating leaves it out, and no file or ledger can give it.
    """

    @classmethod
    @cache
    def unknown(cls, number: int) -> Self:
        """Return the value that stands for a number of the API without a member."""
        value = str.__new__(cls, text := f"unknown_{number}")
        value._name_, value._value_ = text.upper(), text
        return value

    def __reduce_ex__(self, protocol: object) -> Any:
        number = unknown_number(self)
        return (type(self), (self.value,)) if number is None else (type(self).unknown, (number,))


def unknown_number(text: object) -> int | None:
    """Return the number that an unknown value stands for, or None if it is no such value."""
    found = isinstance(text, str) and _UNKNOWN.fullmatch(text)
    return int(found[1]) if found else None
