"""Decides which bandwidth reservations a network accepts.

The names listed here are the public interface. Each loads on first use, so the client never
imports the solver, nor the solver gRPC.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any, NoReturn

if TYPE_CHECKING:
    from cac_controller._public import *  # noqa: F403
    from cac_controller.client import AsyncClient, Client
    from cac_controller.offline import solve

__all__ = [  # noqa: F405
    "Alternative",
    "AsyncClient",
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
    "Port",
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

_MODULES = {"AsyncClient": "client", "Client": "client", "solve": "offline"}
"""The module of each public name that is not in `_public`."""


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    try:
        return getattr(import_module(f"{__name__}.{_MODULES.get(name, '_public')}"), name)
    except ModuleNotFoundError as error:
        if name != "solve":
            raise
        return _missing_solve(error)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


def _missing_solve(cause: ModuleNotFoundError) -> Any:
    """Return `solve` for an installation of the client alone. It fails only when it is called,
    so that `import *`, `hasattr` and `help` work there."""

    def solve(*_: object, **__: object) -> NoReturn:
        """Decide calls without a server. This needs the whole cac-controller package."""
        from cac_controller.installation import advice

        needs = advice(cause.name or "") or f"needs the module {cause.name}; install cac-controller"
        raise ModuleNotFoundError(f"solve() {needs}", name=cause.name) from cause

    return solve
