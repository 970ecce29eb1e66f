"""The limits that an operator sets for every network of a server."""

from typing import NamedTuple


class OperatorLimits(NamedTuple):
    """Times are in seconds. With no `keep_ended`, calls that have ended are kept for good.

    `recovery` is the setting that a new network begins with.
    """

    horizon: int = 7305 * 86_400
    retention: int = 7 * 86_400
    keep_ended: int | None = None
    pending: int = 2_000_000
    pending_per_tenant: int = 1_000_000
    standing: int = 10_000_000
    standing_per_tenant: int = 3_000_000
    alternatives: int = 30_000_000
    alternatives_per_tenant: int = 5_000_000
    recovery: bool = True
