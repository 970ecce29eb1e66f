"""Who is asking."""

from enum import StrEnum

from msgspec import Struct

from cac_controller.model.errors import PermissionDenied


class Role(StrEnum):
    ADMIN = "admin"
    BROKER = "broker"
    VIEWER = "viewer"


ADMINS = frozenset({Role.ADMIN})
BOOKERS = ADMINS | {Role.BROKER}
OBSERVERS = ADMINS | {Role.VIEWER}
EVERYONE = frozenset(Role)


class Caller(Struct, frozen=True):
    """`name` is recorded in events. A broker acts for its `tenant` alone."""

    name: str
    role: Role
    tenant: str = ""

    def acting_for(self, tenant: str) -> str:
        """Return the tenant that a request means, where empty stands for the caller's own."""
        if tenant and tenant != self.tenant and self.role is Role.BROKER:
            raise PermissionDenied("a broker may act only for its own tenant", "tenant")
        return tenant or self.tenant


class Identity(Struct, frozen=True):
    """Who a service takes a caller for, and its `time`. Without an access file it checks nobody."""

    caller: Caller
    authenticated: bool
    time: int


ANONYMOUS = Caller("anonymous", Role.ADMIN)
"""Every caller, when the service runs without authentication."""
