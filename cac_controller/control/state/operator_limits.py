"""The limits that an operator sets for every network of a server."""

from typing import NamedTuple


class OperatorLimits(NamedTuple):
    """The limits and defaults that apply to each network. Times are in seconds."""

    horizon: int = 7305 * 86_400
    """How far ahead a call may be booked."""
    retention: int = 7 * 86_400
    """How long events, and the answers for retries, are kept."""
    keep_ended: int | None = None
    """How long calls and batches are kept after they end. None keeps them for good."""
    pending: int = 2_000_000
    """The most calls that may wait for a commit."""
    pending_per_tenant: int = 1_000_000
    standing: int = 10_000_000
    """The most live calls, whether pending or booked."""
    standing_per_tenant: int = 3_000_000
    alternatives: int = 30_000_000
    """The most alternatives in all live calls."""
    alternatives_per_tenant: int = 5_000_000
    recovery: bool = True
    """Whether a new network begins with recovery on."""
    clock_jump: int = 180 * 86_400
    """The longest jump of the system clock that is believed at once. Zero means any."""
