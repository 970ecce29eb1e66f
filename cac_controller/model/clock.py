"""What the service says about its clock. Times are in Unix seconds."""

from msgspec import Struct

from cac_controller.model.records import Damage

SKEW_SECONDS = 60
"""Clocks may differ by this much. A network whose time leads the clock by more is *ahead*."""


class NetworkAhead(Struct, frozen=True):
    """A network, the `time` that it had reached, and any `damage` that setting it back did."""

    network: str
    time: int
    damage: Damage = Damage()


class ClockStatus(Struct, frozen=True):
    """The `time` that a replica goes by. It is the `system_time`, unless that has `jumped`."""

    time: int
    system_time: int
    jumped: bool
    networks_ahead: list[NetworkAhead]
