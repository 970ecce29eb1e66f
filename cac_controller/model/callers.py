"""The callers of the service, and their roles."""

from msgspec import Struct

from cac_controller.model.enums import OpenEnum
from cac_controller.model.errors import PermissionDenied


class Role(OpenEnum):
    """What a caller may do: everything, book for one tenant, or only read."""

    ADMIN = "admin"
    BROKER = "broker"
    VIEWER = "viewer"


ADMINS = frozenset({Role.ADMIN})
BOOKERS = ADMINS | {Role.BROKER}
OBSERVERS = ADMINS | {Role.VIEWER}
EVERYONE = frozenset(Role)


class Caller(Struct, frozen=True):
    """Who makes a request. `name` is recorded in events. A broker acts only for its `tenant`."""

    name: str
    role: Role
    tenant: str = ""

    def acting_for(self, tenant: str) -> str:
        """Return the tenant that a request is for. An empty one stands for the caller's own.

        It raises PermissionDenied if a broker names another tenant.
        """
        if tenant and tenant != self.tenant and self.role is Role.BROKER:
            raise PermissionDenied("a broker may act only for its own tenant", "tenant")
        return tenant or self.tenant


class Identity(Struct, frozen=True):
    """The service's answer to "who am I": the caller that it sees, and the `time` on its clock.

    A service without an access file checks nobody, so `authenticated` is false.
    """

    caller: Caller
    authenticated: bool
    time: int


ANONYMOUS = Caller("anonymous", Role.ADMIN)
"""Every caller, when the service runs without authentication."""
