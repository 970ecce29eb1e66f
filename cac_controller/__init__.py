"""Decides which bandwidth reservations a network accepts.

The names listed here are the public interface. They load on first use, to keep `cac` quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cac_controller._public import *  # noqa: F403

__all__ = [  # noqa: F405
    "Alternative",
    "CacError",
    "Call",
    "Client",
    "Decision",
    "Flexible",
    "FlowMatch",
    "Hose",
    "InvalidInput",
    "Leg",
    "Link",
    "Maintenance",
    "Movable",
    "Network",
    "PathConstraints",
    "Place",
    "Protection",
    "Quota",
    "Recurrence",
    "Rejection",
    "Reservation",
    "Schedule",
    "State",
    "TenantRules",
    "TrafficClass",
    "solve",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("cac_controller._public"), name)
