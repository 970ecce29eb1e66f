"""The interface on which reservations are enforced, and the names of what is ours there."""

import re
from enum import StrEnum
from typing import NamedTuple

from cac_controller.model.errors import InvalidInput, shown

HANDLE = "cac"
"""Of our queue, in hexadecimal. Its classes are numbered under it."""

WHOLE, CONTROL, BEST_EFFORT, TRANSIT, FIRST_STREAM = 1, 2, 3, 4, 16


class Excess(StrEnum):
    """What becomes of traffic beyond a reservation's rate."""

    DROP = "drop"
    REMARK = "remark"


class Port(NamedTuple):
    """It carries `rate` bit/s. The `trusted` interfaces come from the core."""

    interface: str
    rate: int
    excess: Excess
    trusted: tuple[str, ...] = ()

    @property
    def table(self) -> str:
        return f"inet cac_edge_{self.interface}"


def class_id(number: int) -> str:
    return f"{HANDLE}:{number:x}"


def check_interface(name: str, flag: str = "--interface") -> None:
    """The name goes into rules and commands as it is."""
    if not re.fullmatch(r"\w[\w.-]{0,14}", name, re.ASCII):
        cause = f"{shown(name)} is not up to 15 letters, digits, dots, dashes and underscores"
        raise InvalidInput(cause, flag)
