"""The interface on which reservations are enforced, and the names of what is ours there."""

import re
from enum import StrEnum
from typing import NamedTuple

from cac_controller.model.errors import InvalidInput, shown

HANDLE = "cac"
"""The handle of our HTB queue, in hexadecimal. Its classes are numbered under it."""

WHOLE, CONTROL, BEST_EFFORT, TRANSIT, TRANSIT_VOICE, FIRST_STREAM = 1, 2, 3, 4, 5, 16
"""The numbers of the HTB classes. `WHOLE` is the parent of all others."""

ETHERNET_BYTES, USUAL_MTU = 14, 1500


class Excess(StrEnum):
    """What becomes of traffic beyond a reservation's rate."""

    DROP = "drop"
    REMARK = "remark"


class Port(NamedTuple):
    """The interface to the core, its `rate` in bit/s, and how to enforce on it.

    The `trusted` interfaces come from the core too, so the marks that arrive on them stand.
    """

    interface: str
    rate: int
    excess: Excess
    trusted: tuple[str, ...] = ()
    mtu: int = USUAL_MTU

    @property
    def frame_bytes(self) -> int:
        """The length of a full frame, without its checksum."""
        return self.mtu + ETHERNET_BYTES

    @property
    def table(self) -> str:
        """The family and name of our nftables table."""
        return f"inet cac_edge_{self.interface}"


def class_id(number: int) -> str:
    return f"{HANDLE}:{number:x}"


def check_interface(name: str, flag: str = "--interface") -> None:
    """Check that an interface's name is safe to put into rules and commands as it is."""
    if not re.fullmatch(r"\w[\w.-]{0,14}", name, re.ASCII):
        cause = f"{shown(name)} is not up to 15 letters, digits, dots, dashes and underscores"
        raise InvalidInput(cause, flag)
